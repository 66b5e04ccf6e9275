"""Distances from markers."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks import markers as marker_inputs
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
    """Solve ``|∇T| = cost`` with T = 0 at the sources, by first-order fast marching.

    Parameters
    ----------
    cost : array_like
        The cost of a unit of length at each pixel of a slice or a volume. It may be 0, and inf is
        a wall.
    sources : array_like
        A mask of the cost's shape, a list of points or one point.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis. T is in this unit.
    max_distance : float, optional
        Stop here. The marching then takes time only for the pixels that it reaches.
    callback : callable, optional
        As in `segment`.

    Returns
    -------
    ndarray
        T, in float32 for a float32 cost and in float64 otherwise. It is inf at pixels that cannot
        be reached, and where it is past `max_distance` or the range of its dtype.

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
    marked = mask_at(marker_inputs.required("sources", sources, layout), layout.dims)
    result = marching.distance(
        layout, arrays.cost(array, layout), marked, executor, layout.unit, limit
    )
    return result.reshape(layout.shape)


@dataclass(frozen=True, kw_only=True)
class EdgeCost(Smoothing):
    """The constants of the cost f₁ = ε_D + β|∇Sᵏz|², which is equation (16)."""

    cost_floor: float = 1e-3

    def _cost(self, image: PreparedImage, executor: Executor) -> Field:
        return image.cache.get(
            "cost",
            (self.sweeps, self.beta, self.diffusion, self.fidelity, self.cost_floor),
            lambda: terms.edge_cost(
                image.layout, self._smoothed(image, executor), self.beta, self.cost_floor, executor
            ),
        )


@dataclass(frozen=True, kw_only=True)
class Distance(EdgeCost):
    """The constants of the distance D_G of equation (18), which `geodesic_distance` describes."""

    euclidean_weight: float = 0.1
    anti_decay: float = values.option(200.0, values.number, values.SMALLEST)

    def _distance(
        self, image: PreparedImage, markers: Mask, anti_markers: Mask | None, executor: Executor
    ) -> Field:
        layout, f1 = image.layout, self._cost(image, executor)

        def distance_from(sources: Mask, executor: Executor) -> Field:
            f2 = euclidean.distance(layout, sources, executor)
            terms.normalise_in_place(layout, f2, executor, self.euclidean_weight, f1)
            distance = marching.distance(layout, f2, sources, executor)
            terms.normalise_in_place(layout, distance, executor)
            return distance

        if anti_markers is None:
            return distance_from(markers, executor)
        both: list[Field] = executor.map([distance_from], [markers, anti_markers])
        distance, anti = both
        terms.add_anti_marker_term_in_place(layout, distance, anti, self.anti_decay, executor)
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
    """Measure the paper's edge-weighted distance D_G from the markers.

    D_M is the distance under the cost ``f₂ = ε_D + β|∇Sᵏz|² + ϑ D_E``, over its maximum. D_E is the
    Euclidean distance, over its maximum.

    Parameters
    ----------
    image, markers, anti_markers, spacing, channel_axis, window
        As in `segment`.
    sweeps, beta, diffusion, fidelity : optional
        As in `smooth`. The cost has the same β.
    cost_floor : float
        ε_D, the cost of a flat region.
    euclidean_weight : float
        ϑ, which makes far pixels cost more even where no edge lies between.
    anti_decay : float
        α̃. The penalty D_AM falls as ``exp(−α̃ d)`` with the distance d from the anti-markers.
    workers, callback : optional
        As in `segment`.

    Returns
    -------
    ndarray of float32
        In [0, 1]: D_M with no anti-markers, and (D_M + D_AM)/2 with them.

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
    checked = arrays.Image(image, spacing, channel_axis, window)
    inside = marker_inputs.required("markers", markers, checked.layout)
    outside = marker_inputs.anti_markers(anti_markers, inside, checked.layout)
    dims = checked.layout.dims
    masks = mask_at(inside, dims), mask_at(outside, dims) if len(outside) else None
    with values.executor(workers, callback) as executor:
        distance = settings._distance(PreparedImage(checked), *masks, executor)
    return distance.reshape(checked.layout.shape)
