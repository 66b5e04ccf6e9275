"""Reading and writing the spacing of a TIFF.

The spacing may be in OME's XML, in ImageJ's description or in the resolution tags, which are tried
in that order. A *step* is the spacing along one axis.

This module also works out the pixel size and the origin that ImageJ would use for a file, which may
differ from ours. They are needed to convert the coordinates in ImageJ's tables back to pixels.
"""

import math
import re
from typing import Any, TypeAlias
from xml.etree import ElementTree

import tifffile

from geoseg.io._axes import Axis, unit_named
from geoseg.io._image import Image, ImageJCalibration, Resolution, axes_of, source_of

# The keys are the axes "Z", "Y" and "X", and each value is (step, unit). An axis whose step is
# unknown is left out.
Steps: TypeAlias = dict[str, tuple[float, str | None]]

# These are values of the tag ResolutionUnit.
_NO_UNIT, _INCH, _CENTIMETRE, _MILLIMETRE, _MICROMETRE = 1, 2, 3, 4, 5
# Inches are left out, since dots per inch describe a print and not the specimen.
_TAG_UNITS: dict[int | None, str] = {_CENTIMETRE: "cm", _MILLIMETRE: "mm", _MICROMETRE: "µm"}
_SCREEN_DPI = 72
_MICRONS_PER_CM = 1e4
# ImageJ switches from cm to µm if a pixel is at most this many cm wide. The second limit applies to
# a file with an ImageJ description, and the first to any other file.
_SMALL_PIXEL, _SMALL_IMAGEJ_PIXEL = 1e-3, 1e-4


def resolution_of(page: tifffile.TiffPage) -> Resolution:
    """Return a page's resolution tags. One that is missing or has a zero becomes 1/1."""

    def fraction(name: str) -> tuple[int, int]:
        numerator, denominator = page.tags.valueof(name, (1, 1))[:2]
        return (numerator, denominator) if numerator and denominator else (1, 1)

    x, y = fraction("XResolution"), fraction("YResolution")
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
        return _ome_steps(file.ome_metadata or "", file.series.index(series)), ImageJCalibration()
    resolution = resolution_of(series.keyframe)
    if file.imagej_metadata is not None:
        return _from_imagej_description(resolution, file.imagej_metadata)
    height, width = _pixel_size(resolution)
    is_screen_dpi = resolution.unit == _INCH and width == 1 / _SCREEN_DPI
    if resolution.unit == _CENTIMETRE and width <= _SMALL_PIXEL:
        height, width = height * _MICRONS_PER_CM, width * _MICRONS_PER_CM
    elif resolution.unit not in (_NO_UNIT, _INCH, _CENTIMETRE) or is_screen_dpi:
        height, width = 1, 1  # ImageJ ignores such tags, and measures in pixels.
    return _tag_steps(resolution), ImageJCalibration((height, width))


def _tag_steps(resolution: Resolution) -> Steps:
    """Return the steps that the tags give. With no usable unit, only their ratio is kept."""
    height, width = _pixel_size(resolution)
    if unit := _TAG_UNITS.get(resolution.unit):
        return {"Y": (height, unit), "X": (width, unit)}
    return {"Y": (height / width, None), "X": (1.0, None)}


def _ome_steps(xml: str, image_index: int) -> Steps:
    """Return the steps of one image in OME's XML, or none unless it has both X and Y."""
    images = ElementTree.fromstring(xml).findall(".//{*}Pixels")
    attributes = images[image_index].attrib if image_index < len(images) else {}
    steps = {}
    for axis in "ZYX":
        key = f"PhysicalSize{axis}"
        if key in attributes:
            steps[axis] = float(attributes[key]), unit_named(attributes.get(f"{key}Unit", "µm"))
    return steps if {"X", "Y"} <= set(steps) else {}


def _from_imagej_description(
    resolution: Resolution, description: dict[str, Any]
) -> tuple[Steps, ImageJCalibration]:
    """Combine the pixel's size in the tags with the units and slice spacing in the description."""
    common_unit = description.get("unit")
    height, width = _pixel_size(resolution)
    if resolution.unit == _CENTIMETRE and common_unit == "um":
        height, width = height * _MICRONS_PER_CM, width * _MICRONS_PER_CM
    sizes = {"Z": abs(float(description.get("spacing", 1))), "Y": height, "X": width}
    units = {axis: description.get(f"{axis.lower()}unit", common_unit) for axis in sizes}
    steps = {axis: (size, unit_named(_unescaped(units[axis]))) for axis, size in sizes.items()}
    _, x_unit = steps["X"]
    if common_unit is None and resolution.unit not in (None, _NO_UNIT):
        # Bio-Formats gives the pixel's size in the tags alone, and no distance between slices.
        steps = _tag_steps(resolution)
    elif x_unit == "cm" and width <= _SMALL_IMAGEJ_PIXEL:
        height, width = height * _MICRONS_PER_CM, width * _MICRONS_PER_CM
        # With pixels this small, the default of 1 cm between slices cannot be meant.
        if "spacing" not in description:
            del steps["Z"]
    origin = float(description.get("yorigin", 0)), float(description.get("xorigin", 0))
    inverts_y = description.get("inverty") is True
    return steps, ImageJCalibration((height, width), origin, inverts_y)


def _unescaped(value: object) -> str:
    """Decode the escapes in a unit: Java's, as ImageJ writes, and Python's, as scripts may."""
    escape = r"\\u([0-9a-fA-F]{4})|\\x([0-9a-fA-F]{2})"
    return re.sub(escape, lambda found: chr(int(found[1] or found[2], 16)), str(value or ""))


def _escaped(unit: str) -> str:
    """Return the text that makes tifffile spell a unit as ImageJ does, with Java's escapes."""
    letters = unit.replace("µ", "u")
    # Newer versions of tifffile add the escapes themselves, and would escape ours a second time.
    tifffile_escapes = tifffile.imagej_description((1, 1), unit="Å").isascii()
    if tifffile_escapes:
        return letters
    return "".join(c if " " <= c <= "~" and c != "\\" else f"\\u{ord(c):04X}" for c in letters)


def _axes_by_letter(like: Image) -> dict[str, Axis]:
    """Return a scan's axes, keyed by the letters Z, Y and X. A cine's time axis has the key Z."""
    return dict(zip("ZYX"[-len(like.shape) :], axes_of(like), strict=True))


def _base_metadata(axes: dict[str, Axis]) -> dict[str, Any]:
    """Return the metadata that names the axes for tifffile, such as "ZYX", or "TYX" for a cine."""
    return {"axes": "".join("T" if axis.kind == "time" else name for name, axis in axes.items())}


def _tag_options(resolution: Resolution | None, axes: dict[str, Axis]) -> dict[str, Any]:
    """Return tifffile's options that copy a scan's tags, or else derive tags from the steps."""
    if resolution is not None:
        unit = resolution.unit or _NO_UNIT
        return {"resolution": (resolution.x, resolution.y), "resolutionunit": unit}
    unit = {"inch": _INCH, "cm": _CENTIMETRE}.get(axes["X"].unit or "", _NO_UNIT)
    return {"resolution": [1 / (axes[name].step or 1) for name in "XY"], "resolutionunit": unit}


def ome_options(like: Image) -> dict[str, Any]:
    """Return tifffile's options for an OME-TIFF with a scan's spacing."""
    axes = _axes_by_letter(like)
    metadata = _base_metadata(axes)
    for name, axis in axes.items():
        if axis.step and (axis.unit or set(like.spacing) != {1}):
            metadata[f"PhysicalSize{name}"] = axis.step
            # A unit that is not alphanumeric is written as "pixel". OME has no such unit of
            # length, and older versions of tifffile would put it in the XML without escaping it.
            word = axis.unit if axis.unit and axis.unit.isalnum() else "pixel"
            metadata[f"PhysicalSize{name}Unit"] = "in" if word == "inch" else word
    return {"ome": True, "metadata": metadata, **_tag_options(source_of(like).resolution, axes)}


def imagej_options(like: Image) -> dict[str, Any]:
    """Return tifffile's options for an ImageJ stack with a scan's spacing.

    ITK takes the spacing from the resolution tags alone. So that it reads the same spacing from the
    mask as from the scan, the scan's tags are copied, unless they disagree with `like.spacing`.
    """
    axes, resolution = _axes_by_letter(like), source_of(like).resolution
    metadata = _base_metadata(axes)

    def match_scan(steps: Steps) -> bool:
        pairs = ((steps[name], axes[name]) for name in "YX")
        return all(
            unit == axis.unit and math.isclose(step, axis.step or 0) for (step, unit), axis in pairs
        )

    if resolution and resolution.unit == _INCH and match_scan(_tag_steps(resolution)):
        # Write a plain TIFF. With an ImageJ description, the scan's dots per inch would be read
        # back as a physical spacing.
        return {"ome": False, "metadata": metadata, **_tag_options(resolution, axes)}
    for name, axis in axes.items():
        unit = _escaped(axis.unit) if axis.step and axis.unit else "pixel"
        if name == "X":
            metadata["unit"] = unit
        elif not axis.step or axis.unit != axes["X"].unit:
            metadata[f"{name.lower()}unit"] = unit
        if name == "Z" and axis.step:
            metadata["spacing"] = axis.step
    if resolution:
        steps_if_copied, _ = _from_imagej_description(resolution, metadata)
        if not match_scan(steps_if_copied):
            resolution = None
    return {"imagej": True, "metadata": metadata, **_tag_options(resolution, axes)}
