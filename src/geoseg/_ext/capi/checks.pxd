# Checks of a C caller's arguments, which mirror those that `_core/checks` makes for Python.
#
# Each `check_` function returns a status of geoseg.h.

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, uint8_t, uintptr_t
from libc.string cimport memset

from geoseg cimport cython_api as api
from geoseg._ext.capi.options cimport OPTION_TABLE_SIZE, read_options
from geoseg._ext.common.executor cimport Executor
from geoseg._ext.common.grid cimport Grid, pixel_count
from geoseg._ext.common.platform cimport Index
from geoseg._ext.marching.upwind cimport Real

cdef extern from * nogil:
    # These limits on the spacing are the same as Python's.
    const double MIN_SPACING "1e-30"
    const double MAX_SPACING "1e30"
    const double MAX_ANISOTROPY "1e6"


# The arguments that all the public functions share, once they have been checked.
ctypedef struct Call:
    # The image's shape and relative spacing, as the kernels take them.
    Grid grid
    # The smallest spacing, in the caller's unit. `grid.h` is in multiples of it.
    double unit
    # The number of pixels in one channel.
    Index size
    Index channels
    # The value of each option, indexed by its key.
    double options[OPTION_TABLE_SIZE]
    # This runs the kernels' loops on the caller's thread, and calls the caller's `poll`.
    Executor executor


cdef inline int read_grid(
    Call* call, int ndim, const ptrdiff_t* shape, const double* spacing
) noexcept nogil:
    """Check a shape and a spacing, and set the grid, the unit and the size of `call` from them.

    A grid always has three axes. The axes that are longer than 1 keep their order and come last,
    as in Python's `Layout`.
    """
    cdef Index value_count = call.channels
    cdef int first_long_axis = 3
    cdef int axis
    cdef double step
    call.unit = INFINITY
    for axis in range(ndim - 1, -1, -1):
        step = 1 if spacing == NULL else spacing[axis]
        # The image may have at most INT32_MAX values. The test divides that limit by the count so
        # far, because multiplying the count by this length could overflow.
        if not 1 <= shape[axis] <= INT32_MAX // value_count:
            return api.BAD_SHAPE
        if not MIN_SPACING <= step <= MAX_SPACING:
            return api.BAD_SPACING
        value_count *= shape[axis]
        if shape[axis] > 1:
            first_long_axis -= 1
            call.grid.n[first_long_axis] = shape[axis]
            call.grid.h[first_long_axis] = step
            call.unit = min(call.unit, step)
    if first_long_axis == 3:
        # The image is a single pixel, so its spacing does not matter.
        call.unit = 1

    for axis in range(first_long_axis):
        call.grid.n[axis] = 1
        call.grid.h[axis] = 1
    for axis in range(first_long_axis, 3):
        call.grid.h[axis] /= call.unit
        if call.grid.h[axis] > MAX_ANISOTROPY:
            return api.BAD_SPACING
    call.size = pixel_count(&call.grid)
    return api.OK


cdef inline int begin_call(
    Call* call, int ndim, const ptrdiff_t* shape, const double* spacing, int channels,
    const double* options, int solver, api.Poll poll, void* context,
) noexcept nogil:
    """Check the arguments that the functions of geoseg.h share, and fill in `call` from them.

    `solver` overrules the option SOLVER, unless it is SOLVER_FROM_OPTIONS.
    """
    memset(call, 0, sizeof(Call))
    call.channels = channels
    call.executor.workers = 1
    call.executor.poll = poll
    call.executor.context = context
    if shape == NULL:
        return api.NULL_ARRAY
    if ndim < 2 or ndim > 3 or channels < 1:
        return api.BAD_SHAPE
    return read_grid(call, ndim, shape, spacing) or read_options(options, solver, call.options)


cdef inline int check_disjoint(
    const void* source, Index source_bytes, const void* output, Index output_bytes
) noexcept nogil:
    """Check that neither an input nor an output is NULL, and that they share no memory."""
    if source == NULL or output == NULL:
        return api.NULL_ARRAY
    cdef uintptr_t source_start = <uintptr_t>source, output_start = <uintptr_t>output
    if source_start < output_start + output_bytes and output_start < source_start + source_bytes:
        return api.OVERLAP
    return api.OK


cdef inline int check_range(
    Index count, const Real* values, double low, double high, int failure
) noexcept nogil:
    """Return the status `failure` if any of the values is NaN or outside [low, high]."""
    cdef Real bottom = <Real>low, top = <Real>high
    cdef int all_inside = 1
    cdef Index i
    # This loop has no branch, so that it vectorises.
    for i in range(count):
        all_inside &= (values[i] >= bottom) & (values[i] <= top)
    return api.OK if all_inside else failure


cdef inline bint has_any_pixel(Index size, const uint8_t* mask) noexcept nogil:
    """Tell whether a mask has a pixel inside. NULL counts as an empty mask."""
    cdef Index i
    if mask == NULL:
        return False
    for i in range(size):
        if mask[i]:
            return True
    return False


cdef inline bint share_a_pixel(
    Index size, const uint8_t* first, const uint8_t* second
) noexcept nogil:
    """Tell whether some pixel is inside both masks."""
    cdef int shared = 0
    cdef Index i
    # This loop has no branch, so that it vectorises.
    for i in range(size):
        shared |= (first[i] != 0) & (second[i] != 0)
    return shared


cdef inline int check_marker_masks(
    Index size, const uint8_t* markers, const uint8_t* anti_markers, const void* output,
    Index output_bytes,
) noexcept nogil:
    """Check that there is a marker, and that no marker is also an anti-marker.

    Also check that `output` shares no memory with either mask. `anti_markers` may be NULL.
    """
    cdef int status = check_disjoint(markers, size, output, output_bytes)
    if status != api.OK:
        return status
    if not has_any_pixel(size, markers):
        return api.NO_MARKERS
    if anti_markers == NULL:
        return api.OK
    status = check_disjoint(anti_markers, size, output, output_bytes)
    if status != api.OK:
        return status
    if share_a_pixel(size, markers, anti_markers):
        return api.MARKER_CONFLICT
    return api.OK
