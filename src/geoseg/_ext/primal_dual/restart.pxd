# The running mean of u and p over some rounds.
#
# Where neither u nor p is at its bound, the iteration is a wave that hardly decays. The mean over a
# period is at rest, so a restart from it saves thousands of steps. Means of feasible points are
# feasible.

from libc.math cimport sqrt

from geoseg._ext.grid cimport pixel_count, row_count
from geoseg._ext.host cimport NO_MEMORY, Host, Status, spread
from geoseg._ext.lanes cimport total
from geoseg._ext.level cimport Level
from geoseg._ext.platform cimport Index, ONE, allocate


cdef inline int part_count(const Level* level) noexcept nogil:
    """An iterate is u and the components of p."""
    return 3 + (level.p[0] != NULL)


cdef inline float* iterate_part(const Level* level, int part) noexcept nogil:
    return level.u if part == 0 else level.p[3 - part]


cdef inline void add_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Level* level = <const Level*>data
    cdef Index width = level.grid.n[2], x
    cdef float share = ONE / <float>level.averaged
    cdef float* now
    cdef float* mean
    cdef int part
    for part in range(part_count(level)):
        now = iterate_part(level, part) + row * width
        mean = level.mean + part * pixel_count(&level.grid) + row * width
        for x in range(width):
            mean[x] = now[x] if share == ONE else mean[x] + share * (now[x] - mean[x])


cdef inline void swap_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Level* level = <const Level*>data
    cdef Index width = level.grid.n[2], x
    cdef float* now
    cdef float* mean
    cdef int part
    for part in range(part_count(level)):
        now = iterate_part(level, part) + row * width
        mean = level.mean + part * pixel_count(&level.grid) + row * width
        for x in range(width):
            now[x], mean[x] = mean[x], now[x]


cdef inline Status add_to_mean(Level* level, Host* host) noexcept nogil:
    if level.mean == NULL:  # easy problems end before they need it
        level.mean = <float*>allocate(part_count(level) * pixel_count(&level.grid), sizeof(float))
        if level.mean == NULL:
            return NO_MEMORY
    level.averaged += 1
    return spread(host, add_row, level, row_count(&level.grid), level.grid.n[2])


cdef inline Status swap_with_mean(Level* level, Host* host) noexcept nogil:
    return spread(host, swap_row, level, row_count(&level.grid), level.grid.n[2])


cdef inline void rebalance(Level* level) noexcept nogil:
    """Lengthen the step of whichever of u and p has moved farther from its mean, in steps."""
    cdef Index size = pixel_count(&level.grid), i
    cdef float* terms = level.tau  # free between rounds
    cdef float gain = level.gain, cap = level.cap, moved, step
    cdef const float* now
    cdef const float* mean
    cdef double primal = 0, dual = 0
    cdef int part
    for part in range(part_count(level)):
        now, mean = iterate_part(level, part), level.mean + part * size
        for i in range(size):
            moved, step = now[i] - mean[i], gain * min(level.weight[i], cap) + <float>1e-30
            terms[i] = moved * (moved / step) if part else moved * moved * step
        if part:
            dual += total(size, terms)
        else:
            primal = 2 * total(size, terms)
    if primal + dual > 0:
        level.gain *= <float>sqrt(sqrt((dual + primal / 256) / (primal + dual / 256)))
        level.gain = min(max(level.gain, <float>1e-4), <float>100)
