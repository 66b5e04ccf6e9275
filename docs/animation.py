"""Click a real scan in napari, and save the README's animation and the manual's screenshot."""

import argparse
import time
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from pydicom.examples import get_path
from qtpy.QtWidgets import QApplication

from geoseg._cli import arguments, view

# This maps each object's name to the pixels that are clicked to find it.
OBJECTS = {
    "spleen": [(160, 380)],
    "kidney": [(225, 317)],
    "liver": [(139, 87)],
    "aorta": [(170, 254)],
}
# The mouse starts at this pixel of the scan.
START = 250, 440
# These are the corners of the mouse pointer, as offsets from its tip in screen pixels.
ARROW = np.array([(0, 0), (0, 24), (6, 18), (17, 17)])
# The mouse takes this many frames to reach each click.
FRAMES_PER_MOVE = 10
# A frame lasts this many milliseconds while the mouse moves, after a click, and at the end.
MOVE_DURATION, CLICK_DURATION, END_DURATION = 50, 1000, 2500
# The animation is kept small, so that the README loads quickly.
WIDTH, MAX_BYTES = 900, 10**6


class Recorder:
    """A window of napari, and the frames taken of it."""

    def __init__(self) -> None:
        self.viewer = view.open_viewer(arguments.parse(["view", str(get_path("overlay"))]))
        self.viewer.window.resize(1150, 660)
        (self.panel,) = self.viewer.window.dock_widgets.values()
        self.viewer.layers[0].name = "abdomen"
        self.viewer.layers[0].contrast_limits = 0, 700
        self.canvas = self.viewer.window._qt_viewer.canvas  # noqa: SLF001
        for dock in "dockLayerControls", "dockLayerList":
            getattr(self.viewer.window._qt_viewer, dock).hide()  # noqa: SLF001
        self.frames: list[Image.Image] = []
        self.milliseconds: list[int] = []
        self.screenshot()
        self.viewer.reset_view()

    def screenshot(self) -> Image.Image:
        """Return a picture of the window, after giving it time to finish a click."""
        for _ in range(40):
            QApplication.processEvents()
            time.sleep(0.01)
        pixels = self.viewer.screenshot(canvas_only=False, flash=False)
        return Image.fromarray(pixels).convert("RGB")

    def add_frame(self, picture: Image.Image, world: tuple[float, ...], milliseconds: int) -> None:
        """Add a frame, with the mouse drawn at a point of the scan."""
        native, transform = self.canvas.native, self.canvas.view.scene.transform
        corner = native.mapTo(native.window(), native.rect().topLeft())
        tip = transform.map(world[::-1])[:2] + np.array([corner.x(), corner.y()])
        frame = picture.copy()
        ImageDraw.Draw(frame).polygon((tip + ARROW).ravel().tolist(), "white", "black")
        self.frames.append(frame.resize((WIDTH, WIDTH * frame.height // frame.width)))
        self.milliseconds.append(milliseconds)


def main() -> None:
    """Write clicks.gif and napari.png into the folder on the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder

    recorder = Recorder()
    editor, picture = recorder.panel.editor, recorder.screenshot()
    mouse = editor.image.data_to_world(START)
    for name, clicks in OBJECTS.items():
        editor.next_object()
        editor.labelling().names[editor.selected_object().label] = name
        editor.labels.opacity = 0.5
        for click in map(editor.image.data_to_world, clicks):
            for position in np.linspace(mouse, click, FRAMES_PER_MOVE):
                recorder.add_frame(picture, tuple(position), MOVE_DURATION)
            mouse = click
            editor.add_prompt([click])
            picture = recorder.screenshot()
            recorder.add_frame(picture, mouse, CLICK_DURATION)
    recorder.milliseconds[-1] = END_DURATION

    picture.save(folder / "napari.png", optimize=True)
    # With one palette and no dithering, each frame stores only what changed.
    palette = recorder.frames[-1].quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in recorder.frames)
    path = folder / "clicks.gif"
    first.save(path, save_all=True, append_images=rest, duration=recorder.milliseconds, loop=0)
    recorder.viewer.close()
    if path.stat().st_size > MAX_BYTES:
        raise SystemExit(f"{path} is over {MAX_BYTES:,} bytes")


if __name__ == "__main__":
    main()
