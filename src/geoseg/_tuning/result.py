"""What `tune` hands back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from geoseg._core.extras import needs
from geoseg._solver import Solver
from geoseg.models._base import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SYMBOLS = {"lam": "λ", "theta": "θ", "gamma": "γ", "alpha": "α", "beta": "β", "mu": "μ"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tuning:
    """The model that `tune` chose, and the scores of all that it tried.

    Attributes
    ----------
    model : model
        The choice, to pass to `segment`.
    solver : solver
        The solver that gave the scores. Pass it to `segment` too, to get the same masks.
    scores : dict
        From each model that was tried to its mean Dice over the cases.
    grid : dict
        From each parameter that was searched to its values, before any refining.
    left_out_score : float or None
        The mean Dice of each case under the model that the other cases choose. It is a fairer
        guess at the score on new images. It is None if there are fewer than three cases.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> first, second = np.zeros((2, 40, 64), bool)
    >>> first[10:30, 5:25] = second[10:30, 40:60] = True
    >>> case = {"image": first | second, "markers": (20, 15), "truth": first}
    >>> tuning = geoseg.tune([case], grid={"theta": [1, 20, 30, 40, 1e6]})
    >>> 1 < tuning.model.theta < 1e6, tuning.scores[tuning.model] > 0.99
    (True, True)
    """

    model: Model
    solver: Solver
    scores: dict[Model, float]
    grid: dict[str, tuple[Any, ...]]
    left_out_score: float | None

    def __repr__(self) -> str:
        chosen = ", ".join(f"{name}={getattr(self.model, name)}" for name in self.grid)
        text = f"{type(self.model).__name__}({chosen}), mean Dice {self.scores[self.model]:.3f}"
        if self.left_out_score is not None:
            text += f", and {self.left_out_score:.3f} with each case left out"
        return f"<Tuning: {text}>"

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the map of scores over the parameters, and mark the choice. It needs ``plot``.

        One parameter gives a curve. Of more than two, the first two are shown, each pair with its
        best score.

        Parameters
        ----------
        axes : Axes, optional
            matplotlib's axes to draw in. The default is a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import numpy as np, geoseg
        >>> case = {"image": np.eye(9), "markers": (4, 4), "truth": np.eye(9)}
        >>> axes = geoseg.tune([case], grid={"lam": [1, 10], "theta": [1, 10]}).plot()
        >>> axes.get_xlabel(), axes.get_ylabel()
        ('θ', 'λ')
        """
        if axes is None:
            with needs("plot", "Drawing"):
                from matplotlib import pyplot
            axes = pyplot.subplots(layout="constrained")[1]
        names = ([name for name, values in self.grid.items() if values[1:]] or list(self.grid))[:2]
        table, chosen = self._table(names), [self._place(self.model, name) for name in names]
        if len(names) == 1:
            axes.plot(table, "o-")
            axes.plot(chosen[0], self.scores[self.model], "r*", markersize=14)
            axes.set(ylabel="Mean Dice", ylim=(0, 1.03))
        else:
            picture = axes.imshow(table, vmin=0, vmax=1, origin="lower", aspect="auto")
            axes.figure.colorbar(picture, ax=axes, label="Mean Dice")
            axes.plot(chosen[1], chosen[0], "r*", markersize=14)
        for name, axis in zip(reversed(names), (axes.xaxis, axes.yaxis), strict=False):
            labels = [",".join(f"{x:g}" for x in np.ravel(value)) for value in self.grid[name]]
            every = len(labels) // 8 + 1
            axis.set_ticks(range(len(labels))[::every], labels[::every])
            axis.set_label_text(_SYMBOLS.get(name, name))
        axes.set_title(f"{type(self.model).__name__}: {self.scores[self.model]:.3f}")
        return axes

    def _table(self, names: list[str]) -> NDArray[np.float64]:
        """Return the best score for each combination of some parameters' values."""
        table = np.zeros([len(self.grid[name]) for name in names])
        for model, score in self.scores.items():
            if all(getattr(model, name) in values for name, values in self.grid.items()):
                cell = tuple(self.grid[name].index(getattr(model, name)) for name in names)
                table[cell] = max(table[cell], score)
        return table

    def _place(self, model: Model, name: str) -> float:
        """Return a parameter's place on its axis, where the grid's values are one apart."""
        values = [np.mean(value) for value in self.grid[name]]
        return float(np.interp(np.mean(getattr(model, name)), values, range(len(values))))
