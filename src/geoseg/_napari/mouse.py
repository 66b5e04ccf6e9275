"""Clicks, drags and moves on the canvas."""

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from napari.components import ViewerModel
from napari.utils.notifications import show_info

from geoseg._napari.editor import Editor
from geoseg._napari.marks import Tool, outline
from geoseg._napari.preview import Preview

_CLICK_TOLERANCE = 4  # screen pixels that the mouse may move in a click


class Mouse:
    """`act` must call a function, and show its error if it has one."""

    def __init__(
        self,
        editor: Editor,
        listening: Callable[[], bool],
        act: Callable[[Callable[[], None]], None],
    ) -> None:
        self._editor, self._listening, self._act = editor, listening, act
        self.preview, self.previews = Preview(editor), False
        self.tool: Literal["box", "lasso"] | None = None  # of a plain drag, which otherwise pans

    def _ours(self, viewer: ViewerModel) -> bool:
        layer = viewer.layers.selection.active
        other_tool = layer is not None and layer.mode != "pan_zoom"
        return not other_tool and self._editor.image is not None and self._listening()

    def move(self, viewer: ViewerModel, event: Any) -> None:  # noqa: ANN401
        """Preview a click."""
        if self.previews and not event.is_dragging and viewer.dims.ndisplay == 2:
            try:
                if self._ours(viewer):
                    self.preview.move(event.position, "Shift" in event.modifiers)
                    return
            except ValueError:  # a click there would say why
                pass
            self.preview.clear()

    def drag(self, viewer: ViewerModel, event: Any) -> Iterator[None]:  # noqa: ANN401
        """Follow the mouse from press to release."""
        if not self._ours(viewer) or event.button > 2:
            return
        stroke = "Control" in event.modifiers or "Meta" in event.modifiers
        tool: Tool | None = "stroke" if stroke else self.tool
        tool = tool if viewer.dims.ndisplay == 2 else None
        remove = "Shift" in event.modifiers or event.button == 2
        path, start, dragged = [event.position], np.array(event.pos), False
        self.preview.clear()
        pans = viewer.scene.camera.mouse_pan
        viewer.scene.camera.mouse_pan = pans and not tool
        try:
            yield
            while event.type == "mouse_move":
                path.append(event.position)
                dragged |= abs(event.pos - start).max() > _CLICK_TOLERANCE
                if tool and dragged:
                    line = outline(self._editor.in_pixels(path), tool)
                    self._editor.overlays.show_outline(line[:-1], line[1:])
                yield
        finally:
            viewer.scene.camera.mouse_pan = pans
            self.preview.clear()
        if viewer.dims.ndisplay == 3:
            if not dragged:
                show_info("geoseg: click in the 2-D view")
        elif not dragged:
            self._act(lambda: self._editor.mark(path[:1], remove))
        elif tool:
            self._act(lambda: self._editor.mark(path, remove, tool))
