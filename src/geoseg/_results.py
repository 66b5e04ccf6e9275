"""The results of `minimize` and `segment`."""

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
    """The result of a solver. It shares no memory with the inputs or with any other result.

    Attributes
    ----------
    u : ndarray of float32
        The solution before it is thresholded: a value from 0 (outside) to 1 (inside) at each pixel.
    mask : ndarray of bool
        The pixels at which `u` is above the solver's threshold.
    energy : float
        The value of ``Σ weight·|∇u| + forcing·u``. For `Liu` and the level-set models, it is the
        value of the model's whole functional.
    gap : float or None
        The duality gap, which bounds how far `energy` is above the minimum. It is None if the
        solver gives no bound.
    iterations : int
        The number of steps that the solver took.
    converged : bool
        Whether a stopping rule was met within the solver's ``max_iter``.
    residuals : ndarray of float64
        For each step, the quantity that the solver compares with its ``tol``.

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


class _SolutionWithLazyFields(Solution):
    """A `Solution` that can put off computing `u` and `distance` until they are first read.

    The default model works on small parts of the image, and most callers read only its mask.
    Expanding `u` and `distance` to the whole image would take 4 bytes a pixel for each. So the
    model builds its result with `deferred`, below, which stores functions that compute the two
    arrays. In every other way, such as under `vars`, `copy` and `pickle`, the result acts as an
    ordinary dataclass.
    """

    # `deferred` sets this to a dict from each lazy field's name to its function. It is a slot so
    # that it stays out of `__dict__`, which then holds only the dataclass's fields.
    __slots__ = ("_lazy_fields",)

    # A type checker that saw `__getattr__` would accept any misspelt attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Field:
            """Compute and store a lazy field. Python calls this only for a missing attribute."""
            if name not in ("u", "distance"):
                # Repeat the normal lookup, to raise its usual AttributeError.
                return super().__getattribute__(name)
            value = self._lazy_fields[name]()
            # If two threads compute the field at once, `setdefault` gives both the same array.
            return super().__dict__.setdefault(name, value)

        @property
        def __dict__(self) -> dict[str, Any]:
            """Compute any lazy fields, so that `vars` returns every field."""
            for name in getattr(self, "_lazy_fields", ()):
                getattr(self, name)
            return super().__dict__

    def __getstate__(self) -> dict[str, Any]:
        """Copy and pickle the arrays, not the functions, which are private to the default model."""
        return vars(self)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Segmentation(_SolutionWithLazyFields):
    """The result of `segment`: a `Solution`, with the distance and the values that the model used.

    The default model computes `u` and `distance` when they are first read.

    Attributes
    ----------
    distance : ndarray of float32
        The model's distance from the markers, in [0, 1]. It is 0 if the model uses no distance.
    c1, c2 : float or tuple of float
        The mean intensities inside and outside the object, after the image is scaled to [0, 1].
        For a colour image, each is a tuple with a mean for each channel.
    theta : float or None
        The weight of the distance in the forcing, or None if the model has no such term.
    confidence : float or None
        A score from 0 to 1 that is higher for a mask that is more likely to be right, or None if
        the model gives none. See "Candidates and confidence" in :doc:`/usage`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> image = np.zeros((40, 40))
    >>> image[10:30, 10:30] = 7
    >>> result = geoseg.segment(image, (20, 20), model=geoseg.models.Geodesic())
    >>> round(result.c1, 1), round(result.c2, 1), result.theta
    (1.0, 0.0, 10.0)
    """

    distance: Field
    c1: float | tuple[float, ...]
    c2: float | tuple[float, ...]
    theta: float | None
    confidence: float | None = None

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
        """Draw the mask's outline over its image. This needs ``pip install 'geoseg[plot]'``.

        A volume is shown as three planes through a marker, or else through the middle of the mask.

        Parameters
        ----------
        image, markers, anti_markers, spacing, channel_axis, window
            As in `segment`. Markers are green, and anti-markers pink.
        axes : Axes or sequence of Axes, optional
            The matplotlib axes to draw in: one for a slice, or three for a volume. The default is
            a new figure.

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


def deferred(
    u: Callable[[], Field], distance: Callable[[], Field], **other_fields: object
) -> Segmentation:
    """Return a result whose `u` and `distance` are computed when they are first read."""
    # `__init__` would require both arrays, so make an empty instance and fill it in. The dataclass
    # is frozen, so plain assignment would raise an error.
    result = object.__new__(Segmentation)
    vars(result).update(other_fields)
    object.__setattr__(result, "_lazy_fields", {"u": u, "distance": distance})
    return result
