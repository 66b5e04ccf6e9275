"""TIFF, with ImageJ's and OME's calibration, through tifffile."""

import io
import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from geoseg.io._axes import Axis
from geoseg.io._files import listed, with_existing
from geoseg.io._image import Image, Source
from geoseg.io._image_files import tiff_calibration, tiff_series
from geoseg.io._image_files.pictures import painted_labels
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

_ALPHA = (1, 2)  # of the tag ExtraSamples
_KINDS: dict[str, Any] = {"C": "channel", "S": "channel", "T": "time"}
_KINDS |= dict.fromkeys("ZYX", "space")


def files(path: Path) -> list[Path]:
    """Return a file, and the others that OME or Micro-Manager spreads the same scan over."""
    others: list[Path] = []
    # A damaged file is reported when it is read.
    with suppress(Exception), tifffile.TiffFile(path) as file:
        if file.is_mmstack or file.is_ndtiff:
            prefix = re.split("(?<=_MMStack)|(?<=NDTiffStack)", path.name)[0]
            others += [f for f in listed(path.parent) if f.name.startswith(prefix)]
            others = [f for f in others if f.suffix.lower() in (".tif", ".tiff")]
        if file.is_ome:
            for element in ElementTree.fromstring(file.ome_metadata or "").iter():
                if name := element.get("FileName") or element.get("MetadataFile"):
                    others.append(path.parent / name)
    return with_existing(path, dict.fromkeys(others))


def read(path: Path, choice: Choice) -> Scan:
    """Read one image or stack. Its tags say what each axis is."""
    with tifffile.TiffFile(path) as file:
        series, names, array = tiff_series.chosen(file, choice.series)
        shape = array.shape
        real = [i for i, name in enumerate(names) if shape[i] > 1 or name in "YX"]
        names, array = "".join(names[i] for i in real), array.reshape([shape[i] for i in real])
        if "S" in names:
            names, array = names.replace("S", "") + "S", np.moveaxis(array, names.index("S"), -1)
        else:
            names, array = names + "S", array[..., None]
        array, source = _values(file, series, array)
        steps, view = tiff_calibration.of_series(file, series)
        resolution = tiff_calibration.resolution_of(series.keyframe)
    if "Z" not in names and "Z" in steps:  # then the planes of no named kind are the slices
        steps |= dict.fromkeys("IQ", steps["Z"])
    axes = [
        Axis(_KINDS.get(name), n, *steps.get(name, ()))
        for name, n in zip(names, array.shape, strict=True)
    ]
    return Scan(axes, array, source._replace(imagej=view, resolution=resolution))


def _values(
    file: tifffile.TiffFile, series: tifffile.TiffPageSeries, array: NDArray[Any]
) -> tuple[NDArray[Any], Source]:
    """Return the real values of an array whose last axis is the samples."""
    imagej, page = file.imagej_metadata or {}, series.keyframe
    labels, alone = None, "C" not in series.axes
    if page.extrasamples and page.extrasamples[-1] in _ALPHA:
        # Libraries tag any fourth plane as alpha, though it may be a channel.
        colour = array.dtype == np.uint8 and page.planarconfig == 1 and array.shape[-1] == 4
        if colour or array[..., -1].min() == array[..., -1].max():
            labels = painted_labels(array[..., :-1], array[..., -1]) if colour and alone else None
            array = array[..., :-1]
    # In a mask that stores white as 0, MATLAB's object is what shows white, while ImageJ's and
    # tifffile's is the values that are not 0.
    white_is_zero = page.photometric == 0 and not imagej
    if array.dtype == bool:
        inverted, white_is_zero = (
            white_is_zero and not file.is_shaped,
            white_is_zero and file.is_shaped,
        )
        array = (array != inverted).astype(np.uint8)
    # If the palette never darkens as the index rises, keep the indices; else convert to RGB.
    palette = page.colormap if not imagej and alone and array.shape[-1] == 1 else None
    if palette is not None and (np.diff(palette.sum(0, int)[: int(array.max()) + 1]) < 0).any():
        labels, array = array, palette.T[array[..., 0]]
    if "cf" in imagej:
        if imagej["cf"] not in range(4):
            raise ValueError(
                "ImageJ calibrates it by a curve that is no polynomial; save it as 32-bit"
            )
        terms = [float(imagej.get(f"c{power}", 0)) for power in range(imagej["cf"] + 2)]
        if terms == [-32768, 1]:  # this is how ImageJ stores signed values
            array = (array.astype(np.int32) - 32768).astype(np.int16)
        else:
            labels, array = array if alone else None, np.polynomial.polynomial.polyval(array, terms)
            if imagej.get("zeroclip"):
                array = array.clip(min=0)
    return array, Source(labels=labels, maybe_inverted=white_is_zero)


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store an ImageJ stack, or OME if the name asks for it or ImageJ lacks the type."""
    labels = labels.astype(np.uint8) if labels.dtype == bool else labels
    if labels.itemsize == 8:
        raise ValueError("TIFF viewers hold only labels of up to 32 bits; use .nii.gz or .nrrd")
    ome = end.startswith(".ome") or labels.dtype not in (np.uint8, np.uint16)
    options = tiff_calibration.ome_options(like) if ome else tiff_calibration.imagej_options(like)
    file = io.BytesIO()
    tifffile.imwrite(file, labels, photometric="minisblack", compression="zlib", **options)
    return file.getvalue()
