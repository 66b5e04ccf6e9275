"""The energy that a model hands to a solver, and what a solver's kernel hands back.

The kernels read these fields by name, in `_ext/energy/problem.pxd`.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout

# A solver's kernel returns the plain tuple (residuals, converged, gap). `as_solution` unpacks it
# into the fields of `Solution` that have those names.
Convergence: TypeAlias = tuple[NDArray[np.float64], bool, float | None]


class Fit(NamedTuple):
    """The terms of the forcing ``ω² (λ₁ (z − c₁)² − λ₂ (z − c₂)²) + θ D``.

    The forcing is the cost of including a pixel in the object. c₁ and c₂ are the means of the image
    inside and outside the object. They change with the solution, so the solver computes the
    forcing itself, each time that it updates them.

    Attributes
    ----------
    z : ndarray of float32
        The image scaled to [0, 1], with the channels on its first axis.
    lam : pair of float
        λ₁ and λ₂, the weights of the intensities inside and outside.
    theta : float
        θ, the weight of the distance.
    distance : ndarray of float32 or None
        D, the distance from the markers. None leaves out the term θ D.
    omega_squared : ndarray of float32 or None
        ω², the weight of each pixel in the fit and in the means. None stands for 1 everywhere.
    hull : ndarray of float32
        The initial u if the caller gives none. For a convex model, it is 1 in the markers' convex
        hull and 0 elsewhere. The convex solvers compute their first c₁ and c₂ from it.
    means : ndarray of float64
        An output of the shape (2, channels), to which the solver writes c₁ and c₂. It starts as
        NaN, which tells the solver that there are no means yet.
    """

    z: Field
    lam: tuple[float, ...]
    theta: float
    distance: Field | None
    omega_squared: Field | None
    hull: Field
    means: NDArray[np.float64]


class Problem(NamedTuple):
    """The energy ``Σ weight·|∇u| + forcing·u``, to be minimised over u in [0, 1].

    Attributes
    ----------
    layout : Layout
        The grid. The arrays are C-contiguous, and have the shape ``layout.dims``.
    weight : ndarray of float32
        The edge weight: the cost of a unit of boundary at each pixel.
    forcing : ndarray of float32
        The cost of including each pixel in the object. With a `fit`, the solver overwrites it.
    fit : Fit or None
        The terms from which the solver computes the forcing, or None if the forcing is fixed.
    warm : bool
        Whether the start is near the solution, so that `PrimalDual` can skip its coarser grids.
    """

    layout: Layout
    weight: Field
    forcing: Field
    fit: Fit | None = None
    warm: bool = False
