"""The spacing of a TIFF, which is in its tags, in ImageJ's description or in OME's."""

import math
import re
from typing import Any, TypeAlias
from xml.etree import ElementTree

import tifffile

from geoseg.io._axes import Axis, unit_named
from geoseg.io._image import Image, ImageJCalibration, Resolution, axes_of, source_of

# The step and the unit of each of the axes Z, Y and X that has them.
Steps: TypeAlias = dict[str, tuple[float, str | None]]

_NO_UNIT, _INCH, _CENTIMETRE = 1, 2, 3  # These are values of the tag ResolutionUnit.
_TAG_UNITS: dict[int | None, str] = {_CENTIMETRE: "cm", 4: "mm", 5: "µm"}  # Inches are a DPI.
_MICRONS_IN_A_CM = 1e4
# ImageJ measures in µm if a pixel is at most this many cm. Its own files have the lower limit.
_SMALL_PIXEL, _SMALL_IMAGEJ_PIXEL = 1e-3, 1e-4


def resolution_of(page: tifffile.TiffPage) -> Resolution:
    """Return a page's tags."""
    x, y = (page.tags.valueof(name, (1, 1)) for name in ("XResolution", "YResolution"))
    x, y = (tuple(each[:2]) if all(each[:2]) else (1, 1) for each in (x, y))
    unit = page.tags.valueof("ResolutionUnit")
    return Resolution(x, y, None if unit is None else int(unit))


def _pixel_size(resolution: Resolution) -> tuple[float, float]:
    """Return a pixel's height and width, in the unit of the tags."""
    return resolution.y[1] / resolution.y[0], resolution.x[1] / resolution.x[0]


def of_series(
    file: tifffile.TiffFile, series: tifffile.TiffPageSeries
) -> tuple[Steps, ImageJCalibration]:
    """Return the steps of an image, and how ImageJ measures it."""
    if file.is_ome:
        return _ome(file.ome_metadata or "", file.series.index(series)), ImageJCalibration()
    resolution = resolution_of(series.keyframe)
    if file.imagej_metadata is not None:
        return _imagej(resolution, file.imagej_metadata)
    y, x = _pixel_size(resolution)
    is_screen_dpi = resolution.unit == _INCH and x == 1 / 72
    if resolution.unit == _CENTIMETRE and x <= _SMALL_PIXEL:
        y, x = y * _MICRONS_IN_A_CM, x * _MICRONS_IN_A_CM
    elif resolution.unit not in (_NO_UNIT, _INCH, _CENTIMETRE) or is_screen_dpi:
        y, x = 1, 1  # ImageJ ignores these.
    return _plain(resolution), ImageJCalibration((y, x))


def _plain(resolution: Resolution) -> Steps:
    y, x = _pixel_size(resolution)
    if unit := _TAG_UNITS.get(resolution.unit):
        return {"Y": (y, unit), "X": (x, unit)}
    return {"Y": (y / x, None), "X": (1.0, None)}


def _ome(description: str, index: int) -> Steps:
    images = ElementTree.fromstring(description).findall(".//{*}Pixels")
    sizes = images[index].attrib if index < len(images) else {}
    keys = {axis: key for axis in "ZYX" if (key := f"PhysicalSize{axis}") in sizes}
    steps = {a: (float(sizes[k]), unit_named(sizes.get(f"{k}Unit", "µm"))) for a, k in keys.items()}
    return steps if {"X", "Y"} <= set(steps) else {}


def _imagej(resolution: Resolution, description: dict[str, Any]) -> tuple[Steps, ImageJCalibration]:
    common = description.get("unit")
    units = {a: unit_named(_unescaped(description.get(f"{a.lower()}unit", common))) for a in "ZYX"}
    y, x = _pixel_size(resolution)
    if resolution.unit == _CENTIMETRE and common == "um":
        y, x = y * _MICRONS_IN_A_CM, x * _MICRONS_IN_A_CM
    sizes = {"Z": abs(float(description.get("spacing", 1))), "Y": y, "X": x}
    steps = {axis: (size, units[axis]) for axis, size in sizes.items()}
    if common is None and resolution.unit not in (None, _NO_UNIT):
        # Bio-Formats gives the pixel's size in the tags alone, and no distance between slices.
        steps = _plain(resolution)
    elif units["X"] == "cm" and x <= _SMALL_IMAGEJ_PIXEL:
        y, x = y * _MICRONS_IN_A_CM, x * _MICRONS_IN_A_CM
        if "spacing" not in description:  # The default of 1 cm cannot be meant.
            del steps["Z"]
    origin = float(description.get("yorigin", 0)), float(description.get("xorigin", 0))
    return steps, ImageJCalibration((y, x), origin, inverts_y=description.get("inverty") is True)


def _unescaped(value: object) -> str:
    """Undo Java's escapes, and also Python's, which tifffile's users write."""
    escape = r"\\u([0-9a-fA-F]{4})|\\x([0-9a-fA-F]{2})"
    return re.sub(escape, lambda found: chr(int(found[1] or found[2], 16)), str(value or ""))


def _escaped(unit: str) -> str:
    """Spell a unit as ImageJ does, in ASCII with Java's escapes."""
    letters = unit.replace("µ", "u")
    return "".join(c if " " <= c <= "~" and c != "\\" else f"\\u{ord(c):04X}" for c in letters)


def _named_axes(like: Image) -> tuple[dict[str, Axis], dict[str, Any]]:
    """Return each axis under its letter, and the start of tifffile's metadata."""
    axes = dict(zip("ZYX"[-len(like.shape) :], axes_of(like), strict=True))
    return axes, {"axes": "".join("T" if a.kind == "time" else name for name, a in axes.items())}


def _tags(resolution: Resolution | None, axes: dict[str, Axis]) -> dict[str, Any]:
    """Return tifffile's options for a scan's own tags, or else for the steps of some axes."""
    if resolution is not None:
        return {"resolution": resolution[:2], "resolutionunit": resolution.unit or _NO_UNIT}
    unit = {"inch": _INCH, "cm": _CENTIMETRE}.get(axes["X"].unit or "", _NO_UNIT)
    return {"resolution": [1 / (axes[name].step or 1) for name in "XY"], "resolutionunit": unit}


def ome_options(like: Image) -> dict[str, Any]:
    """Return tifffile's options for an OME-TIFF with an image's spacing."""
    axes, metadata = _named_axes(like)
    for name, (_, _, step, unit) in axes.items():
        if step and (unit or set(like.spacing) != {1}):
            metadata[f"PhysicalSize{name}"] = step
            # OME's units are all plain words, and older versions of tifffile escape nothing.
            word = unit if unit and unit.isalnum() else "pixel"
            metadata[f"PhysicalSize{name}Unit"] = "in" if word == "inch" else word
    return {"ome": True, "metadata": metadata, **_tags(source_of(like).resolution, axes)}


def imagej_options(like: Image) -> dict[str, Any]:
    """Return tifffile's options for an ImageJ stack. It keeps its scan's tags where they agree."""
    (axes, metadata), resolution = _named_axes(like), source_of(like).resolution

    def agree(steps: Steps) -> bool:
        pairs = ((steps[name], axes[name]) for name in "YX")
        return all(unit == a.unit and math.isclose(step, a.step or 0) for (step, unit), a in pairs)

    if resolution and resolution.unit == _INCH and agree(_plain(resolution)):
        # An ImageJ description would turn the scan's dots per inch into a calibration.
        return {"ome": False, "metadata": metadata, **_tags(resolution, axes)}
    for name, (_, _, step, unit) in axes.items():
        text = _escaped(unit) if step and unit else "pixel"
        if name == "X":
            metadata["unit"] = text
        elif not step or unit != axes["X"].unit:
            metadata[f"{name.lower()}unit"] = text
        if name == "Z" and step:
            metadata["spacing"] = step
    if resolution and not agree(_imagej(resolution, metadata)[0]):
        resolution = None
    return {"imagej": True, "metadata": metadata, **_tags(resolution, axes)}
