"""TIFF, with ImageJ's and OME's calibration, through tifffile."""

import io
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from geoseg.io._image import MILLIMETRES, Image, check_size, unit_named

_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # not inches, which are usually a default DPI
_ALPHA = (1, 2)  # of the tag ExtraSamples


def read(path: Path) -> Image:
    """Read the one image or stack in a file. Its tags say which axis is colour."""
    with tifffile.TiffFile(path) as file:
        series, page = file.series, file.pages.first
        axes, shape = series[0].axes, series[0].shape
        if len(series) > 1:
            # Programs that write a stack page by page leave each as a series.
            if file.is_ome or any(each.shape != page.shape for each in series):
                raise ValueError(f"it holds {len(series)} separate images; save one of them")
            axes, shape = "Z" + axes, (len(series), *shape)
        check_size(*shape)
        _check_whole(file, series[0].size // page.size)
        parts = [each.asarray() for each in series]
        array = (np.stack(parts) if len(parts) > 1 else parts[0]).reshape(shape)
        if "S" in axes and page.extrasamples and page.extrasamples[-1] in _ALPHA:
            array = np.delete(array, -1, axes.index("S"))
        array, colour = _arranged(array, axes)
        spacing, unit = _calibration(file)
        indices, palette = None, None if file.is_imagej or colour else page.colormap
    # If the palette never darkens as the index rises, keep the indices; else convert to RGB.
    if (
        palette is not None
        and (np.diff(palette.sum(axis=0, dtype=int)[: int(array.max()) + 1]) < 0).any()
    ):
        indices, array, colour = array, palette.T[array], True
    if array.ndim - colour == 2:
        spacing = spacing[1:]
    elif not spacing[0]:  # the z spacing is unknown: use the x spacing
        spacing, unit = [spacing[2], *spacing[1:]], None
    return Image(array, tuple(spacing), -1 if colour else None, unit, _indices=indices)


def _check_whole(file: tifffile.TiffFile, planes: int) -> None:
    """Refuse what tifffile would pad with zeros, or read in part, with only a log message."""
    series = file.series[0]
    claimed = (file.imagej_metadata or {}).get("images", planes)
    file.filehandle.seek(file.pages.next_page_offset)
    dangling = any(file.filehandle.read(file.tiff.offsetsize))
    holes = series.dataoffset is None and any(page is None for page in series)
    if claimed != planes or dangling or holes:
        raise ValueError("some of the planes that its header lists are missing")


def _arranged(array: NDArray[Any], axes: str) -> tuple[NDArray[Any], bool]:
    """Drop the axes of length 1, and put the channels last."""
    real = [i for i, axis in enumerate(axes) if array.shape[i] > 1 or axis in "YX"]
    kept, array = "".join(axes[i] for i in real), array.reshape([array.shape[i] for i in real])
    channels = [i for i, axis in enumerate(kept) if axis in "CS"]
    if len(channels) > 1 or len(kept) - len(channels) > 3:
        raise ValueError(
            f"its axes are {kept} with the shape {array.shape}; save one time point of it"
        )
    if array.dtype == bool:
        array = array.astype(np.uint8)
    return (np.moveaxis(array, channels[0], -1), True) if channels else (array, False)


def _calibration(file: tifffile.TiffFile) -> tuple[list[float], str | None]:
    """Return the spacing along z, y and x, and its unit. An unknown z is 0."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata or "").find(".//{*}Pixels")
        sizes = {} if pixels is None else pixels.attrib
        if "PhysicalSizeX" not in sizes or "PhysicalSizeY" not in sizes:
            return [1.0, 1.0, 1.0], None
        steps = [float(sizes.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX"]
        return _in_one_unit(steps, [sizes.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZYX"])
    tags = file.pages.first.tags
    ratios = (tags.valueof(name, (1, 1)) for name in ("YResolution", "XResolution"))
    y, x = (length / count if count and length else 1.0 for count, length in ratios)
    if (imagej := file.imagej_metadata) is not None:
        units = [imagej.get(f"{axis}unit", imagej.get("unit")) for axis in ("z", "y", "")]
        return _in_one_unit([abs(float(imagej.get("spacing", 1))), y, x], units)
    unit = _RESOLUTION_UNITS.get(tags.valueof("ResolutionUnit"))
    return ([0, y, x], unit) if unit else ([0, y / x, 1.0], None)


def _in_one_unit(steps: list[float], names: list[Any]) -> tuple[list[float], str | None]:
    *units, unit = map(unit_named, names)
    for axis, own in enumerate(units):
        if own != unit and steps[axis]:
            if own not in MILLIMETRES or unit not in MILLIMETRES:
                raise ValueError(f"its axes are in units that cannot be compared: {own} and {unit}")
            steps[axis] *= MILLIMETRES[own] / MILLIMETRES[unit]
    return steps, unit


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store an ImageJ stack, or OME if the name asks for it or ImageJ lacks the type."""
    labels = labels.astype(np.uint8) if labels.dtype == bool else labels
    if labels.itemsize == 8:
        raise ValueError("TIFF viewers hold only labels of up to 32 bits; use .nii.gz or .nrrd")
    axes = "ZYX"[-labels.ndim :]
    ome = end.startswith(".ome") or labels.dtype not in (np.uint8, np.uint16)
    metadata: dict[str, object] = {"axes": axes}
    if not ome:
        metadata["unit"] = (
            (like.unit or "pixel").replace("µ", "u").encode("unicode_escape").decode()
        )
        if labels.ndim == 3:
            metadata["spacing"] = like.spacing[0]
    elif like.unit or set(like.spacing) != {1}:
        for axis, step in zip(axes, like.spacing, strict=True):
            metadata[f"PhysicalSize{axis}"] = step
            metadata[f"PhysicalSize{axis}Unit"] = like.unit or "pixel"
    file = io.BytesIO()
    tifffile.imwrite(
        file,
        labels,
        imagej=not ome,
        ome=ome,
        photometric="minisblack",
        compression="zlib",
        resolution=(1 / like.spacing[-1], 1 / like.spacing[-2]),
        resolutionunit="none",
        metadata=metadata,
    )
    return file.getvalue()
