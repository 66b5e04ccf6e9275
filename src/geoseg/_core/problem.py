"""What a model hands to a solver."""

from dataclasses import dataclass

from geoseg._layout import Field, Layout


@dataclass(frozen=True)
class Fit:
    """The forcing ``ω² (λ₁ (z − c₁)² − λ₂ (z − c₂)²) + θ D``, whose means follow the solution."""

    z: Field
    lam: tuple[float, ...]
    theta: float = 0.0
    distance: Field | None = None
    emphasis: Field | None = None  # ω², if it is not 1
    hull: Field | None = None  # of the markers, which gives the first means; set before a solve


@dataclass(frozen=True)
class Contour:
    """Asks for u to be H(φ), for a level-set function φ, and may add a term for its area."""

    local: bool  # no new piece appears away from the contour
    gamma: float = 0.0
    area: float = 0.0


@dataclass(frozen=True)
class Problem:
    """The energy ``Σ weight·|∇u| + forcing·u`` on the kernels' grid. Solvers only read it."""

    layout: Layout
    weight: Field
    forcing: Field | Fit
    warm: bool = False  # the start is near the solution, so coarser grids have nothing to add
    contour: Contour | None = None  # only AOS takes one

    @property
    def fit(self) -> Fit | None:
        """The forcing, if it has means to follow."""
        return self.forcing if isinstance(self.forcing, Fit) else None
