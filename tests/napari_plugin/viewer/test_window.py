"""A real window, with the mouse and keys moved by the X server."""

import csv

import files
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QMessageBox
from samples import ball

from geoseg import io

CENTRES = (7, 12, 14), (7, 28, 34), (7, 12, 52)
A, B, C = (ball((14, 40, 64), centre, 7, files.SPACING) for centre in CENTRES)
RADIUS = np.hypot(*np.mgrid[-60:61, -60:61])


@pytest.mark.parametrize("part", [np.s_[7], np.s_[:]], ids=["slice", "volume"])
def test_click_correct_undo_next_object_and_save(start, tmp_path, save_as, part):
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
    user.do("key", "r")
    assert_array_equal(user.labels, b)
    user.press(user.panel.undo)
    user.press(user.panel.next)
    centre = user.viewer.scene.camera.center
    user.stroke([(7, 12, 49), (7, 12, 52), (7, 13, 55)], "ctrl")
    assert_array_equal(user.labels, (a | b) + 2 * c)
    assert user.viewer.scene.camera.center == centre

    offered = save_as(tmp_path / "m")
    user.press(user.panel.save)
    assert "DICOM Segmentation (*.dcm)" in offered[0]
    saved = nibabel.load(tmp_path / "m.nii.gz")
    assert_array_equal(saved.get_fdata().T, (a | b) + 2 * c)
    assert_allclose(saved.affine, files.AFFINE, atol=1e-5)


def test_picking_up_a_label_panning_and_closing_the_panel(start, tmp_path):
    scan = files.nifti(tmp_path / "scan.nii", (A | B | C)[7])
    user = start(scan, "--labels", files.nifti(tmp_path / "theirs.nii", 5 * A[7]))
    # This click gives the keyboard's focus to the canvas.
    user.click(CENTRES[0], "shift")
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
    assert user.panel.mouse.drag not in user.viewer.mouse_drag_callbacks


def test_grow_and_the_papers_model(start, tmp_path):
    user = start(files.nifti(tmp_path / "a.nii", 1 * (RADIUS < 15) + (RADIUS < 40), np.eye(4)))
    user.click((60, 60))
    assert_array_equal(user.labels, RADIUS < 15)
    user.do("key", *"gggg")
    assert_array_equal(user.labels, RADIUS < 40)
    user.panel.model.value, user.panel.theta.value = "Geodesic (the paper's)", 20
    user.idle()
    user.expand(user.panel.settings)
    assert user.panel.lam.visible
    assert 10 < RADIUS[user.labels > 0].max() < 17


def test_renaming_and_switching_layers_keeps_each_image_with_its_labels(start, tmp_path):
    user = start(files.nifti(tmp_path / "scan.nii", (A | B)[7]))
    user.click(CENTRES[0])
    editor, other = user.panel.editor, user.viewer.add_image(C[7])
    image, labels = editor.image, editor.labels
    user.panel.image_list.value = other
    other.name = "renamed"
    assert (editor.image, editor.labels) == (other, None)
    user.panel.image_list.value = image
    labels.name = "liver"
    assert (editor.image, editor.labels) == (image, labels)


def test_markers_are_shown_and_deleting_one_takes_it_back(start, tmp_path):
    scan = files.nifti(tmp_path / "scan.nii", A | B | C)
    user = start(scan, "--labels", files.nifti(tmp_path / "theirs.nii", B))
    user.viewer.dims.set_current_step(0, 7)
    user.click(CENTRES[0])
    user.click(CENTRES[1], "shift")
    user.click(CENTRES[2])
    markers = user.viewer.layers["markers"]
    assert_allclose(markers.data, CENTRES, atol=0.3)
    assert [user.colour_at(centre) for centre in CENTRES] == ["#00ff00", "#ff00ff", "#00ff00"]
    user.screenshot()
    user.move(CENTRES[0])
    user.do("key", "Delete")
    assert_array_equal(user.labels, C)

    # Delete another marker with napari's own tool for points.
    user.viewer.layers.selection.active = markers
    user.do("key", "s")
    user.click(CENTRES[1])
    user.do("key", "Delete")
    assert_array_equal(user.labels, B | C)
    user.press(user.panel.next)
    assert not len(markers.data)
    user.press(user.panel.undo)
    assert len(markers.data) == 2


def test_a_box_and_a_lasso_on_one_slice_give_whole_objects(start, tmp_path):
    user = start(files.nifti(tmp_path / "scan.nii", A | B | C))
    user.viewer.dims.set_current_step(0, 7)
    user.click(CENTRES[2])
    centre = user.viewer.scene.camera.center
    user.do("key", "n", "t")
    user.stroke([(7, 3, 3), (7, 10, 10), (7, 21, 25)], during=user.screenshot)
    assert_array_equal(user.labels, C + 2 * A)
    user.do("key", "n", "t")
    turns = np.linspace(0, 6, 10)
    user.stroke(
        [(7, 28 + 10 * np.sin(t), 34 + 13 * np.cos(t)) for t in turns], during=user.screenshot
    )
    assert_array_equal(user.labels, C + 2 * A + 3 * B)
    assert user.viewer.scene.camera.center == centre
    user.screenshot()


def test_one_key_steps_through_the_candidates(start, tmp_path):
    user = start(files.nifti(tmp_path / "a.nii", 1 * (RADIUS < 15) + (RADIUS < 40), np.eye(4)))
    user.click((60, 60))
    user.do("key", "a")
    assert_array_equal(user.labels, RADIUS < 40)
    user.do("key", "u")
    assert_array_equal(user.labels, RADIUS < 15)


def test_the_preview_follows_the_mouse_and_changes_no_label(start, tmp_path):
    user = start(files.nifti(tmp_path / "scan.nii", A | B | C))
    user.viewer.dims.set_current_step(0, 7)
    user.expand(user.panel.view)
    user.press(user.panel.preview)
    for centre in CENTRES[:2]:
        user.move(centre)
        starts = user.viewer.layers["outline"].data[:, 0]
        assert_allclose((starts.min(axis=0) + starts.max(axis=0)) / 2, centre)
    assert user.colour_at(starts[0] + user.viewer.layers["outline"].data[0, 1] / 2) == "#ffff00"
    user.screenshot()
    assert not user.labels.any()
    user.click(CENTRES[1])
    assert_array_equal(user.labels, B)
    assert not len(user.viewer.layers["outline"].data)


def test_the_table_names_measures_and_saves_the_objects(start, tmp_path, save_as):
    noise = np.random.default_rng(0).normal(0, 20, A[7].shape)
    user = start(files.nifti(tmp_path / "scan.nii", 200 * A[7] + noise * ~A[7]))
    user.click(CENTRES[0])
    user.do("key", "n")
    # There is only noise here, so the confidence is low.
    user.click(CENTRES[2])
    table = user.panel.table
    user.press(table.viewport(), table.visualItemRect(table.item(0, 1)).center(), times=2)
    user.do("type", "=kidney")
    user.do("key", "Return")
    assert user.panel.editor.labels.selected_label == 1
    cells = [[table.item(row, column).text() for column in range(4)] for row in range(2)]
    assert cells[0][:3] == ["1", "=kidney", f"{A[7].sum() * 0.63:.3g} mm²"]
    assert ["low" in row[3] for row in cells] == [False, True]
    user.screenshot()

    user.press(table.viewport(), table.visualItemRect(table.item(0, 1)).center())
    user.do("key", "n")
    assert (user.panel.editor.labels.selected_label, table.item(0, 1).text()) == (3, "=kidney")
    user.panel.editor.labels.paint((35, 5), 3)
    user.idle()
    assert table.rowCount() == 3
    user.panel.editor.labels.undo()
    user.idle()
    assert table.rowCount() == 2

    save_as(tmp_path / "objects")
    user.expand(user.panel.settings)
    user.press(user.panel.save_table)
    with (tmp_path / "objects.csv").open(encoding="utf-8-sig") as file:
        first, second = csv.DictReader(file)
    assert (first["name"], first["unit"], second["low"]) == ("'=kidney", "mm^2", "yes")
    assert float(first["size"]) == pytest.approx(A[7].sum() * 0.63)


def test_scrolling_through_slices_does_not_count_the_volume_again(start, tmp_path):
    user = start(files.nifti(tmp_path / "scan.nii", 200 * A))
    user.click(CENTRES[0])
    panel, counted = user.panel, []
    panel.editor.labels.paint((7, 35, 5), 2)
    user.idle()
    panel.table_timer.timeout.connect(lambda: counted.append(panel.table.rowCount()))
    user.do("key", "Right", "Right")
    assert (user.viewer.dims.current_step[0] != 7, counted) == (True, [])
    panel.editor.labels.undo()
    user.idle()
    assert counted == [1]


def test_channels_and_time_points(start, tmp_path):
    series = np.array(
        [[[100 + 50 * each, 100 - 50 * each] for each in volume] for volume in (A, B)]
    )
    sizes = dict(zip(["PhysicalSize" + axis for axis in "ZYX"], files.SPACING, strict=True))
    tifffile.imwrite(
        tmp_path / "a.ome.tif", series.astype("u2"), metadata={"axes": "TZCYX"} | sizes
    )
    user = start(tmp_path / "a.ome.tif")
    user.viewer.dims.set_current_step((0, 1), (1, 7))
    user.click((1, *CENTRES[1]))
    assert_array_equal(user.labels, [0 * A, B])
    assert user.panel.table.item(0, 2).text().endswith("µm³")
    user.screenshot()
    user.viewer.dims.set_current_step(0, 0)
    user.idle()
    assert (user.panel.table.rowCount(), len(user.viewer.layers["markers"].data)) == (0, 0)


def test_ome_zarr_is_labelled_at_the_level_in_view_saved_and_opened_again(start, tmp_path, save_as):
    discs = {1: ((20_000, 20_000), 2500), 2: ((30_100, 40_100), 40)}
    group, datasets = zarr.open_group(tmp_path / "slide.ome.zarr", mode="w"), []
    for factor in 1, 8, 64:
        side = 50_176 // factor
        array = group.create_array(
            str(factor), shape=(1, side, side), chunks=(1, 512, 512), dtype="u1"
        )
        for centre, radius in discs.values():
            box = [slice((at - radius) // factor - 1, (at + radius) // factor + 2) for at in centre]
            y, x = (
                (i + 0.5) * factor - 0.5 - at for i, at in zip(np.ogrid[box], centre, strict=True)
            )
            array[0, *box] = 200 * (y**2 + x**2 <= radius**2)
        scale = [{"type": "scale", "scale": [1, factor / 2, factor / 2]}]
        datasets.append({"path": str(factor), "coordinateTransformations": scale})
    axes = [{"name": n, "type": "space", "unit": "micrometer"} for n in "yx"]
    axes.insert(0, {"name": "c", "type": "channel"})
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}

    user = start(tmp_path / "slide.ome.zarr")
    user.click(discs[1][0])
    assert user.panel.editor.labels.get_value((10_000, 10_000), world=True) == (2, 1)
    user.screenshot()
    user.do("key", "n")
    user.viewer.scene.camera.center, user.viewer.scene.camera.zoom = (15_050, 20_050), 4
    user.click(discs[2][0])
    user.screenshot()
    assert [bool(array.chunks) for array in user.labels[0].arrays] == [True, False, True]
    areas = [np.pi * (radius / 2) ** 2 for _, radius in discs.values()]
    assert_allclose([row.size for row in user.panel.editor.labelling().rows(())], areas, rtol=0.02)

    save_as(tmp_path / "mask")
    user.do("key", "w")
    user.close()
    user = start(tmp_path / "slide.ome.zarr", "--labels", tmp_path / "mask.ome.zarr")
    assert_allclose([row.size for row in user.panel.editor.labelling().rows(())], areas, rtol=0.02)


@pytest.mark.parametrize(
    ("order", "signs", "thick"),
    [
        ((0, 1, 2), (1, 1, 1), 2),
        ((2, 0, 1), (-1, 1, -1), 2),
        ((1, 2, 0), (1, -1, 1), 1),
        ((0, 1, 2), (-1, -1, 1), 0),
    ],
    ids=["axial", "axial, stored in another order", "coronal", "sagittal"],
)
def test_a_scan_opens_upright_and_is_saved_on_its_own_grid(
    start, tmp_path, save_as, order, signs, thick
):
    """The ball is on the patient's left, at the front, and towards the head."""
    spacing = np.where(np.arange(3) == thick, 2, 1)
    ras = ball((48, 48, 48), (12, 36, 36), 8, spacing)
    affine = np.eye(4)
    affine[:3, :3] = (np.diag(spacing) * signs)[:, order]
    stored = ras[tuple(slice(None, None, sign) for sign in signs)].transpose(order)
    user = start(files.nifti(tmp_path / "scan.nii", stored.T, affine))
    centre = np.argwhere(stored.T).mean(axis=0)
    across = user.viewer.dims.order[0]
    assert order[2 - across] == thick
    user.viewer.dims.set_current_step(across, round(centre[across]))
    user.idle()
    offset = user.on_screen(centre) - user.on_screen((23.5,) * 3)
    # In a sagittal view, the patient faces left.
    assert (offset.x() > 0, offset.y() < 0) == (thick != 0, True)
    user.click(centre)
    user.screenshot()
    save_as(tmp_path / "mask.nii")
    user.do("key", "w")
    saved = nibabel.load(tmp_path / "mask.nii")
    assert_array_equal(saved.get_fdata(), stored)
    assert_allclose(saved.affine, affine)


def test_unsaved_labels_are_not_lost_without_a_question(start, tmp_path, save_as):
    user = start(files.nifti(tmp_path / "scan.nii", (A | B)[7]))
    unsaved, window, button = user.panel.unsaved, user.window, QMessageBox.StandardButton
    user.click(CENTRES[0])
    labels = user.panel.editor.labels
    user.press(user.viewer.window._qt_viewer.layerButtons.deleteButton)
    assert labels not in user.viewer.layers
    user.screenshot()
    user.press(unsaved.question.button(button.Cancel))
    assert labels in user.viewer.layers

    user.viewer.window.remove_dock_widget("all")
    window.close()
    user.idle()
    save_as("", tmp_path / "mask.png")
    # The first file dialog is cancelled, so the window must stay open.
    user.press(unsaved.question.button(button.Save))
    assert window.isVisible()
    closed = []
    window.destroyed.connect(lambda: closed.append(True))
    window.close()
    user.idle()
    user.press(unsaved.question.button(button.Save))
    assert_array_equal(io.read(tmp_path / "mask.png").array, A[7])
    assert closed or not window.isVisible()


def test_reopening_the_panel_opening_another_scan_and_removing_every_layer(start, tmp_path):
    user = start(files.nifti(tmp_path / "scan.nii", A[7]))
    viewer, upright = user.viewer, user.viewer.scene.camera.orientation
    user.click(CENTRES[0])
    labels = user.panel.editor.labels
    viewer.window.remove_dock_widget("all")
    user.idle()
    assert [layer.name for layer in viewer.layers] == ["scan", "scan masks"]
    _, user.panel = viewer.window.add_plugin_dock_widget("geoseg")
    assert user.panel.editor.labels is labels

    viewer.open(files.nifti(tmp_path / "next.nii", B[7]), plugin="geoseg")
    user.click(CENTRES[1])
    assert_array_equal(user.labels, B[7])
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    for _ in range(2):
        user.idle()
        user.press(user.panel.unsaved.question.button(QMessageBox.StandardButton.Discard))
    assert (len(viewer.layers), user.panel.unsaved.question) == (0, None)
    assert viewer.scene.camera.orientation != upright
