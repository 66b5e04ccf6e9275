# The Thomas algorithm for implicit diffusion along one axis.
#
# A line is a sequence of pixels along that axis, such as a row or a column. Several lines are
# solved at once, with one in each vector lane.
#
# The unknowns x of each line solve the tridiagonal system
#
#     x_i − mobility_i Σ_j k (G_i + G_j) (x_j − x_i) = rhs_i,
#
# where j runs over the two neighbours of i on the line. G is the diffusivity, k is a constant for
# the axis, and the mobility is the damping (I + B)⁻¹ of the paper's equation (22).
#
# Forward elimination leaves x_i = offset_i + ratio_i x_{i+1}, and back substitution then gives x.
# Elimination carries two values from each pixel to the next. `reduced` is the pixel's right-hand
# side after elimination. `pivot` is its diagonal entry after elimination, less the term that
# couples it to the next pixel. The textbook algorithm carries the whole diagonal entry, and updates
# it by a subtraction that loses its accuracy in float32 when G is large. `pivot` avoids that,
# because its update only adds terms that are not negative.

from libc.string cimport memcpy

from geoseg._ext.common.platform cimport ONE, In, Index, Out, ceil_div
from geoseg._ext.common.transpose cimport transpose

cdef enum:
    # `solve_rows` solves up to BLOCK rows together, and transposes COLUMNS of their columns at a
    # time.
    BLOCK = 32
    COLUMNS = 32
    # `add_column_solutions` solves up to this many columns together.
    STRIP = 64


cdef inline void begin_elimination(Index lanes, In rhs, Out pivot, Out reduced) noexcept nogil:
    """Set the carried values for the first pixel of each line."""
    cdef Index lane
    for lane in range(lanes):
        pivot[lane], reduced[lane] = ONE, rhs[lane]


cdef inline void eliminate(
    Index lanes, Index step, float k, In G, In mobility, In rhs, Out pivot, Out reduced, Out ratio,
    Out offset,
) noexcept nogil:
    """Eliminate one pixel of each line, and write that pixel's `ratio` and `offset`.

    G, `mobility` and `rhs` point to the next pixel of the line, so the pixel that is eliminated is
    at the offset `-step`. On return, `pivot` and `reduced` hold the values for that next pixel.
    """
    cdef float face, lower, upper, inverse
    cdef Index lane
    for lane in range(lanes):
        face = k * (G[lane - step] + G[lane])
        upper, lower = face * mobility[lane - step], face * mobility[lane]
        inverse = ONE / (pivot[lane] + upper)
        ratio[lane] = upper * inverse
        offset[lane] = reduced[lane] * inverse
        reduced[lane] = rhs[lane] + lower * (reduced[lane] * inverse)
        pivot[lane] = ONE + (lower * pivot[lane]) * inverse


cdef inline void end_elimination(Index lanes, In pivot, Out reduced, Out x) noexcept nogil:
    """Solve for the last pixel of each line. Write it to x, and to `reduced` for `substitute`."""
    cdef Index lane
    for lane in range(lanes):
        reduced[lane] /= pivot[lane]
        x[lane] = reduced[lane]


cdef inline void substitute(Index lanes, In ratio, Out after, Out x) noexcept nogil:
    """Solve for one pixel of each line, by back substitution.

    x holds the pixel's `offset` on entry, and its solution on return. `after` holds the solution at
    the next pixel on entry, and at this pixel on return.
    """
    cdef Index lane
    for lane in range(lanes):
        after[lane] = x[lane] + ratio[lane] * after[lane]
        x[lane] = after[lane]


cdef inline void add_column_solutions(
    Index length, Index lanes, Index step, const float* G, const float* mobility, const float* rhs,
    float k, float* scratch, float* summed,
) noexcept nogil:
    """Solve along `lanes` adjacent columns, and add the solutions to `summed`.

    A column has `length` pixels, `step` apart. `scratch` has two floats for each pixel solved.
    """
    cdef float pivot[STRIP]
    cdef float reduced[STRIP]
    cdef float* ratio = scratch
    cdef float* x = scratch + length * lanes
    cdef Index i, lane
    begin_elimination(lanes, rhs, pivot, reduced)
    for i in range(1, length):
        eliminate(
            lanes, step, k, G + i * step, mobility + i * step, rhs + i * step, pivot, reduced,
            ratio + (i - 1) * lanes, x + (i - 1) * lanes,
        )
    end_elimination(lanes, pivot, reduced, x + (length - 1) * lanes)
    for i in range(length - 1, -1, -1):
        if i < length - 1:
            substitute(lanes, ratio + i * lanes, reduced, x + i * lanes)
        for lane in range(lanes):
            summed[i * step + lane] += x[i * lanes + lane]


cdef inline void solve_rows(
    Index length, Index rows, const float* G, const float* mobility, const float* rhs, float k,
    float* scratch, float* solution,
) noexcept nogil:
    """Solve along up to BLOCK consecutive rows of `length` pixels, and write `solution`.

    `scratch` has two floats for each pixel solved.
    """
    # The rows are taken in parts of COLUMNS columns. These three arrays hold one part of G,
    # `mobility` and `rhs`, transposed. Each starts with room for the last column of the previous
    # part, which `eliminate` also reads.
    cdef float transposed[3][(COLUMNS + 1) * BLOCK]
    cdef float pivot[BLOCK]
    cdef float reduced[BLOCK]
    cdef float* ratio = scratch
    cdef float* x = scratch + length * rows
    cdef Index part, start, count, first, i, at
    for part in range(ceil_div(length, COLUMNS)):
        start = part * COLUMNS
        count = min(COLUMNS, length - start)
        transpose(rows, count, G + start, length, transposed[0] + rows, rows)
        transpose(rows, count, mobility + start, length, transposed[1] + rows, rows)
        transpose(rows, count, rhs + start, length, transposed[2] + rows, rows)
        first = 0
        if part == 0:
            begin_elimination(rows, transposed[2] + rows, pivot, reduced)
            first = 1
        for i in range(first, count):
            at = (i + 1) * rows
            eliminate(
                rows, rows, k, transposed[0] + at, transposed[1] + at, transposed[2] + at, pivot,
                reduced, ratio + (start + i - 1) * rows, x + (start + i - 1) * rows,
            )
        # Keep the last column of G and of `mobility` for the next part.
        for i in range(2):
            memcpy(transposed[i], transposed[i] + count * rows, rows * sizeof(float))

    end_elimination(rows, pivot, reduced, x + (length - 1) * rows)
    for part in range(ceil_div(length, COLUMNS) - 1, -1, -1):
        start = part * COLUMNS
        for i in range(min(start + COLUMNS, length - 1) - 1, start - 1, -1):
            substitute(rows, ratio + i * rows, reduced, x + i * rows)
        transpose(
            min(COLUMNS, length - start), rows, x + start * rows, rows, solution + start, length
        )
