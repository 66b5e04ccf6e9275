"""Exporting a study as a data set for nnU-Net, version 2.

The data set is a folder such as Dataset001_scans. It holds imagesTr/CASE_0000.nii.gz and so on for
each channel of each case, labelsTr/CASE.nii.gz, and dataset.json.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg import io
from geoseg._napari.contrast import looks_like_ct
from geoseg._napari.study import Study, StudyScan, claim_unique_name
from geoseg.io._errors import FileError
from geoseg.io._files import write_new_folder
from geoseg.io._image import grid_of, source_of
from geoseg.io._image_files import nifti
from geoseg.io._marker_files.labels import labels_on
from geoseg.io._scan import TimeNeededError
from geoseg.io._segments import default_name

_ENDING = ".nii.gz"
# nnU-Net gives its own meanings to labels with these names.
_RESERVED_NAMES = {"background", "ignore"}


class TrainingCase(NamedTuple):
    """One image with its labels."""

    scan: StudyScan
    # This is the index of the time point, or None if the scan is not a time series.
    time: int | None
    image: io.Image
    labels: NDArray[Any]


class _Survey(NamedTuple):
    """What must be known of all the cases before the first can be written."""

    # These are the labels that the study names or that a case uses. They are sorted, and exclude 0.
    labels: list[int]
    channel_count: int
    is_ct: bool


def export(study: Study, parent: Path) -> Path:
    """Write the scans that are done into a new folder in `parent`, and return that folder."""
    if study.count_done() == 0:
        raise ValueError("no scan is done yet, so there is nothing to export")
    folder = parent / f"{_free_prefix(parent)}_{_safe_name(study.folder.resolve().name)}"
    write_new_folder(folder, _encode_data_set(study))
    return folder


def _free_prefix(parent: Path) -> str:
    """Return the first of Dataset001, Dataset002 and so on that is not yet used in `parent`."""
    used = {path.name[: len("Dataset001")] for path in parent.glob("Dataset*")}
    number = 1
    while f"Dataset{number:03}" in used:
        number += 1
    return f"Dataset{number:03}"


def _safe_name(name: str) -> str:
    """Keep only the characters that are safe in any file name and command."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "scan"


def _read_cases(study: Study) -> Iterator[TrainingCase]:
    """Yield each scan that is done, or for a time series each time point that has labels."""
    for scan in study.scans:
        if not scan.is_done:
            continue
        labels_path = study.labels_file(scan)
        if labels_path is None:
            raise FileError(
                f"{scan.path}: it is done, but its labels have gone from {study.output}"
            )
        case = _read_single_case(scan, labels_path)
        if case is None:
            yield from _read_time_points(scan, labels_path)
        else:
            yield case


def _read_single_case(scan: StudyScan, labels_path: Path) -> TrainingCase | None:
    """Read a scan as one case, or return None if it is a time series."""
    try:
        image = io.read(scan.path, series=scan.series)
        if source_of(image).axes[0].kind == "time":
            return None
        return TrainingCase(scan, None, image, labels_on(labels_path, image).array)
    except ValueError as error:
        # A series of volumes cannot be read without a choice of time point.
        if isinstance(error.__cause__, TimeNeededError):
            return None
        raise


def _read_time_points(scan: StudyScan, labels_path: Path) -> Iterator[TrainingCase]:
    """Yield a case for each labelled time point of a series."""
    time_count = source_of(io.read(scan.path, series=scan.series, time=0)).times
    for time in range(time_count):
        image = io.read(scan.path, series=scan.series, time=time)
        labels = labels_on(labels_path, image).array
        if labels.any():
            yield TrainingCase(scan, time, image, labels)


def _survey_cases(study: Study) -> _Survey:
    """Read every case once, and refuse cases that cannot make one data set."""
    labels = set(study.names)
    channel_counts = set()
    is_ct = True
    for case in _read_cases(study):
        labels |= {int(label) for label in np.unique(case.labels) if label != 0}
        channel_counts.add(case.image.array.size // case.labels.size)
        if len(channel_counts) > 1:
            raise FileError(f"{case.scan.path}: its number of channels is not that of the others")
        if not looks_like_ct(case.image):
            is_ct = False
    if not labels or min(labels) < 0 or not channel_counts:
        raise ValueError("the scans that are done have no labels, or have negative ones")
    return _Survey(sorted(labels), channel_counts.pop(), is_ct)


def _encode_data_set(study: Study) -> Iterator[tuple[str, bytes]]:
    """Yield the path and the contents of each file of the data set."""
    survey = _survey_cases(study)
    # nnU-Net needs labels with no gaps. So each label becomes its index in this list.
    old_labels = [0, *survey.labels]
    dtype = np.min_scalar_type(len(old_labels))
    scan_names: dict[str, str] = {}
    used_names: set[str] = set()
    for scan, time, image, labels in _read_cases(study):
        stem = scan.stem if time is None else f"{scan.stem}_t{time}"
        name = claim_unique_name(_safe_name(stem), used_names)
        scan_names[name] = scan.name
        if nifti.is_sheared(grid_of(image)):
            raise FileError(f"{scan.path}: its axes are sheared, which nnU-Net cannot read")
        renumbered = np.searchsorted(old_labels, labels).astype(dtype)
        yield f"labelsTr/{name}{_ENDING}", _encode_nifti(renumbered, image)
        channels_last = image.array.reshape(*labels.shape, -1)
        for channel, pixels in enumerate(np.moveaxis(channels_last, -1, 0)):
            yield f"imagesTr/{name}_{channel:04}{_ENDING}", _encode_nifti(pixels, image)
    yield "dataset.json", _encode_description(study, survey, scan_names)


def _encode_description(study: Study, survey: _Survey, scan_names: dict[str, str]) -> bytes:
    """Return the contents of dataset.json. `scan_names` gives the scan of each case."""
    new_labels = {"background": 0}
    used_names = set(_RESERVED_NAMES)
    for new_label, old_label in enumerate(survey.labels, 1):
        name = study.names.get(old_label, default_name(old_label))
        new_labels[claim_unique_name(name, used_names)] = new_label
    # nnU-Net normalises a channel named "CT" by the intensities of the whole data set, and any
    # other channel by those of each case alone.
    channel_names = {
        channel: "CT" if survey.is_ct else f"channel {channel}"
        for channel in range(survey.channel_count)
    }
    description = {
        "channel_names": channel_names,
        "labels": new_labels,
        "numTraining": len(scan_names),
        "file_ending": _ENDING,
        "geoseg_scans": scan_names,
    }
    return json.dumps(description, indent=1).encode()


def _encode_nifti(pixels: NDArray[Any], like: io.Image) -> bytes:
    """Return a NIfTI file on a scan's grid, so that an image and its labels share a geometry."""
    # NIfTI has neither of these types.
    if pixels.dtype.kind == "b" or pixels.dtype == np.float16:
        pixels = pixels.astype(np.float32)
    return nifti.encode(np.ascontiguousarray(pixels), like, _ENDING, {})
