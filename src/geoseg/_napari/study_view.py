"""Showing one scan of a study at a time, and saving its labels on leaving it. It needs no Qt."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from napari import layers
from napari.components import ViewerModel
from napari.utils.notifications import show_info, show_warning

from geoseg._napari import reading, recovery, saving
from geoseg._napari.editor import Editor
from geoseg._napari.labelling import Labelling, empty_labels, is_lazy, record_of
from geoseg._napari.study import Scan, Study
from geoseg.io._errors import one_line
from geoseg.io._image import grid_of
from geoseg.io._image_files.nifti import is_sheared


def read_layers(study: Study, scan: Scan) -> list[layers.Layer]:
    """Return a scan's layers. The last has its labels: unsaved, saved or else empty."""
    images = reading.image_layers(scan.path, scan.series, None)
    image, saved = images[0], study.labels_file(scan)
    unsaved = study.output / f"{scan.stem}{recovery.ENDING}"
    if unsaved.exists() and saved and saved.stat().st_mtime > unsaved.stat().st_mtime:
        # Both may hold work, so the unsaved labels will open as a layer of their own.
        (aside := recovery.new_path(image)).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(unsaved, aside)
    if unsaved.exists():
        labels = recovery.recovered(unsaved, image)
    else:
        labels = reading.labels_layer(saved, image) if saved else empty_labels(image)
    record, ending = record_of(labels), _ending_for(image)
    record.names, record.colours, record.is_in_study = study.names, study.colours, True
    record.file, record.recovery = saved or study.output / f"{scan.stem}{ending}", unsaved
    record.image, labels.name = image.unique_id, "labels"
    return [*images, labels]


def _ending_for(image: layers.Image) -> str:
    """Choose NIfTI, unless it cannot hold the labels of an image."""
    if is_lazy(image) or image.ndim > 3:
        return ".ome.zarr"
    return ".nrrd" if is_sheared(grid_of(image.metadata["geoseg"])) else ".nii.gz"


def first_readable(
    study: Study, scans: Iterable[Scan]
) -> tuple[Scan, list[layers.Layer], list[str]]:
    """Return the first of some scans that opens, its layers, and the errors of those before it."""
    errors: list[str] = []
    for scan in scans:
        try:
            return scan, read_layers(study, scan), errors
        except (OSError, ValueError) as error:
            errors.append(one_line(error))
    raise ValueError(errors[0])


class StudyView:
    """A study in a viewer, whose editor turns to each scan's layers as they are added."""

    def __init__(self, study: Study, editor: Editor) -> None:
        self.study, self._editor = study, editor
        self._layers: list[layers.Layer] = []

    def show(self, scan: Scan, scan_layers: list[layers.Layer], skipped: list[str]) -> None:
        """Put a scan's layers in place of the last one's."""
        viewer: ViewerModel = self._editor.viewer
        for layer in reversed(self._layers):
            if layer in viewer.layers:
                viewer.layers.remove(layer)
        self._layers, self.study.current = scan_layers, scan
        for layer in scan_layers:
            viewer.add_layer(layer)
        viewer.reset_view()
        for error in skipped:
            show_warning(f"geoseg: skipped {error}")
        unsaved = record_of(scan_layers[-1]).recovery
        if unsaved is not None and unsaved.exists():
            show_info("geoseg: this scan's unsaved labels were recovered")
        self.study.save()

    def labelling(self) -> Labelling:
        """Return the labels of the scan in view, even if the user has turned to other layers."""
        return self._editor.labelling_of(self._layers[-1], self._layers[0])

    def save(self) -> None:
        """Save the scan's labels, unless they are unchanged, and the study."""
        if self._editor.running:
            raise ValueError("a click is still running; go on when it has finished")
        labelling, scan = self.labelling(), self.study.current
        file: Path | None = labelling.record.file
        is_missing = scan.is_done and self.study.labels_file(scan) is None
        if file is not None and (is_missing or not labelling.is_saved):
            saving.save(file, labelling)
        recovery.discard(labelling.record)
        self.study.save()

    def set_done(self, is_done: bool) -> None:
        """Say whether the scan in view is finished, and so is to be exported."""
        self.study.current.is_done = is_done
        self.save()

    def go_to(self, scans: list[Scan]) -> None:
        """Save, and open the first of some scans that can be read."""
        self.save()
        self.show(*first_readable(self.study, scans))

    def step(self, forwards: bool) -> None:
        """Go to the next or the last scan. Going on marks this one as done, if it has labels."""
        self.save()
        scans, scan = self.study.scans, self.study.current
        if forwards and self.study.labels_file(scan) is not None:
            self.set_done(True)
        index = scans.index(scan)
        if others := scans[index + 1 :] if forwards else scans[:index][::-1]:
            self.go_to(others)
        else:
            done = sum(each.is_done for each in scans)
            end = "last" if forwards else "first"
            show_info(f"geoseg: this is the {end} scan, and {done} of {len(scans)} are done")
