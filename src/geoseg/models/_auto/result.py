"""From an answer of the kernels to a `Segmentation` of the whole image."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from geoseg._core.layout import Field, Layout
from geoseg._core.patches import Box, Indices, Patch
from geoseg._ext import Executor
from geoseg._ext.image.resampling import filtered
from geoseg._results import Segmentation, deferred
from geoseg.models._base import Request
from geoseg.solvers import PrimalDual

if TYPE_CHECKING:
    from geoseg._ext.auto.bindings import Answer, OnCells


def _on_pixels(layout: Layout, on_cells: "OnCells") -> tuple[Box, Field]:
    """Return the box of pixels that some cells cover, and their values interpolated there."""
    values, firsts, steps = on_cells
    box, samplings = [], []
    for cells, first, step, length in zip(values.shape, firsts, steps, layout.dims, strict=True):
        edges = np.ceil([first - step / 2, first + (cells - 0.5) * step])
        start, stop = int(np.clip(edges[0], 0, length - 1)), int(np.clip(edges[1], 1, length))
        box.append(slice(start, max(stop, start + 1)))
        samplings.append(((start - first) / step, 1 / step, box[-1].stop - start, 0.0, 0, cells))
    return tuple(box), filtered(values[None], samplings, Executor())[0].clip(0, 1)


def _u(layout: Layout, mask: Patch, solved: "OnCells | None", threshold: float) -> Field:
    """Return the last solve's u where it agrees with the mask, and the mask itself elsewhere."""
    u = np.zeros(layout.dims, np.float32)
    u[mask.box] = mask.mask
    if solved is not None:
        box, values = _on_pixels(layout, solved)
        np.copyto(u[box], values, where=(values > threshold) == mask.on(box))
    return u.reshape(layout.shape)


def _distance(layout: Layout, markers: Indices, measured: "OnCells | None") -> Field:
    distance = np.ones(layout.dims, np.float32)
    if measured is not None:
        box, values = _on_pixels(layout, measured)
        distance[box] = values
    distance.ravel()[markers] = 0
    return distance.reshape(layout.shape)


def result(request: Request, answer: "Answer") -> Segmentation:
    """Return a result that holds nothing of the image, and nothing that a caller has."""
    image, layout = request.image, request.image.layout
    mask, threshold = (
        Patch(answer["box"], answer["mask"]),
        (request.solver or PrimalDual()).threshold,
    )
    c1, c2 = image.intensities(image.means(mask, request.executor))
    return deferred(
        u=partial(_u, layout, mask, answer["u"], threshold),
        distance=partial(_distance, layout, request.marker_indices, answer["distance"]),
        mask=mask.on(tuple(slice(0, n) for n in layout.dims)).reshape(layout.shape),
        energy=answer["energy"],
        gap=answer["gap"],
        iterations=len(answer["residuals"]),
        converged=answer["converged"],
        residuals=answer["residuals"],
        c1=c1,
        c2=c2,
        theta=None,
        confidence=answer["confidence"],
    )
