"""DICOM, through pydicom. Slices and frames must prove that they make a regular grid."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from geoseg.io._axes import Axis
from geoseg.io._errors import errors_naming
from geoseg.io._image import ImageJView, Source, check_size
from geoseg.io._image_files.dicom import segmentation, series
from geoseg.io._image_files.dicom.pixels import real_values
from geoseg.io._image_files.dicom.planes import Plane, planes_of
from geoseg.io._image_files.dicom.stacking import stacked
from geoseg.io._scan import Choice, Scan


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
        return segmentation.read(planes)
    table, axes, frame = stacked(planes)
    colour = first.get("SamplesPerPixel", 1) > 1 or "PALETTE" in first.get(
        "PhotometricInterpretation", ""
    )
    axes.append(Axis("channel", 3 if colour else 1))

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        wanted = [plane for volume in table[times] for plane in volume]
        check_size(len(wanted), *(axis.length for axis in axes[-3:]))
        array = real_values(wanted).reshape(-1, *(axis.length for axis in axes[1:]))
        # ImageJ counts every image that it finds, by their numbers and not by their places.
        order = sorted(range(len(wanted)), key=lambda i: _place_in_imagej(wanted[i]))
        numbers = {_place_in_imagej(plane) for plane in wanted}
        alone = len(numbers) == len(planes) and len(headers) == len(files)
        ultrasound = "SequenceOfUltrasoundRegions" in first and "PixelSpacing" not in first
        view = ImageJView((1, 1) if ultrasound else None, slices=tuple(order) * alone)
        return array, Source(frame, imagej=view, planes=tuple(wanted))

    return Scan(axes, load, Source(frame))


def _place_in_imagej(plane: Plane) -> tuple[int, int]:
    return int(plane.header.get("InstanceNumber") or 0), plane.frame
