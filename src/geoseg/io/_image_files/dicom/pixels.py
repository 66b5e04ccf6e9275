"""The real values of DICOM frames."""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut
from pydicom.pixels.utils import pixel_array

from geoseg.io._errors import errors_naming
from geoseg.io._image import Padding
from geoseg.io._image_files import itk
from geoseg.io._image_files.dicom.series import opened
from geoseg.io._planes import Plane


def stored_values(path: Path) -> NDArray[Any]:
    """Return a file's frames as they are stored, but with colour as RGB, and the samples last."""
    data = opened(path, None)
    shape, syntax = (
        (-1, data.Rows, data.Columns, data.get("SamplesPerPixel", 1)),
        data.file_meta.TransferSyntaxUID,
    )
    data.NumberOfFrames = data.get("NumberOfFrames") or 1
    try:
        return pixel_array(data).reshape(shape)
    except (RuntimeError, NotImplementedError) as error:  # pydicom has no decoder that takes it
        try:
            return _through_gdcm(data).reshape(shape)
        except ValueError:
            raise ValueError(
                f"its pixels ({syntax.name}) are damaged, or need another decoder; "
                "try pip install 'pylibjpeg[all]'"
            ) from error


def _through_gdcm(data: Dataset) -> NDArray[Any]:
    """Decode with SimpleITK, from a copy with nothing in it that would make GDCM change values."""
    bare = data.group_dataset(0x0028)[:0x00280104]
    bare.update(data.group_dataset(0x7FE0))
    bare.file_meta, bare.SOPInstanceUID = data.file_meta, "1.2"
    bare.SOPClassUID = "1.2.840.10008.5.1.4.1.1.7.3"  # a secondary capture of many frames
    if data.get("SamplesPerPixel", 1) == 1:
        bare.PhotometricInterpretation = "MONOCHROME2"
    with tempfile.TemporaryDirectory() as folder:
        bare.save_as(path := Path(folder, "bare.dcm"), enforce_file_format=True)
        return itk.pixels(itk.opened(path, "GDCMImageIO"))


def _real(stored: NDArray[Any], plane: Plane) -> NDArray[Any]:
    header = plane.header
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        colours = apply_color_lut(stored[..., 0], header)[..., :3]
        narrow = stored.itemsize == 1 and colours.max() > 255
        return (colours >> 8).astype(np.uint8) if narrow else colours
    if (table := plane.tags.get("RealWorldValueLUTData")) is not None:
        index = stored.astype(np.int64) - plane.tags.get("RealWorldValueFirstValueMapped")
        if index.min() < 0 or index.max() >= np.size(table):
            raise ValueError("it has pixels that its table of real-world values does not cover")
        return np.asarray(np.ravel(table)[index])
    # A mapping to real-world values takes the place of the rescaling, as it does in highdicom.
    mapped = plane.numbers("RealWorldValueSlope", 1) is not None
    if header.get("ModalityLUTSequence") and not mapped:
        return apply_modality_lut(stored, header)
    slope, intercept, dose = (
        default if (value := plane.numbers(name, 1)) is None else float(value[0])
        for name, default in [
            ("RealWorldValueSlope" if mapped else "RescaleSlope", 1.0),
            ("RealWorldValueIntercept" if mapped else "RescaleIntercept", 0.0),
            ("DoseGridScaling", 1.0),
        ]
    )
    slope = (slope or 1) * dose
    if (slope, intercept) == (1, 0) or stored.shape[-1] > 1:
        return stored
    values: NDArray[Any] = stored * np.float64(slope) + intercept
    if stored.dtype.kind != "f" and slope % 1 == intercept % 1 == 0:
        bits, signed = header.get("BitsStored") or 8 * stored.itemsize, stored.dtype.kind == "i"
        ends = (np.array([0, 2.0**bits - 1]) - signed * 2.0 ** (bits - 1)) * slope + intercept
        for dtype in np.uint8, np.int8, np.uint16, np.int16, np.uint32, np.int32:
            if np.iinfo(dtype).min <= ends.min() and ends.max() <= np.iinfo(dtype).max:
                return values.astype(dtype)
    return values


def _padding(stored: NDArray[Any], header: Dataset) -> NDArray[np.bool_] | None:
    """Return which pixels only pad a grey frame to a rectangle, if its header says so."""
    prefix = {"float32": "Float", "float64": "DoubleFloat"}.get(stored.dtype.name, "")
    given = (header.get(f"{prefix}PixelPadding{name}") for name in ("Value", "RangeLimit"))
    ends = [value for value in given if isinstance(value, int | float)]
    if not ends or stored.shape[-1] > 1:
        return None
    if stored.dtype == np.int16:  # Scanners often store a negative value as if it were unsigned.
        ends = np.array(ends).astype(np.int16).tolist()
    return np.asarray((stored >= min(ends)) & (stored <= max(ends)))


def real_values(planes: list[Plane]) -> tuple[NDArray[Any], Padding | None]:
    """Return some frames in one array, each under its own rescaling, table or palette.

    If some pixels are only padding, also return the range of the others.
    """
    by_file, found = defaultdict(list), dict[int, NDArray[Any]]()
    extremes, padded = list[float](), False
    for place, plane in enumerate(planes):
        by_file[plane.path].append(place)
    for path, places in by_file.items():
        with errors_naming(path):
            frames = stored_values(path)
            for place in places:
                stored = frames[planes[place].frame]
                real = found[place] = _real(stored, planes[place])
                if (padding := _padding(stored, planes[place].header)) is not None:
                    real, padded = real[~padding[..., 0]], padded or bool(padding.any())
                if real.size:
                    extremes += [float(real.min()), float(real.max())]
    array = np.stack([found[place] for place in range(len(planes))])
    if padded and len(set(extremes)) > 1:
        return array, Padding((min(extremes), max(extremes)), (array.min(), array.max()))
    return array, None
