"""The default model's convex energy in one window, and its minimiser."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.patches import Patch, Points
from geoseg._core.prepared import PreparedImage
from geoseg._core.problem import Problem
from geoseg._core.resampling import resampled_patch
from geoseg._core.windows import Window
from geoseg._ext import Executor
from geoseg._ext.auto import energy_terms
from geoseg._ext.auto.features import gradient_features, sample_weights
from geoseg._ext.auto.likelihood import likelihood
from geoseg._ext.image.components import marked_components
from geoseg._ext.image.flipping import flip_in_place
from geoseg._ext.marching import euclidean, marching
from geoseg._results import Solution
from geoseg._solver import Solver, solve
from geoseg.models._auto import parameters
from geoseg.solvers import PrimalDual

REACH = {2: 48, 3: 28}  # cells from a window's centre to its side, by the number of axes
_CORE = 0.4  # the least distance of a source from the anti-markers, as a share of the greatest
SOLVER = PrimalDual(tol=0.015, max_iter=64)  # the mask settles long before the gap closes


class Prompt(NamedTuple):
    """An image, and where a region of it must be and may not be."""

    image: PreparedImage
    executor: Executor
    markers: Points
    anti_markers: Points
    # For a correction: the prior, and whether its inside (True) or its outside cannot change
    excluded: tuple[Patch, bool] | None = None
    box: Points | None = None  # the least and the greatest corner
    grow: float = 0.0

    @property
    def strokes(self) -> float:
        """From 0 for clicks towards 1 for strokes on both sides, with no step between."""
        fewer = min(len(self.markers), len(self.anti_markers))
        return fewer**2 / (fewer**2 + 100)

    @property
    def spread(self) -> float:
        """The markers' root mean square distance from their mean."""
        if len(self.markers) == 1:
            return 0.0
        return math.sqrt((self.markers * self.image.layout.h).var(axis=0).sum())

    def z(self, window: Window) -> Field:
        """Return the scaled image in a window."""
        return self.image.sample(window, self.executor)

    def share(self, patch: Patch, window: Window) -> Field:
        """Return the share of each cell that a mask covers."""
        return resampled_patch(patch, self.image.layout, window, self.executor)

    def constraints(self, window: Window) -> tuple[Mask, Mask, Mask]:
        """Return the cells of markers, of anti-markers or outside the box, and excluded ones."""
        markers, anti_markers = window.cells_at(self.markers), window.cells_at(self.anti_markers)
        if len(self.anti_markers) and (unmixed := markers > anti_markers).any():
            # The boundary crosses a cell that has both, so that cell is left free.
            markers, anti_markers = unmixed, anti_markers > markers
        excluded = np.zeros(markers.shape, bool)
        if self.excluded is not None:
            prior, side = self.excluded
            excluded = ((self.share(prior, window) > 0.5) == side) & ~markers
        if self.box is not None:
            for offset in box_offsets(self.box, window):
                anti_markers |= offset > 1
        return markers, anti_markers > markers, excluded


def box_offsets(box: Points, window: Window) -> tuple[Field, ...]:
    """Return each cell's distance from a box's middle along each axis, as 1 at the box's side."""
    axes = zip(window.origin, window.step, window.layout.dims, *box, strict=True)
    offsets = (
        abs(o + s * np.arange(n) - (a + b) / 2) / ((b - a + 1) / 2) for o, s, n, a, b in axes
    )
    return np.ix_(*(each.astype(np.float32) for each in offsets))


class Features(NamedTuple):
    """The image in one window, as seen from the markers."""

    window: Window
    markers: Mask
    anti_markers: Mask
    excluded: Mask
    r: Field  # the Euclidean distance from the markers
    anti_r: Field  # and from the anti-markers, or inf
    slope: Field  # G
    cos_angle: Field
    T: Field  # the geodesic distance from the markers
    L: Field  # negative for a colour of the background, and positive for one of the object
    anti_L: Field | None  # its negative part, with the background sampled at any anti-markers


def principal_channels(z: Field) -> Field:
    """Turn a colour image's channels to their principal axes, and keep the first three."""
    if len(z) == 1:
        return z
    pixels = z.reshape(len(z), -1)
    centred = pixels - pixels.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(np.einsum("ip,jp", centred, centred, dtype=float))[1][:, :-4:-1]
    return np.ascontiguousarray(np.einsum("ij,i...->j...", axes.astype(np.float32), z))


def compute_features(prompt: Prompt, window: Window) -> Features:
    """Measure a window that holds a marker."""
    layout, executor, axes = window.layout, prompt.executor, prompt.image.layout.axes
    z = prompt.z(window)
    markers, anti_markers, excluded = prompt.constraints(window)
    anti_r = np.full(layout.dims, np.inf, np.float32)
    sources, anti_L = markers, None
    if anti_markers.any():
        # Markers beside anti-markers lie on the boundary, so they show neither the object's colour
        # nor its noise.
        anti_r = euclidean.distance(layout, anti_markers, executor)
        sources = markers & (anti_r >= _CORE * prompt.strokes * anti_r[markers].max())
    r = euclidean.distance(layout, sources, executor)
    slope, cos_angle = gradient_features(layout, z, r, excluded, executor)
    T = marching.distance(layout, 0.4 + 0.6 * slope, sources, executor)

    inside, outside = sample_weights(layout, T, r, excluded, REACH[axes], axes == 3)
    colours = principal_channels(z)
    L = likelihood(layout, colours, inside, outside, executor)
    if anti_markers.any():
        # A colour that the anti-markers have, and the markers do not, counts against a cell.
        near = (anti_r < 2).astype(np.float32) / (r + 4)
        anti_L = np.minimum(likelihood(layout, colours, inside, near, executor), 0)
    return Features(
        window, markers, anti_markers, excluded, r, anti_r, slope, cos_angle, T, L, anti_L
    )


def minimise(prompt: Prompt, f: Features) -> tuple[Mask, Field]:
    """Return the region that minimises ``Σ ρ ((floor + g) |∇u| + forcing·u)``, and g."""
    axes = prompt.image.layout.axes
    c, anti_likelihood = parameters.energy(axes, prompt.strokes)
    L = f.L if f.anti_L is None else f.L + anti_likelihood * f.anti_L
    spread = prompt.spread / f.window.layout.unit
    # A hole round one marker must cost about as much as a boundary of the size that it implies.
    growth, count = axes - 1 - c.decay, int(np.count_nonzero(f.anti_markers))
    nearest = float(f.r[f.anti_markers].min()) if count else 0
    weakened = math.exp(-2.5 * max(prompt.grow, 0))  # the terms that stop it at the first edge
    c = c._replace(
        marker_offset=c.marker_offset * spread,
        marker_peak=c.marker_peak * spread / (spread + 1) * (spread + c.radius) ** growth,
        anti_marker_peak=c.anti_marker_peak * (nearest + 1) ** growth / max(count, 1) ** 0.5,
        balloon=c.balloon + 0.005 * prompt.grow,
        distance=c.distance * weakened,
        likelihood=c.likelihood * weakened,
    )
    g, weight, forcing = energy_terms.energy(f._replace(L=L), c, prompt.executor)
    problem = Problem(f.window.layout, weight, forcing)
    constraints = f.markers, f.anti_markers, f.excluded
    return solve_marked(problem, constraints, np.zeros_like(g), SOLVER, prompt.executor).mask, g


def solve_marked(
    problem: Problem,
    constraints: tuple[Mask, Mask, Mask],
    u: Field,
    solver: Solver,
    executor: Executor,
    kept: Mask | None = None,
) -> Solution:
    """Solve with the constraints pinned, and keep the pieces that hold a marker or a kept cell.

    It overwrites the problem's arrays and u.
    """
    (markers, anti_markers, excluded), layout = constraints, problem.layout
    problem.forcing[anti_markers], problem.forcing[markers] = np.inf, -np.inf
    # Forward differences favour one direction on each axis. Turning the problem by its own content
    # makes the mask independent of the order in which the image is stored.
    negative = problem.forcing < 0
    flips = [_leans_back(negative, axis) for axis in range(3)]
    flip_in_place(layout, flips, (problem.weight, problem.forcing, u), executor)
    if excluded.any():
        turned = np.flip(excluded, tuple(axis for axis in range(3) if flips[axis])).copy()
        energy_terms.exclude_in_place(layout, turned, problem.weight, problem.forcing, executor)
    found = solve(solver, problem, u, executor)
    flip_in_place(layout, flips, (u,), executor)
    kept = markers if kept is None else kept
    return replace(found, mask=marked_components(layout, u > solver.threshold, kept, executor))


def _leans_back(mask: Mask, axis: int) -> bool:
    """Return whether a mask has more cells in the first half of an axis than in the second."""
    along, half = mask.swapaxes(0, axis), mask.shape[axis] // 2
    return bool(np.count_nonzero(along[:half]) > np.count_nonzero(along[::-1][:half]))


def depth_of(layout: Layout, mask: Mask, executor: Executor) -> Field:
    """Return each cell's distance from the outside of a mask, or of the window."""
    pad = [int(mask.shape[0] > 1), int(mask.shape[1] > 1), 1]
    inner = tuple(slice(p, p + n) for p, n in zip(pad, mask.shape, strict=True))
    outside = np.ones([n + 2 * p for p, n in zip(pad, mask.shape, strict=True)], bool)
    outside[inner] = ~mask
    return euclidean.distance(Layout(outside.shape, outside.shape, layout.h, 1), outside, executor)[
        inner
    ]
