"""A real window, with the mouse and keys moved by the X server."""

import subprocess
import time

import files
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QApplication, QFileDialog
from samples import ball

from geoseg._cli import arguments, view

CENTRES = (7, 12, 14), (7, 28, 34), (7, 12, 52)
A, B, C = (ball((14, 40, 64), centre, 7, files.SPACING) for centre in CENTRES)


class User:
    def __init__(self, *words):
        self.viewer = view.opened(arguments.parse(["view", *map(str, words)]))
        self.viewer.window.resize(1300, 800)
        (self.panel,) = self.viewer.window.dock_widgets.values()
        self.canvas = self.viewer.window._qt_viewer.canvas
        self.do("windowfocus", int(self.viewer.window._qt_window.winId()))
        self.viewer.reset_view()

    def do(self, *command):
        """Let X act, and then wait for the window to hear of it and finish its work."""
        self.idle()
        subprocess.run(["xdotool", *map(str, command)], check=True)
        self.idle()

    def idle(self):
        quiet = 0
        while quiet < 15:
            QApplication.processEvents()
            time.sleep(0.01)
            quiet = 0 if self.panel.editor.running else quiet + 1

    def move(self, pixel):
        image, camera, native = (
            self.panel.editor.image,
            self.viewer.scene.camera,
            self.canvas.native,
        )
        world = np.array(image.data_to_world(pixel[-image.ndim :]))
        down, across = (world[-2:] - camera.center[-2:]) * camera.zoom
        at = native.mapToGlobal(native.rect().center() + QPoint(round(across), round(down)))
        self.do("mousemove", at.x(), at.y())

    def click(self, pixel, *keys):
        self.stroke([pixel], *keys)

    def stroke(self, path, *keys):
        self.move(path[0])
        self.do(*(word for key in keys for word in ("keydown", key)), "mousedown", 1)
        for pixel in path[1:]:
            self.move(pixel)
        self.do("mouseup", 1, *(word for key in keys for word in ("keyup", key)))

    def press(self, control):
        at = control.native.mapToGlobal(control.native.rect().center())
        self.do("mousemove", at.x(), at.y(), "click", 1)

    @property
    def labels(self):
        return self.panel.editor.labels.data


@pytest.fixture
def start():
    users = []
    yield lambda *words: users.append(User(*words)) or users[-1]
    for user in users:
        user.viewer.close()


@pytest.mark.parametrize("part", [np.s_[7], np.s_[:]], ids=["slice", "volume"])
def test_click_correct_undo_next_object_and_save(start, tmp_path, monkeypatch, part):
    a, b, c = A[part], B[part], C[part]
    user = start(files.nifti(tmp_path / "scan.nii.gz", a | b | c))
    if a.ndim == 3:
        user.viewer.dims.set_current_step(0, 7)
    user.click(CENTRES[0])
    assert_array_equal(user.labels, a)
    user.click(CENTRES[1])
    assert_array_equal(user.labels, a | b)
    user.click(CENTRES[0], "shift")
    assert_array_equal(user.labels, b)
    user.do("key", "u")
    assert_array_equal(user.labels, a | b)
    user.press(user.panel.next)
    centre = user.viewer.scene.camera.center
    user.stroke([(7, 12, 49), (7, 12, 52), (7, 13, 55)], "ctrl")
    assert_array_equal(user.labels, (a | b) + 2 * c)
    assert user.viewer.scene.camera.center == centre

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "m.nii.gz"), ""))
    user.press(user.panel.save)
    saved = nibabel.load(tmp_path / "m.nii.gz")
    assert_array_equal(saved.get_fdata().T, (a | b) + 2 * c)
    assert_allclose(saved.affine, files.AFFINE, atol=1e-5)


def test_picking_up_a_label_panning_and_closing_the_panel(start, tmp_path):
    scan = files.nifti(tmp_path / "scan.nii", (A | B | C)[7])
    user = start(scan, "--labels", files.nifti(tmp_path / "theirs.nii", 5 * A[7]))
    user.click(CENTRES[0], "shift")  # gives the canvas the keys
    user.do("key", "k")
    user.click(CENTRES[1])
    assert_array_equal(user.labels, 5 * (A | B)[7])
    user.do("key", "d")
    assert "distance" in user.viewer.layers

    centre = user.viewer.scene.camera.center
    user.stroke([CENTRES[2], (7, 16, 45)])
    assert user.viewer.scene.camera.center != centre
    assert_array_equal(user.labels, 5 * (A | B)[7])

    user.viewer.window.remove_dock_widget("all")
    assert user.panel._drag not in user.viewer.mouse_drag_callbacks


def test_grow_and_the_papers_model(start, tmp_path):
    radius = np.hypot(*np.mgrid[-60:61, -60:61])
    user = start(files.nifti(tmp_path / "a.nii", 1 * (radius < 15) + (radius < 40), np.eye(4)))
    user.click((60, 60))
    assert_array_equal(user.labels, radius < 15)
    user.do("key", *"gggg")
    assert_array_equal(user.labels, radius < 40)
    user.panel.model.value, user.panel.theta.value = "Geodesic (the paper's)", 20
    user.idle()
    assert user.panel.lam.visible
    assert 10 < radius[user.labels > 0].max() < 17


def test_renaming_and_switching_layers_keeps_each_image_with_its_labels(start, tmp_path):
    user = start(files.nifti(tmp_path / "scan.nii", (A | B)[7]))
    user.click(CENTRES[0])
    editor, other = user.panel.editor, user.viewer.add_image(C[7])
    image, labels = editor.image, editor.labels
    user.panel.image.value = other
    other.name = "renamed"
    assert (editor.image, editor.labels) == (other, None)
    user.panel.image.value = image
    labels.name = "liver"
    assert (editor.image, editor.labels) == (image, labels)
