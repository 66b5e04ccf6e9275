"""The default model, which docs/one-click.md describes.

All its work is done by the kernels in `_ext/auto/`. This module only hands a request to them.
"""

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
from geoseg.models._auto.result import as_segmentation
from geoseg.models._base import Accepts, Model, Request
from geoseg.solvers import PrimalDual


@dataclass(frozen=True, kw_only=True)
class AutoGeodesic(Model):
    """The default model, which finds the object's scale and needs no λ, θ or window.

    A small network turns the geodesic distances from the markers into a forcing, which is the cost
    of putting each pixel in the object. A convex energy of the paper's form is then minimised. The
    model is not in the paper, and its network was trained only on synthetic scenes. The mask always
    holds every marker and no anti-marker.

    Parameters
    ----------
    grow : float
        From -3 to 3. A positive value favours a larger object at the same markers, such as a cell
        rather than its nucleus, and a negative value favours a smaller one. Try 1 or -1 first.

    See Also
    --------
    geoseg.candidates : Return several masks for the same markers.

    Notes
    -----
    The energy is minimised on the image's own pixels, in a band around the boundary that the
    network predicts. If you give `segment` a `solver`, it must be a `PrimalDual`. A call with
    several corrections solves once for each, and the result's `energy`, `gap`, `iterations` and
    `residuals` are then those of the last solve. The result does not depend on `init`.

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

    # The solve pins the markers and every pixel outside the band, which AOS cannot do.
    _accepts = Accepts(prior=True, box=True, anti_markers=True, solvers=(PrimalDual,))

    def _segment(self, request: Request) -> Segmentation:
        return self._candidates(request, 1)[0]

    def _candidates(self, request: Request, count: int) -> list[Segmentation]:
        answers = _query(request, self.grow).segment(count, request.executor)
        return [as_segmentation(request, answer) for answer in answers]


def refined(image: CheckedImage, mask: Patch, executor: Executor) -> Segmentation:
    """Return the object that a mask roughly covers. The mask must not be empty."""
    no_pixels = np.empty(0, np.intp)
    request = Request(
        image=PreparedImage(image),
        marker_indices=no_pixels,
        anti_marker_indices=no_pixels,
        prior=mask,
        box=None,
        init=None,
        solver=None,
        executor=executor,
    )
    with executor:
        return as_segmentation(request, _query(request, grow=0).refine(executor))


@cache
def _network(name: str) -> PyNetwork:
    """Load the network for "slices" or for "volumes" from the package."""
    with (resources.files(__package__) / f"{name}.npz").open("rb") as file:
        return PyNetwork(np.load(file))


def _query(request: Request, grow: float) -> PyQuery:
    """Convert a request to the form that the kernels take."""
    layout, box = request.image.layout, request.box

    def points(indices: Indices) -> Points:
        return np.ascontiguousarray(points_at(indices, layout.dims), np.int64)

    # If only one slice is to be segmented, `flat_axis` is the axis at right angles to that slice.
    # The kernels hold a 2-D image as a volume of one slice, so its flat axis is 0.
    flat_axis = None
    if layout.ndim == 2:
        flat_axis = 0
    elif box is not None:
        flat_axis = box.flat_axis
    return PyQuery(
        image=request.image.pyramid(request.executor),
        for_slices=_network("slices"),
        for_volumes=_network("volumes"),
        markers=points(request.marker_indices),
        anti_markers=points(request.anti_marker_indices),
        prior=request.prior,
        box=None if box is None else box_between(*box.corners),
        flat_axis=flat_axis,
        grow=grow,
        solver=request.solver or PrimalDual(),
    )
