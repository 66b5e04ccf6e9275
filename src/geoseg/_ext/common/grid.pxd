# The grid, which gives the shape and spacing of a kernel's arrays, and the squared gradient on it.
#
# Every array is C-contiguous and has three axes: planes (0), rows (1) and columns (2). Axes of
# length 1 come first, so a slice is a volume with one plane. Rows are numbered consecutively
# through all the planes: row y of plane z has the index `z * grid.n[1] + y`, and its first pixel is
# at `row * grid.n[2]`. An image has its channels on a further axis, before those three.

from geoseg._ext.common.platform cimport ZERO, In, Index, Out


ctypedef struct Grid:
    # These are the numbers of planes, rows and columns. Their product is below 2**31.
    Index n[3]
    # This is the spacing on each axis divided by the smallest spacing, so it is at least 1.
    double h[3]


# These are the offsets in memory from a pixel to its two neighbours on one axis.
ctypedef struct Offsets:
    Index before, after


cdef inline Index pixel_count(const Grid* grid) noexcept nogil:
    return grid.n[0] * grid.n[1] * grid.n[2]


cdef inline Index row_count(const Grid* grid) noexcept nogil:
    return grid.n[0] * grid.n[1]


cdef inline int axis_count(const Grid* grid) noexcept nogil:
    """Return 3 for a volume, 2 for a slice and 1 for a single row."""
    cdef int count = 1
    if grid.n[1] > 1:
        count += 1
    if grid.n[0] > 1:
        count += 1
    return count


cdef inline int outer_axis(const Grid* grid) noexcept nogil:
    """Return the axis of planes for a volume, and the axis of rows for a slice or a single row."""
    return 0 if grid.n[0] > 1 else 1


cdef inline Index stride(const Grid* grid, int axis) noexcept nogil:
    """Return the offset in memory from a pixel to the next one on an axis."""
    if axis == 2:
        return 1
    if axis == 1:
        return grid.n[2]
    return grid.n[1] * grid.n[2]


cdef inline Index row_position(const Grid* grid, Index row, int axis) noexcept nogil:
    """Return the coordinate of a row on axis 0 or 1."""
    return row // grid.n[1] if axis == 0 else row % grid.n[1]


cdef inline Index offset_before(const Grid* grid, Index row, int axis) noexcept nogil:
    """Return the offset from a row to the previous row on axis 0 or 1, or 0 at the border."""
    return -stride(grid, axis) if row_position(grid, row, axis) > 0 else 0


cdef inline Index offset_after(const Grid* grid, Index row, int axis) noexcept nogil:
    """Return the offset from a row to the next row on axis 0 or 1, or 0 at the border."""
    return stride(grid, axis) if row_position(grid, row, axis) < grid.n[axis] - 1 else 0


cdef inline void add_squared_difference(
    Index count, In before, In after, float scale, Out out
) noexcept nogil:
    cdef Index x
    for x in range(count):
        out[x] += scale * ((after[x] - before[x]) * (after[x] - before[x]))


cdef inline void squared_gradient(
    const Grid* grid, const float* image, Index channels, Index row, float* out
) noexcept nogil:
    """Write one row of |∇image|², averaged over the channels, to `out`.

    The gradient is by central differences, with the border pixel repeated.
    """
    cdef Index width = grid.n[2], last = width - 1, channel, x
    cdef const float* line
    cdef float scale[3]
    cdef int axis
    for axis in range(3):
        # A central difference is divided by 2h, so its square is divided by 4h².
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
