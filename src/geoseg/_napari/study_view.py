"""Showing one scan of a study at a time, and saving its labels when the user moves to another.

This module needs no Qt.
"""

import shutil
from collections.abc import Iterable
from typing import NamedTuple

from napari import layers
from napari.utils.notifications import show_info, show_warning

from geoseg._napari import metadata_keys, reading, recovery, saving
from geoseg._napari.editor import Editor
from geoseg._napari.label_layers import empty_labels, is_lazy
from geoseg._napari.records import record_of
from geoseg._napari.study import Study, StudyScan
from geoseg.io._errors import one_line
from geoseg.io._image import grid_of
from geoseg.io._image_files.nifti import is_sheared


class OpenedScan(NamedTuple):
    """A scan that has been read, with its layers."""

    scan: StudyScan
    # There is one image layer for each channel.
    images: list[layers.Image]
    labels: layers.Labels
    # These are the errors of the scans that were tried before this one, and could not be read.
    skipped: list[str]


def open_first_readable(study: Study, scans: Iterable[StudyScan]) -> OpenedScan:
    """Read the first of some scans that can be read. If none can, raise the first one's error."""
    errors: list[str] = []
    for scan in scans:
        try:
            images = reading.read_image_layers(scan.path, scan.series, time=None)
            return OpenedScan(scan, images, _labels_for(study, scan, images[0]), errors)
        except (OSError, ValueError) as error:
            errors.append(one_line(error))
    raise ValueError(errors[0])


def _labels_for(study: Study, scan: StudyScan, image: layers.Image) -> layers.Labels:
    """Return a scan's unsaved labels if it has any, or else its saved ones, or else empty ones."""
    saved = study.labels_file(scan)
    unsaved = study.output / f"{scan.stem}{recovery.ENDING}"
    if unsaved.exists() and saved is not None and saved.stat().st_mtime > unsaved.stat().st_mtime:
        # The saved labels are newer than the recovery file, so either may hold work that the other
        # lacks. Move the recovery file to the folder where the panel looks for such files. The
        # panel then opens it as a separate layer, beside the saved labels.
        destination = recovery.new_path(image)
        destination.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(unsaved, destination)
    if unsaved.exists():
        labels = recovery.read_layer(unsaved, image)
    elif saved is not None:
        labels = reading.read_labels_layer(saved, image)
    else:
        labels = empty_labels(image)
    labels.name = "labels"

    record = record_of(labels)
    # The record shares the study's dictionaries, so a new name or colour applies to every scan.
    record.names, record.colours = study.names, study.colours
    record.is_in_study = True
    record.file = saved or study.output / f"{scan.stem}{_ending_for(image)}"
    record.recovery_file = unsaved
    record.image_id = image.unique_id
    return labels


def _ending_for(image: layers.Image) -> str:
    """Return the file ending for an image's labels. NIfTI is chosen if it can hold them."""
    if is_lazy(image) or image.ndim > 3:
        return ".ome.zarr"
    return ".nrrd" if is_sheared(grid_of(image.metadata[metadata_keys.SCAN])) else ".nii.gz"


class StudyView:
    """A study in a viewer.

    This class only adds each scan's layers. The plugin's panel then points the editor at them.
    """

    def __init__(self, study: Study, editor: Editor, first: OpenedScan) -> None:
        self.study = study
        self._editor = editor
        self._shown = first

    def show(self, opened: OpenedScan) -> None:
        """Put a scan's layers in place of those of the scan before."""
        viewer = self._editor.viewer
        for layer in reversed([*self._shown.images, self._shown.labels]):
            if layer in viewer.layers:
                viewer.layers.remove(layer)
        self._shown = opened
        self.study.current = opened.scan
        for layer in *opened.images, opened.labels:
            viewer.add_layer(layer)
        viewer.reset_view()
        for error in opened.skipped:
            show_warning(f"geoseg: skipped {error}")
        unsaved = record_of(opened.labels).recovery_file
        if unsaved is not None and unsaved.exists():
            show_info("geoseg: this scan's unsaved labels were recovered")
        self.study.save()

    def save(self) -> None:
        """Save the scan's labels, unless they are unchanged, and save the study."""
        if self._editor.running:
            raise ValueError("a click is still running; go on when it has finished")
        # The user may be editing other layers by now, so ask for this scan's layers explicitly.
        labelling = self._editor.labelling_of(self._shown.labels, self._shown.images[0])
        scan, file = self.study.current, labelling.record.file
        # The export needs a file for each scan that is done, even if its labels are empty.
        lacks_file = scan.is_done and self.study.labels_file(scan) is None
        if file is not None and (lacks_file or not labelling.is_saved):
            saving.save(file, labelling)
        recovery.discard(labelling.record)
        self.study.save()

    def set_done(self, is_done: bool) -> None:
        """Say whether the scan in view is finished, and so is to be exported."""
        self.study.current.is_done = is_done
        self.save()

    def go_to(self, scans: list[StudyScan]) -> None:
        """Save, and open the first of some scans that can be read."""
        self.save()
        self.show(open_first_readable(self.study, scans))

    def step(self, forwards: bool) -> None:
        """Go to the next or the previous scan. Going forwards marks a labelled scan as done."""
        self.save()
        scans, current = self.study.scans, self.study.current
        if forwards and self.study.labels_file(current) is not None:
            self.set_done(True)
        index = scans.index(current)
        remaining = scans[index + 1 :] if forwards else scans[:index][::-1]
        if remaining:
            self.go_to(remaining)
        else:
            end, done = "last" if forwards else "first", self.study.count_done()
            show_info(f"geoseg: this is the {end} scan, and {done} of {len(scans)} are done")
