"""The plugin on napari's model of a viewer, with no window."""

from queue import Queue

import files
import nibabel
import numpy as np
import pytest
from napari.components import ViewerModel
from npe2 import PluginManager
from numpy.testing import assert_allclose, assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN

from geoseg import io
from geoseg._napari import editor as module
from geoseg._napari import layers
from geoseg.models import Geodesic


class Editor(module.Editor):
    def __init__(self, data, **options):
        self.mail = Queue()
        super().__init__(ViewerModel(), self.mail.put)
        self.choose(self.viewer.add_image(data, **options), None)

    def settled(self):
        while self.running:
            self.mail.get(timeout=60)()
        return self.labels.data


def test_a_click_follows_the_layers_scale_and_so_does_the_mask():
    editor = Editor(DISCS, scale=(0.5, 0.2))
    editor.mark([(6, 9.6)])
    assert_array_equal(editor.settled(), FIRST)
    assert editor.labels.scale.tolist() == [0.5, 0.2]
    editor.image.translate = (100, -3)
    editor.next_object()
    editor.mark([(114, -0.2)])
    assert_array_equal(editor.settled(), FIRST + 2 * TWIN)
    assert editor.labels.translate.tolist() == [100, -3]


def test_a_new_click_cancels_a_stale_one():
    editor = Editor(DISCS)
    endless = Geodesic(sweeps=2**40)
    editor.model, default = endless, editor.model
    editor.mark([MARKER])
    editor.model = default
    editor.mark([(28, 14)])
    assert_array_equal(editor.settled(), FIRST | TWIN)


def test_a_quick_second_object_does_not_lose_the_first():
    editor = Editor(np.dstack([DISCS] * 4), rgb=True)
    editor.mark([MARKER])
    editor.next_object()
    editor.mark([(28, 14)])
    assert_array_equal(editor.settled(), FIRST + 2 * TWIN)
    editor.pick(MARKER)
    assert editor.labels.selected_label == 1


def test_a_fault_is_a_notification_and_loses_no_mask(monkeypatch):
    monkeypatch.setattr(module, "show_error", (heard := []).append)
    editor = Editor(DISCS)
    editor.mark([MARKER])
    editor.settled()
    editor.image.data = np.where(TWIN, np.nan, DISCS)
    editor.mark([(28, 14)])
    assert_array_equal(editor.settled(), FIRST)
    assert "image must be finite" in heard[0]
    editor.image.data = DISCS
    editor.mark([(28, 14)])
    assert_array_equal(editor.settled(), FIRST | TWIN)


def test_the_distance_is_shown_and_is_not_offered_as_an_image():
    editor = Editor(DISCS)
    editor.show_distance(True)
    editor.mark([MARKER])
    editor.settled()
    distance = editor.viewer.layers["distance"].data
    assert distance[MARKER] == 0 < distance[28, 14]
    assert editor.images() == [editor.image]


def test_a_mask_is_saved_with_its_files_geometry_or_else_its_layers(tmp_path):
    path = str(files.nifti(tmp_path / "scan.nii"))
    data, options, _ = layers.reader(path)(path)[0]
    editor = Editor(data, **options)
    layers.save(tmp_path / "mask.nii", editor.session()[1], editor.image)
    assert_allclose(nibabel.load(tmp_path / "mask.nii").affine, files.AFFINE, atol=1e-5)
    with pytest.raises(ValueError, match="never overwritten"):
        layers.save(tmp_path / "scan.nii", editor.labels, editor.image)

    editor = Editor(DISCS, scale=(0.5, 0.2), translate=(7, 3), units=("um", "um"))
    layers.save(tmp_path / "mask.nrrd", editor.session()[1], editor.image)
    saved = io.read(tmp_path / "mask.nrrd")
    assert_allclose([saved.spacing, saved._source.frame.origin], [(0.5, 0.2), (3, 7)])
    assert saved.unit == "µm"


def test_an_image_that_was_edited_in_place_is_read_again():
    editor = Editor(1.0 * FIRST)
    editor.mark([MARKER])
    editor.settled()
    editor.image.data[TWIN] = 1
    editor.mark([(28, 14)])
    assert_array_equal(editor.settled(), FIRST | TWIN)


def test_the_sample_opens_and_its_cells_can_be_clicked():
    PluginManager.instance().discover()
    (layer,) = ViewerModel().open_sample("geoseg", "cells")
    editor = Editor(layer.data)
    editor.mark([(55, 55)])
    assert 200 < editor.settled().sum() < 6000
