"""The entry points that turn an image and a user's prompts into masks.

`segment`, `candidates` and `segment_labels` each make a `Segmenter` for one call. It checks the
arguments, gathers them in a `Request`, and passes that to the model.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks import markers as marker_checks
from geoseg._core.checks.images import ImageLike
from geoseg._core.prepared import PreparedImage
from geoseg._core.progress import Callback
from geoseg._ext import Executor
from geoseg._results import Segmentation
from geoseg._solver_base import Solver, checked_solver
from geoseg.models import AutoGeodesic
from geoseg.models._base import (
    Model,
    Request,
    accepts,
    check_anti_markers,
    check_solver,
    find_candidates,
)


def checked_model(model: object, default: Model) -> Model:
    """Return a caller's `model` argument, or the default if that is None."""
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
        A slice or a volume, of any real dtype and memory layout. A `geoseg.io.Image` or a SimpleITK
        image brings its own spacing and channel axis, unless you give those.
    markers : array_like, optional
        Pixels of the object: a mask of the image's shape, a list of points, or one point. Points
        are in array order, such as (row, column), and round to the nearest pixel. Markers are
        needed unless there is a box or a prior.
    anti_markers : array_like, optional
        Pixels outside the object, in the same forms as `markers`.
    box : array_like, optional
        Two opposite corners, inclusive, of a box that the object roughly fills. See "Boxes" in
        :doc:`/usage` for how it combines with markers, a prior or a volume.
    prior : array_like, optional
        A mask to correct, from any tool. A marker outside it adds one connected piece, an
        anti-marker inside it removes one, and the rest stays as it is.
    spacing : float or array_like, optional
        The distance between pixels along each axis, in any one unit.
    channel_axis : int, optional
        The axis of a colour image's channels. Markers, spacing and results leave this axis out.
    window : pair of float, optional
        The intensities (low, high) to clip the image to. The default is its whole range.
    model : model, optional
        One of `geoseg.models`. The default is ``AutoGeodesic()``, which needs no λ or θ.
    solver : solver, optional
        One of `geoseg.solvers`. The default is the model's own.
    init : array_like, optional
        Where the solver starts: a mask, or values in [0, 1]. A convex model reaches the same mask
        from any start. A level-set model reaches a local minimum near its start.
    workers : int
        The most threads to use, or -1 for one on each processor. The result does not depend on it.
    callback : callable, optional
        A function that is called with a `Progress` as the work goes on. If it raises an exception,
        the call stops and raises that exception.

    Returns
    -------
    Segmentation

    See Also
    --------
    candidates : Also gives other masks that the markers could mean.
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
    segmenter = _SingleUseSegmenter(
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
    """Find several masks that the markers could mean, such as a nucleus and its whole cell.

    Parameters
    ----------
    image, markers, anti_markers
        As in `segment`.
    count : int
        The most candidates to return.
    box, prior, spacing, channel_axis, window, model, solver, init, workers, callback : optional
        As in `segment`. With a prior, the candidates differ only in the piece that one
        correction adds or removes. If there are several corrections, it is the one applied last,
        and removals are applied before additions.

    Returns
    -------
    list of Segmentation
        Clearly different masks that each obey the markers, the likeliest first. The first is the
        result of `segment`. The paper's models return only that one.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> radius = np.hypot(*np.mgrid[-100:101, -100:101])
    >>> image = (radius < 15) * 0.5 + (radius < 40) * 0.5
    >>> found = geoseg.candidates(image, (100, 100), count=2)
    >>> sorted(round(radius[each.mask].max()) for each in found)
    [15, 40]
    """
    segmenter = _SingleUseSegmenter(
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
    """Segments one image many times, and caches the work that depends on the image alone.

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

    # A segmenter outlives the call that made it, and the caller may change the array meanwhile.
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
        checked = arrays.CheckedImage(image, spacing, channel_axis, window)
        self._image = PreparedImage(checked, copy=self._copies_image)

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
        """Find the object that the markers lie in, or that fills a box.

        Parameters
        ----------
        markers, anti_markers, box, prior, init, callback
            As in `geoseg.segment`.
        model : model, optional
            The model for this call alone, in place of the segmenter's own.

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
        """Find several candidate masks for the same markers.

        Parameters
        ----------
        markers, anti_markers, count, box, prior, init, callback
            As in `geoseg.candidates`.
        model : model, optional
            The model for this call alone, in place of the segmenter's own.

        Returns
        -------
        list of Segmentation

        Examples
        --------
        >>> import numpy as np, geoseg
        >>> len(geoseg.Segmenter(np.eye(16)).candidates((3, 3), count=1))
        1
        """
        model = checked_model(model, self._model)
        count = values.count("count", count, low=1)
        executor = values.executor(self._workers, callback)
        request = checked_request(
            self._image,
            model,
            self._solver,
            executor,
            markers=markers,
            anti_markers=anti_markers,
            box=box,
            prior=prior,
            init=init,
        )
        with executor:
            return find_candidates(model, request, count)


class _SingleUseSegmenter(Segmenter):
    """A segmenter that lasts only for one public call, and so need not copy the caller's image."""

    _copies_image = False


def checked_request(
    image: PreparedImage,
    model: Model,
    solver: Solver | None,
    executor: Executor,
    *,
    markers: ArrayLike | None,
    anti_markers: ArrayLike | None,
    box: ArrayLike | None,
    prior: ArrayLike | None,
    init: ArrayLike | None,
) -> Request:
    """Check the arguments of `segment` against the image, and against what the model can use."""
    layout, model_name = image.layout, type(model).__name__
    if prior is not None and not accepts(model).prior:
        raise ValueError(f"{model_name} cannot correct a prior; AutoGeodesic can")
    if box is not None and not accepts(model).box:
        raise ValueError(f"{model_name} cannot use a box; AutoGeodesic can")

    prior_patch = None if prior is None else arrays.prior(prior, layout)
    if prior is None and box is None:
        inside = marker_checks.required_indices("markers", markers, layout)
    else:
        inside = marker_checks.flat_indices("markers", markers, layout)
    outside = marker_checks.anti_marker_indices(anti_markers, inside, layout)
    bounds = None if box is None else marker_checks.box(box, inside, outside, prior_patch, layout)
    check_anti_markers(model, given=len(outside) > 0)
    check_solver(model, solver)
    return Request(
        image=image,
        marker_indices=inside,
        anti_marker_indices=outside,
        prior=prior_patch,
        box=bounds,
        init=None if init is None else arrays.init(init, layout),
        solver=solver,
        executor=executor,
    )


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

    Each label is segmented with its own strokes as markers, and with the other labels' strokes as
    anti-markers. Where two objects overlap, the smaller takes the shared pixels, so one object may
    lie within another.

    Parameters
    ----------
    image : array_like, geoseg.io.Image or SimpleITK image
        As in `segment`.
    labels : array_like of int
        An array of the image's shape, with each object's label on its strokes and 0 elsewhere.
    anti_markers : array_like, optional
        Strokes on the background. They are anti-markers for every label, and stay 0.
    spacing, channel_axis, window, model, solver, workers, callback : optional
        As in `segment`.

    Returns
    -------
    ndarray
        A label image with the shape and dtype of `labels`, and 0 for the background. The strokes
        keep their labels.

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
    segmenter = _SingleUseSegmenter(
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
    """The result of `segment_labels`, with a summary of its objects for the command line.

    Attributes
    ----------
    labels : ndarray of int
        The label image.
    converged : bool
        Whether the solver converged for every object.
    confidence : float or None
        The lowest confidence of any object, or None if the model gives none.
    """

    labels: NDArray[np.integer[Any]]
    converged: bool
    confidence: float | None


def grow_labels(
    segmenter: Segmenter,
    labels: ArrayLike,
    anti_markers: ArrayLike | None,
    callback: Callback | None,
) -> GrownLabels:
    """Segment each label's strokes in turn, and merge the masks as `segment_labels` describes."""
    model, layout = segmenter._model, segmenter._image.layout
    strokes, background = marker_checks.labelled_strokes(labels, anti_markers, layout)
    is_stroke = strokes != 0
    is_marked = is_stroke | background
    distinct_labels = np.unique(strokes[is_stroke])

    takes_anti_markers = accepts(model).anti_markers
    labels_are_anti_markers = takes_anti_markers and len(distinct_labels) > 1
    check_anti_markers(model, given=bool(background.any()) or labels_are_anti_markers)

    # This maps each label to the flat indices of the unmarked pixels in its object.
    gained_pixels = {}
    converged, confidences = True, []
    for label in distinct_labels:
        own_strokes = strokes == label
        other_strokes = is_marked & ~own_strokes if takes_anti_markers else None
        result = segmenter.segment(own_strokes, other_strokes, callback=callback)
        gained_pixels[label] = np.flatnonzero(result.mask & ~is_marked)
        converged = converged and result.converged
        if result.confidence is not None:
            confidences.append(result.confidence)

    # Paint the largest object first, so that a smaller one overwrites it where they overlap.
    grown = strokes.copy()
    for label in sorted(gained_pixels, key=lambda label: gained_pixels[label].size, reverse=True):
        grown.flat[gained_pixels[label]] = label
    return GrownLabels(grown, converged, min(confidences, default=None))
