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

from geoseg.io._axes import Axis, unit_named
from geoseg.io._files import listed, with_existing
from geoseg.io._image import Image, ImageJView, Source, axes_of, check_size
from geoseg.io._image_files.pictures import painted_labels
from geoseg.io._scan import Choice, Scan

_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # not inches, which are usually a default DPI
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
    """Read the one image or stack in a file. Its tags say what each axis is."""
    with tifffile.TiffFile(path) as file:
        series = [each for each in file.series if not each.keyframe.is_reduced] or file.series
        page, names, shape = series[0].keyframe, series[0].axes, series[0].shape
        if len(series) > 1:
            # Programs that write a stack page by page leave each as a series.
            if file.is_ome or any(each.shape != page.shape for each in series):
                raise ValueError(f"it holds {len(series)} separate images; save one of them")
            names, shape = "I" + names, (len(series), *shape)
        check_size(*shape)
        _check_whole(file, series[0].size // page.size)
        parts = [each.asarray() for each in series]
        array = (np.stack(parts) if len(parts) > 1 else parts[0]).reshape(shape)
        real = [i for i, name in enumerate(names) if shape[i] > 1 or name in "YX"]
        names, array = "".join(names[i] for i in real), array.reshape([shape[i] for i in real])
        if "S" in names:
            names, array = names.replace("S", "") + "S", np.moveaxis(array, names.index("S"), -1)
        else:
            names, array = names + "S", array[..., None]
        array, source = _values(file, page, array)
        steps, view = _calibration(file, page)
    if "Z" not in names and "Z" in steps:  # then the planes of no named kind are the slices
        steps |= dict.fromkeys("IQ", steps["Z"])
    axes = [
        Axis(_KINDS.get(name), n, *steps.get(name, ()))
        for name, n in zip(names, array.shape, strict=True)
    ]
    return Scan(axes, array, source._replace(imagej=view))


def _values(
    file: tifffile.TiffFile, page: tifffile.TiffPage, array: NDArray[Any]
) -> tuple[NDArray[Any], Source]:
    """Return the real values of an array whose last axis is the samples."""
    imagej, labels, alone = file.imagej_metadata or {}, None, "C" not in file.series[0].axes
    if page.extrasamples and page.extrasamples[-1] in _ALPHA:
        # Libraries tag any fourth plane as alpha, though it may be a channel.
        colour = array.dtype == np.uint8 and page.planarconfig == 1 and array.shape[-1] == 4
        if colour or array[..., -1].min() == array[..., -1].max():
            labels = painted_labels(array[..., :-1], array[..., -1]) if colour and alone else None
            array = array[..., :-1]
    # Where white is 0, MATLAB means the white pixels, but ImageJ and tifffile the stored ones.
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
    return array, Source(labels=labels, maybe_inverted=white_is_zero)


def _check_whole(file: tifffile.TiffFile, planes: int) -> None:
    """Refuse what tifffile would pad with zeros, or read in part, with only a log message."""
    series = file.series[0]
    claimed = (file.imagej_metadata or {}).get("images", planes)
    file.filehandle.seek(file.pages.next_page_offset)
    dangling = any(file.filehandle.read(file.tiff.offsetsize))
    holes = series.dataoffset is None and any(page is None for page in series)
    if claimed != planes or dangling or holes:
        raise ValueError("some of the planes that its header lists are missing")


def _calibration(
    file: tifffile.TiffFile, page: tifffile.TiffPage
) -> tuple[dict[str, tuple[float, str | None]], ImageJView]:
    """Return the step and the unit of each axis that has them, and how ImageJ measures."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata or "").find(".//{*}Pixels")
        sizes = {} if pixels is None else pixels.attrib
        keys = {axis: key for axis in "ZYX" if (key := f"PhysicalSize{axis}") in sizes}
        steps = {
            a: (float(sizes[k]), unit_named(sizes.get(f"{k}Unit", "µm"))) for a, k in keys.items()
        }
        return steps if {"X", "Y"} <= set(steps) else {}, ImageJView()
    ratios = (page.tags.valueof(name, (1, 1)) for name in ("YResolution", "XResolution"))
    y, x = (length / count if count and length else 1.0 for count, length in ratios)
    if (imagej := file.imagej_metadata) is not None:
        given = {"Z": abs(float(imagej.get("spacing", 1))), "Y": y, "X": x}
        steps = {
            a: (s, unit_named(imagej.get(f"{a.lower()}unit", imagej.get("unit"))))
            for a, s in given.items()
        }
        origin = float(imagej.get("yorigin", 0)), float(imagej.get("xorigin", 0))
        return steps, ImageJView((y, x), origin)
    code = page.tags.valueof("ResolutionUnit")
    if unit := _RESOLUTION_UNITS.get(code):
        return {"Y": (y, unit), "X": (x, unit)}, ImageJView()
    # ImageJ takes any resolution in inches but the usual 72 for a calibration.
    view = ImageJView((y, x) if code == 2 and x != 1 / 72 else (1, 1))
    return {"Y": (y / x, None), "X": (1.0, None)}, view


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store an ImageJ stack, or OME if the name asks for it or ImageJ lacks the type."""
    labels = labels.astype(np.uint8) if labels.dtype == bool else labels
    if labels.itemsize == 8:
        raise ValueError("TIFF viewers hold only labels of up to 32 bits; use .nii.gz or .nrrd")
    axes = dict(zip("ZYX"[-labels.ndim :], axes_of(like), strict=True))
    ome = end.startswith(".ome") or labels.dtype not in (np.uint8, np.uint16)
    names = "".join("T" if axis.kind == "time" else name for name, axis in axes.items())
    metadata: dict[str, object] = {"axes": names}
    for name, (_, _, step, unit) in axes.items():
        if not ome:
            text = ((step and unit) or "pixel").replace("µ", "u").encode("unicode_escape").decode()
            if name == "X" or not step or unit != axes["X"].unit:
                metadata[{"X": "unit"}.get(name, f"{name.lower()}unit")] = text
            if name == "Z" and step:
                metadata["spacing"] = step
        elif step and (unit or set(like.spacing) != {1}):
            metadata[f"PhysicalSize{name}"] = step
            metadata[f"PhysicalSize{name}Unit"] = {"inch": "in"}.get(unit or "", unit or "pixel")
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        labels,
        imagej=not ome,
        ome=ome,
        photometric="minisblack",
        compression="zlib",
        resolution=(1 / (axes["X"].step or 1), 1 / (axes["Y"].step or 1)),
        resolutionunit="none",
        metadata=metadata,
    )
    return file.getvalue()
