"""Decoding DICOM frames, and converting their stored values to real ones.

A stored value is the integer in the file. Its real value, such as a CT number in Hounsfield units,
comes from the frame's rescaling, lookup table or palette.
"""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut
from pydicom.pixels.utils import pixel_array
from pydicom.tag import Tag

from geoseg.io._errors import errors_naming
from geoseg.io._image import Padding
from geoseg.io._image_files import itk
from geoseg.io._image_files.dicom.series import read_dataset
from geoseg.io._planes import Plane

# The first of these groups of tags describes the pixels, and the second holds them.
_IMAGE_PIXEL_GROUP, _PIXEL_DATA_GROUP = 0x0028, 0x7FE0
# In group 0028, the tags before this one give the pixels' layout, such as the number of rows. The
# tags from this one on say how to interpret the stored values, as the rescaling does.
_FIRST_VALUE_TAG = Tag("SmallestValidPixelValue")


def stored_values(path: Path) -> NDArray[Any]:
    """Return a file's stored values, as (frame, row, column, sample). Any colour is RGB."""
    data = read_dataset(path, with_pixels=True)
    shape = -1, data.Rows, data.Columns, data.get("SamplesPerPixel", 1)
    syntax = data.file_meta.TransferSyntaxUID
    data.NumberOfFrames = data.get("NumberOfFrames") or 1
    try:
        return pixel_array(data).reshape(shape)
    except (RuntimeError, NotImplementedError) as error:
        # None of pydicom's installed decoders can read these pixels.
        try:
            return _through_gdcm(data).reshape(shape)
        except ValueError:
            raise ValueError(
                f"its pixels ({syntax.name}) are damaged, or need another decoder; "
                "try pip install 'pylibjpeg[all]'"
            ) from error


def _through_gdcm(data: Dataset) -> NDArray[Any]:
    """Decode the stored values with GDCM, the DICOM library in SimpleITK.

    GDCM would apply tags such as the rescaling, so it is given a copy of the file without them.
    """
    bare = data.group_dataset(_IMAGE_PIXEL_GROUP)[:_FIRST_VALUE_TAG]
    bare.update(data.group_dataset(_PIXEL_DATA_GROUP))
    bare.file_meta, bare.SOPInstanceUID = data.file_meta, "1.2"
    bare.SOPClassUID = uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    if data.get("SamplesPerPixel", 1) == 1:
        # ITK would invert MONOCHROME1, and apply a palette.
        bare.PhotometricInterpretation = "MONOCHROME2"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bare.dcm")
        bare.save_as(path, enforce_file_format=True)
        return itk.pixels(itk.read_header(path, "GDCMImageIO"))


def _to_real(stored: NDArray[Any], plane: Plane) -> NDArray[Any]:
    """Return the real values of one frame, as (row, column, channel)."""
    header = plane.header
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        colours = apply_color_lut(stored[..., 0], header)[..., :3]
        # A palette may have 16-bit entries, but an 8-bit image is read as 8-bit colour.
        if stored.itemsize == 1 and colours.max() > 255:
            return np.asarray(colours >> 8, np.uint8)
        return colours

    # A mapping to real-world values takes the place of the rescaling, as it does in highdicom.
    if (table := plane.tags.get("RealWorldValueLUTData")) is not None:
        index = stored.astype(np.int64) - plane.tags.get("RealWorldValueFirstValueMapped")
        if index.min() < 0 or index.max() >= np.size(table):
            raise ValueError("it has pixels that its table of real-world values does not cover")
        return np.asarray(np.ravel(table)[index])
    if plane.numbers("RealWorldValueSlope", 1) is not None:
        return _rescaled(stored, plane, "RealWorldValueSlope", "RealWorldValueIntercept")
    if header.get("ModalityLUTSequence"):
        return apply_modality_lut(stored, header)
    return _rescaled(stored, plane, "RescaleSlope", "RescaleIntercept")


def _rescaled(
    stored: NDArray[Any], plane: Plane, slope_tag: str, intercept_tag: str
) -> NDArray[Any]:
    """Apply a slope and an intercept to a grey frame. If both are whole, integers stay integers."""

    def number(tag: str, default: float) -> float:
        value = plane.numbers(tag, 1)
        return default if value is None else float(value[0])

    # A slope of 0 would erase the image, so it is taken to be missing.
    slope = (number(slope_tag, 1) or 1) * number("DoseGridScaling", 1)
    intercept = number(intercept_tag, 0)
    if (slope, intercept) == (1, 0) or stored.shape[-1] > 1:
        return stored
    values: NDArray[Any] = stored * np.float64(slope) + intercept
    if stored.dtype.kind == "f" or slope % 1 != 0 or intercept % 1 != 0:
        return values

    # Choose the smallest type that holds the rescaling of every possible stored value. The type
    # then depends only on the header, and not on which values this frame happens to contain.
    bits = plane.header.get("BitsStored") or 8 * stored.itemsize
    lowest = -(2.0 ** (bits - 1)) if stored.dtype.kind == "i" else 0.0
    extremes = np.array([lowest, lowest + 2.0**bits - 1]) * slope + intercept
    for dtype in np.uint8, np.int8, np.uint16, np.int16, np.uint32, np.int32:
        if np.iinfo(dtype).min <= extremes.min() and extremes.max() <= np.iinfo(dtype).max:
            return values.astype(dtype)
    return values


def _padding_mask(stored: NDArray[Any], header: Dataset) -> NDArray[np.bool_] | None:
    """Return a mask of the padding pixels, which fill the frame outside the scanned area.

    The result is None if the frame is in colour, or if the header gives no padding value.
    """
    prefix = {"float32": "Float", "float64": "DoubleFloat"}.get(stored.dtype.name, "")
    given = (header.get(f"{prefix}PixelPadding{name}") for name in ("Value", "RangeLimit"))
    limits = [value for value in given if isinstance(value, int | float)]
    if not limits or stored.shape[-1] > 1:
        return None
    # Scanners often store a negative limit as if it were unsigned.
    if stored.dtype == np.int16:
        limits = np.array(limits).astype(np.int16).tolist()
    return np.asarray((stored >= min(limits)) & (stored <= max(limits)))[..., 0]


def real_values(planes: list[Plane]) -> tuple[NDArray[Any], Padding | None]:
    """Return the real values of some frames, as (frame, row, column, channel).

    The second result gives the range of the values with and without the padding pixels. It is None
    if there is no padding, or if the other pixels do not differ in value.
    """
    # Each file is decoded once, however many of its frames are wanted.
    indices_by_file = defaultdict(list)
    for index, plane in enumerate(planes):
        indices_by_file[plane.path].append(index)

    frames: dict[int, NDArray[Any]] = {}
    # These are the least and the greatest value of each frame, without its padding.
    extremes: list[float] = []
    has_padding = False
    for path, indices in indices_by_file.items():
        with errors_naming(path):
            stored_frames = stored_values(path)
            for index in indices:
                plane = planes[index]
                stored = stored_frames[plane.frame]
                frames[index] = unpadded = _to_real(stored, plane)
                is_padding = _padding_mask(stored, plane.header)
                if is_padding is not None and is_padding.any():
                    unpadded, has_padding = unpadded[~is_padding], True
                if unpadded.size:
                    extremes += [float(unpadded.min()), float(unpadded.max())]

    array = np.stack([frames[index] for index in range(len(planes))])
    if has_padding and len(set(extremes)) > 1:
        return array, Padding((min(extremes), max(extremes)), (array.min(), array.max()))
    return array, None
