"""Clicks, drags and moves on the canvas."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np
from napari.components import ViewerModel
from napari.utils.notifications import show_info

from geoseg._napari.editor import Editor
from geoseg._napari.edits import DragTool, outline_of_drag
from geoseg._napari.errors import run_or_notify
from geoseg._napari.preview import Preview

# A press is still a click if the mouse moves by no more than this many pixels of the screen.
_CLICK_TOLERANCE = 4
# napari numbers the buttons from 1: left, right, middle, and then any others.
_RIGHT_BUTTON = 2


class Mouse:
    """The viewer's mouse callbacks. They do nothing while `is_enabled` returns False."""

    def __init__(self, editor: Editor, is_enabled: Callable[[], bool]) -> None:
        self._editor = editor
        self._is_enabled = is_enabled
        self.preview = Preview(editor)
        self.shows_preview = False
        # A drag with no Ctrl key draws with this tool. If it is None, such a drag pans.
        self.tool: Literal["box", "lasso"] | None = None

    def _handles_events(self, viewer: ViewerModel) -> bool:
        """Tell whether to handle mouse events. A tool such as napari's brush takes precedence."""
        layer = viewer.layers.selection.active
        if layer is not None and layer.mode != "pan_zoom":
            return False
        return self._editor.image is not None and self._is_enabled()

    def move(self, viewer: ViewerModel, event: Any) -> None:  # noqa: ANN401
        """Preview a click."""
        if not self.shows_preview or event.is_dragging or viewer.dims.ndisplay != 2:
            return
        # Errors are not reported while hovering. A click at the same place will report them.
        with suppress(ValueError):
            if self._handles_events(viewer):
                self.preview.move(event.position, remove="Shift" in event.modifiers)
                return
        self.preview.clear()

    def _tool_for(self, viewer: ViewerModel, event: Any) -> DragTool | None:  # noqa: ANN401
        """Return the tool that a drag draws with, or None if the drag is left to napari."""
        if viewer.dims.ndisplay != 2:
            return None
        if "Control" in event.modifiers or "Meta" in event.modifiers:
            return "stroke"
        return self.tool

    def drag(self, viewer: ViewerModel, event: Any) -> Iterator[None]:  # noqa: ANN401
        """Follow the mouse from press to release.

        napari resumes this generator at each move and at the release, with `event` updated.
        """
        if not self._handles_events(viewer) or event.button > _RIGHT_BUTTON:
            return
        editor, camera = self._editor, viewer.scene.camera
        tool = self._tool_for(viewer, event)
        remove = "Shift" in event.modifiers or event.button == _RIGHT_BUTTON
        path = [event.position]
        press_on_screen = np.array(event.pos)
        is_drag = False
        self.preview.clear()
        could_pan = camera.mouse_pan
        if tool is not None:
            camera.mouse_pan = False
        try:
            yield
            while event.type == "mouse_move":
                path.append(event.position)
                if abs(event.pos - press_on_screen).max() > _CLICK_TOLERANCE:
                    is_drag = True
                if is_drag and tool is not None:
                    line = outline_of_drag(editor.to_pixels(path), tool)
                    editor.overlays.show_outline(starts=line[:-1], ends=line[1:])
                yield
        finally:
            camera.mouse_pan = could_pan
            self.preview.clear()

        if viewer.dims.ndisplay == 3:
            if not is_drag:
                show_info("geoseg: click in the 2-D view")
        elif not is_drag:
            run_or_notify(partial(editor.add_prompt, path[:1], remove))
        elif tool is not None:
            run_or_notify(partial(editor.add_prompt, path, remove, tool))
