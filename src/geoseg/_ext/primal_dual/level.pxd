# One grid of the primal-dual solver, and its division into tiles.

from libc.stdint cimport int32_t

from geoseg._ext.grid cimport Grid, pixel_count, stride
from geoseg._ext.host cimport NO_MEMORY, OK, Status
from geoseg._ext.platform cimport Index, ZERO, allocate, ceil_div, release

cdef enum:
    TILE_WIDTH = 16


# Sums over some pixels.
ctypedef struct Tally:
    double gap
    double energy
    double bulk  # the energy's terms without their signs
    double haze  # u (1 − u), weighted: where u can be off by its rounding
    float flow   # the largest component of p


ctypedef struct Tile:
    Tally tally
    Index awake_until  # the tile is iterated in the rounds before this one
    bint stale         # the tally is out of date


# Consecutive pixels of one row that are being iterated.
ctypedef struct Run:
    int32_t start
    int32_t count
    int32_t column
    short last_row, last_plane


ctypedef struct Level:
    Grid grid
    const float* weight  # these three are the caller's
    const float* forcing
    float* u
    # The dual field, with |p| ≤ weight between rounds. It is 0 across the far border and in a
    # margin before the first pixel, so that its divergence needs no special case.
    float* p[3]
    float* lead          # 2u⁺ − u within a round and u between them, with a margin after it
    float* tau           # each pixel's primal step
    float* along_row     # 1/h for each column, and 0 for the last
    float r[3]           # 1/h
    float cap            # the dual step is gain · min(weight, cap)/2
    float gain
    Index tile[3]        # a tile's shape
    Index across[3]      # tiles along each axis
    Tile* tiles
    Run* runs
    Index run_count
    float* mean          # of u, then of each component of p; NULL until it is needed
    Index averaged       # rounds in the mean
    float* block


cdef inline Index tile_count(const Level* level) noexcept nogil:
    return level.across[0] * level.across[1] * level.across[2]


cdef inline Status open_level(
    Level* level, const Grid* grid, const float* weight, const float* forcing, float* u
) noexcept nogil:
    """Allocate a level with p = 0. Call `close_level` whatever the status."""
    cdef bint volume = grid.n[0] > 1
    cdef int axis
    cdef Index x
    level.grid, level.weight, level.forcing, level.u = grid[0], weight, forcing, u
    level.mean, level.averaged, level.gain = NULL, 0, 1
    level.tile[0], level.tile[1], level.tile[2] = 4, 4 if volume else 8, TILE_WIDTH
    for axis in range(3):
        level.r[axis] = <float>(1 / grid.h[axis])
        level.across[axis] = ceil_div(grid.n[axis], level.tile[axis])
    cdef Index margin = 16 * ceil_div(stride(grid, 0 if volume else 1), 16)
    cdef Index span = 16 * (ceil_div(pixel_count(grid) + margin, 16) | 1)
    level.block = <float*>allocate((4 + volume) * span + grid.n[2], sizeof(float))
    level.tiles = <Tile*>allocate(tile_count(level), sizeof(Tile))
    level.runs = <Run*>allocate(grid.n[0] * grid.n[1] * ceil_div(level.across[2], 2), sizeof(Run))
    if level.block == NULL or level.tiles == NULL or level.runs == NULL:
        return NO_MEMORY
    level.lead, level.tau = level.block, level.block + span
    level.p[2], level.p[1] = level.block + 2 * span + margin, level.block + 3 * span + margin
    level.p[0] = level.block + 4 * span + margin if volume else NULL
    level.along_row = level.block + (4 + volume) * span
    for x in range(grid.n[2] - 1):
        level.along_row[x] = level.r[2]
    level.along_row[grid.n[2] - 1] = ZERO
    return OK


cdef inline void close_level(Level* level) noexcept nogil:
    release(level.block)
    release(level.tiles)
    release(level.runs)
    release(level.mean)
