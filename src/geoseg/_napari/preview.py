"""The outline that a click would give, under the moving mouse."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.patches import Points, points_at
from geoseg._napari.editor import Editor
from geoseg._napari.image import Found


class Preview:
    """Only the latest position is wanted, so each move cancels the work for the one before."""

    def __init__(self, editor: Editor) -> None:
        self._editor = editor
        self.wanted: object | None = None  # stands for the work in progress

    def clear(self) -> None:
        """Drop the outline, and any work."""
        self.wanted = None
        self._editor.overlays.clear_outline()

    def move(self, position: ArrayLike, remove: bool = False) -> None:
        """Ask for the outline at a position in the world. A click that is running comes first."""
        editor = self._editor
        if editor.running or (request := editor.request(position, remove=remove)) is None:
            self.clear()
            return
        session, shown, factors = (
            editor.labelling().session,
            editor.shown_axes(),
            editor.factors(request.level),
        )
        pixel = editor.in_pixels(position)[0]

        def work(segment: Callable[..., Found]) -> tuple[NDArray[Any], NDArray[Any]]:
            plan = session.planned(*request)
            points = points_at(session.allowed(plan, plan.run(segment).pixels), plan.shape)
            clicked = points_at(
                np.append(request.mark.markers, request.mark.anti_markers), plan.shape
            )
            in_slice = np.delete(points == clicked[0], shown, axis=1).all(axis=1)
            segments = np.tile(pixel, (2, len(edges := _edges(points[in_slice][:, shown])), 1))
            segments[..., shown - len(factors)] = edges.swapaxes(0, 1) * factors[shown] - 0.5
            return segments[0], segments[1]

        self.wanted = token = object()
        editor.submit(request.object, request.level, work, lambda: self.wanted is token, self._show)

    def _show(self, done: Future[Any]) -> None:
        if done.exception():  # a click there would say why
            self.clear()
        else:
            self.wanted = None
            self._editor.overlays.show_outline(*done.result())


def _edges(points: Points) -> NDArray[Any]:
    """Return both ends of each edge between some pixels and the rest. A pixel's corner is whole."""
    if not len(points):
        return np.empty((0, 2, 2))
    low = points.min(axis=0) - 1
    mask = np.zeros(points.max(axis=0) - low + 2, bool)
    mask[tuple((points - low).T)] = True
    edges = []
    for axis, step in enumerate(np.eye(2, dtype=int)):
        starts = np.argwhere(np.diff(mask, axis=axis)) + low + step
        edges.append(np.stack([starts, starts + step[::-1]], axis=1))
    return np.concatenate(edges)
