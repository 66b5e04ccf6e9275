# Restarting from the mean of u and p over some rounds.
#
# Where neither u nor p is at its bound, the iterates oscillate around the solution and hardly
# approach it. Their mean is much closer, and is still within the bounds.
#
# Reference: D. Applegate et al., "Practical large-scale linear programming using primal-dual hybrid
# gradient", Advances in Neural Information Processing Systems 34, 2021.

from libc.math cimport sqrt

from geoseg._ext.common.executor cimport NO_MEMORY, Executor, Status, parallel_for
from geoseg._ext.common.grid cimport pixel_count, row_count
from geoseg._ext.common.platform cimport ONE, Index, allocate
from geoseg._ext.common.reductions cimport total
from geoseg._ext.primal_dual.level cimport Level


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


cdef inline Status add_to_mean(Level* level, Executor* executor) noexcept nogil:
    if level.mean == NULL:  # easy problems end before they need it
        level.mean = <float*>allocate(part_count(level) * pixel_count(&level.grid), sizeof(float))
        if level.mean == NULL:
            return NO_MEMORY
    level.averaged += 1
    return parallel_for(executor, add_row, level, row_count(&level.grid), level.grid.n[2])


cdef inline Status swap_with_mean(Level* level, Executor* executor) noexcept nogil:
    return parallel_for(executor, swap_row, level, row_count(&level.grid), level.grid.n[2])


cdef inline void rebalance(Level* level) noexcept nogil:
    """Lengthen the step of u or of p: whichever lies more of its own steps from its mean."""
    cdef Index size = pixel_count(&level.grid), i
    cdef float* terms = level.tau  # free between rounds
    cdef float step_ratio = level.step_ratio, max_weight = level.max_weight, moved, step
    cdef const float* now
    cdef const float* mean
    cdef double primal = 0, dual = 0
    cdef int part
    for part in range(part_count(level)):
        now, mean = iterate_part(level, part), level.mean + part * size
        for i in range(size):
            moved = now[i] - mean[i]
            step = step_ratio * min(level.weight[i], max_weight) + <float>1e-30
            terms[i] = moved * (moved / step) if part else moved * moved * step
        if part:
            dual += total(size, terms)
        else:
            primal = 2 * total(size, terms)
    if primal + dual > 0:
        level.step_ratio *= <float>sqrt(sqrt((dual + primal / 256) / (primal + dual / 256)))
        level.step_ratio = min(max(level.step_ratio, <float>1e-4), <float>100)
