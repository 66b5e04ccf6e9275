# A level, which holds the primal-dual solver's arrays for one grid of its coarse-to-fine pyramid.
#
# The grid is divided into small tiles. The solver alternates between measuring the duality gap of
# each tile and running a round, which is a few steps on the active tiles alone. The active tiles
# are those that hold most of the gap, and their neighbours.
#
# p is the dual field, which has one component for each axis. The "far border" of an axis is its
# last column, row or plane.

from libc.stdint cimport int32_t

from geoseg._ext.common.executor cimport NO_MEMORY, OK, Status
from geoseg._ext.common.grid cimport Grid, outer_axis, pixel_count, stride
from geoseg._ext.common.platform cimport (
    ZERO, Index, allocate, ceil_div, pad_to_lines, pad_to_odd_lines, release
)

cdef enum:
    # A tile has 8×16 pixels in a slice, and 4×4×16 in a volume. Its width fills the widest vector.
    TILE_WIDTH = 16
    SLICE_TILE_ROWS = 8
    VOLUME_TILE_ROWS = 4
    TILE_PLANES = 4


# These are sums over a tile, or over the whole level.
ctypedef struct Sums:
    double gap
    double energy
    # This is the sum of the magnitudes of the energy's terms.
    double abs_energy
    # This is Σ weight · u (1 − u). It indicates how much energy float32's rounding errors in u can
    # add. Pixels at 0 or 1 add none, because those values are stored exactly. When the minimum
    # energy may be 0, `relative_gap` in duality_gap.pxd divides by a share of this sum instead.
    double rounding_bound
    # This is not a sum, but the largest magnitude of any component of p.
    float max_dual


ctypedef struct Tile:
    Sums sums
    # The tile is active in the rounds whose numbers are below this.
    Index active_until
    # This is set if the sums are out of date.
    bint stale


# A run is a sequence of consecutive pixels in one row, all of which lie in active tiles.
ctypedef struct Run:
    # The run has `count` pixels. The first has the flat index `start`, and lies in `column`.
    int32_t start, count, column
    # These are set if the run lies on the far border, where a forward difference is 0.
    short last_row, last_plane


ctypedef struct Level:
    Grid grid
    # The caller owns these three arrays.
    const float* weight
    const float* forcing
    float* u
    # This is the dual field, with |p| ≤ weight between rounds. It is 0 across the far border and in
    # a margin before the first pixel, so that its divergence needs no special case. In a slice,
    # p[0] is NULL.
    float* p[3]
    # Within a round this is 2u⁺ − u, where u⁺ is the result of a step from u. Between rounds it is
    # u. It has a margin after the last pixel.
    float* u_bar
    # This is the primal step τ of each pixel.
    float* tau
    # r is 1/spacing on each axis. `column_r` has one value for each column. That is r[2], except in
    # the last column, where it is 0 because the forward difference is 0 there.
    float* column_r
    float r[3]
    # The dual step of a pixel is σ = step_ratio · min(weight, max_weight)/2.
    float max_weight
    float step_ratio
    # These are the shape of a tile, and the number of tiles along each axis.
    Index tile[3]
    Index tile_counts[3]
    Tile* tiles
    Run* runs
    Index run_count
    # This is the mean of u and p over the last `averaged` rounds. It is NULL until it is needed.
    float* mean
    Index averaged
    # This is the allocation that holds p, `u_bar`, `tau` and `column_r`.
    float* block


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
    level.tile[0], level.tile[2] = TILE_PLANES, TILE_WIDTH
    level.tile[1] = VOLUME_TILE_ROWS if volume else SLICE_TILE_ROWS
    for axis in range(3):
        level.r[axis] = <float>(1 / grid.h[axis])
        level.tile_counts[axis] = ceil_div(grid.n[axis], level.tile[axis])
    # The block holds `u_bar`, `tau` and each component of p, and then `column_r`.
    cdef Index arrays = 5 if volume else 4
    cdef Index margin = pad_to_lines(stride(grid, outer_axis(grid)))
    cdef Index span = pad_to_odd_lines(pixel_count(grid) + margin)
    level.block = <float*>allocate(arrays * span + grid.n[2], sizeof(float))
    level.tiles = <Tile*>allocate(tile_count(level), sizeof(Tile))
    # A row has the most runs when every second tile is active.
    level.runs = <Run*>allocate(
        grid.n[0] * grid.n[1] * ceil_div(level.tile_counts[2], 2), sizeof(Run)
    )
    if level.block == NULL or level.tiles == NULL or level.runs == NULL:
        return NO_MEMORY
    level.u_bar, level.tau = level.block, level.block + span
    level.p[2], level.p[1] = level.block + 2 * span + margin, level.block + 3 * span + margin
    level.p[0] = level.block + 4 * span + margin if volume else NULL
    level.column_r = level.block + arrays * span
    for x in range(grid.n[2] - 1):
        level.column_r[x] = level.r[2]
    level.column_r[grid.n[2] - 1] = ZERO
    return OK


cdef inline void free_level(Level* level) noexcept nogil:
    release(level.block)
    release(level.tiles)
    release(level.runs)
    release(level.mean)
