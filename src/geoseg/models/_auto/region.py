"""Finding the region of an image around some markers: coarsely first, and then to the pixel."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.prepared import PreparedImage
from geoseg._core.resampling import Box, blurred, bounding_box, coarser, cropped, resampled
from geoseg._ext import Executor
from geoseg._ext.auto import band
from geoseg._results import Solution
from geoseg.models._auto.coarse import Coarse, Constraints, SolveContext, solve_coarse
from geoseg.models._auto.parameters import Parameters

_SMALL = 8  # a region narrower than this many cells is looked at again, closer,
_COARSE = 2.5  # if a cell is wider than this many pixels
_NEIGHBOURHOOD = 2.0  # the blur that makes the means c₁ and c₂ local, in cells
_MIN_CONTRAST = 0.3  # the fit fades where the contrast is below this share of its mean
_BAND_LIMIT = 0.04  # the band ends where the blurred mask is within this of 0 or 1


class Region(NamedTuple):
    """A region, and the distance from its markers, each with the box that it covers."""

    box: Box
    solution: Solution
    crop: Box
    distance: Field  # on the working grid


def find_region(
    image: PreparedImage,
    constraints: Constraints,
    crop: Box,
    parameters: Parameters,
    init: Field | None,
    context: SolveContext,
    prior_distance: float | None = None,
) -> Region:
    """Find the region within a crop that holds every marker."""
    while True:
        coarse = _solve_in_crop(image, constraints, crop, parameters, init, context, prior_distance)
        grid, mask = coarse.grid, coarse.solution.mask
        width = (int(np.count_nonzero(mask)) * math.prod(grid.h)) ** (1 / grid.axes)
        closer = _in_pixels(bounding_box(mask, width + 3, grid), grid, crop)
        if width >= _SMALL or grid.unit <= _COARSE or 2 * _size(closer) > _size(crop):
            break
        crop = closer

    around = bounding_box(mask, 3 * parameters.band + 1, grid)
    box = _in_pixels(around, grid, crop)
    share, line = _local_fit(
        cropped(grid, around),
        coarse.z[:, *around],
        mask[around],
        coarse.constraints.excluded[around],
        parameters,
        context.executor,
    )
    layout, executor = cropped(image.layout, box), context.executor
    share = resampled(share, layout.dims, executor)
    forcing = band.forcing(
        layout,
        np.ascontiguousarray(image.z[:, *box]),
        resampled(line, layout.dims, executor),
        share,
        parameters.fit / grid.unit,
        parameters.coarse_weight / grid.unit,
        _BAND_LIMIT,
        executor,
    )
    fine = context.solve(
        layout,
        np.ones_like(forcing),
        forcing,
        constraints.within(box),
        share.clip(0, 1, out=share),
        tol=0.003,
        warm=True,
    )
    fine = replace(fine, converged=fine.converged and coarse.solution.converged)
    return Region(box, fine, crop, coarse.distance)


def _solve_in_crop(
    image: PreparedImage,
    constraints: Constraints,
    crop: Box,
    parameters: Parameters,
    init: Field | None,
    context: SolveContext,
    prior_distance: float | None,
) -> Coarse:
    """Cut on a working grid that covers the crop."""
    layout, executor = cropped(image.layout, crop), context.executor
    grid = coarser(layout, parameters.cells)
    if layout.dims == image.layout.dims:
        name = f"z on {grid.dims}"
        z = image.cached(name, None, lambda: resampled(image.z, grid.dims, executor))
    else:
        z = resampled(image.z[:, *crop], grid.dims, executor)
    if (
        prior_distance is None
    ):  # an image with fewer pixels than the grid has cells holds smaller objects
        scale = (math.prod(grid.dims) / parameters.cells) ** (1 / grid.axes)
    else:
        scale = min(prior_distance / grid.unit + 2.5, 12)
    parameters = replace(parameters, radius=parameters.radius * scale)
    cells = constraints.within(crop).on(grid.dims, executor)
    start = np.zeros(grid.dims, np.float32)
    if init is not None:
        start = resampled(init[crop], grid.dims, executor).clip(0, 1)
    inner_sides = [
        inner
        for part, length in zip(crop, image.layout.dims, strict=True)
        for inner in (part.start > 0, part.stop < length)
    ]
    return solve_coarse(grid, z, cells, parameters, inner_sides, start, context)


def _local_fit(
    grid: Layout, z: Field, mask: Mask, excluded: Mask, parameters: Parameters, executor: Executor
) -> tuple[Field, Field]:
    """Return the share of each cell's surroundings that is inside, and the local fit."""
    phases = np.array([mask, ~(mask | excluded)], np.float32)
    nearby = blurred(phases, parameters.band, grid, executor)
    share = nearby[0] / (nearby[0] + nearby[1] + np.float32(1e-6))
    # Cells on the boundary mix the two phases, so they count for little in either mean.
    weights = phases * np.array([share, 1 - share]) ** 2
    sums = weights[:, None] * np.concatenate([np.ones_like(z[:1]), z])
    sums = blurred(sums.reshape(-1, *grid.dims), _NEIGHBOURHOOD, grid, executor)
    return share, band.discriminant(grid, sums, share, parameters.level, _MIN_CONTRAST)


def _size(box: Box) -> int:
    return math.prod(int(part.stop - part.start) for part in box)


def _in_pixels(box: Box, grid: Layout, crop: Box) -> Box:
    """Convert a box of the working grid that covers a crop."""
    paces = ((part.stop - part.start) / n for part, n in zip(crop, grid.dims, strict=True))
    return tuple(
        slice(part.start + round(pace * cells.start), part.start + round(pace * cells.stop))
        for part, cells, pace in zip(crop, box, paces, strict=True)
    )
