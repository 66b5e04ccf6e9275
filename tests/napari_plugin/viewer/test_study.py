"""Labelling a study in a real window: its scans, the finishing tools, tracking and the views."""

import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import files
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QFileDialog
from samples import ball, noisy
from scipy import ndimage

from geoseg import dice, io
from geoseg._napari.segmenting import PixelSource

CENTRES = (7, 12, 14), (7, 28, 34), (7, 12, 52)
A, B, C = (ball((14, 40, 64), centre, 7, files.SPACING) for centre in CENTRES)
CT = np.where(A | B | C, 100, -80)
CT[:, -2:] = -1000


@pytest.fixture
def study(tmp_path):
    """Return the arguments that open three scans, of which one is a DICOM series."""
    (scans := tmp_path / "scans").mkdir()
    files.nifti(scans / "case 1.nii.gz", CT)
    files.dicom_series(scans / "case 2", CT)
    files.nifti(scans / "case 10.nii", CT)
    return scans, "--output", tmp_path / "labels", "--names", "liver,spleen"


def click_in_volume(user, centre, *keys):
    user.viewer.dims.set_current_step(0, centre[0])
    user.click(centre, *keys)


def states(user):
    box = user.panel.study.scan.native
    return "".join(box.itemText(n)[0] for n in range(box.count())), box.currentIndex()


def test_a_study_is_stepped_through_resumed_and_exported(start, study, tmp_path, monkeypatch):
    user = start(*study)
    assert (user.cells(1), states(user)) == (["liver", "spleen"], ("–––", 0))
    click_in_volume(user, CENTRES[0])
    user.do("key", "n")
    user.click(CENTRES[1])
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor("#0080ff"))
    user.press_cell(1, 0, times=2)
    user.screenshot()
    user.do("key", "Next")
    assert (user.cells(1), states(user)) == (["liver", "spleen"], ("✓––", 1))
    assert_array_equal(nibabel.load(tmp_path / "labels/case 1.nii.gz").get_fdata().T, A + 2 * B)
    assert not user.labels.any()

    # The chosen row sets the label, whatever the order of the clicks.
    user.press_cell(1, 1)
    click_in_volume(user, CENTRES[2])
    assert_array_equal(user.labels, 2 * C)
    assert_allclose(user.panel.editor.labels.get_color(2), (0, 0.5, 1, 1), atol=0.01)
    # Closing a study saves its labels without asking.
    user.window.close()
    user.close()

    user = start(*study[:3])
    assert (user.cells(1), states(user)) == (["liver", "spleen"], ("✓…–", 1))
    assert_array_equal(user.labels, 2 * C)
    user.press(user.panel.study.done)
    user.press(user.panel.study.back)
    assert_array_equal(user.labels, A + 2 * B)
    assert_allclose(user.viewer.layers["markers"].data, [CENTRES[0]], atol=0.3)
    user.screenshot()

    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.press(user.panel.study.export)
    folder = tmp_path / "Dataset001_scans"
    described = json.loads((folder / "dataset.json").read_text())
    assert described["labels"] == {"background": 0, "liver": 1, "spleen": 2}
    assert (described["channel_names"], described["numTraining"]) == ({"0": "CT"}, 2)
    for name, expected in ("case_1", A + 2 * B), ("case_2", 2 * C):
        scan = nibabel.load(folder / f"imagesTr/{name}_0000.nii.gz")
        labels = nibabel.load(folder / f"labelsTr/{name}.nii.gz")
        assert_array_equal(scan.get_fdata().T, CT)
        assert_array_equal(labels.get_fdata().T, expected)
        assert_array_equal(scan.affine, labels.affine)


def test_a_scan_that_cannot_be_read_is_skipped(start, study):
    (study[0] / "case 1.nii.gz").write_bytes(b"not a scan")
    assert states(start(*study)) == ("–––", 1)


KILLED = """
import os, signal, sys, time
from user import User
user = User("killed", *sys.argv[1:])
user.viewer.dims.set_current_step(0, 7)
user.click((7, 12, 14))
user.press_cell(0, 1, times=2)
user.do("key", "ctrl+a")
user.do("type", "kidney")
user.do("key", "Return")
while user.panel.unsaved.recovery_timer.isActive():
    user.idle()
from geoseg._napari import recovery
recovery._THREAD.submit(int).result()
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("in_study", [True, False])
def test_unsaved_work_survives_a_killed_viewer(start, study, save_as, state_folder, in_study):
    words = study[:3] if in_study else [study[0] / "case 10.nii"]
    killed = subprocess.run([sys.executable, "-c", KILLED, *words], cwd=Path(__file__).parent)
    assert killed.returncode == -signal.SIGKILL
    user = start(*words)
    user.idle()
    assert_array_equal(user.labels, A)
    assert user.cells(1) == ["kidney"]
    assert float(user.cells(3)[0]) > 0.5
    user.screenshot()
    user.viewer.dims.set_current_step(0, 7)
    user.click(CENTRES[1])
    save_as(study[0].parent / "mask.nii")
    user.do("key", "w")
    assert not [*state_folder.rglob("*.npz"), *study[0].parent.rglob("*.npz")]


def test_names_markers_and_confidence_come_back_with_saved_labels(start, tmp_path, monkeypatch):
    scan, saved, proposed = files.nifti(tmp_path / "scan.nii", CT), tmp_path / "m.seg.nrrd", []
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *a: proposed.append(a[2]) or (str(saved), "")
    )
    user = start(scan)
    click_in_volume(user, CENTRES[0])
    user.click(CENTRES[1])
    user.press_cell(0, 1, times=2)
    user.do("type", "liver")
    user.do("key", "Return")
    confidence = user.cells(3)
    for _ in range(2):
        user.press(user.panel.save)
    assert proposed == ["mask", str(saved)]
    assert io.read_labels(saved, io.read(scan))[1] == {1: "liver"}
    user.close()

    for words in (scan, "--labels", saved), (scan,):
        user = start(*words)
        if len(words) == 1:
            user.viewer.open(saved, plugin="geoseg")
        assert (user.cells(1), user.cells(3)) == (["liver"], confidence)
        user.viewer.dims.set_current_step(0, 7)
        # A new window knows where the mouse is only once the mouse has moved.
        for centre in CENTRES[1], CENTRES[0]:
            user.move(centre)
        user.canvas.native.setFocus()
        user.do("key", "Delete")
        assert_array_equal(user.labels, B)
        user.do("key", "u")
        user.close()


def test_each_finishing_tool_is_one_step_of_undo(start, tmp_path):
    disc, speck = ball((90, 100), (45, 45), 25), ball((90, 100), (8, 90), 2)
    hole, rough = ball(disc.shape, (45, 50), 3), np.roll(disc, 5, axis=1)
    rough[45, 76:81] = True
    given = rough & ~hole | speck
    scan = files.nifti(tmp_path / "scan.nii", noisy(100 * disc, 3), np.diag([2, 2, 2, 1]))
    user = start(scan, "--labels", files.nifti(tmp_path / "m.nii", given, np.diag([2, 2, 2, 1])))
    tools = user.panel.finishing
    user.expand(tools)
    tools.low.value, tools.high.value = 50, 150
    checks = {
        tools.snap: lambda mask: dice(mask, disc) > 0.99,
        tools.smooth: lambda mask: not mask[45, 78] and dice(mask, given) > 0.95,
        tools.fill: lambda mask: np.array_equal(mask, given | hole),
        tools.largest: lambda mask: np.array_equal(mask, given & ~speck),
        tools.grow: lambda mask: np.array_equal(mask, ndimage.distance_transform_edt(~given) <= 2),
        tools.shrink: lambda mask: np.array_equal(mask, ndimage.distance_transform_edt(given) > 2),
        tools.keep: lambda mask: np.array_equal(mask, given & disc),
    }
    for control, is_right in checks.items():
        user.press(control)
        assert is_right(user.labels > 0), control.text
        user.press(user.panel.undo)
        assert_array_equal(user.labels, given)
    user.screenshot()


def test_each_click_may_be_a_new_object(start, tmp_path):
    user = start(files.nifti(tmp_path / "scan.nii", (A | B | C)[7]))
    user.press(user.panel.object_per_click)
    for centre in CENTRES:
        user.click(centre)
    assert_array_equal(user.labels, (A + 2 * B + 3 * C)[7])
    user.screenshot()
    user.click(CENTRES[0], "shift")
    assert_array_equal(user.labels, (2 * B + 3 * C)[7])


def test_an_object_is_tracked_cancelled_and_undone(start, tmp_path, monkeypatch):
    series = np.array([ball((60, 80), (30, 20 + 3 * t), 12 * (t < 7) - 0.5) for t in range(9)])
    series[7:] = False
    pixels = (100 * series).astype("u1")
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, metadata={"axes": "TYX"})
    user = start(tmp_path / "a.tif")
    click_in_volume(user, (2, 30, 26))
    user.do("key", "shift+t")
    assert_array_equal(user.labels, series)
    user.do("key", "u")
    assert np.flatnonzero(user.labels.any(axis=(1, 2))).tolist() == [2]
    user.viewer.dims.set_current_step(0, 2)

    # Reading the frame 5 waits until the tracking has been cancelled.
    cancelled, read, tools = threading.Event(), PixelSource.read, user.panel.finishing
    monkeypatch.setattr(
        PixelSource,
        "read",
        lambda source, *box: (source.time != (5,) or cancelled.wait(60)) and read(source, *box),
    )
    user.expand(tools)
    user.waits_for_tracking = False
    user.press(tools.track)
    while tools.progress.value < 2:
        user.idle()
    assert (tools.progress.visible, tools.progress.max) == (True, 8)
    user.screenshot()
    user.press(tools.track)
    cancelled.set()
    user.idle()
    assert np.flatnonzero(user.labels.any(axis=(1, 2))).tolist() == [2, 3, 4]
    assert not tools.progress.visible


def test_a_row_goes_to_its_object_and_keys_show_each_plane_through_it(start, tmp_path):
    """The ball is on the patient's left, at the front, and towards the head."""
    ras = ball((48, 48, 48), (12, 36, 37), 8)
    scan = files.nifti(tmp_path / "scan.nii", ras.T, np.eye(4))
    user = start(scan, "--labels", files.nifti(tmp_path / "m.nii", ras.T, np.eye(4)))
    user.cells(0)
    user.press_cell(0, 0)
    assert user.viewer.dims.current_step == (37, 36, 12)
    user.viewer.dims.current_step = 0, 0, 0
    user.canvas.native.setFocus()
    steps = [("shift+c", 1), ("shift+s", 2), ("shift+a", 0), ("ctrl+e", None), ("ctrl+e", None)]
    seen = set()
    for key, across in steps:
        user.do("key", key)
        if across is not None:
            assert user.viewer.dims.order[0] == across
        seen.add(across := user.viewer.dims.order[0])
        assert user.viewer.dims.current_step == (37, 36, 12)
        offset = user.on_screen((37, 36, 12)) - user.on_screen((23.5,) * 3)
        assert (offset.x() > 0, offset.y() < 0) == (across != 2, True)
        assert user.viewer.dims.order[1] == (1 if across == 0 else 0)
        user.screenshot()
    assert seen == {0, 1, 2}


@pytest.mark.parametrize(
    ("tags", "window"),
    [({}, [-160, 240]), ({"WindowCenter": [50, 9], "WindowWidth": [200, 9]}, [-50, 150])],
)
def test_a_ct_opens_in_its_own_window_and_has_presets(start, tmp_path, tags, window):
    user = start(files.dicom_series(tmp_path / "ct", CT, **tags))
    image = user.panel.editor.image
    assert (image.contrast_limits, image.contrast_limits_range[0]) == (window, -1000)
    user.expand(user.panel.view)
    user.press(user.panel.view.window)
    user.do("key", "Down", "Down", "Down", "Return")
    assert image.contrast_limits == [-1350, 150]
    user.screenshot()
