"""From an image and markers to a mask."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks import markers as marker_inputs
from geoseg._core.checks.images import ImageLike
from geoseg._core.prepared import PreparedImage
from geoseg._core.progress import Callback
from geoseg._ext import Executor
from geoseg._results import Segmentation
from geoseg._solver import Solver, checked_solver
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model, Request, accepts, check_anti_markers, check_solver, run


def checked_model(model: object, default: Model) -> Model:
    """Return a model, or the default in place of None."""
    if model is None:
        return default
    if not isinstance(model, Model):
        raise TypeError(f"model must be an instance from geoseg.models, not {model!r}")
    return model


def segment(
    image: ImageLike,
    markers: ArrayLike | None = None,
    anti_markers: ArrayLike | None = None,
    *,
    box: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    model: Model | None = None,
    solver: Solver | None = None,
    init: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
) -> Segmentation:
    """Find the object that the markers lie in, or that fills a box.

    Parameters
    ----------
    image : array_like, geoseg.io.Image or SimpleITK image
        A slice or a volume, of any real dtype and memory layout. The last two bring their own
        spacing and channels, unless you give those.
    markers : array_like, optional
        Pixels of the object: a mask of the image's shape, a list of points, or one point. Points
        are in array order, such as (row, column), and round to the nearest pixel. They are needed
        unless there is a box or a prior.
    anti_markers : array_like, optional
        Pixels that are not of the object, in the same forms.
    box : array_like, optional
        Two opposite corners, inclusive, of a box that the object roughly fills. Nothing outside it
        is taken, and markers must be inside it. In a volume, corners on one slice bound the object
        on that slice, and the model finds its depth. With a prior, only pixels in the box change.
    prior : array_like, optional
        A mask to correct, from any tool. A marker outside it adds its piece, an anti-marker inside
        it removes its piece, and the rest stays as it is.
    spacing : float or array_like, optional
        The distance between pixels along each axis, in any one unit.
    channel_axis : int, optional
        The axis of a colour image's channels. Markers, spacing and results do not have it.
    window : pair of float, optional
        The intensities (low, high) to clip the image to. The default is its whole range.
    model : model, optional
        One of `geoseg.models`. The default is ``AutoGeodesic()``, which has nothing to tune.
    solver : solver, optional
        One of `geoseg.solvers`. The default is the model's own.
    init : array_like, optional
        Where the solver starts: a mask, or values in [0, 1]. A convex model reaches the same mask
        from any start, and a level-set model the nearest local minimum.
    workers : int
        The most threads to use, or -1 for one on each processor. The result does not depend on it.
    callback : callable, optional
        Called with a `Progress` as the work goes on. Whatever it raises cancels the call.

    Returns
    -------
    Segmentation

    See Also
    --------
    candidates : Also gives the other readings of the markers.
    Segmenter : Faster when one image is segmented more than once.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> rows, columns = np.mgrid[:40, :64]
    >>> first = np.hypot(rows - 12, columns - 48) <= 6
    >>> second = np.hypot(rows - 28, columns - 14) <= 6
    >>> result = geoseg.segment(first | second, (12, 48))
    >>> geoseg.dice(result.mask, first) > 0.95
    True
    """
    segmenter = _OneCall(
        image,
        spacing=spacing,
        channel_axis=channel_axis,
        window=window,
        model=model,
        solver=solver,
        workers=workers,
    )
    return segmenter.segment(
        markers, anti_markers, box=box, prior=prior, init=init, callback=callback
    )


def candidates(
    image: ImageLike,
    markers: ArrayLike | None = None,
    anti_markers: ArrayLike | None = None,
    *,
    count: int = 3,
    box: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    model: Model | None = None,
    solver: Solver | None = None,
    init: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
) -> list[Segmentation]:
    """Find several readings of the same markers, such as a nucleus, its cell and their cluster.

    Parameters
    ----------
    image, markers, anti_markers
        As in `segment`.
    count : int
        The most readings to return.
    box, prior, spacing, channel_axis, window, model, solver, init, workers, callback : optional
        As in `segment`. With a prior, the readings are those of the last correction.

    Returns
    -------
    list of Segmentation
        Clearly different masks that each obey the markers, the likeliest first. The first is that
        of `segment`. A model with one answer gives one.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> radius = np.hypot(*np.mgrid[-100:101, -100:101])
    >>> image = (radius < 15) * 0.5 + (radius < 40) * 0.5
    >>> found = geoseg.candidates(image, (100, 100), count=2)
    >>> sorted(round(radius[each.mask].max()) for each in found)
    [15, 40]
    """
    segmenter = _OneCall(
        image,
        spacing=spacing,
        channel_axis=channel_axis,
        window=window,
        model=model,
        solver=solver,
        workers=workers,
    )
    return segmenter.candidates(
        markers, anti_markers, count=count, box=box, prior=prior, init=init, callback=callback
    )


class Segmenter:
    """Segments one image many times, and computes once whatever depends on the image alone.

    It keeps its own copy of the image and remembers no markers, so each result is that of a fresh
    call to `segment`. Several threads may use it at once.

    Parameters
    ----------
    image, spacing, channel_axis, window, model, solver, workers
        As in `segment`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> rows, columns = np.mgrid[:40, :64]
    >>> first = np.hypot(rows - 12, columns - 48) <= 6
    >>> second = np.hypot(rows - 28, columns - 14) <= 6
    >>> segmenter = geoseg.Segmenter(first | second)
    >>> [bool(segmenter.segment(click).mask[12, 48]) for click in [(12, 48), (28, 14)]]
    [True, False]
    """

    _copies_image: ClassVar[bool] = True

    def __init__(
        self,
        image: ImageLike,
        *,
        spacing: ArrayLike | None = None,
        channel_axis: int | None = None,
        window: ArrayLike | None = None,
        model: Model | None = None,
        solver: Solver | None = None,
        workers: int = 1,
    ) -> None:
        self._model = checked_model(model, AutoGeodesic())
        self._solver = checked_solver(solver)
        self._workers = values.workers(workers)
        self._image = PreparedImage(
            arrays.Image(image, spacing, channel_axis, window), private=self._copies_image
        )

    def segment(
        self,
        markers: ArrayLike | None = None,
        anti_markers: ArrayLike | None = None,
        *,
        box: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        model: Model | None = None,
        init: ArrayLike | None = None,
        callback: Callback | None = None,
    ) -> Segmentation:
        """Find the object that the markers lie in.

        Parameters
        ----------
        markers, anti_markers, box, prior, init, callback
            As in `geoseg.segment`.
        model : model, optional
            For this call alone, in place of the segmenter's own.

        Returns
        -------
        Segmentation

        Examples
        --------
        >>> import numpy as np, geoseg
        >>> geoseg.Segmenter(np.eye(16)).segment((3, 3)).mask.shape
        (16, 16)
        """
        return self.candidates(
            markers,
            anti_markers,
            count=1,
            box=box,
            prior=prior,
            model=model,
            init=init,
            callback=callback,
        )[0]

    def candidates(
        self,
        markers: ArrayLike | None = None,
        anti_markers: ArrayLike | None = None,
        *,
        count: int = 3,
        box: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        model: Model | None = None,
        init: ArrayLike | None = None,
        callback: Callback | None = None,
    ) -> list[Segmentation]:
        """Find several readings of the same markers.

        Parameters
        ----------
        markers, anti_markers, count, box, prior, init, callback
            As in `geoseg.candidates`.
        model : model, optional
            For this call alone, in place of the segmenter's own.

        Returns
        -------
        list of Segmentation

        Examples
        --------
        >>> import numpy as np, geoseg
        >>> len(geoseg.Segmenter(np.eye(16)).candidates((3, 3), count=1))
        1
        """
        model, count = checked_model(model, self._model), values.count("count", count, 1)
        executor = values.executor(self._workers, callback)
        request = checked_request(
            self._image, model, self._solver, executor, markers, anti_markers, box, prior, init
        )
        return run(model, request, count)


def checked_request(
    image: PreparedImage,
    model: Model,
    solver: Solver | None,
    executor: Executor,
    markers: ArrayLike | None = None,
    anti_markers: ArrayLike | None = None,
    box: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    init: ArrayLike | None = None,
) -> Request:
    """Check the arguments of `segment` against the image, and against what the model can use."""
    layout, name = image.layout, type(model).__name__
    if prior is not None and not accepts(model).prior:
        raise ValueError(f"{name} cannot correct a prior; AutoGeodesic can")
    if box is not None and not accepts(model).box:
        raise ValueError(f"{name} cannot use a box; AutoGeodesic can")
    before = None if prior is None else arrays.prior(prior, layout)
    if prior is None and box is None:
        inside = marker_inputs.required("markers", markers, layout)
    else:
        inside = marker_inputs.pixels("markers", markers, layout)
    outside = marker_inputs.anti_markers(anti_markers, inside, layout)
    bounds = None if box is None else marker_inputs.box(box, inside, outside, before, layout)
    check_anti_markers(model, len(outside) > 0)
    check_solver(model, solver)
    start = None if init is None else arrays.start(init, layout)
    return Request(image, inside, outside, before, bounds, start, solver, executor)


class _OneCall(Segmenter):
    """A segmenter that ends with the call that made it, and so may read the caller's memory."""

    _copies_image = False


def segment_labels(
    image: ImageLike,
    labels: ArrayLike,
    anti_markers: ArrayLike | None = None,
    *,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    model: Model | None = None,
    solver: Solver | None = None,
    workers: int = 1,
    callback: Callback | None = None,
) -> NDArray[np.integer[Any]]:
    """Grow labelled strokes into objects that do not overlap.

    Each label's strokes are its markers, and anti-markers for every other label. Where two objects
    claim a pixel the smaller takes it, so one may lie within another.

    Parameters
    ----------
    image : array_like
        As in `segment`.
    labels : array_like of int
        Of the image's shape: 0 where nothing is marked, and an object's label on its strokes.
    anti_markers : array_like, optional
        Strokes on the background, which needs none. They stay 0.
    spacing, channel_axis, window, model, solver, workers, callback : optional
        As in `segment`.

    Returns
    -------
    ndarray
        Of the shape and dtype of `labels`, with 0 for the background. Strokes keep their labels.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> rows, columns = np.mgrid[:40, :64]
    >>> image = (np.hypot(rows - 12, columns - 48) <= 6) | (np.hypot(rows - 28, columns - 14) <= 6)
    >>> strokes = np.zeros(image.shape, np.uint8)
    >>> strokes[12, 48], strokes[28, 14] = 3, 7
    >>> found = geoseg.segment_labels(image, strokes)
    >>> int((found == 3).sum()), int((found == 7).sum())
    (113, 113)
    """
    segmenter = _OneCall(
        image,
        spacing=spacing,
        channel_axis=channel_axis,
        window=window,
        model=model,
        solver=solver,
        workers=workers,
    )
    return grow_labels(segmenter, labels, anti_markers, callback).labels


class GrownLabels(NamedTuple):
    """The result of `segment_labels`, with the worst of what its objects' results say."""

    labels: NDArray[np.integer[Any]]
    converged: bool
    confidence: float | None


def grow_labels(
    segmenter: Segmenter,
    labels: ArrayLike,
    anti_markers: ArrayLike | None,
    callback: Callback | None,
) -> GrownLabels:
    """Do the work of `segment_labels`."""
    strokes, background = marker_inputs.labelled(labels, anti_markers, segmenter._image.layout)
    marked, found = (strokes != 0) | background, np.unique(strokes[strokes != 0])
    labels_are_anti_markers = accepts(segmenter._model).anti_markers and len(found) > 1
    check_anti_markers(segmenter._model, bool(background.any()) or labels_are_anti_markers)
    objects, converged, confidences = [], True, []
    for label in found:
        own = strokes == label
        others = marked & ~own if accepts(segmenter._model).anti_markers else None
        result = segmenter.segment(own, others, callback=callback)
        objects.append((label, np.flatnonzero(result.mask & ~marked)))
        converged = converged and result.converged
        if result.confidence is not None:
            confidences.append(result.confidence)
    grown = strokes.copy()
    for label, pixels in sorted(objects, key=lambda each: -each[1].size):
        grown.flat[pixels] = label
    return GrownLabels(grown, converged, min(confidences, default=None))
