"""The default model, which needs one click and no parameters."""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from geoseg._core.checks import values
from geoseg._core.checks.arrays import CheckedImage
from geoseg._core.patches import Indices, Patch, Points, box_between, points_at
from geoseg._core.prepared import PreparedImage
from geoseg._ext import Executor
from geoseg._ext.auto.bindings import PyNetwork, PyQuery
from geoseg._results import Segmentation
from geoseg.models._auto.result import result
from geoseg.models._base import Accepts, Model, Request
from geoseg.solvers import PrimalDual


@dataclass(frozen=True, kw_only=True)
class AutoGeodesic(Model):
    """The default model: it finds the object's scale, and needs no λ, θ or window.

    A small network turns the geodesic distances from the markers into a forcing, and a convex
    energy of the paper's form is then minimised. The network was trained on synthetic scenes alone.
    The model is ours and not the paper's. Markers always end inside the mask, and anti-markers
    outside.

    Parameters
    ----------
    grow : float
        From -3 to 3. Above 0 it favours a larger reading of the same markers, such as a cell rather
        than its nucleus, and below 0 a smaller one. Try 1 or -1 first.

    Notes
    -----
    The last solve is on a band of the image's own pixels, and is the one that a `solver` sets. A
    result's `energy`, `gap`, `iterations` and `residuals` are that solve's. The result does not
    depend on `init`.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> radius = np.hypot(*np.mgrid[-60:61, -60:61])
    >>> image = (radius < 15) * 0.5 + (radius < 40) * 0.5
    >>> for grow in 0, 2:
    ...     model = geoseg.models.AutoGeodesic(grow=grow)
    ...     print(round(radius[geoseg.segment(image, (60, 60), model=model).mask].max()))
    15
    40
    """

    grow: float = values.option(0.0, values.number, -3, 3)

    # AOS takes no pinned pixels.
    _accepts = Accepts(prior=True, box=True, anti_markers=True, solvers=(PrimalDual,))

    def _segment(self, request: Request) -> Segmentation:
        return self._candidates(request, 1)[0]

    def _candidates(self, request: Request, count: int) -> list[Segmentation]:
        answers = _query(request, self.grow).segment(count, request.executor)
        return [result(request, answer) for answer in answers]


def refined(image: CheckedImage, mask: Patch, executor: Executor) -> Segmentation:
    """Return the object that a mask roughly covers. The mask is not empty."""
    no_marks = np.empty(0, np.intp)
    request = Request(PreparedImage(image), no_marks, no_marks, mask, None, None, None, executor)
    with executor:
        return result(request, _query(request, grow=0).refine(executor))


@cache
def _network(name: str) -> PyNetwork:
    with (resources.files(__package__) / f"{name}.npz").open("rb") as file:
        return PyNetwork(np.load(file))


def _query(request: Request, grow: float) -> PyQuery:
    layout, box = request.image.layout, request.box

    def points(indices: Indices) -> Points:
        return np.ascontiguousarray(points_at(indices, layout.dims), np.int64)

    flat_axis = None if box is None else box.flat_axis
    return PyQuery(
        request.image.pyramid(request.executor),
        _network("slices"),
        _network("volumes"),
        points(request.marker_indices),
        points(request.anti_marker_indices),
        request.prior,
        None if box is None else box_between(*box.corners),
        0 if layout.ndim == 2 else flat_axis,
        grow,
        request.solver or PrimalDual(),
    )
