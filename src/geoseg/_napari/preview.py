"""The outline that a click would give, under the moving mouse."""

from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.patches import Points, points_at
from geoseg._napari.editor import Editor
from geoseg._napari.plans import SegmentFunction


class Preview:
    """Segments under the mouse, and draws the result's outline without changing any label."""

    def __init__(self, editor: Editor) -> None:
        self._editor = editor
        # Each move of the mouse stores a new token here. The work for a move is cancelled as soon
        # as its token has been replaced or cleared.
        self.running: object | None = None

    def clear(self) -> None:
        """Remove the outline, and cancel any work."""
        self.running = None
        self._editor.overlays.clear_outline()

    def move(self, position: ArrayLike, remove: bool = False) -> None:
        """Start to preview a click at world coordinates, unless a real click is in progress."""
        editor = self._editor
        request = None if editor.running else editor.request_from_drag(position, remove=remove)
        if request is None:
            self.clear()
            return
        session = editor.labelling().session
        shown = editor.shown_axes()
        scale = editor.level_scale(request.level)
        mouse_pixel = editor.to_pixels(position)[0]
        clicked = request.edit.anti_markers if remove else request.edit.markers

        def find_outline(segment: SegmentFunction) -> NDArray[Any]:
            plan = session.make_plan(*request)
            pixels = session.allowed_pixels(plan, plan.run(segment).pixels)
            points = points_at(pixels, plan.shape)
            clicked_point = points_at(clicked, plan.shape)[0]
            is_in_slice = np.delete(points == clicked_point, shown, axis=1).all(axis=1)
            edges = _boundary_edges(points[is_in_slice][:, shown])
            # Along the axes that are not on the screen, the outline has the mouse's coordinates.
            segments = np.tile(mouse_pixel, (len(edges), 2, 1))
            segments[..., shown - len(scale)] = edges * scale[shown] - 0.5
            return segments

        token = object()
        self.running = token
        source = editor.pixel_source(request.object_id.time, request.level)
        editor.submit(source, find_outline, lambda: self.running is token, self._show)

    def _show(self, future: Future[Any]) -> None:
        if future.exception() is not None:
            # Errors are not reported while hovering. A click at the same place will report them.
            self.clear()
            return
        self.running = None
        segments = future.result()
        self._editor.overlays.show_outline(starts=segments[:, 0], ends=segments[:, 1])


def _boundary_edges(points: Points) -> NDArray[Any]:
    """Return the outline of a set of 2-D pixels, as an array of shape (edges, 2 ends, 2).

    The ends are corners of pixels. The pixel (i, j) has the corners (i, j) to (i + 1, j + 1).
    """
    if not len(points):
        return np.empty((0, 2, 2))
    # The mask has a border of one background pixel.
    origin = points.min(axis=0) - 1
    mask = np.zeros(points.max(axis=0) - origin + 2, bool)
    mask[tuple((points - origin).T)] = True
    edges = []
    for axis, step in enumerate(np.eye(2, dtype=int)):
        # Where the mask changes along one axis, an edge runs along the other.
        starts = np.argwhere(np.diff(mask, axis=axis)) + origin + step
        edges.append(np.stack([starts, starts + step[::-1]], axis=1))
    return np.concatenate(edges)
