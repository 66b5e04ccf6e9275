"""DICOM, through pydicom. Slices and frames must prove that they make a regular grid."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from geoseg.io._axes import Axis, check_size
from geoseg.io._errors import errors_naming
from geoseg.io._image import Image, ImageJCalibration, Source
from geoseg.io._image_files.dicom import segmentation, series, structure_set
from geoseg.io._image_files.dicom.pixels import real_values
from geoseg.io._image_files.dicom.stacking import stacked, without_planning_picture
from geoseg.io._planes import Plane, planes_of
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Labels


def read(files: list[Path], choice: Choice) -> Scan:
    """Read one file, or one series among a folder's files."""
    headers = series.chosen(files, choice.series)
    planes = []
    for path, header in headers.items():
        with errors_naming(path):
            planes += planes_of(path, header)
    first = planes[0].header
    if first.get("Modality") == "SEG":
        if len(headers) > 1:
            raise ValueError(f"it holds {len(headers)} segmentations; give one by itself")
        return segmentation.read(planes, choice.segment)
    table, axes, frame = stacked(without_planning_picture(planes))
    first = table[0][0].header
    palette = "PALETTE" in first.get("PhotometricInterpretation", "")
    axes.append(Axis("channel", 3 if palette or first.get("SamplesPerPixel", 1) > 1 else 1))

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        wanted = [plane for volume in table[times] for plane in volume]
        check_size(len(wanted), *(axis.length for axis in axes[-3:]))
        array, padding = real_values(wanted)
        array = array.reshape(-1, *(axis.length for axis in axes[1:]))
        # ImageJ counts every image that it finds, by their numbers and not by their places.
        order = sorted(range(len(wanted)), key=lambda i: _place_in_imagej(wanted[i]))
        numbers = {_place_in_imagej(plane) for plane in wanted}
        alone = len(numbers) == len(planes) and len(headers) == len(files)
        # ImageJ takes a spacing only from these two tags, and otherwise measures in pixels.
        calibrated = any(map(wanted[0].tags.get, ("PixelSpacing", "ImagerPixelSpacing")))
        view = ImageJCalibration(
            None if calibrated else (1, 1), slices=tuple(order) if alone else ()
        )
        return array, Source(frame, padding=padding, imagej=view, planes=tuple(wanted))

    return Scan(axes, load, Source(frame))


def labels_on(files: list[Path], like: Image, segment: int | str | None) -> Labels | None:
    """Put a Structure Set or a Segmentation straight onto its scan. Return None for other files."""
    if len(files) > 1:
        return None
    header = series.opened(files[0])
    if header.get("Modality") == "RTSTRUCT" or "StructureSetROISequence" in header:
        return structure_set.labels_on(header, like, segment)
    if header.get("Modality") == "SEG" and "PixelData" in header:
        return segmentation.labels_on(planes_of(files[0], header), like, segment)
    return None


def _place_in_imagej(plane: Plane) -> tuple[int, int]:
    return int(plane.header.get("InstanceNumber") or 0), plane.frame
