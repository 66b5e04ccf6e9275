"""geoseg's kernels for Numba: call these inside an ``@njit`` function, or from Python.

Each function wraps a function of the C library, which ``geoseg.h`` declares. It takes NumPy arrays,
returns new ones, and releases the GIL. If it fails, it raises `ValueError` or `MemoryError` with
the C library's message.

A colour image has its channels on the first axis. `segment` and `candidates` read an image in its
own dtype, and the other functions convert it to float32.

`options` is a flat tuple or array in which each key is followed by its value, such as
``(cython_api.THETA, 20, cython_api.SWEEPS, 50)``. The keys are the constants of
`geoseg.cython_api`, and the C reference lists those that each function uses.

Numba cannot cache a function that calls one of these, so leave out ``cache=True``.
"""

import numpy as np

from geoseg import _numba_bridge as bridge
from geoseg import cython_api
from geoseg._numba_bridge import NULL, Array, Numbers, PointsLike, compiled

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

# These are the C functions. Most end with the parameters `poll` and `context`, which let a caller
# cancel. This module passes NULL for both.
_c_aos = bridge.bind("aos")
_c_fast_marching = bridge.bind("fast_marching")
_c_fast_marching_double = bridge.bind("fast_marching_double")
_c_geodesic_distance = bridge.bind("geodesic_distance")
_c_primal_dual = bridge.bind("primal_dual")
_c_segment = bridge.bind("segment")
_c_segment_geodesic = bridge.bind("segment_geodesic")
_c_segmenter_candidates = bridge.bind("segmenter_candidates")
_c_segmenter_free = bridge.bind("segmenter_free")
_c_segmenter_new = bridge.bind("segmenter_new")
_c_smooth = bridge.bind("smooth")


@compiled
def segment(
    image: Array,
    markers: PointsLike,
    anti_markers: PointsLike = None,
    box: PointsLike = None,
    prior: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
    channel_axis: int | None = None,
) -> tuple[Array, Array]:
    """Segment with the default model, as `geoseg.segment` does.

    Parameters
    ----------
    image : ndarray
        A slice or a volume.
    markers, anti_markers : ndarray or None
        Points inside and outside the object. Each row of the array holds one point's coordinates.
        Markers are needed unless there is a box or a prior.
    box : ndarray, optional
        A box that the object roughly fills. The array's two rows are two opposite corners.
    prior : ndarray, optional
        A mask to correct.
    spacing : tuple or ndarray, optional
        The distance between pixels along each axis.
    options : tuple or ndarray, optional
        Keys that are each followed by a value. This function uses ``WINDOW_LOW``, ``WINDOW_HIGH``,
        ``GROW``, ``TOL``, ``MAX_ITER`` and ``THRESHOLD``.
    channel_axis : {None, 0}
        Give None for a grey image, and 0 for a colour image, whose channels must come first.

    Returns
    -------
    mask : ndarray of bool
        The object.
    report : ndarray of float64
        The confidence and the solver's results, indexed by the constants ``REPORT_*`` of
        `geoseg.cython_api`.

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
    pixels, pixel_type = bridge.as_pixels(image)
    channels = bridge.channels_from_axis(pixels, channel_axis)
    mask = np.empty(bridge.shape_of_mask(pixels, channel_axis), np.bool_)
    common = bridge.common_arguments(mask.shape, spacing, options)
    inside = bridge.as_points(markers, mask.ndim)
    outside = bridge.as_points(anti_markers, mask.ndim)
    corners = bridge.as_corners(box, mask.ndim)
    prior_mask = bridge.as_prior(prior, mask.shape)
    report = np.empty(cython_api.REPORT_SIZE)

    status = _c_segment(
        mask.ndim, common.shape.ctypes, common.spacing.ctypes, channels, pixel_type, pixels.ctypes,
        inside.ctypes, len(inside), outside.ctypes, len(outside),
        bridge.address_or_null(corners), bridge.address_or_null(prior_mask),
        common.options.ctypes, mask.ctypes, report.ctypes, NULL, NULL,
    )  # fmt: skip
    bridge.keep_alive(corners, prior_mask)
    bridge.raise_for_status(status)
    return mask, report


@compiled
def candidates(
    image: Array,
    markers: PointsLike,
    anti_markers: PointsLike = None,
    box: PointsLike = None,
    prior: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
    channel_axis: int | None = None,
    count: int = 3,
) -> tuple[Array, Array]:
    """Find up to `count` clearly different masks, as `geoseg.candidates` does.

    Parameters
    ----------
    image, markers, anti_markers, box, prior, spacing, options, channel_axis
        As in `segment`.
    count : int
        The largest number of candidates to return.

    Returns
    -------
    masks, reports : ndarray
        Each has one entry for each candidate along its first axis, the likeliest first.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> radius = np.hypot(*np.mgrid[-100:101, -100:101])
    >>> image = np.select([radius < 15, radius < 40], [1.0, 0.5])
    >>> masks, reports = numba_api.candidates(image, np.array([[100, 100]]), count=2)
    >>> sorted(round(radius[mask].max()) for mask in masks)
    [15, 40]
    """
    if count < 1:
        raise ValueError("count must be at least 1")
    pixels, pixel_type = bridge.as_pixels(image)
    channels = bridge.channels_from_axis(pixels, channel_axis)
    shape = bridge.shape_of_mask(pixels, channel_axis)
    common = bridge.common_arguments(shape, spacing, options)
    inside = bridge.as_points(markers, len(shape))
    outside = bridge.as_points(anti_markers, len(shape))
    corners = bridge.as_corners(box, len(shape))
    prior_mask = bridge.as_prior(prior, shape)
    masks = np.empty((count, *shape), np.bool_)
    reports = np.empty((count, cython_api.REPORT_SIZE))
    # Each of these arrays of one element receives a result through a pointer.
    segmenter, found = np.zeros(1, np.intp), np.zeros(1, np.intc)

    status = _c_segmenter_new(
        len(shape), common.shape.ctypes, common.spacing.ctypes, channels, pixel_type,
        pixels.ctypes, common.options.ctypes, segmenter.ctypes, NULL, NULL,
    )  # fmt: skip
    bridge.raise_for_status(status)
    status = _c_segmenter_candidates(
        segmenter[0], inside.ctypes, len(inside), outside.ctypes, len(outside),
        bridge.address_or_null(corners), bridge.address_or_null(prior_mask),
        common.options.ctypes, count, masks.ctypes, reports.ctypes, found.ctypes, NULL, NULL,
    )  # fmt: skip
    _c_segmenter_free(segmenter[0])
    bridge.keep_alive(corners, prior_mask)
    bridge.raise_for_status(status)
    return masks[: found[0]], reports[: found[0]]


@compiled
def fast_marching(
    cost: Array, sources: Array, spacing: Numbers = None, options: Numbers = None
) -> Array:
    """Solve ``|∇T| = cost`` from a mask of sources, as `geoseg.fast_marching` does.

    Parameters
    ----------
    cost : ndarray
        The cost of a unit of length at each pixel. It is not negative, and inf is a wall.
    sources : ndarray
        A mask of the pixels where T is 0.
    spacing, options : optional
        As in `segment`. This function uses the option ``MAX_DISTANCE``.

    Returns
    -------
    ndarray
        T, in float32 for a float32 cost, and otherwise in float64.

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> numba_api.fast_marching(np.ones((1, 3)), np.array([[True, False, False]]), (1.0, 2.0))
    array([[0., 2., 4.]])
    """
    common = bridge.common_arguments(cost.shape, spacing, options)
    float_cost = bridge.as_cost(cost)
    source_mask = bridge.as_mask(sources, cost.shape)
    distance = np.empty_like(float_cost)

    is_float32 = float_cost.itemsize == 4
    march = _c_fast_marching if is_float32 else _c_fast_marching_double
    status = march(
        cost.ndim, common.shape.ctypes, common.spacing.ctypes, float_cost.ctypes,
        source_mask.ctypes, common.options.ctypes, distance.ctypes, NULL, NULL,
    )  # fmt: skip
    bridge.raise_for_status(status)
    return distance


@compiled
def smooth(
    image: Array,
    spacing: Numbers = None,
    options: Numbers = None,
    channel_axis: int | None = None,
) -> Array:
    """Scale and smooth an image, as `geoseg.smooth` does.

    Parameters
    ----------
    image, spacing, channel_axis
        As in `segment`.
    options : tuple or ndarray, optional
        Keys that are each followed by a value. This function uses ``WINDOW_LOW``, ``WINDOW_HIGH``,
        ``SWEEPS``, ``BETA``, ``DIFFUSION`` and ``FIDELITY``.

    Returns
    -------
    ndarray of float32
        The smoothed image, with the same shape and with values in [0, 1].

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import cython_api, numba_api
    >>> numba_api.smooth(np.array([[2, 4, 6]]), options=(cython_api.SWEEPS, 0))
    array([[0. , 0.5, 1. ]], dtype=float32)
    """
    channels = bridge.channels_from_axis(image, channel_axis)
    shape = np.array(image.shape)
    if channel_axis is not None:
        shape = shape[1:]
    common = bridge.common_arguments(shape, spacing, options)
    pixels = bridge.as_float32(image)
    smoothed = np.empty(image.shape, np.float32)

    status = _c_smooth(
        len(shape), common.shape.ctypes, common.spacing.ctypes, channels, pixels.ctypes,
        common.options.ctypes, smoothed.ctypes, NULL, NULL,
    )  # fmt: skip
    bridge.raise_for_status(status)
    return smoothed


@compiled
def geodesic_distance(
    image: Array,
    markers: Array,
    anti_markers: Array | None = None,
    spacing: Numbers = None,
    options: Numbers = None,
) -> Array:
    """Measure the paper's distance D_G from the markers, as `geoseg.geodesic_distance` does.

    Parameters
    ----------
    image : ndarray
        A slice or a volume. If it has one more axis than `markers`, its first axis holds the
        channels.
    markers : ndarray
        A mask of pixels inside the object.
    anti_markers : ndarray, optional
        A mask of pixels outside the object.
    spacing : tuple or ndarray, optional
        As in `segment`.
    options : tuple or ndarray, optional
        Keys that are each followed by a value. This function uses the options of `smooth`, and also
        ``COST_FLOOR``, ``EUCLIDEAN_WEIGHT`` and ``ANTI_DECAY``.

    Returns
    -------
    ndarray of float32
        The distance at each pixel, in [0, 1].

    Examples
    --------
    >>> import numpy as np
    >>> from geoseg import numba_api
    >>> numba_api.geodesic_distance(np.eye(1, 2), np.array([[True, False]]))
    array([[0., 1.]], dtype=float32)
    """
    common = bridge.common_arguments(markers.shape, spacing, options)
    inside = bridge.as_mask(markers, markers.shape)
    outside = bridge.as_mask(anti_markers, markers.shape)
    channels = bridge.channels_from_markers(image, markers)
    pixels = bridge.as_float32(image)
    distance = np.empty(markers.shape, np.float32)

    status = _c_geodesic_distance(
        markers.ndim, common.shape.ctypes, common.spacing.ctypes, channels, pixels.ctypes,
        inside.ctypes, outside.ctypes, common.options.ctypes, distance.ctypes, NULL, NULL,
    )  # fmt: skip
    bridge.raise_for_status(status)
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
    """Run one of the two solvers, and return u and the report."""
    common = bridge.common_arguments(forcing.shape, spacing, options)
    float_forcing = bridge.as_float32(forcing)
    float_weight = bridge.as_float32(weight)
    # The solver overwrites u, so the caller's `init` is copied.
    u = bridge.as_float32(float_forcing < 0) if init is None else bridge.as_float32(init).copy()
    if not forcing.shape == weight.shape == u.shape:
        raise ValueError("forcing, weight and init must have one shape")
    report = np.empty(cython_api.REPORT_SIZE)

    solve = _c_primal_dual if use_primal_dual else _c_aos
    status = solve(
        u.ndim, common.shape.ctypes, common.spacing.ctypes, float_forcing.ctypes,
        float_weight.ctypes, common.options.ctypes, u.ctypes, report.ctypes, NULL, NULL,
    )  # fmt: skip
    bridge.raise_for_status(status)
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

    Parameters
    ----------
    forcing : ndarray
        The cost of putting each pixel inside the object. It is finite, and a negative value draws
        the pixel in.
    weight : ndarray
        The cost of a unit of boundary at each pixel. It is finite and not negative.
    init : ndarray, optional
        Where the solver starts, in [0, 1]. The default is ``forcing < 0``.
    spacing : tuple or ndarray, optional
        As in `segment`.
    options : tuple or ndarray, optional
        Keys that are each followed by a value. This function uses ``TOL``, ``MAX_ITER``,
        ``THRESHOLD``, ``TAU``, ``ZETA``, ``PATIENCE``, ``EPSILON`` and ``EPSILON2``.

    Returns
    -------
    u : ndarray of float32
        The solution, in [0, 1].
    report : ndarray of float64
        The solver's results, indexed by the constants ``REPORT_*`` of `geoseg.cython_api`.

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
    """Minimise the same energy as `aos`, much faster and with a bound on the error.

    The bound is the duality gap: the energy of u is at most that far above the minimum.

    Parameters
    ----------
    forcing, weight, init, spacing, options
        As in `aos`, but the forcing may be infinite: −inf holds u at 1 on that pixel, and +inf
        holds it at 0. This function uses only the options ``TOL`` and ``MAX_ITER``.

    Returns
    -------
    u, report : ndarray
        As from `aos`. The report also has the duality gap.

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

    The solver starts from the convex hull of the markers on each slice.

    Parameters
    ----------
    image, markers, anti_markers, spacing
        As in `geodesic_distance`.
    options : tuple or ndarray, optional
        Keys that are each followed by a value. This function uses the options of
        `geodesic_distance` and those of the chosen solver, and also ``SOLVER``, ``LAM1``, ``LAM2``,
        ``THETA``, ``MU`` and ``THRESHOLD``.

    Returns
    -------
    mask : ndarray of bool
        The object.
    report : ndarray of float64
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
    common = bridge.common_arguments(markers.shape, spacing, options)
    inside = bridge.as_mask(markers, markers.shape)
    outside = bridge.as_mask(anti_markers, markers.shape)
    channels = bridge.channels_from_markers(image, markers)
    pixels = bridge.as_float32(image)
    mask = np.empty_like(inside)
    report = np.empty(cython_api.REPORT_SIZE)

    status = _c_segment_geodesic(
        markers.ndim, common.shape.ctypes, common.spacing.ctypes, channels, pixels.ctypes,
        inside.ctypes, outside.ctypes, common.options.ctypes, mask.ctypes, report.ctypes,
        NULL, NULL,
    )  # fmt: skip
    bridge.raise_for_status(status)
    return mask, report
