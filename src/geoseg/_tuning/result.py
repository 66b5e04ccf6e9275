"""The result of `tune`, and its plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from geoseg._core.extras import needs
from geoseg._solver_base import Solver
from geoseg.models._base import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_SYMBOLS = {"lam": "λ", "theta": "θ", "gamma": "γ", "alpha": "α", "beta": "β", "mu": "μ"}

# An axis of the plot has at most this many tick labels, so that they do not overlap.
_MAX_TICKS = 8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Tuning:
    """The model that `tune` chose, and the scores of all the models that it tried.

    Attributes
    ----------
    model : model
        The chosen model, to pass to `segment`.
    solver : solver
        The solver that gave the scores. Pass it to `segment` too, to get the same masks.
    scores : dict
        For each model that was tried, its mean Dice score over the cases.
    grid : dict
        For the name of each parameter that was searched, its values on the initial grid. Any
        finer values that the search then tried around the best score are left out.
    left_out_score : float or None
        The mean Dice score under leave-one-out cross-validation, in which each case is scored with
        the model that the other cases choose. It is a fairer estimate of the score on new images.
        It is None if there are fewer than three cases.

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
        """Plot the scores, with a star on the chosen model. This needs ``geoseg[plot]``.

        One parameter gives a curve, and two give a heat map. If more were searched, the first two
        are shown, and each pair of values has its best score over the other parameters.

        Parameters
        ----------
        axes : Axes, optional
            The matplotlib axes to draw in. The default is a new figure.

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
            _, axes = pyplot.subplots(layout="constrained")
        names = self._plotted_parameters()
        table = self._best_scores(names)
        chosen = [self._chosen_index(name) for name in names]
        chosen_score = self.scores[self.model]
        if len(names) == 1:
            axes.plot(table, "o-")
            axes.plot(chosen[0], chosen_score, "r*", markersize=14)
            axes.set(ylabel="Mean Dice", ylim=(0, 1.03))
            self._label_axis(axes.xaxis, names[0])
        else:
            heat_map = axes.imshow(table, vmin=0, vmax=1, origin="lower", aspect="auto")
            axes.figure.colorbar(heat_map, ax=axes, label="Mean Dice")
            axes.plot(chosen[1], chosen[0], "r*", markersize=14)
            self._label_axis(axes.xaxis, names[1])
            self._label_axis(axes.yaxis, names[0])
        axes.set_title(f"{type(self.model).__name__}: {chosen_score:.3f}")
        return axes

    def _plotted_parameters(self) -> list[str]:
        """Return the first two parameters that have several values, or else the first two."""
        varied = [name for name, values in self.grid.items() if len(values) > 1]
        names = varied or list(self.grid)
        return names[:2]

    def _best_scores(self, names: list[str]) -> NDArray[np.float64]:
        """Return the best score for each combination of the values of some parameters."""
        table = np.zeros([len(self.grid[name]) for name in names])
        for model, score in self.scores.items():
            # The model that the caller passed to `tune`, and the models tried in the finer search
            # around the best score, may lie between the grid's values.
            is_on_grid = all(getattr(model, name) in values for name, values in self.grid.items())
            if is_on_grid:
                index = tuple(self.grid[name].index(getattr(model, name)) for name in names)
                table[index] = max(table[index], score)
        return table

    def _chosen_index(self, name: str) -> float:
        """Return the fractional index of the chosen model's value among a parameter's values."""
        # A value may be a pair (λ₁, λ₂), which is placed by its mean.
        values = [np.mean(value) for value in self.grid[name]]
        chosen = np.mean(getattr(self.model, name))
        return float(np.interp(chosen, values, range(len(values))))

    def _label_axis(self, axis: "Axis", name: str) -> None:
        """Label an axis, whose coordinates are indices, with a parameter's symbol and values."""
        labels = [_format_value(value) for value in self.grid[name]]
        stride = len(labels) // _MAX_TICKS + 1
        axis.set_ticks(range(0, len(labels), stride), labels[::stride])
        axis.set_label_text(_SYMBOLS.get(name, name))


def _format_value(value: float | tuple[float, ...]) -> str:
    return ",".join(f"{number:g}" for number in np.ravel(value))
