"""How likely a mask is to be right, from the mask and the image alone."""

import math

import numpy as np

from geoseg._core.layout import Field
from geoseg._core.patches import Patch, corners_of
from geoseg._core.resampling import blurred
from geoseg._ext.auto.boundary import face_areas
from geoseg._ext.auto.likelihood import likelihood
from geoseg._ext.energy.terms import edge_cost
from geoseg.models._auto import parameters
from geoseg.models._auto.candidates import radius_of, relative_size, size_of
from geoseg.models._auto.energy import Prompt, principal_channels
from geoseg.models._auto.refinement import window_round

_CELLS = {2: 2500, 3: 27000}  # in the window round the mask, by the number of axes
_TINY = np.float32(1e-9)  # added to weights, so that their sum is never 0


def measures(prompt: Prompt, mask: Patch) -> dict[str, float]:
    """Measure a mask that is not empty."""
    image, executor = prompt.image.layout, prompt.executor
    window = window_round(image, *corners_of(mask.box), _CELLS[image.axes])
    grid, z, share = window.layout, prompt.z(window), prompt.share(mask, window)
    inside = share >= 0.5 * share.max()
    u = inside.astype(np.float32)
    ring = blurred(u, 2, grid, executor) * ~inside + _TINY
    L = likelihood(grid, principal_channels(z), u, ring, executor)
    areas = face_areas(grid, inside, ~inside) + _TINY
    slope = np.sqrt(edge_cost(grid, z, 1, 0, executor))
    log_slope = np.log(slope + 0.02 * float(slope.mean()) + 1e-12)
    size = size_of(inside, window, image)
    radius, relative = radius_of(size, image.axes) / grid.unit, relative_size(size, image)
    ball = 2 * math.pi * radius if image.axes == 2 else 4 * math.pi * radius**2

    def mean(values: Field, weights: Field) -> float:
        return float((values * weights).sum() / weights.sum())

    return {
        "constant": 1.0,
        "separation": mean(L, u) - mean(L, ring),
        "edge_contrast": mean(log_slope, areas) - mean(log_slope, u * (areas <= _TINY) + _TINY * u),
        "roughness": math.log(float(areas.sum()) * math.prod(grid.h) / ball + 0.05),
        "large": max(relative - 0.5, 0),
        "small": max(-relative, 0),
    }


def confidence(prompt: Prompt, mask: Patch) -> float:
    """Return a logistic function of the measures, or 0 for an empty mask."""
    if not mask.mask.size:
        return 0.0
    score = parameters.weighted(parameters.CONFIDENCE, measures(prompt, mask))
    return 0.5 + 0.5 * math.tanh(score / 2)
