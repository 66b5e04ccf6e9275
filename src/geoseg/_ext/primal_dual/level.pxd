# One grid of the primal-dual solver, and its division into tiles.

from libc.stdint cimport int32_t

from geoseg._ext.common.executor cimport NO_MEMORY, OK, Status
from geoseg._ext.common.grid cimport Grid, pixel_count, stride
from geoseg._ext.common.platform cimport ZERO, Index, allocate, ceil_div, release

cdef enum:
    TILE_WIDTH = 16


# Sums over some pixels.
ctypedef struct Sums:
    double gap
    double energy
    double abs_energy      # the energy's terms without their signs
    double rounding_bound  # weight · u (1 − u), which is large where rounding of u costs energy
    float max_dual         # the largest component of p


ctypedef struct Tile:
    Sums sums
    Index active_until  # the tile is iterated in the rounds before this one
    bint stale          # its sums are out of date


# Consecutive pixels of one row that are being iterated.
ctypedef struct Run:
    int32_t start, count, column
    short last_row, last_plane


ctypedef struct Level:
    Grid grid
    const float* weight   # these three are the caller's
    const float* forcing
    float* u
    # The dual field, with |p| ≤ weight between rounds. It is 0 across the far border and in a
    # margin before the first pixel, so that its divergence needs no special case.
    float* p[3]
    float* u_bar          # 2u⁺ − u within a round and u between them, with a margin after it
    float* tau            # each pixel's primal step
    float* column_r       # 1/h for each column, and 0 for the last
    float r[3]            # 1/h
    float max_weight      # the dual step is step_ratio · min(weight, max_weight)/2
    float step_ratio
    Index tile[3]         # a tile's shape
    Index tile_counts[3]  # along each axis
    Tile* tiles
    Run* runs
    Index run_count
    float* mean           # of u, then of each component of p; NULL until it is needed
    Index averaged        # rounds in the mean
    float* block          # the allocation that p, u_bar, tau and column_r lie in


cdef inline Index tile_count(const Level* level) noexcept nogil:
    return level.tile_counts[0] * level.tile_counts[1] * level.tile_counts[2]


cdef inline Status allocate_level(
    Level* level, const Grid* grid, const float* weight, const float* forcing, float* u
) noexcept nogil:
    """Allocate a level with p = 0. Call `free_level` whatever the status."""
    cdef bint volume = grid.n[0] > 1
    cdef int axis
    cdef Index x
    level.grid, level.weight, level.forcing, level.u = grid[0], weight, forcing, u
    level.mean, level.averaged, level.step_ratio = NULL, 0, 1
    level.tile[0], level.tile[1], level.tile[2] = 4, 4 if volume else 8, TILE_WIDTH
    for axis in range(3):
        level.r[axis] = <float>(1 / grid.h[axis])
        level.tile_counts[axis] = ceil_div(grid.n[axis], level.tile[axis])
    cdef Index margin = 16 * ceil_div(stride(grid, 0 if volume else 1), 16)
    cdef Index span = 16 * (ceil_div(pixel_count(grid) + margin, 16) | 1)
    level.block = <float*>allocate((4 + volume) * span + grid.n[2], sizeof(float))
    level.tiles = <Tile*>allocate(tile_count(level), sizeof(Tile))
    level.runs = <Run*>allocate(
        grid.n[0] * grid.n[1] * ceil_div(level.tile_counts[2], 2), sizeof(Run)
    )
    if level.block == NULL or level.tiles == NULL or level.runs == NULL:
        return NO_MEMORY
    level.u_bar, level.tau = level.block, level.block + span
    level.p[2], level.p[1] = level.block + 2 * span + margin, level.block + 3 * span + margin
    level.p[0] = level.block + 4 * span + margin if volume else NULL
    level.column_r = level.block + (4 + volume) * span
    for x in range(grid.n[2] - 1):
        level.column_r[x] = level.r[2]
    level.column_r[grid.n[2] - 1] = ZERO
    return OK


cdef inline void free_level(Level* level) noexcept nogil:
    release(level.block)
    release(level.tiles)
    release(level.runs)
    release(level.mean)
