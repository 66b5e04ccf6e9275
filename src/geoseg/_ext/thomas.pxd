# Implicit diffusion along one axis: many tridiagonal systems at once, one in each vector lane.
#
# Each line solves  x_i − mobility_i Σ_j k (G_i + G_j)(x_j − x_i) = rhs_i,  where j runs over the
# neighbours of i on the line, and k, G and the mobility are not negative.

from geoseg._ext.platform cimport In, Index, ONE, Out, ZERO, prefetch

cdef enum:
    BLOCK = 16   # rows that are transposed and solved together
    STRIP = 128  # the most lanes in one solve
    AHEAD = 4    # steps between fetching a strip's pixels and using them


cdef inline void eliminate(
    Index lanes, In before, In here, In after, In mobility, In rhs, float k_before, float k_after,
    Out rest, Out carried, Out ratio, Out x,
) noexcept nogil:
    # The textbook pivot 1 + lower + upper − lower·ratio cancels in float32 when G is large.
    # Carrying rest = 1 − ratio leaves only sums of positive terms.
    cdef float lower, upper, own, inverse
    cdef Index lane
    for lane in range(lanes):
        lower = k_before * mobility[lane] * (here[lane] + before[lane])
        upper = k_after * mobility[lane] * (here[lane] + after[lane])
        own = ONE + lower * rest[lane]
        inverse = ONE / (own + upper)
        rest[lane] = own * inverse
        carried[lane] = (rhs[lane] + lower * carried[lane]) * inverse
        ratio[lane] = upper * inverse
        x[lane] = carried[lane]


cdef inline void substitute(Index lanes, In ratio, Out carried, Out x) noexcept nogil:
    cdef Index lane
    for lane in range(lanes):
        carried[lane] = x[lane] + ratio[lane] * carried[lane]
        x[lane] = carried[lane]


cdef inline void solve_lines(
    Index length, Index lanes, Index stride, const float* G, const float* mobility,
    const float* rhs, float k, float* ratio, float* x,
) noexcept nogil:
    """Solve adjacent lines whose steps are `stride` apart. In x and `ratio`, they are `lanes`."""
    cdef float rest[STRIP]
    cdef float carried[STRIP]
    cdef Index i, at, lane
    for lane in range(lanes):
        rest[lane] = carried[lane] = ZERO
    for i in range(length):
        at = i * stride
        if stride > lanes and i + AHEAD < length:
            for lane in range(0, lanes, 16):
                prefetch(G + at + AHEAD * stride + lane)
                prefetch(mobility + at + AHEAD * stride + lane)
                prefetch(rhs + at + AHEAD * stride + lane)
        eliminate(
            lanes, G + (at - stride if i else at), G + at,
            G + (at + stride if i + 1 < length else at), mobility + at, rhs + at,
            k if i else ZERO, k if i + 1 < length else ZERO,
            rest, carried, ratio + i * lanes, x + i * lanes,
        )
    for i in range(length - 2, -1, -1):
        substitute(lanes, ratio + i * lanes, carried, x + i * lanes)


cdef inline void interleave(Index rows, Index length, In source, Out target) noexcept nogil:
    cdef Index i, row
    for i in range(length):
        for row in range(rows):
            target[i * rows + row] = source[row * length + i]


cdef inline void separate(Index rows, Index length, In source, Out target) noexcept nogil:
    cdef Index i, row
    for i in range(length):
        for row in range(rows):
            target[row * length + i] = source[i * rows + row]


cdef inline void solve_rows(
    Index length, Index rows, const float* G, const float* mobility, const float* rhs, float k,
    float* scratch, float* x,
) noexcept nogil:
    """Solve consecutive rows along their length. `scratch` holds five times as many floats."""
    cdef Index size = rows * length
    interleave(rows, length, G, scratch)
    interleave(rows, length, mobility, scratch + size)
    interleave(rows, length, rhs, scratch + 2 * size)
    solve_lines(
        length, rows, rows, scratch, scratch + size, scratch + 2 * size, k,
        scratch + 3 * size, scratch + 4 * size,
    )
    separate(rows, length, scratch + 4 * size, x)
