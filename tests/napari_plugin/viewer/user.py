"""Somebody at `geoseg view`, whose mouse and keys are those of the X server."""

import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QApplication

from geoseg._cli import arguments, view


class User:
    waits_for_tracking = True

    def __init__(self, name, *words):
        self.name, self.screenshot_count = name, 0
        self.viewer = view.open_viewer(arguments.parse(["view", *map(str, words)]))
        self.viewer.window.resize(1300, 850)
        (self.panel,) = self.viewer.window.dock_widgets.values()
        self.window = self.viewer.window._qt_window
        self.canvas = self.viewer.window._qt_viewer.canvas
        self.do("windowfocus", int(self.window.winId()))
        self.viewer.reset_view()

    def close(self):
        # Qt may have deleted the window already.
        with suppress(RuntimeError):
            self.viewer.close()
        self.idle()

    def do(self, *command):
        """Run an xdotool command, and wait until the window has finished the work it causes."""
        self.idle()
        subprocess.run(["xdotool", *map(str, command)], check=True)
        self.idle()

    def idle(self):
        """Process events until the plugin has had no work for several rounds in a row."""
        quiet = 0
        while quiet < 8:
            QApplication.processEvents()
            time.sleep(0.01)
            quiet += 1
            with suppress(RuntimeError):
                panel = self.panel
                if (
                    panel.editor.running
                    or panel.mouse.preview.running
                    or panel.table_timer.isActive()
                    or (panel.finishing.tracker.running and self.waits_for_tracking)
                ):
                    quiet = 0

    def on_screen(self, pixel):
        self.idle()
        image, native = self.panel.editor.image, self.canvas.native
        world = np.array(image.data_to_world(pixel[-image.ndim :]))
        transform = self.canvas.view.transform * self.canvas.view.scene.transform
        x, y = transform.map(world[list(self.viewer.dims.displayed)][::-1])[:2]
        return native.mapToGlobal(QPoint(round(x), round(y)))

    def colour_at(self, pixel):
        at = self.on_screen(pixel)
        return QApplication.primaryScreen().grabWindow(0).toImage().pixelColor(at).name()

    def move(self, pixel):
        at = self.on_screen(pixel)
        self.do("mousemove", at.x(), at.y())

    def click(self, pixel, *keys):
        self.stroke([pixel], *keys)

    def stroke(self, path, *keys, during=lambda: None):
        self.move(path[0])
        self.do(*(word for key in keys for word in ("keydown", key)), "mousedown", 1)
        for pixel in path[1:]:
            self.move(pixel)
        during()
        self.do("mouseup", 1, *(word for key in keys for word in ("keyup", key)))

    def press(self, control, at=None, times=1):
        widget = getattr(control, "native", control)
        assert widget.isVisible()
        at = widget.mapToGlobal(at or QPoint(12, widget.height() // 2))
        self.do("mousemove", at.x(), at.y(), "click", "--repeat", times, "--delay", 30, 1)

    def expand(self, group):
        self.press(group.native.toggleButton())

    def press_cell(self, row, column, times=1):
        table = self.panel.table
        self.press(table.viewport(), table.visualItemRect(table.item(row, column)).center(), times)

    def cells(self, column):
        self.idle()
        return [self.panel.table.item(n, column).text() for n in range(self.panel.table.rowCount())]

    def screenshot(self):
        """Save a picture of the screen, if GEOSEG_SCREENSHOTS names a folder."""
        if folder := os.environ.get("GEOSEG_SCREENSHOTS"):
            self.idle()
            self.screenshot_count += 1
            Path(folder).mkdir(parents=True, exist_ok=True)
            picture = QApplication.primaryScreen().grabWindow(0)
            picture.save(f"{folder}/{self.name}-{self.screenshot_count}.png")

    @property
    def labels(self):
        return self.panel.editor.labels.data
