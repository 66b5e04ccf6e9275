"""Other tools, each ready to run on one thread with its input already in the form that it wants."""

from collections.abc import Callable
from typing import Any, TypeAlias

import diplib
import eikonalfm
import maxflow
import numba
import numpy as np
import SimpleITK
import skfmm
from numpy.typing import NDArray
from scipy import ndimage
from skimage import segmentation

Array: TypeAlias = NDArray[Any]

diplib.SetNumberOfThreads(1)
SimpleITK.ProcessObject.SetGlobalDefaultNumberOfThreads(1)


def marchers(
    cost: Array, source: tuple[int, ...], spacing: tuple[float, ...]
) -> dict[str, Callable[[], Array]]:
    """Return first-order fast marching from four libraries."""
    speed, away = 1 / cost.astype(float), np.ones(cost.shape, bool)
    away[source] = False
    front = away.astype(float)
    itk_speed = SimpleITK.GetImageFromArray(speed)
    itk_speed.SetSpacing(spacing[::-1])
    dip_cost, dip_away = (diplib.Image(array, None) for array in (cost, away))
    for image in dip_cost, dip_away:
        image.SetPixelSize([diplib.PhysicalQuantity(step, "m") for step in spacing[::-1]])
    return {
        "eikonalfm": lambda: eikonalfm.fast_marching(speed, source, spacing, 1),
        "DIPlib": lambda: np.asarray(
            diplib.GreyWeightedDistanceTransform(dip_cost, dip_away, mode="fast marching")
        ),
        "scikit-fmm": lambda: skfmm.travel_time(front, speed, dx=spacing, order=1),
        "SimpleITK": lambda: SimpleITK.GetArrayFromImage(
            SimpleITK.FastMarching(itk_speed, [source[::-1]])
        ),
    }


def _sweep(u: Array, z: Array, down: Array, right: Array, sweeps: int) -> None:
    for _ in range(sweeps):
        for i in range(1, u.shape[0] - 1):
            for j in range(1, u.shape[1] - 1):
                a, b, c, d = down[i - 1, j], down[i, j], right[i, j - 1], right[i, j]
                pull = a * u[i - 1, j] + b * u[i + 1, j] + c * u[i, j - 1] + d * u[i, j + 1]
                u[i, j] = (5e-4 * z[i, j] + pull) / (5e-4 + a + b + c + d)


_compiled_sweep = numba.njit(_sweep, error_model="numpy")


def scalar_smooth(image: Array, sweeps: int = 100) -> Array:
    """Smooth a slice with a plain Gauss–Seidel loop in row order, under Numba."""
    z = np.pad((image - image.min()) / float(np.ptp(image)), 1, "edge")
    g = 1 / (1 + 1000 * np.hypot(*np.gradient(z)) ** 2)
    down, right, half = np.zeros(z.shape), np.zeros(z.shape), 5e-4 * max(image.shape) ** 2
    down[1:-2] = half * (g[1:-2] + g[2:-1])
    right[:, 1:-2] = half * (g[:, 1:-2] + g[:, 2:-1])
    u = z.copy()
    _compiled_sweep(u, z, down, right, sweeps)
    return u[1:-1, 1:-1]


def graph_cut(forcing: Array, weight: Array) -> Array:
    """Minimise the like energy on an 8-neighbour graph, with PyMaxflow."""
    graph = maxflow.Graph[float](forcing.size, 4 * forcing.size)
    nodes = graph.add_grid_nodes(forcing.shape)
    side, corner = np.pi / 8, np.pi / 8 / np.sqrt(2)  # so that a cut measures Euclidean length
    structure = np.array([[0, 0, 0], [0, 0, side], [corner, side, corner]])
    graph.add_grid_edges(nodes, weights=weight, structure=structure, symmetric=True)
    graph.add_grid_tedges(nodes, np.maximum(forcing, 0), np.maximum(-forcing, 0))
    graph.maxflow()
    return np.asarray(graph.get_grid_segments(nodes))


def watershed(image: Array, click: tuple[int, ...], spacing: tuple[float, ...]) -> Array:
    """Flood the gradient from a small box at the click and from the frame, with scikit-image."""
    sigma = 1.5 * min(spacing) / np.array(spacing)
    seeds = np.pad(np.zeros(np.subtract(image.shape, 2), np.uint8), 1, constant_values=2)
    seeds[tuple(slice(max(at - 3, 0), at + 4) for at in click)] = 1
    edges = ndimage.gaussian_gradient_magnitude(image.astype(float), sigma)
    return np.asarray(segmentation.watershed(edges, seeds) == 1)
