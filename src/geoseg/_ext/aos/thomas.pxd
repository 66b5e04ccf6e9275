# The Thomas algorithm for implicit diffusion along one axis, with one line in each vector lane.
#
# Each line solves  x_i − mobility_i Σ_j k (G_i + G_j)(x_j − x_i) = rhs_i,  where j runs over the
# neighbours of i on the line. The mobility is the damping (I + B)⁻¹ of equation (22).
#
# Elimination leaves x_i = offset_i + ratio_i x_{i+1}. It carries `pivot`, the diagonal without the
# term of the next pixel, and `reduced`, the right side. The textbook pivot subtracts and so
# cancels in float32 when G is large; this one is a sum of terms that are not negative.

from libc.string cimport memcpy

from geoseg._ext.common.platform cimport ONE, In, Index, Out, ceil_div
from geoseg._ext.common.transpose cimport transpose

cdef enum:
    BLOCK = 32    # rows that are transposed and solved together
    COLUMNS = 32  # of a block, transposed at a time
    STRIP = 64    # the most lanes in a solve across rows


cdef inline void begin_elimination(Index lanes, In rhs, Out pivot, Out reduced) noexcept nogil:
    cdef Index lane
    for lane in range(lanes):
        pivot[lane], reduced[lane] = ONE, rhs[lane]


cdef inline void eliminate(
    Index lanes, Index step, float k, In G, In mobility, In rhs, Out pivot, Out reduced, Out ratio,
    Out offset,
) noexcept nogil:
    """Eliminate one pixel of each line: the one that lies `step` before these pointers."""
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
    """Solve the last pixel of each line, and leave it in `reduced` too, for `substitute`."""
    cdef Index lane
    for lane in range(lanes):
        reduced[lane] /= pivot[lane]
        x[lane] = reduced[lane]


cdef inline void substitute(Index lanes, In ratio, Out after, Out x) noexcept nogil:
    """Turn one pixel of each line from its offset into its solution."""
    cdef Index lane
    for lane in range(lanes):
        after[lane] = x[lane] + ratio[lane] * after[lane]
        x[lane] = after[lane]


cdef inline void add_column_solutions(
    Index length, Index lanes, Index step, const float* G, const float* mobility, const float* rhs,
    float k, float* scratch, float* summed,
) noexcept nogil:
    """Solve adjacent lines, and add the solutions up. `scratch` has two floats a pixel."""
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
    """Solve up to BLOCK consecutive rows along their length. `scratch` has two floats a pixel."""
    cdef float transposed[3][(COLUMNS + 1) * BLOCK]  # with the column before, for `eliminate`
    cdef float pivot[BLOCK]
    cdef float reduced[BLOCK]
    cdef float* ratio = scratch
    cdef float* x = scratch + length * rows
    cdef Index part, start, count, i, at
    for part in range(ceil_div(length, COLUMNS)):
        start = part * COLUMNS
        count = min(COLUMNS, length - start)
        transpose(rows, count, G + start, length, transposed[0] + rows, rows)
        transpose(rows, count, mobility + start, length, transposed[1] + rows, rows)
        transpose(rows, count, rhs + start, length, transposed[2] + rows, rows)
        if part == 0:
            begin_elimination(rows, transposed[2] + rows, pivot, reduced)
        for i in range(part == 0, count):
            at = (i + 1) * rows
            eliminate(
                rows, rows, k, transposed[0] + at, transposed[1] + at, transposed[2] + at, pivot,
                reduced, ratio + (start + i - 1) * rows, x + (start + i - 1) * rows,
            )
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
