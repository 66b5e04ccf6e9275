"""What calls hand back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks.images import ImageLike
from geoseg._core.drawing import draw
from geoseg._core.layout import Field, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """What a solver found. It shares no memory with the inputs or with any other result.

    Attributes
    ----------
    u : ndarray of float32
        The relaxed solution, in [0, 1].
    mask : ndarray of bool
        Where `u` is above the solver's threshold.
    energy : float
        ``Σ weight·|∇u| + forcing·u``, or the whole functional of `Liu` or a level-set model.
    gap : float or None
        A bound on how far `energy` is above the minimum, or None if the solver gives none.
    iterations : int
        The steps taken.
    converged : bool
        Whether a stopping rule was met within the solver's ``max_iter``.
    residuals : ndarray of float64
        The history of the quantity that the solver compares with its ``tol``.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> forcing = np.ones((20, 20))
    >>> forcing[5:15, 5:15] = -1
    >>> solution = geoseg.minimize(forcing, 0.1)
    >>> int(solution.mask.sum()), solution.converged
    (100, True)
    """

    u: Field
    mask: Mask
    energy: float
    gap: float | None
    iterations: int
    converged: bool
    residuals: NDArray[np.float64]

    def __repr__(self) -> str:
        shape = "×".join(map(str, self.mask.shape))
        ending = "converged" if self.converged else "not converged"
        return (
            f"<{type(self).__name__}: {np.count_nonzero(self.mask)} of {shape} pixels, "
            f"energy {self.energy:.6g}, {ending} after {self.iterations} iterations>"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Segmentation(Solution):
    """A `Solution`, with the distance map and the values that the model used.

    The default model makes `u` and `distance` when they are first read.

    Attributes
    ----------
    distance : ndarray of float32
        The model's distance from the markers, in [0, 1], or 0 if it has none.
    c1, c2 : float or tuple of float
        The mean intensity inside and outside, on the image's scale of 0 to 1. A colour image has
        one for each channel.
    theta : float or None
        The weight of the distance in the forcing, or None if the model has no such term.
    confidence : float or None
        From 0 to 1, and higher where the mask is more likely right. It ranks results, and is not a
        probability. None if the model gives none.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 40))
    >>> image[10:30, 10:30] = 7
    >>> result = geoseg.segment(image, (20, 20), model=geoseg.models.Geodesic())
    >>> round(result.c1, 1), round(result.c2, 1), result.theta
    (1.0, 0.0, 10.0)
    """

    __slots__ = ("_deferred",)  # the functions that make the arrays which `deferred` left out

    distance: Field
    c1: float | tuple[float, ...]
    c2: float | tuple[float, ...]
    theta: float | None
    confidence: float | None = None

    if not TYPE_CHECKING:  # or a misspelt attribute would pass a type checker

        def __getattr__(self, name: str) -> Field:
            if name not in ("u", "distance"):
                return super().__getattribute__(name)
            return super().__dict__.setdefault(name, self._deferred[name]())

        @property
        def __dict__(self) -> dict[str, Any]:
            for name in getattr(self, "_deferred", ()):
                getattr(self, name)
            return super().__dict__

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def plot(
        self,
        image: ImageLike,
        markers: ArrayLike | None = None,
        anti_markers: ArrayLike | None = None,
        *,
        spacing: ArrayLike | None = None,
        channel_axis: int | None = None,
        window: ArrayLike | None = None,
        axes: "Sequence[Axes] | Axes | None" = None,
    ) -> "list[Axes]":
        """Draw the mask's outline over its image, with matplotlib. Install the extra ``plot``.

        A volume is shown as three planes through a marker, or else through the mask's middle.

        Parameters
        ----------
        image, markers, anti_markers, spacing, channel_axis, window
            As in `segment`. Markers are green, and anti-markers pink.
        axes : Axes or sequence of Axes, optional
            One for a slice, or three for a volume. The default is a new figure.

        Returns
        -------
        list of Axes

        Examples
        --------
        >>> import numpy as np, geoseg
        >>> ball = np.linalg.norm(np.mgrid[-9:10, -9:10, -9:10], axis=0) < 6
        >>> [axes.get_title() for axes in geoseg.segment(ball, (9, 9, 9)).plot(ball)]
        ['slice 9', 'row 9', 'column 9']
        """
        return draw(
            self.mask,
            image,
            spacing=spacing,
            channel_axis=channel_axis,
            window=window,
            markers=markers,
            anti_markers=anti_markers,
            axes=axes,
        )


def deferred(u: Callable[[], Field], distance: Callable[[], Field], **rest: object) -> Segmentation:
    """Return a result whose `u` and `distance` are made when they are first read."""
    result = object.__new__(Segmentation)
    vars(result).update(rest)
    object.__setattr__(result, "_deferred", {"u": u, "distance": distance})
    return result
