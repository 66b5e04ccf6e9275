"""From files to napari's layers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import dask
import dask.array
import napari
import numpy as np

from geoseg import io
from geoseg._napari import ome_zarr
from geoseg._napari.orientation import keep_upright
from geoseg.io._axes import MILLIMETRES
from geoseg.io._files import listed
from geoseg.io._image import source_of, window_of
from geoseg.io._image_files.dicom.series import files_in
from geoseg.io._image_files.ome_zarr import is_zarr
from geoseg.io._scan import TimeNeededError

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

_COLOURS = "magenta", "green", "cyan", "yellow", "red", "blue"


def scan(path: Path, series: str | None = None, time: int | None = None) -> list[LayerData]:
    """Read a file as one layer for each channel. Each remembers the file's geometry."""
    name = Path(path.absolute().name.removesuffix(".gz")).stem.removesuffix(".ome")
    if is_zarr(path):
        if series is not None or time is not None:
            raise ValueError(f"{path}: OME-Zarr opens whole, so choose no series or time")
        channels, options, kind = ome_zarr.read(path)
        return _layers(channels, name, options, kind)

    read = partial(io.read, path, series=series)
    image, times = _first_image(read, time)
    axes, array = source_of(image).axes, image.array
    unit = axes[-1].unit if axes[-1].unit in MILLIMETRES else "pixel"
    labels = ["time" if a.kind == "time" else n for a, n in zip(axes[::-1], "xyz", strict=False)]
    options = {
        "scale": image.spacing,
        "units": [unit if axis.step and axis.unit else "pixel" for axis in axes],
        "axis_labels": labels[::-1],
        "metadata": {"geoseg": image},
        "contrast_limits": window_of(image),
    }
    if times > 1:
        load = dask.delayed(lambda time: read(time=time).array)
        volumes = (dask.array.from_delayed(load(t), array.shape, array.dtype) for t in range(times))
        array = dask.array.stack(list(volumes))
        low, high = window_of(image) or (float(image.array.min()), float(image.array.max()))
        options["contrast_limits"] = (low, high) if low < high else None  # not of one slice alone
        options["metadata"]["geoseg reader"] = read
        for key, first in ("scale", 1.0), ("units", "pixel"), ("axis_labels", "time"):
            options[key] = first, *options[key]
    colours = 0 if image.channel_axis is None else array.shape[-1]
    rgb = colours == 3 and array.dtype == np.uint8  # napari would show other values as white
    channels = [array] if rgb or not colours else [array[..., n] for n in range(colours)]
    return _layers(channels, name, options | {"rgb": rgb}, "image")


def _first_image(read: Callable[..., io.Image], time: int | None) -> tuple[io.Image, int]:
    """Return the image and 1, or for a series of volumes its first and their number."""
    try:
        return read(time=time), 1
    except ValueError as error:
        if not isinstance(error.__cause__, TimeNeededError):
            raise
        first = read(time=0)
        return first, source_of(first).times


def _layers(channels: list[Any], name: str, options: dict[str, Any], kind: str) -> list[LayerData]:
    if len(channels) == 1:
        return [(channels[0], options | {"name": name}, kind)]
    styles = (
        {"name": f"{name} {n}", "colormap": _COLOURS[n % len(_COLOURS)], "blending": "additive"}
        for n in range(len(channels))
    )
    return [(data, options | style, kind) for data, style in zip(channels, styles, strict=True)]


def reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Offer to read one file, a folder of DICOM, or OME-Zarr."""
    if not isinstance(path, str):
        return None
    if Path(path).is_dir() and not (is_zarr(Path(path)) or files_in(listed(Path(path)))):
        return None
    return _read


def _read(path: str) -> list[LayerData]:
    if (viewer := napari.current_viewer()) is not None:
        keep_upright(getattr(viewer, "__wrapped__", viewer))
    return scan(Path(path))


def sample() -> list[LayerData]:
    """Make a seeded picture of cells with their nuclei."""
    rng, points = np.random.default_rng(0), np.moveaxis(np.indices((300, 400)), 0, -1)
    image = rng.normal(0.15, 0.03, points.shape[:2])
    for centre in np.mgrid[55:300:95, 55:400:97].reshape(2, -1).T:
        radius = np.linalg.norm((points - centre) @ rng.normal(np.eye(2), 0.1), axis=-1)
        radius /= rng.uniform(28, 38)
        image += 0.3 * (15 * (1 - radius)).clip(0, 1) + 0.3 * (30 * (0.4 - radius)).clip(0, 1)
    return [(image.astype(np.float32), {"name": "cells"}, "image")]
