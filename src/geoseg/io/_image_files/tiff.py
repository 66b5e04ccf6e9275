"""TIFF, with its ImageJ and OME variants, through tifffile.

tifffile names each axis by a letter: X, Y and Z for space, T for time, C for channels on separate
pages, S for the samples of one pixel, such as RGB, and I or Q for an axis of unknown kind.
"""

import io
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from geoseg.io._axes import Axis, AxisKind
from geoseg.io._files import listed, with_existing
from geoseg.io._image import Image, Source
from geoseg.io._image_files import tiff_calibration, tiff_series
from geoseg.io._image_files.pictures import painted_labels
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

_AXIS_KINDS: dict[str, AxisKind] = {
    **dict.fromkeys("ZYX", "space"),
    "T": "time",
    "C": "channel",
    "S": "channel",
}
_ALPHA_SAMPLES = tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA
# ImageJ can calibrate a file's values by a curve, whose kind is a code in the field "cf". The codes
# 0 to 3 stand for the polynomials of degree 1 to 4.
_POLYNOMIAL_FITS = range(4)
# ImageJ adds this to signed 16-bit values to store them as unsigned. It also writes a calibration
# that subtracts it again.
_SIGNED_OFFSET = 32768


def files(path: Path) -> list[Path]:
    """Return `path`, and any other files of the same OME-TIFF or Micro-Manager scan."""
    others: list[Path] = []
    # A damaged file is reported when it is read.
    with suppress(Exception), tifffile.TiffFile(path) as file:
        if file.is_mmstack or file.is_ndtiff:
            prefix = re.split("(?<=_MMStack)|(?<=NDTiffStack)", path.name)[0]
            for other in listed(path.parent):
                if other.name.startswith(prefix) and other.suffix.lower() in (".tif", ".tiff"):
                    others.append(other)
        if file.is_ome:
            for element in ElementTree.fromstring(file.ome_metadata or "").iter():
                if name := element.get("FileName") or element.get("MetadataFile"):
                    others.append(path.parent / name)
    return with_existing(path, dict.fromkeys(others))


def read(path: Path, choice: Choice) -> Scan:
    """Read one image or stack. Its tags say what each axis is."""
    with tifffile.TiffFile(path) as file:
        series, letters, array = tiff_series.load(file, choice.series)
        letters, array = _with_samples_last(letters, array)
        array, source = _values(file, series, array)
        steps, imagej = tiff_calibration.of_series(file, series)
        resolution = tiff_calibration.resolution_of(series.keyframe)
    # If the file gives a spacing along Z but has no Z axis, its axis of unknown kind (I or Q) is
    # taken to hold the slices.
    if "Z" not in letters and "Z" in steps:
        steps |= dict.fromkeys("IQ", steps["Z"])
    axes = [
        Axis(_AXIS_KINDS.get(letter), length, *steps.get(letter, ()))
        for letter, length in zip(letters, array.shape, strict=True)
    ]
    return Scan(axes, array, source._replace(imagej=imagej, resolution=resolution))


def _with_samples_last(letters: str, array: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    """Drop the axes of length 1 other than Y and X, and then move or add an axis S at the end."""
    kept = [i for i, letter in enumerate(letters) if array.shape[i] > 1 or letter in "YX"]
    letters = "".join(letters[i] for i in kept)
    array = array.reshape([array.shape[i] for i in kept])
    if "S" not in letters:
        return letters + "S", array[..., None]
    return letters.replace("S", "") + "S", np.moveaxis(array, letters.index("S"), -1)


def _values(
    file: tifffile.TiffFile, series: tifffile.TiffPageSeries, array: NDArray[Any]
) -> tuple[NDArray[Any], Source]:
    """Return the pixel values that a file's stored samples stand for, and a `Source`.

    The last axis of `array` is S. The values take account of the file's alpha, its palette, its
    ImageJ calibration, and whether it stores white as 0. If reading the file as a mask should give
    other labels than those values, the `Source` holds the labels.
    """
    imagej, page = file.imagej_metadata or {}, series.keyframe
    # `Source.labels` has one label for each pixel. A file with channels on separate pages would
    # give one for each channel too, so no labels are kept for such a file.
    may_be_mask = "C" not in series.axes
    labels = None

    # TIFF libraries mark any fourth sample as alpha, even if it is really a channel of the image.
    # So an alpha sample is dropped only if it is constant, or if the image is ordinary 8-bit RGBA.
    if page.extrasamples and page.extrasamples[-1] in _ALPHA_SAMPLES:
        colours, alpha = array[..., :-1], array[..., -1]
        is_interleaved = page.planarconfig == tifffile.PLANARCONFIG.CONTIG
        is_rgba = array.dtype == np.uint8 and is_interleaved and array.shape[-1] == 4
        if is_rgba or alpha.min() == alpha.max():
            array = colours
        if is_rgba and may_be_mask:
            labels = painted_labels(colours, alpha)

    # A MinIsWhite file displays 0 as white. If the file is a mask, MATLAB stores the object as 0,
    # whereas ImageJ and tifffile store it as non-zero. A 1-bit file is taken to follow MATLAB, and
    # is inverted, unless ImageJ or tifffile wrote it. If `maybe_inverted` stays true, the code that
    # reads masks decides later which value is the object.
    maybe_inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and not imagej
    if array.dtype == bool:
        if maybe_inverted and not file.is_shaped:  # Only tifffile's own files are "shaped".
            array, maybe_inverted = ~array, False
        array = array.astype(np.uint8)

    # If the palette never darkens as the index rises, the indices serve as intensities. Otherwise
    # the pixels become the palette's colours, and the indices are kept as the labels.
    if not imagej and may_be_mask and array.shape[-1] == 1 and page.colormap is not None:
        brightness = page.colormap.sum(axis=0, dtype=int)[: int(array.max()) + 1]
        if (np.diff(brightness) < 0).any():
            labels, array = array, page.colormap.T[array[..., 0]]

    if "cf" in imagej:
        coefficients = _calibration_polynomial(imagej)
        if coefficients == [-_SIGNED_OFFSET, 1]:
            array = (array.astype(np.int32) - _SIGNED_OFFSET).astype(np.int16)
        else:
            labels = array if may_be_mask else None
            array = np.polynomial.polynomial.polyval(array, coefficients)
            if imagej.get("zeroclip"):
                array = array.clip(min=0)
    return array, Source(labels=labels, maybe_inverted=maybe_inverted)


def _calibration_polynomial(imagej: dict[str, Any]) -> list[float]:
    """Return the coefficients of ImageJ's calibration of values, the constant term first."""
    if imagej["cf"] not in _POLYNOMIAL_FITS:
        raise ValueError("ImageJ calibrates it by a curve that is no polynomial; save it as 32-bit")
    degree = imagej["cf"] + 1
    return [float(imagej.get(f"c{power}", 0)) for power in range(degree + 1)]


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Return the bytes of an ImageJ stack or an OME-TIFF that holds the labels.

    It is an OME-TIFF if `ending` starts with ".ome", or if ImageJ does not support the dtype.
    """
    if labels.dtype == bool:
        labels = labels.astype(np.uint8)
    if labels.itemsize == 8:
        raise ValueError("TIFF viewers hold only labels of up to 32 bits; use .nii.gz or .nrrd")
    if ending.startswith(".ome") or labels.dtype not in (np.uint8, np.uint16):
        options = tiff_calibration.ome_options(like)
    else:
        options = tiff_calibration.imagej_options(like)
    file = io.BytesIO()
    tifffile.imwrite(file, labels, photometric="minisblack", compression="zlib", **options)
    return file.getvalue()
