"""DICOM, through pydicom.

A scan is read in three steps, each in its own module. `series` picks the files of one series.
`stacking` sorts their frames by position, and refuses any irregular grid. It calls `phases` to
order any frames that share a position. `pixels` then decodes the frames of the chosen time point.

Masks have two formats. A Segmentation is read by `segmentation` and written by
`segmentation_writer`. An RT Structure Set is read and written by `structure_set`. Both writers use
`derived` for the tags that they take from the scan.
"""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from geoseg.io._axes import Axis, check_size
from geoseg.io._errors import errors_naming
from geoseg.io._image import Image, ImageJCalibration, Source
from geoseg.io._image_files.dicom import segmentation, series, stacking, structure_set
from geoseg.io._image_files.dicom.pixels import real_values
from geoseg.io._planes import Plane, planes_of
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Labels


def read(files: list[Path], choice: Choice) -> Scan:
    """Read one file, or one series among a folder's files."""
    headers = series.choose(files, choice.series)
    planes = []
    for path, header in headers.items():
        with errors_naming(path):
            planes += planes_of(path, header)
    if planes[0].header.get("Modality") == "SEG":
        if len(headers) > 1:
            raise ValueError(f"it holds {len(headers)} segmentations; give one by itself")
        return segmentation.read(planes, choice.segment)

    volumes, axes, grid = stacking.stack(stacking.without_planning_picture(planes))
    first = volumes[0][0].header
    has_palette = "PALETTE" in first.get("PhotometricInterpretation", "")
    is_colour = has_palette or first.get("SamplesPerPixel", 1) > 1
    axes.append(Axis("channel", 3 if is_colour else 1))

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        wanted = [plane for volume in volumes[times] for plane in volume]
        check_size(len(wanted), *(axis.length for axis in axes[-3:]))
        array, padding = real_values(wanted)
        array = array.reshape(-1, *(axis.length for axis in axes[1:]))
        is_everything = len(wanted) == len(planes) and len(headers) == len(files)
        imagej = _imagej_calibration(wanted, is_everything)
        return array, Source(grid, padding=padding, imagej=imagej, planes=tuple(wanted))

    return Scan(axes, load, Source(grid))


def _imagej_calibration(planes: list[Plane], is_everything: bool) -> ImageJCalibration:
    """Return how ImageJ measures and numbers some slices.

    ImageJ stacks every image that it finds, by InstanceNumber and not by position. So its slice
    numbers are known only if `planes` holds every frame of every file. `is_everything` says whether
    it does.
    """
    keys = [(int(plane.header.get("InstanceNumber") or 0), plane.frame) for plane in planes]
    order: tuple[int, ...] = ()
    if is_everything and len(set(keys)) == len(keys):
        order = tuple(sorted(range(len(keys)), key=lambda index: keys[index]))
    # ImageJ takes a spacing only from these two tags, and otherwise measures in pixels.
    has_spacing = planes[0].tags.get("PixelSpacing") or planes[0].tags.get("ImagerPixelSpacing")
    return ImageJCalibration(steps=None if has_spacing else (1, 1), slices=order)


def labels_on(files: list[Path], like: Image, segment: int | str | None) -> Labels | None:
    """Read a Structure Set or a Segmentation onto a scan's pixels.

    Return None for several files, or for any other kind of DICOM. Also return None if the frames of
    a Segmentation can be matched to the scan neither by position nor by frame number.
    """
    if len(files) > 1:
        return None
    header = series.read_dataset(files[0])
    if header.get("Modality") == "RTSTRUCT" or "StructureSetROISequence" in header:
        return structure_set.labels_on(header, like, segment)
    if header.get("Modality") == "SEG" and "PixelData" in header:
        return segmentation.labels_on(planes_of(files[0], header), like, segment)
    return None
