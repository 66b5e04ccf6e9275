# Implicit diffusion along one axis: many tridiagonal systems at once, one in each vector lane.
#
# Each line solves  x_i − mobility_i Σ_j k (G_i + G_j)(x_j − x_i) = rhs_i,  where j runs over the
# neighbours of i on the line, and k, G and the mobility are not negative.
#
# Elimination leaves x_i = offset_i + ratio_i x_{i+1}. Between steps a lane carries `own`, its
# pivot without the next face, and `load`, its right-hand side. The textbook pivot subtracts and so
# cancels in float32 when G is large; this one is a sum of positive terms.

from libc.string cimport memcpy

from geoseg._ext.platform cimport In, Index, ONE, Out, ceil_div
from geoseg._ext.transpose cimport transpose

cdef enum:
    BLOCK = 32    # rows that are transposed and solved together
    COLUMNS = 32  # of a block, transposed at a time
    STRIP = 64    # the most lanes in a solve across rows


cdef inline void open_lines(Index lanes, In rhs, Out own, Out load) noexcept nogil:
    cdef Index lane
    for lane in range(lanes):
        own[lane], load[lane] = ONE, rhs[lane]


cdef inline void eliminate(
    Index lanes, Index step, float k, In G, In mobility, In rhs, Out own, Out load, Out ratio,
    Out offset,
) noexcept nogil:
    """Take in one pixel of each line, and finish the one that lies `step` before it."""
    cdef float face, lower, upper, inverse
    cdef Index lane
    for lane in range(lanes):
        face = k * (G[lane - step] + G[lane])
        upper, lower = face * mobility[lane - step], face * mobility[lane]
        inverse = ONE / (own[lane] + upper)
        ratio[lane] = upper * inverse
        offset[lane] = load[lane] * inverse
        load[lane] = rhs[lane] + lower * (load[lane] * inverse)
        own[lane] = ONE + (lower * own[lane]) * inverse


cdef inline void close_lines(Index lanes, In own, Out load, Out x) noexcept nogil:
    """Solve the last pixel of each line, and leave it in `load` too, for `substitute` to carry."""
    cdef Index lane
    for lane in range(lanes):
        load[lane] /= own[lane]
        x[lane] = load[lane]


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
    cdef float own[STRIP]
    cdef float load[STRIP]
    cdef float* ratio = scratch
    cdef float* x = scratch + length * lanes
    cdef Index i, lane
    open_lines(lanes, rhs, own, load)
    for i in range(1, length):
        eliminate(
            lanes, step, k, G + i * step, mobility + i * step, rhs + i * step, own, load,
            ratio + (i - 1) * lanes, x + (i - 1) * lanes,
        )
    close_lines(lanes, own, load, x + (length - 1) * lanes)
    for i in range(length - 1, -1, -1):
        if i < length - 1:
            substitute(lanes, ratio + i * lanes, load, x + i * lanes)
        for lane in range(lanes):
            summed[i * step + lane] += x[i * lanes + lane]


cdef inline void solve_rows(
    Index length, Index rows, const float* G, const float* mobility, const float* rhs, float k,
    float* scratch, float* solution,
) noexcept nogil:
    """Solve up to BLOCK consecutive rows along their length. `scratch` has two floats a pixel."""
    cdef float turned[3][(COLUMNS + 1) * BLOCK]  # with the column before, for `eliminate` to read
    cdef float own[BLOCK]
    cdef float load[BLOCK]
    cdef float* ratio = scratch
    cdef float* x = scratch + length * rows
    cdef Index part, start, count, i, at
    for part in range(ceil_div(length, COLUMNS)):
        start = part * COLUMNS
        count = min(COLUMNS, length - start)
        transpose(rows, count, G + start, length, turned[0] + rows, rows)
        transpose(rows, count, mobility + start, length, turned[1] + rows, rows)
        transpose(rows, count, rhs + start, length, turned[2] + rows, rows)
        if part == 0:
            open_lines(rows, turned[2] + rows, own, load)
        for i in range(part == 0, count):
            at = (i + 1) * rows
            eliminate(
                rows, rows, k, turned[0] + at, turned[1] + at, turned[2] + at, own, load,
                ratio + (start + i - 1) * rows, x + (start + i - 1) * rows,
            )
        for i in range(2):
            memcpy(turned[i], turned[i] + count * rows, rows * sizeof(float))

    close_lines(rows, own, load, x + (length - 1) * rows)
    for part in range(ceil_div(length, COLUMNS) - 1, -1, -1):
        start = part * COLUMNS
        for i in range(min(start + COLUMNS, length - 1) - 1, start - 1, -1):
            substitute(rows, ratio + i * rows, load, x + i * rows)
        transpose(
            min(COLUMNS, length - start), rows, x + start * rows, rows, solution + start, length
        )
