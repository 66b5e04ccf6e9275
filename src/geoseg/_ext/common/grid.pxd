# The shape of the arrays that a kernel is given, and the one stencil that several kernels share.

from geoseg._ext.common.platform cimport ZERO, In, Index, Out


# Arrays are C-contiguous. Axes of length 1 come first, so a slice is a volume with one plane.
ctypedef struct Grid:
    Index n[3]   # planes, rows and columns; fewer than 2**31 pixels in all
    double h[3]  # spacing over the smallest spacing, so at least 1


cdef inline Index pixel_count(const Grid* grid) noexcept nogil:
    return grid.n[0] * grid.n[1] * grid.n[2]


cdef inline Index row_count(const Grid* grid) noexcept nogil:
    return grid.n[0] * grid.n[1]


cdef inline int axis_count(const Grid* grid) noexcept nogil:
    return 1 + (grid.n[1] > 1) + (grid.n[0] > 1)


cdef inline Index stride(const Grid* grid, int axis) noexcept nogil:
    return 1 if axis == 2 else grid.n[2] if axis == 1 else grid.n[1] * grid.n[2]


cdef inline Index offset_before(const Grid* grid, Index row, int axis) noexcept nogil:
    """The offset from a row to the one before it on axis 0 or 1, and 0 at the border."""
    cdef Index at = row % grid.n[1] if axis else row // grid.n[1]
    return -stride(grid, axis) if at > 0 else 0


cdef inline Index offset_after(const Grid* grid, Index row, int axis) noexcept nogil:
    """The offset from a row to the one after it on axis 0 or 1, and 0 at the border."""
    cdef Index at = row % grid.n[1] if axis else row // grid.n[1]
    return stride(grid, axis) if at < grid.n[axis] - 1 else 0


cdef inline void add_squared_difference(
    Index count, In before, In after, float scale, Out out
) noexcept nogil:
    cdef Index x
    for x in range(count):
        out[x] += scale * ((after[x] - before[x]) * (after[x] - before[x]))


cdef inline void squared_gradient(
    const Grid* grid, const float* image, Index channels, Index row, float* out
) noexcept nogil:
    """Write one row of |∇image|², by central differences and as a mean over the channels."""
    cdef Index width = grid.n[2], last = width - 1, channel, x
    cdef const float* line
    cdef float scale[3]
    cdef int axis
    for axis in range(3):
        scale[axis] = <float>(0.25 / (channels * grid.h[axis] * grid.h[axis]))
    for x in range(width):
        out[x] = ZERO
    for channel in range(channels):
        line = image + channel * pixel_count(grid) + row * width
        if width > 1:
            add_squared_difference(1, line, line + 1, scale[2], out)
            add_squared_difference(width - 2, line, line + 2, scale[2], out + 1)
            add_squared_difference(1, line + last - 1, line + last, scale[2], out + last)
        for axis in range(3 - axis_count(grid), 2):
            add_squared_difference(
                width, line + offset_before(grid, row, axis), line + offset_after(grid, row, axis),
                scale[axis], out,
            )
