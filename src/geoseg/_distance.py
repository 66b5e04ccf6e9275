"""Distances from markers: plain fast marching, and the paper's geodesic distance."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks import markers as marker_checks
from geoseg._core.checks.images import ImageLike, described
from geoseg._core.layout import Field, Mask
from geoseg._core.patches import mask_at
from geoseg._core.prepared import PreparedImage
from geoseg._core.progress import Callback
from geoseg._ext import Executor
from geoseg._ext.energy import terms
from geoseg._ext.marching import euclidean, marching
from geoseg._smoothing import Smoothing


def fast_marching(
    cost: ImageLike,
    sources: ArrayLike,
    *,
    spacing: ArrayLike | None = None,
    max_distance: float | None = None,
    callback: Callback | None = None,
) -> NDArray[np.floating]:
    """Find the cost T of the cheapest path from the sources to each pixel.

    This solves the eikonal equation ``|∇T| = cost``, with T = 0 at the sources, by first-order fast
    marching.

    Parameters
    ----------
    cost : array_like
        The cost of a unit of length at each pixel of a slice or a volume. It may be 0. No path
        crosses a pixel whose cost is inf.
    sources : array_like
        The pixels at which paths start: a mask of the cost's shape, a list of points or one point.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis. `cost` is per unit of this distance.
    max_distance : float, optional
        Stop once T exceeds this. The marching then spends time only on the pixels that it reaches.
    callback : callable, optional
        As in `segment`.

    Returns
    -------
    ndarray
        T, in float32 for a float32 cost and in float64 otherwise. It is inf at pixels that cannot
        be reached, and where it exceeds `max_distance` or the range of its dtype.

    References
    ----------
    J. A. Sethian, "A fast marching level set method for monotonically advancing fronts", 1996.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> geoseg.fast_marching([[1, 1, 5, np.inf, 1]], (0, 0), spacing=2)
    array([[ 0.,  2., 12., inf, inf]])
    """
    cost, spacing, channel_axis, _ = described(cost, spacing)
    if channel_axis is not None:
        raise ValueError("cost must have one value for each pixel, but it has channels")
    array = arrays.real_array("cost", cost)
    layout = arrays.layout("cost", array.shape, spacing)
    limit = math.inf if max_distance is None else max_distance
    limit = values.number("max_distance", limit, 0, math.inf)
    executor = values.executor(callback=callback)
    source_mask = mask_at(marker_checks.required_indices("sources", sources, layout), layout.dims)
    checked_cost = arrays.cost(array, layout)
    result = marching.distance(layout, checked_cost, source_mask, executor, layout.unit, limit)
    return result.reshape(layout.shape)


@dataclass(frozen=True, kw_only=True)
class EdgeCost(Smoothing):
    """The parameters of the edge cost f₁ = ε_D + β|∇Sᵏz|², the paper's equation (16)."""

    cost_floor: float = 1e-3

    def _edge_cost(self, image: PreparedImage, executor: Executor) -> Field:
        """Return f₁. It does not depend on the markers, so it is cached with the image."""

        def compute() -> Field:
            smoothed = self._smoothed(image, executor)
            return terms.edge_cost(image.layout, smoothed, self.beta, self.cost_floor, executor)

        return image.cache.get("cost", values.field_values(self, EdgeCost), compute)


@dataclass(frozen=True, kw_only=True)
class Distance(EdgeCost):
    """The parameters of the distance D_G of equation (18), which `geodesic_distance` describes."""

    euclidean_weight: float = 0.1
    anti_decay: float = values.option(200.0, values.number, values.SMALLEST)

    def _distance(
        self, image: PreparedImage, markers: Mask, anti_markers: Mask | None, executor: Executor
    ) -> Field:
        """Return D_G, as a new array."""
        layout = image.layout
        edge_cost = self._edge_cost(image, executor)

        def distance_from(sources: Mask, executor: Executor) -> Field:
            # `cost` starts as the Euclidean distance, and is overwritten with f₂ = f₁ + ϑ D_E of
            # equation (17), where D_E is that distance scaled to [0, 1].
            cost = euclidean.distance(layout, sources, executor)
            terms.normalise_in_place(layout, cost, executor, self.euclidean_weight, edge_cost)
            distance = marching.distance(layout, cost, sources, executor)
            terms.normalise_in_place(layout, distance, executor)
            return distance

        if anti_markers is None:
            return distance_from(markers, executor)
        # With several workers, the two distances are computed at the same time.
        distances: list[Field] = executor.map([distance_from], [markers, anti_markers])
        distance, anti_distance = distances
        terms.add_anti_marker_term_in_place(
            layout, distance, anti_distance, self.anti_decay, executor
        )
        return distance


def geodesic_distance(
    image: ImageLike,
    markers: ArrayLike,
    anti_markers: ArrayLike | None = None,
    *,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    sweeps: int = Distance.sweeps,
    beta: float = Distance.beta,
    diffusion: float = Distance.diffusion,
    fidelity: float = Distance.fidelity,
    cost_floor: float = Distance.cost_floor,
    euclidean_weight: float = Distance.euclidean_weight,
    anti_decay: float = Distance.anti_decay,
    workers: int = 1,
    callback: Callback | None = None,
) -> Field:
    """Measure the paper's geodesic distance D_G from the markers, which jumps at each edge.

    The distance from the markers, D_M, is that of `fast_marching` under the cost
    ``ε_D + β|∇Sᵏz|² + ϑ D_E``. Here Sᵏz is the result of `smooth`, and D_E is the Euclidean
    distance from the markers. D_M and D_E are each divided by their maximum. Anti-markers add a
    penalty D_AM, which is 1 on them and falls to 0 away from them.

    Parameters
    ----------
    image, markers, anti_markers, spacing, channel_axis, window
        As in `segment`.
    sweeps, beta, diffusion, fidelity : optional
        As in `smooth`. The cost uses the same β.
    cost_floor : float
        ε_D, the cost of a unit of length in a region of constant intensity.
    euclidean_weight : float
        ϑ, which makes far pixels cost more even where no edge lies between.
    anti_decay : float
        α̃, the rate at which the penalty D_AM falls. D_AM falls as ``exp(−α̃ d)``, where d is the
        geodesic distance from the anti-markers.
    workers, callback : optional
        As in `segment`.

    Returns
    -------
    ndarray of float32
        D_G, in [0, 1]. It is D_M if there are no anti-markers, and otherwise (D_M + D_AM)/2.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 40))
    >>> image[10:30, 10:30] = 1
    >>> distance = geoseg.geodesic_distance(image, (20, 20))
    >>> bool(distance[20, 31] > 100 * distance[20, 27])  # across the edge
    True
    """
    settings = Distance(
        sweeps=sweeps,
        beta=beta,
        diffusion=diffusion,
        fidelity=fidelity,
        cost_floor=cost_floor,
        euclidean_weight=euclidean_weight,
        anti_decay=anti_decay,
    )
    checked = arrays.CheckedImage(image, spacing, channel_axis, window)
    layout = checked.layout
    inside = marker_checks.required_indices("markers", markers, layout)
    outside = marker_checks.anti_marker_indices(anti_markers, inside, layout)
    marker_mask = mask_at(inside, layout.dims)
    anti_marker_mask = mask_at(outside, layout.dims) if len(outside) else None
    with values.executor(workers, callback) as executor:
        prepared = PreparedImage(checked)
        distance = settings._distance(prepared, marker_mask, anti_marker_mask, executor)
    return distance.reshape(layout.shape)
