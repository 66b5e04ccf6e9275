"""From a vote among coarse candidates to a mask on the image's own pixels."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Field, Layout
from geoseg._core.patches import Box, Patch, Points, corners_of
from geoseg._core.problem import Problem
from geoseg._core.resampling import blurred, resampled
from geoseg._core.windows import Window
from geoseg._ext.auto import band
from geoseg._ext.auto.likelihood import likelihood
from geoseg._ext.image.components import marked_components
from geoseg._results import Solution
from geoseg._solver import Solver
from geoseg.models._auto import parameters
from geoseg.models._auto.candidates import Candidate, Vote
from geoseg.models._auto.energy import Prompt, principal_channels, solve_marked

CELLS = {2: 5000, 3: 60000}  # in the window round the vote, by the number of axes
_MOST_PIXELS = 2**20  # in the last solve; a larger box is solved on cells, and then interpolated
_BAND_LIMIT = 0.04  # a pixel is pinned if the blurred vote is within this of 0 or 1
_NEIGHBOURHOOD = 2.5  # the blur that makes the means c₁ and c₂ local, in cells
_MIN_CONTRAST = 0.3  # the local fit fades where the contrast is below this share of its mean


class Region(NamedTuple):
    """A solution on a box of the image's pixels, and the candidate that counted most in it."""

    box: Box
    solution: Solution
    source: Candidate

    @property
    def patch(self) -> Patch:
        """The solution's mask."""
        return Patch(self.box, self.solution.mask)


def window_round(image: Layout, low: Points, high: Points, cells: int) -> Window:
    """Return a window on a box, with a margin in which to sample the background."""
    margin = (0.2 * ((high - low + 1) * image.h)[-image.axes :].mean() + 3) / image.h + 1
    return Window.over(image, low - margin, high + margin, cells)


def count_vote(prompt: Prompt, vote: Vote) -> tuple[Window, Field]:
    """Return a window round a vote's candidates, and the share of the vote that each cell has."""
    layout = prompt.image.layout
    leading = [each for each, weight in vote if weight > 0.5 * vote[0][1]]
    corners = np.concatenate(
        [prompt.markers, *(each.window.corners(each.mask) for each in leading)]
    )
    window = window_round(layout, corners.min(axis=0), corners.max(axis=0), CELLS[layout.axes])
    shares = (weight * resampled(c.mask, c.window, window, prompt.executor) for c, weight in vote)
    return window, np.asarray(sum(shares) / sum(weight for _, weight in vote), np.float32)


def refined(prompt: Prompt, vote: Vote, solver: Solver) -> Region:
    """Move the vote's boundary within a band of pixels, by the paper's fit with local means."""
    image, executor = prompt.image, prompt.executor
    c = parameters.for_axes(parameters.REFINEMENT, image.layout.axes)
    window, share = count_vote(prompt, vote)
    grid, z = window.layout, prompt.z(window)
    markers, _, excluded = prompt.constraints(window)
    share = np.maximum(share, markers)
    phases = np.array([share, 1 - share]) * ~excluded
    nearby = blurred(phases, c["width"], grid, executor)
    share = nearby[0] / (nearby[0] + nearby[1] + np.float32(1e-6))
    # Cells on the boundary mix the two phases, so they count for little in either mean.
    weights = phases * np.array([share, 1 - share]) ** 2
    sums = weights[:, None] * np.concatenate([np.ones_like(z[:1]), z])
    sums = blurred(sums.reshape(-1, *grid.dims), _NEIGHBOURHOOD, grid, executor)
    line = band.discriminant(grid, sums, share, c["level"], _MIN_CONTRAST)
    L = likelihood(grid, principal_channels(z), weights[0], weights[1], executor)
    coarse = c["vote"] * (0.5 - share) - c["likelihood"] * L

    corners = np.concatenate([prompt.markers, window.corners((share > _BAND_LIMIT) | markers)])
    low, high = np.floor(corners.min(axis=0) - 1), np.ceil(corners.max(axis=0) + 2)
    ends = zip(low, high, image.layout.dims, strict=True)
    box = tuple(slice(max(int(a), 0), min(int(b), n)) for a, b, n in ends)
    pixels = fine = Window.of_box(image.layout, box)
    if math.prod(pixels.layout.dims) > _MOST_PIXELS:
        fine = Window.over(image.layout, *corners_of(box), _MOST_PIXELS / 2)
    scale = fine.layout.unit / grid.unit
    fields = resampled(np.concatenate([[share, scale * coarse], line]), window, fine, executor)
    share, forcing, line = fields[0], fields[1], fields[2:]
    band.add_fit_in_place(fine.layout, prompt.z(fine), line, scale * c["fit"], forcing, executor)
    forcing[share < _BAND_LIMIT], forcing[share > 1 - _BAND_LIMIT] = np.inf, -np.inf
    problem = Problem(fine.layout, np.ones_like(forcing), forcing, warm=True)
    found = solve_marked(problem, prompt.constraints(fine), share.clip(0, 1), solver, executor)
    if fine is not pixels:
        markers, anti_markers, excluded = prompt.constraints(pixels)
        u = resampled(found.u, fine, pixels, executor)
        u[anti_markers | excluded], u[markers] = 0, 1
        mask = marked_components(pixels.layout, u > solver.threshold, markers, executor)
        found = replace(found, u=np.minimum(u, 1, out=u), mask=mask)
    return Region(box, found, vote[0][0])
