"""What a model hands to a solver."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Field, Layout

# What a solver's kernel returns: the residuals, whether it converged, and any duality gap.
Convergence: TypeAlias = tuple[NDArray[np.float64], bool, float | None]


class Fit(NamedTuple):
    """The forcing ``ω² (λ₁ (z − c₁)² − λ₂ (z − c₂)²) + θ D``, whose means follow the solution."""

    z: Field
    lam: tuple[float, ...]
    theta: float
    distance: Field | None  # D
    omega_squared: Field | None  # None for 1
    hull: Field  # of the markers, which gives the first means
    means: NDArray[np.float64]  # c₁ and c₂ for each channel, which the solver writes


class Problem(NamedTuple):
    """The energy ``Σ weight·|∇u| + forcing·u`` on the kernels' grid."""

    layout: Layout
    weight: Field
    forcing: Field  # the solver writes it if there is a fit
    fit: Fit | None = None
    warm: bool = False  # the start is near the solution, so coarser grids have nothing to add
