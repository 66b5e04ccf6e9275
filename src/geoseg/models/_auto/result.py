"""Converting an answer of the default model's kernels to a `Segmentation`.

The kernels give u and the geodesic distance only on the cells of a crop. Most callers want just the
mask, so those two are enlarged to the whole image only when they are first read.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from geoseg._core.layout import Field, Layout
from geoseg._core.patches import Box, Indices, Patch
from geoseg._core.resampling import AxisSampling
from geoseg._ext import Executor
from geoseg._ext.image.resampling import filtered
from geoseg._results import Segmentation, deferred
from geoseg.models._base import Request
from geoseg.solvers import PrimalDual

if TYPE_CHECKING:
    from geoseg._ext.auto.bindings import Answer, CellValues


def _on_pixels(layout: Layout, cells: "CellValues") -> tuple[Box, Field]:
    """Return the box of pixels that a crop's cells cover, and their values interpolated there."""
    values = cells["values"]
    box, samplings = [], []
    for axis, length in enumerate(layout.dims):
        count, first, step = values.shape[axis], cells["first"][axis], cells["step"][axis]
        # The box has the pixels whose centres lie in the crop, and at least one pixel of the image.
        edges = np.ceil([first - step / 2, first + (count - 0.5) * step])
        start = int(np.clip(edges[0], 0, length - 1))
        stop = int(np.clip(edges[1], start + 1, length))
        box.append(slice(start, stop))
        sampling = AxisSampling(
            start=(start - first) / step,
            ratio=1 / step,
            outputs=stop - start,
            sigma=0.0,
            low=0,
            high=count,
        )
        samplings.append(sampling)
    return tuple(box), filtered(values[None], samplings, Executor())[0].clip(0, 1)


def _u(layout: Layout, mask: Patch, solution: "CellValues | None", threshold: float) -> Field:
    """Return the last solve's u where it agrees with the mask, and the mask itself elsewhere.

    The two can disagree, because the mask is edited after the solve: specks are removed, and a
    correction changes only one piece. A result's mask must still equal ``u > threshold``.
    """
    u = np.zeros(layout.dims, np.float32)
    u[mask.box] = mask.mask
    if solution is not None:
        box, values = _on_pixels(layout, solution)
        np.copyto(u[box], values, where=(values > threshold) == mask.on(box))
    return u.reshape(layout.shape)


def _distance(layout: Layout, markers: Indices, in_crop: "CellValues | None") -> Field:
    """Return the scaled geodesic distance, which is 0 at the markers and 1 outside its crop."""
    distance = np.ones(layout.dims, np.float32)
    if in_crop is not None:
        box, values = _on_pixels(layout, in_crop)
        distance[box] = values
    distance.ravel()[markers] = 0
    return distance.reshape(layout.shape)


def as_segmentation(request: Request, answer: "Answer") -> Segmentation:
    """Return an answer as a `Segmentation` of the whole image.

    `u` and `distance` are computed when they are first read. That computation uses neither the
    image nor any other array that the caller can reach, so the caller may change or free those
    arrays in the meantime.
    """
    image, layout = request.image, request.image.layout
    mask = Patch(answer["box"], answer["mask"])
    threshold = (request.solver or PrimalDual()).threshold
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
