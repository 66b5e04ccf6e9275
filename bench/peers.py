"""The other libraries that race.py and sizes.py time. Each runs on one thread."""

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
from seeded import GRADIENT_SIGMA, OBJECT, border_seeds
from skimage import segmentation
from timing import Calls

Array: TypeAlias = NDArray[Any]

# These are the default ι, μ̃ and β of `geoseg.smooth`, which solves the paper's equation (15).
_FIDELITY = 5e-4
_DIFFUSION = 1e-3
_EDGE_BETA = 1000

# The watershed's seed reaches this many pixels from the click.
_SEED_RADIUS = 3

diplib.SetNumberOfThreads(1)
SimpleITK.ProcessObject.SetGlobalDefaultNumberOfThreads(1)


def fast_marching_calls(cost: Array, source: tuple[int, ...], spacing: tuple[float, ...]) -> Calls:
    """Return calls to first-order fast marching in four libraries.

    Each library's input is converted here, so that the conversion is not timed.
    """
    speed = 1 / cost.astype(float)
    not_source = np.ones(cost.shape, bool)
    not_source[source] = False
    # scikit-fmm starts from the zeros of a level-set function.
    level_set = not_source.astype(float)
    # SimpleITK and DIPlib list their axes in the opposite order to NumPy.
    itk_speed = SimpleITK.GetImageFromArray(speed)
    itk_speed.SetSpacing(spacing[::-1])
    dip_cost, dip_not_source = diplib.Image(cost, None), diplib.Image(not_source, None)
    for image in dip_cost, dip_not_source:
        image.SetPixelSize([diplib.PhysicalQuantity(step, "m") for step in spacing[::-1]])
    return {
        "eikonalfm": lambda: eikonalfm.fast_marching(speed, source, spacing, 1),
        "DIPlib": lambda: np.asarray(
            diplib.GreyWeightedDistanceTransform(dip_cost, dip_not_source, mode="fast marching")
        ),
        "scikit-fmm": lambda: skfmm.travel_time(level_set, speed, dx=spacing, order=1),
        "SimpleITK": lambda: SimpleITK.GetArrayFromImage(
            SimpleITK.FastMarching(itk_speed, [source[::-1]])
        ),
    }


def _gauss_seidel(u: Array, z: Array, down: Array, right: Array, sweeps: int) -> None:
    """Update `u`, the smoothed version of the image `z`, in place by Gauss–Seidel sweeps.

    `down` and `right` are the weights of each pixel's links to its lower and right-hand neighbours.
    """
    for _ in range(sweeps):
        for i in range(1, u.shape[0] - 1):
            for j in range(1, u.shape[1] - 1):
                a, b, c, d = down[i - 1, j], down[i, j], right[i, j - 1], right[i, j]
                neighbours = a * u[i - 1, j] + b * u[i + 1, j] + c * u[i, j - 1] + d * u[i, j + 1]
                u[i, j] = (_FIDELITY * z[i, j] + neighbours) / (_FIDELITY + a + b + c + d)


_compiled_gauss_seidel = numba.njit(_gauss_seidel, error_model="numpy")


def scalar_smooth(image: Array, sweeps: int = 100) -> Array:
    """Smooth a slice by the paper's equation (15), in a plain row-by-row loop compiled by Numba."""
    z = np.pad((image - image.min()) / float(np.ptp(image)), 1, "edge")
    edge_weight = 1 / (1 + _EDGE_BETA * np.hypot(*np.gradient(z)) ** 2)
    # A link's weight is _DIFFUSION times the mean edge weight of its two pixels, divided by h².
    # The image's longest side has length 1, so the grid step h is 1 / max(image.shape).
    # Links into the padding stay 0, so that nothing flows across the image's border.
    scale = _DIFFUSION / 2 * max(image.shape) ** 2
    down, right = np.zeros(z.shape), np.zeros(z.shape)
    down[1:-2] = scale * (edge_weight[1:-2] + edge_weight[2:-1])
    right[:, 1:-2] = scale * (edge_weight[:, 1:-2] + edge_weight[:, 2:-1])
    u = z.copy()
    _compiled_gauss_seidel(u, z, down, right, sweeps)
    return u[1:-1, 1:-1]


def graph_cut(forcing: Array, weight: Array) -> Array:
    """Minimise a similar energy to geoseg's on a graph of 8 neighbours, with PyMaxflow.

    The edges have the Cauchy–Crofton weights, so that the cost of a cut is close to its Euclidean
    length (Y. Boykov and V. Kolmogorov, "Computing geodesics and minimal surfaces via graph cuts",
    ICCV 2003).
    """
    graph = maxflow.Graph[float](forcing.size, 4 * forcing.size)
    nodes = graph.add_grid_nodes(forcing.shape)
    straight = np.pi / 8
    diagonal = straight / np.sqrt(2)
    structure = np.array([[0, 0, 0], [0, 0, straight], [diagonal, straight, diagonal]])
    graph.add_grid_edges(nodes, weights=weight, structure=structure, symmetric=True)
    graph.add_grid_tedges(nodes, np.maximum(forcing, 0), np.maximum(-forcing, 0))
    graph.maxflow()
    return np.asarray(graph.get_grid_segments(nodes))


def watershed(image: Array, click: tuple[int, ...], spacing: tuple[float, ...]) -> Array:
    """Run scikit-image's watershed from a small box at the click, and from the image's border."""
    sigma = GRADIENT_SIGMA * min(spacing) / np.array(spacing)
    seeds = border_seeds(image.shape)
    seeds[tuple(slice(max(at - _SEED_RADIUS, 0), at + _SEED_RADIUS + 1) for at in click)] = OBJECT
    gradient = ndimage.gaussian_gradient_magnitude(image.astype(float), sigma)
    return np.asarray(segmentation.watershed(gradient, seeds) == OBJECT)
