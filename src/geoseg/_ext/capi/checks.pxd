# The checks that Python makes for its own callers. Each returns a status of geoseg.h.

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, uint8_t, uintptr_t
from libc.string cimport memset

from geoseg cimport cython_api as api
from geoseg._ext.capi.options cimport KEYS, read_options
from geoseg._ext.common.executor cimport Executor
from geoseg._ext.common.grid cimport Grid, pixel_count
from geoseg._ext.common.platform cimport Index
from geoseg._ext.marching.upwind cimport Real


# What every function is given, once it has been checked.
ctypedef struct Call:
    Grid grid
    double unit  # the smallest spacing
    Index size   # pixels
    Index channels
    double options[KEYS]
    Executor executor


cdef inline int check_grid(
    Call* call, int ndim, const ptrdiff_t* shape, const double* spacing
) noexcept nogil:
    """Move the axes of length 1 to the front, as `Layout.of` does."""
    cdef Index values = call.channels
    cdef int axis, at = 3
    cdef double step
    call.unit = INFINITY
    for axis in range(ndim - 1, -1, -1):
        step = 1 if spacing == NULL else spacing[axis]
        if not 1 <= shape[axis] <= INT32_MAX // values:
            return api.BAD_SHAPE
        if not 1e-30 <= step <= 1e30:
            return api.BAD_SPACING
        values *= shape[axis]
        if shape[axis] > 1:
            at -= 1
            call.grid.n[at], call.grid.h[at], call.unit = shape[axis], step, min(call.unit, step)
    if at == 3:
        call.unit = 1
    for axis in range(3):
        if axis < at:
            call.grid.n[axis], call.grid.h[axis] = 1, call.unit
        call.grid.h[axis] /= call.unit
        if call.grid.h[axis] > 1e6:
            return api.BAD_SPACING
    call.size = pixel_count(&call.grid)
    return api.OK


cdef inline int begin(
    Call* call, int ndim, const ptrdiff_t* shape, const double* spacing, int channels,
    const double* options, double solver, api.Poll poll, void* context,
) noexcept nogil:
    memset(call, 0, sizeof(Call))
    call.channels, call.executor.workers = channels, 1
    call.executor.poll, call.executor.context = poll, context
    if shape == NULL:
        return api.NULL_ARRAY
    if ndim < 2 or ndim > 3 or channels < 1:
        return api.BAD_SHAPE
    return check_grid(call, ndim, shape, spacing) or read_options(options, solver, call.options)


cdef inline int check_disjoint(
    const void* a, Index a_bytes, const void* b, Index b_bytes
) noexcept nogil:
    """Check that an input and an output are both there, and share no memory."""
    if a == NULL or b == NULL:
        return api.NULL_ARRAY
    if <uintptr_t>a < <uintptr_t>b + b_bytes and <uintptr_t>b < <uintptr_t>a + a_bytes:
        return api.OVERLAP
    return api.OK


cdef inline int check_range(
    Index count, const Real* values, double low, double high, int failure
) noexcept nogil:
    cdef Real bottom = <Real>low, top = <Real>high
    cdef int inside = 1
    cdef Index p
    for p in range(count):
        inside &= (values[p] >= bottom) & (values[p] <= top)
    return api.OK if inside else failure


cdef inline bint any_pixel(Index size, const uint8_t* mask) noexcept nogil:
    cdef Index p
    for p in range(size if mask != NULL else 0):
        if mask[p]:
            return True
    return False


cdef inline int check_markers(
    Index size, const uint8_t* markers, const uint8_t* anti_markers, const void* out, Index bytes
) noexcept nogil:
    cdef int status = check_disjoint(markers, size, out, bytes), shared = 0
    cdef Index p
    if status or not any_pixel(size, markers):
        return status or api.NO_MARKERS
    if anti_markers == NULL:
        return api.OK
    for p in range(size):
        shared |= (markers[p] != 0) & (anti_markers[p] != 0)
    return check_disjoint(anti_markers, size, out, bytes) or shared * api.MARKER_CONFLICT
