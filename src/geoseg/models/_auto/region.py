"""Finding the piece of an image around some seeds: coarsely first, and then to the pixel."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoseg import _ext
from geoseg._layout import Field, Layout, Mask
from geoseg._resampling import Box, blurred, bounding_box, coarser, cropped, resampled
from geoseg._results import Solution
from geoseg._scene import Scene
from geoseg.models._constants import Taste
from geoseg.models._cut import Cut, Marks, Tools, cheapest_cut

_SMALL = 8  # a piece narrower than this many cells is looked at again, closer,
_COARSE = 2.5  # if a cell is wider than this many pixels
_NEIGHBOURHOOD = 2.0  # the blur that makes the means c₁ and c₂ local, in cells
_CAUTION = 0.3  # the fit fades where the contrast is below this share of its mean
_HOLD = 0.04  # the band ends where the blurred mask is within this of 0 or 1


class Piece(NamedTuple):
    """A piece, and the distance from its seeds, each with the box of the image that it covers."""

    box: Box
    solution: Solution
    window: Box
    distance: Field  # on the working grid


def find_piece(
    scene: Scene,
    marks: Marks,
    window: Box,
    taste: Taste,
    init: Field | None,
    tools: Tools,
    gap: float | None = None,
) -> Piece:
    """Find the piece within a window that holds every seed, `gap` pixels from any wall."""
    while True:
        cut = _look(scene, marks, window, taste, init, tools, gap)
        grid, mask = cut.grid, cut.solution.mask
        width = (int(np.count_nonzero(mask)) * math.prod(grid.h)) ** (1 / grid.axes)
        closer = _in_pixels(bounding_box(mask, width + 3, grid), grid, window)
        if width >= _SMALL or grid.unit <= _COARSE or 2 * _size(closer) > _size(window):
            break
        window = closer

    around = bounding_box(mask, 3 * taste.band + 1, grid)
    box = _in_pixels(around, grid, window)
    share, line = _local_fit(
        cropped(grid, around),
        cut.z[:, *around],
        mask[around],
        cut.marks.wall[around],
        taste,
        tools.runner,
    )
    layout, runner = cropped(scene.layout, box), tools.runner
    share = resampled(share, layout.dims, runner)
    forcing = _ext.band.forcing(
        layout,
        np.ascontiguousarray(scene.z[:, *box]),
        resampled(line, layout.dims, runner),
        share,
        taste.fit / grid.unit,
        taste.pull / grid.unit,
        _HOLD,
        runner,
    )
    fine = tools.solve(
        layout,
        np.ones_like(forcing),
        forcing,
        marks.within(box),
        share.clip(0, 1, out=share),
        tol=0.003,
        warm=True,
    )
    fine = replace(fine, converged=fine.converged and cut.solution.converged)
    return Piece(box, fine, window, cut.distance)


def _look(
    scene: Scene,
    marks: Marks,
    window: Box,
    taste: Taste,
    init: Field | None,
    tools: Tools,
    gap: float | None,
) -> Cut:
    """Cut on a working grid that covers the window."""
    layout, runner = cropped(scene.layout, window), tools.runner
    grid = coarser(layout, taste.cells)
    if layout.dims == scene.layout.dims:
        name = f"z on {grid.dims}"
        z = scene.cached(name, None, lambda: resampled(scene.z, grid.dims, runner))
    else:
        z = resampled(scene.z[:, *window], grid.dims, runner)
    if gap is None:  # an image with fewer pixels than the grid has cells holds smaller objects
        scale = (math.prod(grid.dims) / taste.cells) ** (1 / grid.axes)
    else:
        scale = min(gap / grid.unit + 2.5, 12)
    taste = replace(taste, radius=taste.radius * scale)
    cells = marks.within(window).on(grid.dims, runner)
    start = np.zeros(grid.dims, np.float32)
    if init is not None:
        start = resampled(init[window], grid.dims, runner).clip(0, 1)
    inner_sides = [
        inner
        for part, length in zip(window, scene.layout.dims, strict=True)
        for inner in (part.start > 0, part.stop < length)
    ]
    return cheapest_cut(grid, z, cells, taste, inner_sides, start, tools)


def _local_fit(
    grid: Layout, z: Field, mask: Mask, wall: Mask, taste: Taste, runner: _ext.Runner
) -> tuple[Field, Field]:
    """Return the share of each cell's surroundings that is inside, and the local fit."""
    phases = np.array([mask, ~(mask | wall)], np.float32)
    nearby = blurred(phases, taste.band, grid, runner)
    share = nearby[0] / (nearby[0] + nearby[1] + np.float32(1e-6))
    # Cells on the boundary mix the two phases, so they count for little in either mean.
    weights = phases * np.array([share, 1 - share]) ** 2
    sums = weights[:, None] * np.concatenate([np.ones_like(z[:1]), z])
    sums = blurred(sums.reshape(-1, *grid.dims), _NEIGHBOURHOOD, grid, runner)
    return share, _ext.band.discriminant(grid, sums, share, taste.level, _CAUTION)


def _size(box: Box) -> int:
    return math.prod(int(part.stop - part.start) for part in box)


def _in_pixels(box: Box, grid: Layout, window: Box) -> Box:
    """Convert a box of the working grid that covers a window."""
    paces = ((part.stop - part.start) / n for part, n in zip(window, grid.dims, strict=True))
    return tuple(
        slice(part.start + round(pace * cells.start), part.start + round(pace * cells.stop))
        for part, cells, pace in zip(window, box, paces, strict=True)
    )
