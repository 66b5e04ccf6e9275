"""The default model, which needs one click and no parameters."""

import math
from dataclasses import dataclass

import numpy as np

from geoseg._core.checks import values
from geoseg._core.layout import Field, Layout, Mask
from geoseg._core.prepared import PreparedImage
from geoseg._core.resampling import bounding_box, cropped, resampled
from geoseg._ext import Executor
from geoseg._ext.energy import terms
from geoseg._ext.image import components
from geoseg._ext.marching import euclidean
from geoseg._results import Segmentation
from geoseg.models._auto import parameters as sets
from geoseg.models._auto.coarse import Constraints, SolveContext
from geoseg.models._auto.region import Region, find_region
from geoseg.models._base import Accepts, Model, Request
from geoseg.solvers import PrimalDual

_MAX_CLICKS = 16  # more marked pixels than this are strokes
_MAX_STROKES = 8  # that are edited one at a time; any more go together


@dataclass(frozen=True, kw_only=True)
class AutoGeodesic(Model):
    """The default model: the cheapest boundary between the markers and the frame.

    It is a convex energy of the paper's form, but it is ours and not the paper's. An edge is judged
    against the contrast that the geodesic distance has met on the way to it, so it needs no λ, θ or
    window. Markers always end inside the mask, and anti-markers outside.

    Parameters
    ----------
    grow : float
        From -3 to 3. Above 0 it favours a larger reading of the same markers, such as a cell rather
        than its nucleus, and below 0 a smaller one. Try 1 or -1 first.

    Notes
    -----
    It solves on a working grid and then in a band of the image's own pixels, by `PrimalDual`.
    A result's `energy`, `prior_distance`, `iterations` and `residuals` are those of the last solve.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> radius = np.hypot(*np.mgrid[-60:61, -60:61])
    >>> image = (radius < 15) * 0.5 + (radius < 40) * 0.5
    >>> for grow in 0, 2:
    ...     model = geoseg.models.AutoGeodesic(grow=grow)
    ...     print(round(radius[geoseg.segment(image, (60, 60), model=model).mask].max()))
    15
    40
    """

    grow: float = values.option(0.0, values.number, -3, 3)

    _accepts = Accepts(prior=True, anti_markers=True, solvers=(PrimalDual,))  # AOS cannot pin

    def _segment(self, request: Request) -> Segmentation:
        image, executor = request.image, request.executor
        dims, context = image.layout.dims, SolveContext(request.solver, executor)
        markers = request.markers
        anti_markers = (
            np.zeros(dims, bool) if request.anti_markers is None else request.anti_markers
        )
        prior = np.zeros(dims, bool) if request.prior is None else request.prior
        regions: list[tuple[Region, bool]] = []
        # Each side starts from the prior, or a removal could cross a bridge that was just added.
        for adding, own, other in (True, markers, anti_markers), (False, anti_markers, markers):
            excluded = prior.copy() if adding else ~prior
            while (todo := own & ~excluded).any():
                if len(regions) < _MAX_STROKES and prior.any():
                    todo = _first_stroke(image.layout, todo, executor)
                region = self._region(
                    image, Constraints(todo, other, excluded), request.init, context
                )
                excluded[region.box] |= region.solution.mask
                regions.append((region, adding))
        return _result(image, prior, markers, regions, executor)

    def _region(
        self,
        image: PreparedImage,
        constraints: Constraints,
        init: Field | None,
        context: SolveContext,
    ) -> Region:
        """Find a whole object, or else an edit, whose scale is its distance from the prior."""
        layout = image.layout
        is_3d = layout.axes == 3
        if not constraints.excluded.any():
            for_slice = (
                sets.STROKES if np.count_nonzero(constraints.markers) > _MAX_CLICKS else sets.SLICE
            )
            parameters = sets.VOLUME if is_3d else for_slice
            crop = tuple(slice(0, n) for n in layout.dims)
            return find_region(image, constraints, crop, parameters.grown(self.grow), init, context)
        parameters = sets.VOLUME_EDIT if is_3d else sets.EDIT
        prior_distance = _prior_distance(layout, constraints, context.executor)
        crop = bounding_box(
            constraints.markers,
            (parameters.reach * prior_distance + parameters.margin) * 2**self.grow,
            layout,
        )
        return find_region(
            image, constraints, crop, parameters.grown(self.grow), init, context, prior_distance
        )


def _first_stroke(layout: Layout, markers: Mask, executor: Executor) -> Mask:
    first = np.zeros_like(markers)
    first.flat[markers.argmax()] = True
    return components.marked_components(layout, markers, first, executor, corners=True)


def _prior_distance(layout: Layout, constraints: Constraints, executor: Executor) -> float:
    """Return the farthest that a marker is from the excluded pixels, from a box around it."""
    reach, prior_distance = 4.0, math.inf
    while prior_distance > reach:
        reach = min(4 * reach, prior_distance)
        box = bounding_box(constraints.markers, reach, layout)
        near = constraints.within(box)
        prior_distance = float(
            euclidean.distance(cropped(layout, box), near.excluded, executor)[near.markers].max()
        )
    return prior_distance


def _result(
    image: PreparedImage,
    prior: Mask,
    markers: Mask,
    regions: list[tuple[Region, bool]],
    executor: Executor,
) -> Segmentation:
    """Add the pieces to the prior, or take them away."""
    mask, u, distance = prior.copy(), prior.astype(np.float32), np.ones(prior.shape, np.float32)
    for region, adding in regions:
        found = region.solution.mask
        np.copyto(mask[region.box], adding, where=found)
        np.copyto(u[region.box], region.solution.u if adding else 0, where=found)
        seen = distance[region.crop]
        np.minimum(seen, resampled(region.distance, seen.shape, executor), out=seen)
    distance[markers] = 0
    last = regions[-1][0].solution if regions else None
    c1, c2 = image.intensities(terms.phase_means(image.layout, image.z, u, executor))
    return Segmentation(
        u=u.reshape(image.layout.shape),
        mask=mask.reshape(image.layout.shape),
        energy=last.energy if last else 0.0,
        gap=last.gap if last else 0.0,
        iterations=last.iterations if last else 0,
        converged=all(region.solution.converged for region, _ in regions),
        residuals=last.residuals if last else np.empty(0),
        distance=distance.reshape(image.layout.shape),
        c1=c1,
        c2=c2,
        theta=None,
    )
