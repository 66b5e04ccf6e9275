"""geoseg's kernels for Numba: call these inside an ``@njit`` function, or from Python.

They are the functions of ``geoseg.h`` on arrays. Each returns a new array, releases the GIL, and
raises `ValueError` or `MemoryError` with the library's message. An image has any channels first.
`segment` and `candidates` read it in its own dtype, and the others convert it to float32. `spacing`
is a tuple or an array. `options` is a flat tuple or array of keys from `geoseg.cython_api`, each
followed by its value.

Numba cannot cache a function that calls one of these, so leave out ``cache=True``.
"""

import numpy as np

from geoseg import _numba_bridge as bridge
from geoseg import cython_api
from geoseg._numba_bridge import Array, Numbers, Points, compiled

__all__ = [
    "aos",
    "candidates",
    "fast_marching",
    "geodesic_distance",
    "primal_dual",
    "segment",
    "segment_geodesic",
    "smooth",
]

_march_floats, _march_doubles = bridge.bind("fast_marching"), bridge.bind("fast_marching_double")
_smooth, _distance = bridge.bind("smooth"), bridge.bind("geodesic_distance")
_aos, _primal_dual = bridge.bind("aos"), bridge.bind("primal_dual")
_segment, _segment_geodesic = bridge.bind("segment"), bridge.bind("segment_geodesic")
_new_segmenter, _free_segmenter = bridge.bind("segmenter_new"), bridge.bind("segmenter_free")
_candidates = bridge.bind("segmenter_candidates")


@compiled
def segment(
    image: Array,
    markers: Points,
    anti_markers: Points = None,
    box: Points = None,
    prior: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
    channel_axis: int | None = None,
) -> tuple[Array, Array]:
    """Segment with the default model, as `geoseg.segment` does.

    Parameters
    ----------
    image : ndarray
        A slice or a volume. If it has channels, they come first and `channel_axis` is 0.
    markers, anti_markers : ndarray or None
        Points, one to a row. Markers are needed unless there is a box or a prior.
    box : ndarray, optional
        Two opposite corners, one to a row.
    prior : ndarray, optional
        A mask to correct.
    spacing, options, channel_axis : optional
        The options that count are the window, ``GROW``, ``TOL``, ``MAX_ITER`` and ``THRESHOLD``.

    Returns
    -------
    mask : ndarray of bool
    report : ndarray
        Indexed by the constants ``REPORT_*`` of `geoseg.cython_api`.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import cython_api, numba_api
    >>> image = np.zeros((40, 64), np.int16)
    >>> image[10:30, 5:25] = image[10:30, 40:60] = 300
    >>> mask, report = numba_api.segment(image, np.array([[20, 15]]))
    >>> int(mask.sum()), bool(report[cython_api.REPORT_CONFIDENCE] > 0.5)
    (400, True)
    """
    pixels, pixel_type = bridge.typed_pixels(image)
    mask, channels = bridge.empty_mask(pixels, channel_axis)
    shape, steps, pairs = bridge.settings(mask.shape, spacing, options)
    inside, outside = bridge.points(markers, mask.ndim), bridge.points(anti_markers, mask.ndim)
    corners, report = bridge.corners(box, mask.ndim), np.empty(cython_api.REPORT_SIZE)
    before = bridge.prior(prior, mask.shape)
    bridge.check(
        _segment(
            mask.ndim, shape.ctypes, steps.ctypes, channels, pixel_type, pixels.ctypes,
            inside.ctypes, len(inside), outside.ctypes, len(outside), bridge.address(corners),
            bridge.address(before), pairs.ctypes, mask.ctypes, report.ctypes, 0, 0,
        )
    )  # fmt: skip
    # Numba frees an array after its last use, and an address does not count as one.
    bridge.keep_alive(corners, before)
    return mask, report


@compiled
def candidates(
    image: Array,
    markers: Points,
    anti_markers: Points = None,
    box: Points = None,
    prior: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
    channel_axis: int | None = None,
    count: int = 3,
) -> tuple[Array, Array]:
    """Find up to `count` clearly different masks, as `geoseg.candidates` does.

    The other arguments are those of `segment`.

    Returns
    -------
    masks, reports : ndarray
        Each has one entry for each candidate along its first axis, the likeliest first.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> radius = np.hypot(*np.mgrid[-100:101, -100:101])
    >>> image = (radius < 15) * 0.5 + (radius < 40) * 0.5
    >>> masks, reports = numba_api.candidates(image, np.array([[100, 100]]), count=2)
    >>> sorted(round(radius[mask].max()) for mask in masks)
    [15, 40]
    """
    if count < 1:
        raise ValueError("count must be at least 1")
    pixels, pixel_type = bridge.typed_pixels(image)
    mask, channels = bridge.empty_mask(pixels, channel_axis)
    shape, steps, pairs = bridge.settings(mask.shape, spacing, options)
    inside, outside = bridge.points(markers, mask.ndim), bridge.points(anti_markers, mask.ndim)
    corners, before = bridge.corners(box, mask.ndim), bridge.prior(prior, mask.shape)
    masks = np.empty((count, *mask.shape), np.bool_)
    reports = np.empty((count, cython_api.REPORT_SIZE))
    segmenter, found = np.zeros(1, np.intp), np.zeros(1, np.intc)
    bridge.check(
        _new_segmenter(
            mask.ndim, shape.ctypes, steps.ctypes, channels, pixel_type, pixels.ctypes,
            pairs.ctypes, segmenter.ctypes, 0, 0,
        )
    )  # fmt: skip
    status = _candidates(
        segmenter[0], inside.ctypes, len(inside), outside.ctypes, len(outside),
        bridge.address(corners), bridge.address(before), pairs.ctypes, count, masks.ctypes,
        reports.ctypes, found.ctypes, 0, 0,
    )  # fmt: skip
    _free_segmenter(segmenter[0])
    bridge.keep_alive(corners, before)
    bridge.check(status)
    return masks[: found[0]], reports[: found[0]]


@compiled
def fast_marching(
    cost: Array, sources: Array, spacing: Numbers = None, options: Numbers = None
) -> Array:
    """Solve ``|∇T| = cost`` from a mask of sources, as `geoseg.fast_marching` does.

    Returns
    -------
    ndarray
        In float32 for a float32 cost, and otherwise in float64.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> numba_api.fast_marching(np.ones((1, 3)), np.array([[True, False, False]]), (1.0, 2.0))
    array([[0., 2., 4.]])
    """
    shape, steps, pairs = bridge.settings(cost.shape, spacing, options)
    real = bridge.cost(cost)
    distance, marked = np.empty_like(real), bridge.mask(sources, cost.shape)
    march = _march_floats if real.itemsize == 4 else _march_doubles
    bridge.check(
        march(
            cost.ndim, shape.ctypes, steps.ctypes, real.ctypes, marked.ctypes, pairs.ctypes,
            distance.ctypes, 0, 0,
        )
    )  # fmt: skip
    return distance


@compiled
def smooth(
    image: Array,
    spacing: Numbers = None,
    options: Numbers = None,
    channel_axis: int | None = None,
) -> Array:
    """Scale and smooth an image, as `geoseg.smooth` does, with any channels first.

    Returns
    -------
    ndarray of float32

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import cython_api, numba_api
    >>> numba_api.smooth(np.array([[2, 4, 6]]), options=(cython_api.SWEEPS, 0))
    array([[0. , 0.5, 1. ]], dtype=float32)
    """
    colour = channel_axis is not None
    if colour and channel_axis != 0:
        raise ValueError("channel_axis must be None or 0")
    shape, steps, pairs = bridge.settings(np.array(image.shape)[int(colour) :], spacing, options)
    z, smoothed = bridge.floats(image), np.empty(image.shape, np.float32)
    bridge.check(
        _smooth(
            len(shape), shape.ctypes, steps.ctypes, len(image) if colour else 1, z.ctypes,
            pairs.ctypes, smoothed.ctypes, 0, 0,
        )
    )  # fmt: skip
    return smoothed


@compiled
def geodesic_distance(
    image: Array,
    markers: Array,
    anti_markers: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
) -> Array:
    """Measure D_G from a mask of markers, as `geoseg.geodesic_distance` does.

    Returns
    -------
    ndarray of float32

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> numba_api.geodesic_distance(np.eye(1, 2), np.array([[True, False]]))
    array([[0., 1.]], dtype=float32)
    """
    shape, steps, pairs = bridge.settings(markers.shape, spacing, options)
    inside, outside = bridge.mask(markers, markers.shape), bridge.mask(anti_markers, markers.shape)
    z, distance = bridge.floats(image), np.empty(markers.shape, np.float32)
    bridge.check(
        _distance(
            markers.ndim, shape.ctypes, steps.ctypes, bridge.channels(image, markers), z.ctypes,
            inside.ctypes, outside.ctypes, pairs.ctypes, distance.ctypes, 0, 0,
        )
    )  # fmt: skip
    return distance


@compiled
def _minimize(
    use_primal_dual: bool,
    forcing: Array,
    weight: Array,
    init: Array | None,
    spacing: Numbers,
    options: Numbers,
) -> tuple[Array, Array]:
    shape, steps, pairs = bridge.settings(forcing.shape, spacing, options)
    force, cost, report = (
        bridge.floats(forcing),
        bridge.floats(weight),
        np.empty(cython_api.REPORT_SIZE),
    )
    u = bridge.floats(force < 0) if init is None else bridge.floats(init).copy()
    if not forcing.shape == weight.shape == u.shape:
        raise ValueError("forcing, weight and init must have one shape")
    solve = _primal_dual if use_primal_dual else _aos
    bridge.check(
        solve(
            u.ndim, shape.ctypes, steps.ctypes, force.ctypes, cost.ctypes, pairs.ctypes, u.ctypes,
            report.ctypes, 0, 0,
        )
    )  # fmt: skip
    return u, report


@compiled
def aos(
    forcing: Array,
    weight: Array,
    init: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
) -> tuple[Array, Array]:
    """Minimise ``Σ weight·|∇u| + forcing·u``, as `geoseg.minimize` does with `AOS`.

    Returns
    -------
    u : ndarray of float32
    report : ndarray
        Indexed by the constants ``REPORT_*`` of `geoseg.cython_api`.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> u, report = numba_api.aos(np.array([[-1.0, 1.0]]), np.zeros((1, 2)))
    >>> u > 0.5
    array([[ True, False]])
    """
    return _minimize(False, forcing, weight, init, spacing, options)


@compiled
def primal_dual(
    forcing: Array,
    weight: Array,
    init: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
) -> tuple[Array, Array]:
    """Minimise the same energy as `aos`, much faster and with a gap.

    Returns
    -------
    u, report : ndarray
        As from `aos`.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import cython_api, numba_api
    >>> u, report = numba_api.primal_dual(np.array([[-1.0, 1.0]]), np.zeros((1, 2)))
    >>> float(report[cython_api.REPORT_ENERGY])
    -1.0
    """
    return _minimize(True, forcing, weight, init, spacing, options)


@compiled
def segment_geodesic(
    image: Array,
    markers: Array,
    anti_markers: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
) -> tuple[Array, Array]:
    """Segment with `geoseg.models.Geodesic`, as `geoseg.segment` does with no `init`.

    Returns
    -------
    mask : ndarray of bool
    report : ndarray
        As from `aos`.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> image, markers = np.zeros((2, 40, 64))
    >>> image[10:30, 5:25] = image[10:30, 40:60] = markers[20, 15] = 1
    >>> mask, report = numba_api.segment_geodesic(image, markers)
    >>> bool(mask[12, 8]), bool(mask[20, 50])
    (True, False)
    """
    shape, steps, pairs = bridge.settings(markers.shape, spacing, options)
    inside, outside = bridge.mask(markers, markers.shape), bridge.mask(anti_markers, markers.shape)
    z, mask, report = bridge.floats(image), np.empty_like(inside), np.empty(cython_api.REPORT_SIZE)
    bridge.check(
        _segment_geodesic(
            markers.ndim, shape.ctypes, steps.ctypes, bridge.channels(image, markers), z.ctypes,
            inside.ctypes, outside.ctypes, pairs.ctypes, mask.ctypes, report.ctypes, 0, 0,
        )
    )  # fmt: skip
    return mask, report
