"""Progress reports, and the type of the callback that receives them."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Progress:
    """A report of progress, which a function such as `segment` passes to its ``callback``.

    The callback can cancel that function by raising an exception.

    Attributes
    ----------
    stage : str
        ``"smooth"`` while the image is smoothed, ``"march"`` while fast marching computes a
        distance, or ``"solve"`` while the solver runs. `tune` also reports the stage ``"tune"``.
        A call may repeat a stage or skip it. With several workers, the reports of stages that run
        at the same time are interleaved.
    iteration : int
        How much of the stage is finished, from 0 at its start. It counts sweeps for ``"smooth"``,
        pixels for ``"march"``, steps for ``"solve"`` and models for ``"tune"``.
    residual : float or None
        The solver's latest measure of convergence, which it compares with its ``tol``. It is None
        in the other stages, and before the solver's first step.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> reports = []
    >>> _ = geoseg.smooth(np.eye(8), sweeps=5, callback=reports.append)
    >>> reports[-1]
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
        """Receive a report. The return value is ignored, and an exception cancels the call."""
