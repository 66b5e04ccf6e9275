"""From a prior and the regions that change it to a `Segmentation` of the whole image."""

import math
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout
from geoseg._core.patches import Patch, Points
from geoseg._core.resampling import resampled
from geoseg._core.windows import Window
from geoseg._ext import Executor
from geoseg._results import Segmentation, deferred
from geoseg.models._auto.confidence import confidence
from geoseg.models._auto.energy import Prompt
from geoseg.models._auto.refinement import Region

# Regions to add to the prior (True) or to take from it (False), in their order.
Changes: TypeAlias = list[tuple[Region, bool]]


def _u(layout: Layout, prior: Patch, changes: Changes) -> Field:
    u = np.zeros(layout.dims, np.float32)
    u[prior.box] = prior.mask
    for region, adding in changes:
        np.copyto(u[region.box], region.solution.u if adding else 0, where=region.solution.mask)
    return u.reshape(layout.shape)


def _distance(layout: Layout, markers: Points, changes: Changes) -> Field:
    distance = np.ones(layout.dims, np.float32)
    for region, _ in changes:
        window, T = region.source.window, region.source.T
        box = window.pixels(layout)
        nearness = 1 - T / max(T.max(), 1e-30)  # resampling fades to 0 beyond a window
        near = resampled(nearness, window, Window.of_box(layout, box), Executor())
        np.minimum(distance[box], (1 - near).clip(0, 1), out=distance[box])
    distance[tuple(markers.T)] = 0
    return distance.reshape(layout.shape)


def _means(prompt: Prompt, mask: Patch) -> NDArray[np.float64]:
    """Return each channel's mean inside a mask, and outside. An empty side gets the image's."""
    image = prompt.image
    sums, size = image.sums(prompt.executor), math.prod(image.layout.dims)
    count = np.count_nonzero(mask.mask)
    if count in (0, size):
        return np.array([sums, sums]) / size
    z = prompt.z(Window.of_box(image.layout, mask.box))
    inside = np.multiply(z, mask.mask, out=z).sum(axis=(1, 2, 3), dtype=float)
    return np.array([inside / count, (sums - inside) / (size - count)]).clip(0, 1)


def result(prompt: Prompt, prior: Patch, changes: Changes) -> Segmentation:
    """Apply the changes. The result holds nothing of the image, and nothing that a caller has."""
    layout, found = prompt.image.layout, prior
    for region, adding in changes:
        found = found.changed(region.patch, adding)
    last = changes[-1][0].solution if changes else None
    c1, c2 = prompt.image.intensities(_means(prompt, found))
    return deferred(
        u=partial(_u, layout, prior, changes),
        distance=partial(_distance, layout, prompt.markers, changes),
        mask=found.on(tuple(slice(0, n) for n in layout.dims)).reshape(layout.shape),
        energy=last.energy if last else 0.0,
        gap=last.gap if last else 0.0,
        iterations=last.iterations if last else 0,
        converged=all(region.solution.converged for region, _ in changes),
        residuals=last.residuals.copy() if last else np.empty(0),
        c1=c1,
        c2=c2,
        theta=None,
        confidence=confidence(prompt, found),
    )
