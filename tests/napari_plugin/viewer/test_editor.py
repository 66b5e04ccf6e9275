"""The plugin on napari's model of a viewer, with no window."""

import csv
import json
from queue import Queue

import dask.array
import files
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from files import BALL
from napari.components import ViewerModel
from npe2 import PluginManager
from numpy.testing import assert_allclose, assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN, ball

from geoseg import io, segment
from geoseg._napari import editor as module
from geoseg._napari import errors, nnunet, reading, recovery, saving, sidecar
from geoseg._napari.channels import channels_of, images_in
from geoseg._napari.preview import Preview
from geoseg._napari.segmenting import PixelSource
from geoseg._napari.study import Study
from geoseg.io import read_labels
from geoseg.models import Geodesic


class Editor(module.Editor):
    """An editor with one image, whose posted functions run only when a test waits for them."""

    def __init__(self, data=None, *, path=None, **options):
        self.posted = Queue()
        super().__init__(ViewerModel(), self.posted.put)
        for each, settings, _ in (
            reading.read_layer_data(path) if path else [(data, options, "image")]
        ):
            self.viewer.add_image(each, **settings)
        self.choose(self.viewer.layers[0], None)

    def settled(self):
        while self.running:
            self.posted.get(timeout=60)()
        return self.labels.data

    def click(self, *position):
        self.viewer.dims.point = position
        self.add_prompt([position])
        return self.settled()

    def save(self, path):
        return saving.save(path, self.labelling())


def test_a_click_follows_the_layers_scale_and_so_does_the_mask():
    editor = Editor(DISCS, scale=(0.5, 0.2))
    editor.add_prompt([(6, 9.6)])
    assert_array_equal(editor.settled(), FIRST)
    assert editor.labels.scale.tolist() == [0.5, 0.2]
    editor.image.translate = (100, -3)
    editor.next_object()
    editor.add_prompt([(114, -0.2)])
    assert_array_equal(editor.settled(), FIRST + 2 * TWIN)
    assert editor.labels.translate.tolist() == [100, -3]


def test_a_new_click_cancels_a_stale_one():
    editor = Editor(DISCS)
    endless = Geodesic(sweeps=2**40)
    editor.model, default = endless, editor.model
    editor.add_prompt([MARKER])
    editor.model = default
    editor.add_prompt([(28, 14)])
    assert_array_equal(editor.settled(), FIRST | TWIN)


def test_a_quick_second_object_does_not_lose_the_first():
    editor = Editor(np.dstack([DISCS] * 4), rgb=True)
    editor.add_prompt([MARKER])
    editor.next_object()
    editor.add_prompt([(28, 14)])
    assert_array_equal(editor.settled(), FIRST + 2 * TWIN)
    editor.select_object_at(MARKER)
    assert editor.labels.selected_label == 1


def test_a_fault_is_a_notification_and_loses_no_mask(monkeypatch):
    monkeypatch.setattr(errors, "show_error", (heard := []).append)
    editor = Editor(DISCS)
    editor.add_prompt([MARKER])
    editor.settled()
    editor.image.data = np.where(TWIN, np.nan, DISCS)
    editor.add_prompt([(28, 14)])
    assert_array_equal(editor.settled(), FIRST)
    assert "image must be finite" in heard[0]
    editor.image.data = DISCS
    editor.add_prompt([(28, 14)])
    assert_array_equal(editor.settled(), FIRST | TWIN)


def test_the_distance_is_shown_and_is_not_offered_as_an_image():
    editor = Editor(DISCS)
    editor.overlays.show_distance(True)
    editor.add_prompt([MARKER])
    editor.settled()
    distance = editor.viewer.layers["distance"].data
    assert distance[MARKER] == 0 < distance[28, 14]
    assert images_in(editor.viewer) == [editor.image]


def test_a_mask_is_saved_with_its_files_geometry_or_else_its_layers(tmp_path):
    editor = Editor(path=files.nifti(tmp_path / "scan.nii"))
    editor.save(tmp_path / "mask.nii")
    assert_allclose(nibabel.load(tmp_path / "mask.nii").affine, files.AFFINE, atol=1e-5)
    with pytest.raises(ValueError, match="never overwritten"):
        editor.save(tmp_path / "scan.nii")

    Editor(DISCS, scale=(0.5, 0.2), translate=(7, 3), units=("um", "um")).save(
        tmp_path / "mask.nrrd"
    )
    saved = io.read(tmp_path / "mask.nrrd")
    assert_allclose([saved.spacing, saved._source.grid.origin], [(0.5, 0.2), (3, 7)])
    assert saved.unit == "µm"


def test_an_image_that_was_edited_in_place_is_read_again():
    editor = Editor(1.0 * FIRST)
    editor.add_prompt([MARKER])
    editor.settled()
    editor.image.data[TWIN] = 1
    editor.add_prompt([(28, 14)])
    assert_array_equal(editor.settled(), FIRST | TWIN)


def test_the_sample_opens_and_its_cells_can_be_clicked():
    PluginManager.instance().discover()
    (layer,) = ViewerModel().open_sample("geoseg", "cells")
    editor = Editor(layer.data)
    editor.add_prompt([(55, 55)])
    assert 200 < editor.settled().sum() < 6000


def test_channels_that_differ_in_opposite_ways_give_the_command_lines_mask(tmp_path):
    pixels = np.array([100 + 50 * FIRST, 100 - 50 * FIRST], np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, metadata={"axes": "CYX"})
    assert_array_equal(segment(pixels, MARKER, channel_axis=0).mask, FIRST)
    assert_array_equal(Editor(path=tmp_path / "a.tif").click(*MARKER), FIRST)


def test_a_hidden_channel_is_left_out():
    small, large = (ball((121, 121), (60, 60), radius) for radius in (15, 40))
    editor = Editor(np.array([large, small]), channel_axis=0)
    assert_array_equal(editor.click(60, 60), small)
    editor.undo()
    editor.viewer.layers[1].visible = False
    assert_array_equal(editor.click(60, 60), large)


def test_another_image_of_the_same_shape_is_no_channel():
    editor = Editor(np.array([DISCS, DISCS]), channel_axis=0)
    first, second = editor.viewer.layers
    other = editor.viewer.add_image(DISCS)
    for image, channels in (first, [first, second]), (second, [first, second]), (other, [other]):
        assert channels_of(image, editor.viewer) == channels


def test_each_axis_may_have_its_own_unit(tmp_path):
    volume = ball((14, 40, 64), (7, 15, 32), 12, (4, 1, 1))
    editor = Editor(volume, scale=(2, 500, 500), units=("um", "nm", "nm"))
    # The viewer measures in nanometres, the smallest unit of any axis.
    assert_array_equal(editor.click(14_000, 7500, 16_000), volume)
    (row,) = editor.labelling().rows(())
    assert (row.size, row.unit) == (pytest.approx(volume.sum() * 2000 * 500 * 500), "nm^3")
    editor.save(tmp_path / "mask.nrrd")
    assert_allclose(io.read(tmp_path / "mask.nrrd").spacing, (2000, 500, 500))


def test_a_series_of_volumes_is_saved_as_a_file_for_each_time_with_labels(tmp_path):
    series = np.array([0 * BALL, np.roll(BALL, 9, 2), BALL])
    editor = Editor(path=files.nifti(tmp_path / "scan.nii", series))
    editor.click(1, 21, 13.5, 28.7)
    assert_array_equal(editor.click(2, 21, 13.5, 22.4), series)
    assert [path.name for path in editor.save(tmp_path / "m.nii.gz")] == [
        "m_t1.nii.gz",
        "m_t2.nii.gz",
    ]
    assert_allclose(nibabel.load(tmp_path / "m_t1.nii.gz").affine, files.AFFINE, atol=1e-5)
    assert_array_equal(io.read(tmp_path / "m_t1.nii.gz").array, series[1])
    saving.save_table(tmp_path / "objects.csv", editor.labelling())
    table = csv.DictReader((tmp_path / "objects.csv").read_text("utf-8-sig").splitlines())
    assert [(row["time"], row["unit"]) for row in table] == [("1", "mm^3"), ("2", "mm^3")]

    editor.viewer.dims.set_point(0, 0)
    editor.undo()
    assert editor.time() == (2,)
    editor.save(tmp_path / "m.nii.gz")
    assert not io.read(tmp_path / "m_t2.nii.gz").array.any()


def test_a_cine_is_segmented_on_the_frame_in_view(tmp_path):
    cine = np.array([FIRST] * 5, np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", cine, imagej=True, metadata={"axes": "TYX"})
    editor = Editor(path=tmp_path / "a.tif")
    assert editor.click(3, *MARKER).sum(axis=(1, 2)).tolist() == [0, 0, 0, FIRST.sum(), 0]
    editor.viewer.dims.roll()
    with pytest.raises(ValueError, match="not space"):
        editor.click(3, *MARKER)


def test_save_offers_every_format_and_each_holds_the_labels(tmp_path):
    ends = {end for each in saving.FORMATS.values() for end in each}
    assert {".nii.gz", ".seg.nrrd", ".rtstruct.dcm", ".ome.zarr"} < ends
    editor = Editor(path=files.dicom_series(tmp_path / "scan", 9 * BALL[7:8]))
    expected = editor.click(13.5, 22.4)
    assert expected.any()
    for end in ends:
        editor.save(tmp_path / f"mask{end}")
        labels, _ = read_labels(tmp_path / f"mask{end}", io.read(tmp_path / "scan"))
        assert_array_equal(labels, expected)


def test_a_lazy_volume_keeps_its_labels_in_chunks_and_can_be_painted(tmp_path):
    editor = Editor(dask.array.from_array(np.pad(BALL, [(0, 0), (0, 300), (0, 0)]).astype("u1")))
    editor.image.scale = files.SPACING
    labels = editor.click(21, 13.5, 22.4)
    assert_array_equal(np.asarray(labels)[:, :40], BALL)
    editor.labels.brush_size = 1
    editor.labels.paint((7, 300, 3), 4)
    assert labels[7, 300, 3] == 4
    assert len(labels.arrays[0].chunks) == BALL.any(axis=(1, 2)).sum() + 1
    editor.labels.undo()
    editor.save(tmp_path / "mask.nrrd")
    assert_array_equal(io.read(tmp_path / "mask.nrrd").array[:, :40], BALL)


def test_an_object_stays_on_the_level_of_its_first_click():
    image = np.kron(DISCS, np.ones((4, 4)))
    editor = Editor([image, image[::2, ::2], DISCS], multiscale=True)
    editor.click(49.5, 193.5)
    editor.image.locked_data_level = 0
    fine, _, coarse = editor.click(113.5, 57.5)
    assert not fine.arrays[0].chunks
    assert_array_equal(np.asarray(coarse), FIRST | TWIN)
    assert_array_equal(np.asarray(fine), np.kron(FIRST | TWIN, np.ones((4, 4))))
    assert editor.labelling().rows(())[0].size == 16 * (FIRST | TWIN).sum()


def test_zarr_replaces_nothing_but_labels(tmp_path):
    zarr.open_group(tmp_path / "other.zarr", mode="w").attrs["mine"] = 1
    editor = Editor(DISCS)
    with pytest.raises(ValueError, match="never replaced"):
        editor.save(tmp_path / "other.zarr")
    with pytest.raises(ValueError, match=r"other\.zarr: it is not an OME-Zarr image"):
        reading.read_layer_data(tmp_path / "other.zarr")
    for _ in range(2):
        editor.save(tmp_path / "mask.zarr")
        editor.click(*MARKER)
    assert_array_equal(zarr.open_array(tmp_path / "mask.zarr/0")[:], FIRST)
    found = sorted(path.name for path in tmp_path.iterdir())
    assert found == ["mask.zarr", "mask.zarr.geoseg.json", "other.zarr"]


def test_zarr_labels_open_where_their_translation_puts_them(tmp_path):
    axes, volume = {"z": "nanometer", "y": "picometer", "x": "picometer"}, BALL.astype("u1")
    scan = files.ome_zarr(tmp_path / "a.zarr", volume, axes, [1, 500, 500])
    mask = files.ome_zarr(
        tmp_path / "b.zarr", volume, axes, [1, 500, 500], [0, 5000, 0], **{"image-label": {}}
    )
    ((data, options, _),) = reading.read_layer_data(scan)
    assert options["units"] == ["nm", "pm", "pm"]
    layer = reading.read_labels_layer(mask, ViewerModel().add_image(data, **options))
    assert_array_equal(layer.data, np.roll(BALL, 10, 1))


def test_a_stale_preview_is_dropped_and_never_waited_for():
    editor, default = Editor(DISCS), Editor(DISCS).model
    # With so many sweeps, the first preview ends only if it is cancelled.
    preview, editor.model = Preview(editor), Geodesic(sweeps=2**40)
    preview.move(MARKER)
    editor.model = default
    preview.move((28, 14))
    while preview.running:
        editor.posted.get(timeout=60)()
    starts = editor.viewer.layers["outline"].data[:, 0]
    assert_array_equal([starts.min(axis=0), starts.max(axis=0)], [(21.5, 7.5), (34.5, 20.5)])
    assert not editor.labels.data.any()


def test_a_size_leaves_out_what_a_finer_object_covers():
    radius = np.hypot(*np.mgrid[-199.5:200, -199.5:200])
    image = 1.0 * (radius < 150) + (np.roll(radius, 80, 1) < 20)
    editor = Editor([image, image[1::4, 1::4].clip(0, 1)], multiscale=True)
    editor.click(200, 170)
    editor.next_object()
    editor.image.locked_data_level = 0
    counts = np.bincount(np.asarray(editor.click(200, 280)[0]).ravel())[1:]
    assert counts[0] + counts[1] == 16 * editor.labelling().session.levels[1].counts(())[1]
    assert [row.size for row in editor.labelling().rows(())] == counts.tolist()


def test_labels_made_elsewhere_are_moved_onto_the_image_and_count_as_unsaved():
    editor = Editor(DISCS, scale=(0.5, 0.2))
    editor.choose(editor.image, editor.viewer.add_labels(5 * TWIN))
    assert not editor.labelling().is_saved
    assert editor.labels.get_value((14, 2.8), world=True) == 5


def test_a_new_object_does_not_take_the_name_of_one_that_was_undone():
    editor = Editor(DISCS)
    editor.click(*MARKER)
    editor.labelling().names[1] = "liver"
    editor.undo()
    editor.next_object()
    assert editor.labels.selected_label == 2


def test_a_colour_pyramid_with_time_is_labelled_and_saved(tmp_path):
    cine = np.moveaxis(np.array([[FIRST, TWIN]] * 3, np.uint8) * 200, 0, -1)
    levels = [cine.repeat(2, 1).repeat(2, 2), cine]
    editor = Editor(levels, multiscale=True, rgb=True, axis_labels="tyx", scale=(1, -1, 1))
    assert_array_equal(np.asarray(editor.click(1, -56.5, 28.5)[1]), [0 * TWIN, TWIN])
    editor.save(tmp_path / "mask.zarr")
    ((data, options, kind),) = reading.read_layer_data(tmp_path / "mask.zarr")
    assert_array_equal(data[0].compute()[:, ::2, ::2], [0 * TWIN, TWIN])
    assert (kind, options["scale"].tolist()) == ("labels", [1, -1, 1])


def test_each_echo_of_a_dicom_series_is_a_time_point(tmp_path):
    for echo in 1, 2:
        files.dicom_series(
            tmp_path / "scan", 9 * BALL * (echo == 2), f"{echo}-{{}}", EchoNumbers=echo
        )
    editor = Editor(path=tmp_path / "scan")
    editor.click(1, 21, 13.5, 22.4)
    (saved,) = editor.save(tmp_path / "mask.dcm")
    assert_array_equal(read_labels(saved, io.read(tmp_path / "scan", time=1))[0], BALL)


def test_one_volumes_labels_are_not_copied_to_every_time_point(tmp_path):
    editor = Editor(path=files.nifti(tmp_path / "scan.nii", np.array([BALL, BALL])))
    with pytest.raises(ValueError, match="one volume, so say which of the series with --time"):
        reading.read_labels_layer(files.nifti(tmp_path / "mask_t1.nii"), editor.image)
    both = files.nifti(tmp_path / "mask.nii", np.array([0 * BALL, BALL]))
    assert_array_equal(reading.read_labels_layer(both, editor.image).data, [0 * BALL, BALL])


def test_one_time_points_file_has_that_time_points_markers(tmp_path):
    editor = Editor(path=files.nifti(tmp_path / "scan.nii", np.array([BALL, BALL])))
    editor.click(1, 21, 13.5, 22.4)
    editor.save(tmp_path / "m.nii")
    (history,) = sidecar.read(tmp_path / "m_t1.nii").histories
    assert history.object_id == (1, ())
    assert_array_equal(history.pixels, np.flatnonzero(BALL))


def test_unsaved_labels_of_a_pyramid_are_recovered_on_their_own_levels():
    image = np.kron(DISCS, np.ones((4, 4)))
    editor = Editor([image, DISCS], multiscale=True)
    editor.click(49.5, 193.5)
    editor.next_object()
    editor.image.locked_data_level = 0
    expected = np.asarray(editor.click(113.5, 57.5)[0])
    recovery.update(editor.labelling(), pytest.fail).result()
    (path,) = recovery.paths_of(editor.image)
    editor.choose(editor.image, editor.viewer.add_layer(recovery.read_layer(path, editor.image)))
    assert_array_equal(np.asarray(editor.labels.data[0]), expected)
    assert [each.level for each in editor.labelling().session.histories()] == [1, 0]
    assert not editor.labelling().is_saved


def test_the_export_numbers_labels_without_gaps_and_keeps_each_channel(tmp_path):
    (tmp_path / "scans").mkdir()
    colour = np.dstack([200 * FIRST, 100 * TWIN, 0 * TWIN]).astype("u1")
    for name in "a; b.png", "a b.png", "later.png":
        PIL.Image.fromarray(colour).save(tmp_path / "scans" / name)
    study = Study(tmp_path / "scans", tmp_path / "labels")
    study.names |= {3: "Background", 9: "cell"}
    for scan in study.scans[:2]:
        io.write(study.output / f"{scan.stem}.nii.gz", 9 * FIRST + 5 * TWIN)
        scan.is_done = True
    (tmp_path / "Dataset001_Theirs").mkdir()
    folder = nnunet.export(study, tmp_path)
    described = json.loads((folder / "dataset.json").read_text())
    assert folder.name == "Dataset002_scans"
    assert described["labels"] == {"background": 0, "Background_2": 1, "Label 5": 2, "cell": 3}
    assert (described["numTraining"], len(described["channel_names"])) == (2, 3)
    assert_array_equal(io.read(folder / "labelsTr/a_b_2.nii.gz").array, 3 * FIRST + 2 * TWIN)
    assert_array_equal(io.read(folder / "imagesTr/a_b_0001.nii.gz").array, colour[..., 1])

    study.scans[2].is_done = True
    with pytest.raises(ValueError, match=r"later\.png: it is done, but its labels have gone"):
        nnunet.export(study, tmp_path)
    assert len(list(tmp_path.iterdir())) == 4


def test_a_series_that_is_done_with_no_labels_is_not_exported(tmp_path):
    (tmp_path / "scans").mkdir()
    files.nifti(tmp_path / "scans/a.nii", np.array([BALL, BALL]))
    study = Study(tmp_path / "scans", tmp_path / "labels")
    study.add_names(["liver"])
    study.output.mkdir()
    files.nifti(study.output / "a.nii.gz", 0 * np.array([BALL, BALL]))
    study.scans[0].is_done = True
    with pytest.raises(ValueError, match="have no labels"):
        nnunet.export(study, tmp_path)


def test_an_error_with_no_message_is_shown_by_its_name(monkeypatch):
    def run_out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr(errors, "show_error", (heard := []).append)
    monkeypatch.setattr(PixelSource, "read", run_out_of_memory)
    Editor(DISCS).click(*MARKER)
    assert heard == ["geoseg: MemoryError"]
