"""Callbacks, and what they are told."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Progress:
    """What a callback is told. It cancels the call by raising.

    Attributes
    ----------
    stage : str
        ``"smooth"``, ``"march"`` or ``"solve"``. A call may repeat a stage or skip it. With
        several workers, the reports of stages that run side by side are mixed. `tune` also reports
        the stage ``"tune"``.
    iteration : int
        The sweeps, pixels, steps or models that this stage has finished. It is 0 at the stage's
        start.
    residual : float or None
        The solver's latest residual, if it has one yet.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> heard = []
    >>> _ = geoseg.smooth(np.eye(8), sweeps=5, callback=heard.append)
    >>> heard[-1]
    Progress(stage='smooth', iteration=5, residual=None)
    """

    stage: str
    iteration: int
    residual: float | None


class Callback(Protocol):
    """The type of a ``callback``, for annotations: any function of one `Progress`.

    Examples
    --------
    >>> import geoseg
    >>> callback: geoseg.Callback = print
    """

    def __call__(self, progress: Progress, /) -> object:
        """Take note of the progress, or raise to cancel."""
