"""What a model hands to a solver."""

from dataclasses import dataclass

from geoseg._layout import Field, Layout


@dataclass(frozen=True)
class Fit:
    """The forcing ``λ₁ (z − c₁)² − λ₂ (z − c₂)² + θ D``, whose means follow the solution."""

    z: Field
    lam: tuple[float, ...]
    theta: float
    distance: Field


@dataclass(frozen=True)
class Problem:
    """The energy ``Σ weight·|∇u| + forcing·u`` on the kernels' grid. Solvers only read it."""

    layout: Layout
    weight: Field
    forcing: Field | Fit
    warm: bool = False  # the start is near the solution, so coarser grids have nothing to add

    @property
    def fit(self) -> Fit | None:
        """The forcing, if it has means to follow."""
        return self.forcing if isinstance(self.forcing, Fit) else None
