"""From an image and markers to a mask."""

import numpy as np
from numpy.typing import ArrayLike

from geoseg import solvers
from geoseg._inputs import arrays, values
from geoseg._inputs import markers as marker_inputs
from geoseg._layout import Layout
from geoseg._results import Segmentation
from geoseg._scene import Scene
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model, Request


def _checked(model: object, default: Model) -> Model:
    if model is None:
        return default
    if not isinstance(model, Model):
        raise TypeError(f"model must be an instance from geoseg.models, not {model!r}")
    return model


def _request(
    layout: Layout,
    model: Model,
    markers: ArrayLike | None,
    anti_markers: ArrayLike | None,
    prior: ArrayLike | None,
    init: ArrayLike | None,
    solver: solvers._Solver | None,
) -> Request:
    if prior is None:
        before, inside = None, marker_inputs.required("markers", markers, layout)
    elif model._takes_prior:
        before = arrays.prior(prior, layout)
        given = marker_inputs.pixels("markers", markers, layout)
        inside = np.zeros(layout.dims, bool) if given is None else given
    else:
        raise ValueError(f"{type(model).__name__} cannot correct a prior; AutoGeodesic can")
    outside = marker_inputs.opposed(anti_markers, inside, layout)
    model._check_anti_markers(outside is not None)
    if solver is not None and not isinstance(solver, model._solvers):
        names = " or ".join(kind.__name__ for kind in model._solvers)
        raise ValueError(
            f"the solver of {type(model).__name__} cannot be {type(solver).__name__}; use {names}"
        )
    start = None if init is None else arrays.start(init, layout)
    return Request(inside, outside, before, start, solver)


def segment(
    image: ArrayLike,
    markers: ArrayLike | None,
    anti_markers: ArrayLike | None = None,
    *,
    prior: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    model: Model | None = None,
    solver: solvers._Solver | None = None,
    init: ArrayLike | None = None,
    workers: int = 1,
    callback: values.Callback | None = None,
) -> Segmentation:
    """Find the object that the markers lie in.

    Parameters
    ----------
    image : array_like
        A slice or a volume, of any real dtype and memory layout.
    markers : array_like
        Pixels of the object: a mask of the image's shape, a list of points, or one point. Points
        are in array order, such as (row, column), and round to the nearest pixel.
    anti_markers : array_like, optional
        Pixels that are not of the object, in the same forms.
    prior : array_like, optional
        A mask to correct, from any tool. A marker outside it adds its piece, an anti-marker inside
        it removes its piece, and the rest stays as it is. With a prior, `markers` may be None.
    spacing : float or sequence of float, optional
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
    model, solver = _checked(model, AutoGeodesic()), solvers._checked(solver)
    runner = values.runner(workers, callback)
    checked = arrays.Image(image, spacing, channel_axis, window)
    request = _request(checked.layout, model, markers, anti_markers, prior, init, solver)
    with runner:
        return model._segment(Scene(checked, runner), request, runner)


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

    def __init__(
        self,
        image: ArrayLike,
        *,
        spacing: ArrayLike | None = None,
        channel_axis: int | None = None,
        window: ArrayLike | None = None,
        model: Model | None = None,
        solver: solvers._Solver | None = None,
        workers: int = 1,
    ) -> None:
        self._model = _checked(model, AutoGeodesic())
        self._solver = solvers._checked(solver)
        self._workers = values.workers(workers)
        self._scene = Scene(arrays.Image(image, spacing, channel_axis, window), values.runner())

    def segment(
        self,
        markers: ArrayLike | None,
        anti_markers: ArrayLike | None = None,
        *,
        prior: ArrayLike | None = None,
        model: Model | None = None,
        init: ArrayLike | None = None,
        callback: values.Callback | None = None,
    ) -> Segmentation:
        """Find the object that the markers lie in.

        Parameters
        ----------
        markers, anti_markers, prior, init, callback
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
        model = _checked(model, self._model)
        runner = values.runner(self._workers, callback)
        request = _request(
            self._scene.layout, model, markers, anti_markers, prior, init, self._solver
        )
        with runner:
            return model._segment(self._scene, request, runner)
