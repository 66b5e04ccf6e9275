"""The piece that a stroke adds to a prior, or takes from it.

Two kinds of candidate compete. One grows from the stroke, and stays on its side of the prior's
boundary. The other is the object found afresh from all the markers, which is how one anti-marker
can undo a mask that ran away. Either way, only the connected piece at the stroke changes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoseg._core.layout import Mask
from geoseg._core.patches import Patch, Points, box_between, corners_of
from geoseg._core.resampling import resampled
from geoseg._core.windows import Window
from geoseg._ext.auto.boundary import face_areas
from geoseg._ext.image.components import marked_components
from geoseg._solver import Solver
from geoseg.models._auto import parameters
from geoseg.models._auto.candidates import Candidate, search, size_of, votes
from geoseg.models._auto.energy import Prompt, depth_of
from geoseg.models._auto.refinement import CELLS, Region, refined


class Stroke(NamedTuple):
    """Connected marks that contradict a prior."""

    points: Points
    adding: bool  # they are markers outside the prior, and not anti-markers inside it
    prior: Patch

    def prompt(self, whole: Prompt) -> Prompt:
        """Return the prompt for a piece that grows from the stroke."""
        piece = whole._replace(markers=self.points, excluded=(self.prior, self.adding))
        return piece if self.adding else piece._replace(anti_markers=whole.markers)


class Piece(NamedTuple):
    """A candidate with the size and measures of what it would change, and that on some window."""

    candidate: Candidate
    window: Window
    mask: Mask


def search_pieces(prompt: Prompt, stroke: Stroke) -> list[Piece]:
    """Return both kinds of candidate for a stroke."""
    image, executor, adding = prompt.image.layout, prompt.executor, stroke.adding
    low, high = corners_of(stroke.prior.box)
    around = Window.over(image, low - 2, high + 2, 2 * CELLS[image.axes])
    coarse_prior = prompt.share(stroke.prior, around) > 0.5
    prior_size = int(np.count_nonzero(stroke.prior.mask)) * math.prod(image.h)

    def measured(each: Candidate, afresh: bool) -> Piece:
        window, mask = each.window, each.mask
        if afresh and not adding:  # what it drops can lie far outside its own window
            window, prior = around, coarse_prior
            mask = prior & (resampled(mask, each.window, around, executor) < 0.5)
        else:
            prior = prompt.share(stroke.prior, window) > 0.5
            mask = mask & ~prior if afresh else mask
        cells, layout = window.cells_at(stroke.points), window.layout
        if not cells.any():
            return Piece(each, window, cells)
        mask = marked_components(layout, mask | cells, cells, executor)
        size, depth = size_of(mask, window, image), depth_of(layout, mask, executor)
        new, whole = (
            float(face_areas(layout, mask, m).sum()) for m in (~mask & (prior != adding), ~mask)
        )
        centrality = float(depth[cells].max() / depth.max())
        log_size, log_depth = math.log(size / prior_size), math.log(depth.max() / 6)
        measures = each.measures | {
            "afresh": float(afresh),
            "runs_away": each.measures["fills_volume"] * min(max(log_size - 2.5, 0) / 2, 1),
            "piece_centrality": centrality,
            "nearly_central": min(centrality, 0.8),
            "log_size": log_size,
            "log_size_squared": log_size**2,
            "log_size_added": log_size * adding,
            "log_depth": log_depth,
            "log_depth_squared": log_depth**2,
            "new_boundary": new / (whole + 1e-3),
        }
        return Piece(each._replace(size=size, measures=measures), window, mask)

    found = [measured(each, False) for each in search(stroke.prompt(prompt))]
    if len(prompt.markers):
        found += [measured(each, True) for each in search(prompt._replace(box=None))]
    return [piece for piece in found if piece.mask.any()]


def _near(patch: Patch, piece: Piece) -> Patch:
    """Return the part of a mask that lies within a few cells of a piece's box."""
    low, high = piece.window.corners(piece.mask)
    margin = 3 * np.array(piece.window.step) + 0.25 * (high - low)
    first, last = corners_of(patch.box)
    box = box_between(np.maximum(low - margin, first), np.minimum(high + margin, last))
    return Patch(box, patch.on(box))


def corrections(
    prompt: Prompt, stroke: Stroke, pieces: list[Piece], solver: Solver
) -> Iterator[Region]:
    """Yield the pixels that a stroke may change, the likeliest reading first."""
    local = stroke.prompt(prompt)
    for mixed in votes(prompt, [piece.candidate for piece in pieces], parameters.CORRECTION_SCORE):
        afresh = mixed[0][0].measures["afresh"]
        vote = [(each, share) for each, share in mixed if each.measures["afresh"] == afresh]
        if not afresh:
            yield refined(local, vote, solver)
            continue
        region = refined(prompt._replace(box=None), vote, solver)
        whole, part = (
            (region.patch, stroke.prior) if stroke.adding else (stroke.prior, region.patch)
        )
        if stroke.adding:  # on the pixels, a thin rim could join the piece to others
            source = next(piece for piece in pieces if piece.candidate is vote[0][0])
            whole = _near(whole, source)
        box, changed = Patch.of(whole.mask & ~part.on(whole.box), whole.origin)
        pixels = Window.of_box(prompt.image.layout, box)
        cells, outside, _ = local._replace(excluded=None).constraints(pixels)
        mask = marked_components(pixels.layout, changed & ~outside, cells, prompt.executor)
        yield Region(
            box, replace(region.solution, u=mask.astype(np.float32), mask=mask), region.source
        )
