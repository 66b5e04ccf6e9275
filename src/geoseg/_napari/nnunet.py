"""Exporting a study as a data set for nnU-Net, version 2."""

import json
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg import io
from geoseg._napari.contrast import looks_like_ct
from geoseg._napari.study import Scan, Study, unused
from geoseg.io._errors import FileError
from geoseg.io._files import write_new_folder
from geoseg.io._image import grid_of, source_of
from geoseg.io._image_files import nifti
from geoseg.io._marker_files.labels import labels_on
from geoseg.io._scan import TimeNeededError
from geoseg.io._segments import default_name

_ENDING = ".nii.gz"
_RESERVED_NAMES = {"background", "ignore"}  # nnU-Net gives these their own meanings.


class Case(NamedTuple):
    """One image with its labels."""

    scan: Scan
    time: int | None
    image: io.Image
    labels: NDArray[Any]


def export(study: Study, parent: Path) -> Path:
    """Write the scans that are done into a new folder in `parent`, and return that folder."""
    if not any(scan.is_done for scan in study.scans):
        raise ValueError("no scan is done yet, so there is nothing to export")
    taken = {each.name[:10] for each in parent.glob("Dataset*")}
    prefix = next(name for n in count(1) if (name := f"Dataset{n:03}") not in taken)
    folder = parent / f"{prefix}_{_plain(study.folder.resolve().name)}"
    write_new_folder(folder, _files(study))
    return folder


def _plain(name: str) -> str:
    """Keep only the characters that are safe in any file name and command."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "scan"


def _cases(study: Study) -> Iterator[Case]:
    """Yield each scan that is done, or each of its time points that has labels."""
    for scan in study.scans:
        if not scan.is_done:
            continue
        if (path := study.labels_file(scan)) is None:
            raise FileError(
                f"{scan.path}: it is done, but its labels have gone from {study.output}"
            )
        try:
            image = io.read(scan.path, series=scan.series)
            if source_of(image).axes[0].kind != "time":
                yield Case(scan, None, image, labels_on(path, image).array)
                continue
        except ValueError as error:
            if not isinstance(error.__cause__, TimeNeededError):
                raise
        for time in range(source_of(io.read(scan.path, series=scan.series, time=0)).times):
            image = io.read(scan.path, series=scan.series, time=time)
            if (labels := labels_on(path, image).array).any():
                yield Case(scan, time, image, labels)


def _files(study: Study) -> Iterator[tuple[str, bytes]]:
    # nnU-Net needs labels from 1 with no gap, so a first pass finds those that there are.
    labels, channels, is_ct = set(study.names), set[int](), True
    for case in _cases(study):
        labels |= {int(label) for label in np.unique(case.labels) if label}
        channels.add(case.image.array.size // case.labels.size)
        is_ct &= looks_like_ct(case.image)
        if len(channels) > 1:
            raise FileError(f"{case.scan.path}: its number of channels is not that of the others")
    if not labels or min(labels) < 0:
        raise ValueError("the scans that are done have no labels, or have negative ones")

    ordered, sources, used = [0, *sorted(labels)], {}, set[str]()
    for scan, time, image, old in _cases(study):
        name = unused(_plain(scan.stem if time is None else f"{scan.stem}_t{time}"), used)
        sources[name] = scan.name
        if nifti.is_sheared(grid_of(image)):
            raise FileError(f"{scan.path}: its axes are sheared, which nnU-Net cannot read")
        new = np.searchsorted(ordered, old).astype(np.min_scalar_type(len(ordered)))
        yield f"labelsTr/{name}{_ENDING}", _encoded(new, image)
        for channel, pixels in enumerate(np.moveaxis(image.array.reshape(*old.shape, -1), -1, 0)):
            yield f"imagesTr/{name}_{channel:04}{_ENDING}", _encoded(pixels, image)

    numbers, used = {"background": 0}, set(_RESERVED_NAMES)
    for number, label in enumerate(ordered[1:], 1):
        numbers[unused(study.names.get(label, default_name(label)), used)] = number
    description = {
        "channel_names": {n: "CT" if is_ct else f"channel {n}" for n in range(channels.pop())},
        "labels": numbers,
        "numTraining": len(sources),
        "file_ending": _ENDING,
        "geoseg_scans": sources,
    }
    yield "dataset.json", json.dumps(description, indent=1).encode()


def _encoded(pixels: NDArray[Any], like: io.Image) -> bytes:
    """Return a NIfTI file on a scan's grid. An image and its labels thus get the same header."""
    if pixels.dtype.kind == "b" or pixels.dtype == np.float16:
        pixels = pixels.astype(np.float32)
    return nifti.encode(np.ascontiguousarray(pixels), like, _ENDING, {})
