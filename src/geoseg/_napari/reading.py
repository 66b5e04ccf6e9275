"""From files to napari's layers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import dask
import dask.array
import napari
import numpy as np
from napari import layers
from napari.components import ViewerModel

from geoseg import io
from geoseg._napari import contrast, notes, ome_zarr
from geoseg._napari.geometry import aligned, shapes_of
from geoseg._napari.labelling import RECORD, Record, opened_record, record_of
from geoseg._napari.orientation import keep_upright
from geoseg.io._axes import MILLIMETRES
from geoseg.io._errors import FileError, errors_naming
from geoseg.io._files import listed
from geoseg.io._image import source_of, window_of
from geoseg.io._image_files import is_dicom, sources
from geoseg.io._image_files.dicom.series import files_in
from geoseg.io._image_files.ome_zarr import is_zarr
from geoseg.io._marker_files.labels import labels_on
from geoseg.io._scan import TimeNeededError
from geoseg.io._segments import Names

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
    if notes.path_beside(path).is_file():  # The plugin saved it, so it holds labels.
        return [_saved_labels(path, image, name)]
    array = image.array
    options = _placement(image) | {
        "metadata": {"geoseg": image},
        "contrast_limits": window_of(image),
    }
    if window := contrast.first_window(image):
        options["metadata"][contrast.WINDOW] = window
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


def _placement(image: io.Image) -> dict[str, Any]:
    """Return the options that give a layer an image's spacing, units and names of axes."""
    axes = source_of(image).axes
    unit = axes[-1].unit if axes[-1].unit in MILLIMETRES else "pixel"
    labels = ["time" if a.kind == "time" else n for a, n in zip(axes[::-1], "xyz", strict=False)]
    return {
        "scale": image.spacing,
        "units": [unit if axis.step and axis.unit else "pixel" for axis in axes],
        "axis_labels": labels[::-1],
    }


def _saved_labels(path: Path, like: io.Image, name: str) -> LayerData:
    array, names = labels_on(path, like)
    options = {"name": name, "metadata": {RECORD: opened_record(path, names)}}
    return array.astype(np.int32), _placement(like) | options, "labels"


def labels_layer(path: Path, image: layers.Image, segment: str | None = None) -> layers.Labels:
    """Read the labels of an image layer, with their names and any notes on them."""
    data, names = _labels(path, segment, image)
    finest = data[0] if isinstance(data, list) else data
    with errors_naming(path):
        if finest.shape != (shape := shapes_of(image)[0]):
            raise ValueError(f"it has the shape {finest.shape}, but the image has {shape}")
        if isinstance(data, np.ndarray) and (data == data.astype(np.int32)).all():
            data = data.astype(np.int32)
        elif isinstance(data, np.ndarray) or finest.dtype.kind not in "iu":
            raise ValueError("labels must be whole numbers of up to 32 bits")
    record = opened_record(path, names)
    layer = aligned(image, layers.Labels, data, name=path.name, metadata={RECORD: record})
    record_of(layer).image = image.unique_id
    if segment is not None:  # Saving one segment to that file would lose the others.
        record.file = path.absolute().with_name("mask")
    return layer


def _labels(path: Path, segment: str | None, image: layers.Image) -> tuple[Any, Names]:
    like, read, folder = map(image.metadata.get, ("geoseg", "geoseg reader", "geoseg folder"))
    if is_zarr(path) and segment is None:
        # These are left unread, unless their translation says that they must be moved.
        (lazy, *_), options, _ = ome_zarr.read(path)
        shift = options["translate"]
        if not shift.any() or (len(shift) == image.ndim and np.allclose(shift, image.translate)):
            return lazy, options.get("metadata", {}).get(RECORD, Record()).names
    if read:
        if _time_points(path) == 1:
            raise FileError(f"{path}: it holds one volume, so say which of the series with --time")
        found = [labels_on(path, read(time=time), segment) for time in range(len(image.data))]
        return np.stack([each.array for each in found]), found[0].names
    if folder and is_zarr(path):
        return labels_on(path, io.read(folder), segment)
    # Beside an image in OME-Zarr, labels in another format stay on their own grid.
    return labels_on(path, like or io.read(path), segment)


def _time_points(path: Path) -> int:
    """Count the volumes in a file of labels. A DICOM Segmentation or Structure Set has one."""
    if is_dicom(path, sources(path)):
        return 1
    return _first_image(partial(io.read, path), None)[1]


def _first_image(read: Callable[..., io.Image], time: int | None) -> tuple[io.Image, int]:
    """Return the image and 1, or for a series of volumes its first and their number."""
    try:
        return read(time=time), 1
    except ValueError as error:
        if not isinstance(error.__cause__, TimeNeededError):
            raise
        first = read(time=0)
        return first, source_of(first).times


def image_layers(path: Path, series: str | None, time: int | None) -> list[layers.Image]:
    """Read a scan's layers, and refuse a file that holds labels."""
    found = scan(path, series, time)
    if found[0][2] != "image":
        raise ValueError(f"{path}: it holds labels; give it as --labels, with its image")
    return [layers.Image(data, **options) for data, options, _ in found]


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
        prepare(getattr(viewer, "__wrapped__", viewer))
    return scan(Path(path))


def prepare(viewer: ViewerModel) -> None:
    """Have a viewer show each medical scan upright, and in a useful window of intensity."""
    keep_upright(viewer)
    viewer.layers.events.inserted.connect(contrast.show_first_window)


def sample() -> list[LayerData]:
    """Make a seeded picture of cells with their nuclei."""
    rng, points = np.random.default_rng(0), np.moveaxis(np.indices((300, 400)), 0, -1)
    image = rng.normal(0.15, 0.03, points.shape[:2])
    for centre in np.mgrid[55:300:95, 55:400:97].reshape(2, -1).T:
        radius = np.linalg.norm((points - centre) @ rng.normal(np.eye(2), 0.1), axis=-1)
        radius /= rng.uniform(28, 38)
        image += 0.3 * (15 * (1 - radius)).clip(0, 1) + 0.3 * (30 * (0.4 - radius)).clip(0, 1)
    return [(image.astype(np.float32), {"name": "cells"}, "image")]
