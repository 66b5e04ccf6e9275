# Restarting the solver from the mean of its recent iterates, and balancing the steps of u and p.
#
# An iterate is u and the dual field p, which are bounded by 0 ≤ u ≤ 1 and |p| ≤ weight. Where
# neither is at its bound, the iterates oscillate around the solution and hardly approach it. Their
# mean is much closer, and is still within the bounds.
#
# Reference: D. Applegate et al., "Practical large-scale linear programming using primal-dual hybrid
# gradient", Advances in Neural Information Processing Systems 34, 2021.

from libc.math cimport sqrt

from geoseg._ext.common.executor cimport NO_MEMORY, Executor, Status, parallel_for
from geoseg._ext.common.grid cimport pixel_count, row_count
from geoseg._ext.common.platform cimport ONE, Index, allocate
from geoseg._ext.common.reductions cimport total
from geoseg._ext.primal_dual.level cimport Level

cdef extern from *:
    # `level.step_ratio` multiplies the dual step σ and divides the primal step τ. `rebalance`
    # multiplies it by the fourth root of the imbalance, which compares how far p and u have moved.
    # The imbalance is kept between 1/MAX_IMBALANCE and MAX_IMBALANCE, so one call changes the ratio
    # by a factor of at most 4.
    const double MAX_IMBALANCE "256.0"
    # The step ratio stays within these limits.
    const float MIN_STEP_RATIO "1e-4f"
    const float MAX_STEP_RATIO "100.0f"
    # This keeps `rebalance` from dividing by 0 where the weight is 0.
    const float STEP_GUARD "1e-30f"


cdef inline int part_count(const Level* level) noexcept nogil:
    """Return the number of arrays in an iterate, which are u and the components of p."""
    return 3 if level.p[0] == NULL else 4


cdef inline float* iterate_part(const Level* level, int part) noexcept nogil:
    """Return u for part 0, and then p[2], p[1] and p[0]. `level.mean` has the same order."""
    return level.u if part == 0 else level.p[3 - part]


cdef inline void add_row_to_mean(void* data, Index row, int worker) noexcept nogil:
    cdef const Level* level = <const Level*>data
    cdef Index width = level.grid.n[2], x
    cdef float share = ONE / <float>level.averaged
    cdef float* current
    cdef float* mean
    cdef int part
    for part in range(part_count(level)):
        current = iterate_part(level, part) + row * width
        mean = level.mean + part * pixel_count(&level.grid) + row * width
        for x in range(width):
            mean[x] = current[x] if share == ONE else mean[x] + share * (current[x] - mean[x])


cdef inline void swap_row(void* data, Index row, int worker) noexcept nogil:
    cdef const Level* level = <const Level*>data
    cdef Index width = level.grid.n[2], x
    cdef float* current
    cdef float* mean
    cdef int part
    for part in range(part_count(level)):
        current = iterate_part(level, part) + row * width
        mean = level.mean + part * pixel_count(&level.grid) + row * width
        for x in range(width):
            current[x], mean[x] = mean[x], current[x]


cdef inline Status add_to_mean(Level* level, Executor* executor) noexcept nogil:
    """Include the current iterate in the running mean."""
    # The mean is allocated only here, because an easy problem ends before it needs one.
    if level.mean == NULL:
        level.mean = <float*>allocate(part_count(level) * pixel_count(&level.grid), sizeof(float))
        if level.mean == NULL:
            return NO_MEMORY
    level.averaged += 1
    return parallel_for(executor, add_row_to_mean, level, row_count(&level.grid), level.grid.n[2])


cdef inline Status swap_with_mean(Level* level, Executor* executor) noexcept nogil:
    return parallel_for(executor, swap_row, level, row_count(&level.grid), level.grid.n[2])


cdef inline void rebalance(Level* level) noexcept nogil:
    """Adjust the ratio of σ to τ, as Applegate et al. adjust their primal weight.

    `primal` measures Σ (u − mean of u)²/τ, and `dual` measures Σ |p − mean of p|²/σ. Whichever of
    u and p has the larger sum is taken to have further to go, so its step is lengthened.
    """
    cdef Index size = pixel_count(&level.grid), i
    # Each round computes τ afresh, so its array can serve as scratch space.
    cdef float* terms = level.tau
    cdef float step_ratio = level.step_ratio, max_weight = level.max_weight, moved, step
    cdef const float* current
    cdef const float* mean
    cdef double primal = 0, dual = 0, imbalance
    cdef int part
    for part in range(part_count(level)):
        current, mean = iterate_part(level, part), level.mean + part * size
        for i in range(size):
            moved = current[i] - mean[i]
            # σ is proportional to `step`, and τ is roughly proportional to its inverse.
            step = step_ratio * min(level.weight[i], max_weight) + STEP_GUARD
            terms[i] = moved * (moved / step) if part > 0 else moved * moved * step
        if part > 0:
            dual += total(size, terms)
        else:
            # The terms omit constant factors: 1/σ is 2/step, and 1/τ is about 4·step in a slice
            # (see `fill_tau` in iteration.pxd). Only the ratio of `primal` to `dual` matters, so
            # `primal` is multiplied by 4/2. A volume uses the same factor.
            primal = 2 * total(size, terms)
    if primal + dual > 0:
        imbalance = (dual + primal / MAX_IMBALANCE) / (primal + dual / MAX_IMBALANCE)
        level.step_ratio *= <float>sqrt(sqrt(imbalance))
        level.step_ratio = min(max(level.step_ratio, MIN_STEP_RATIO), MAX_STEP_RATIO)
