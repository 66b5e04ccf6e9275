"""Reading files of images and labels as napari's layers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.array
import napari
import numpy as np
from napari import layers
from napari.components import ViewerModel

from geoseg import io
from geoseg._napari import contrast, metadata_keys, ome_zarr, sidecar
from geoseg._napari.geometry import new_aligned_layer, shapes_of
from geoseg._napari.orientation import keep_upright
from geoseg._napari.records import read_record
from geoseg._napari.study import stem_of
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

_CHANNEL_COLOURS = "magenta", "green", "cyan", "yellow", "red", "blue"


class LayerData(NamedTuple):
    """The tuple from which napari makes a layer."""

    data: Any
    # These are the layer's keyword arguments.
    options: dict[str, Any]
    # This is "image" or "labels".
    layer_type: str


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Offer napari a function that reads one file, a folder of DICOM, or OME-Zarr."""
    if not isinstance(path, str):
        return None
    if Path(path).is_dir() and not (is_zarr(Path(path)) or files_in(listed(Path(path)))):
        return None
    return _read_for_napari


def _read_for_napari(path: str) -> list[LayerData]:
    viewer = napari.current_viewer()
    if viewer is not None:
        # napari may hand a plugin a proxy for the viewer.
        prepare_viewer(getattr(viewer, "__wrapped__", viewer))
    return read_layer_data(Path(path))


def prepare_viewer(viewer: ViewerModel) -> None:
    """Have a viewer show each medical scan upright, and in a useful intensity window."""
    keep_upright(viewer)
    viewer.layers.events.inserted.connect(contrast.apply_initial_window)


def read_image_layers(path: Path, series: str | None, time: int | None) -> list[layers.Image]:
    """Read a scan's layers, and refuse a file that holds labels."""
    found = read_layer_data(path, series, time)
    if found[0].layer_type != "image":
        raise ValueError(f"{path}: it holds labels; give it as --labels, with its image")
    return [layers.Image(layer.data, **layer.options) for layer in found]


def read_layer_data(
    path: Path, series: str | None = None, time: int | None = None
) -> list[LayerData]:
    """Read a file as one layer for each channel. Each layer remembers the file's geometry."""
    name = stem_of(path.absolute().name)
    if is_zarr(path):
        if series is not None or time is not None:
            raise ValueError(f"{path}: OME-Zarr opens whole, so choose no series or time")
        channels, options, layer_type = ome_zarr.read(path)
        return _layer_per_channel(channels, name, options, layer_type)

    read = partial(io.read, path, series=series)
    image, time_count = _read_first_volume(read, time)
    # A file with a sidecar holds labels that the plugin saved.
    if sidecar.path_beside(path).is_file():
        return [_saved_labels(path, image, name)]

    options = _placement_options(image)
    options["contrast_limits"] = window_of(image)
    options["metadata"] = {metadata_keys.SCAN: image}
    window = contrast.initial_window(image)
    if window is not None:
        options["metadata"][metadata_keys.INITIAL_WINDOW] = window
    array = image.array
    if time_count > 1:
        array = _lazy_series(read, image, time_count)
        options = _options_for_series(options, image)
        options["metadata"][metadata_keys.TIME_POINT_READER] = read

    # napari would show an RGB image of any other type as white.
    is_rgb = image.channel_axis is not None and array.shape[-1] == 3 and array.dtype == np.uint8
    if is_rgb or image.channel_axis is None:
        channels = [array]
    else:
        channels = [array[..., channel] for channel in range(array.shape[-1])]
    return _layer_per_channel(channels, name, options | {"rgb": is_rgb}, "image")


def _read_first_volume(read: Callable[..., io.Image], time: int | None) -> tuple[io.Image, int]:
    """Return an image, and the number of time points that its layer is to have.

    If the file is a series of volumes and `time` is None, the image is the first volume. In any
    other case, the number is 1.
    """
    try:
        return read(time=time), 1
    except ValueError as error:
        if not isinstance(error.__cause__, TimeNeededError):
            raise
        first = read(time=0)
        return first, source_of(first).times


def _lazy_series(read: Callable[..., io.Image], first: io.Image, time_count: int) -> Any:  # noqa: ANN401
    """Return a series of volumes as an array that reads each volume when it is needed."""
    load = dask.delayed(lambda time: read(time=time).array)
    shape, dtype = first.array.shape, first.array.dtype
    volumes = [dask.array.from_delayed(load(time), shape, dtype) for time in range(time_count)]
    return dask.array.stack(volumes)


def _options_for_series(options: dict[str, Any], first: io.Image) -> dict[str, Any]:
    """Extend the layer options of a series' first volume to the whole series."""
    # Given no limits, napari would take those of a lazy array from one slice alone.
    low, high = window_of(first) or (float(first.array.min()), float(first.array.max()))
    return options | {
        "contrast_limits": (low, high) if low < high else None,
        "scale": (1.0, *options["scale"]),
        "units": ("pixel", *options["units"]),
        "axis_labels": ("time", *options["axis_labels"]),
    }


def _placement_options(image: io.Image) -> dict[str, Any]:
    """Return the options that give a layer an image's spacing, units and names of axes."""
    axes = source_of(image).axes
    unit = axes[-1].unit if axes[-1].unit in MILLIMETRES else "pixel"
    names = "zyx"[-len(axes) :]
    return {
        "scale": image.spacing,
        "units": [unit if axis.step and axis.unit else "pixel" for axis in axes],
        "axis_labels": [
            "time" if axis.kind == "time" else name for axis, name in zip(axes, names, strict=True)
        ],
    }


def _layer_per_channel(
    channels: list[Any], name: str, options: dict[str, Any], layer_type: str
) -> list[LayerData]:
    if len(channels) == 1:
        return [LayerData(channels[0], options | {"name": name}, layer_type)]
    result = []
    for index, data in enumerate(channels):
        colour = _CHANNEL_COLOURS[index % len(_CHANNEL_COLOURS)]
        style = {"name": f"{name} {index}", "colormap": colour, "blending": "additive"}
        result.append(LayerData(data, options | style, layer_type))
    return result


def _saved_labels(path: Path, as_image: io.Image, name: str) -> LayerData:
    """Read labels that are opened with no image, so that they lie on their own grid."""
    array, names = labels_on(path, as_image)
    options = {"name": name, "metadata": {metadata_keys.RECORD: read_record(path, names)}}
    return LayerData(array.astype(np.int32), _placement_options(as_image) | options, "labels")


def read_labels_layer(path: Path, image: layers.Image, segment: str | None = None) -> layers.Labels:
    """Read the labels of an image layer, with their names and their sidecar if they have one."""
    data, names = _read_labels(path, segment, image)
    finest = data[0] if isinstance(data, list) else data
    shape = shapes_of(image)[0]
    with errors_naming(path):
        if finest.shape != shape:
            raise ValueError(f"it has the shape {finest.shape}, but the image has {shape}")
        data = _as_integers(data, finest.dtype)
    record = read_record(path, names)
    record.image_id = image.unique_id
    if segment is not None:
        # Do not propose the same file for saving, since its other segments would be lost.
        record.file = path.absolute().with_name("mask")
    metadata = {metadata_keys.RECORD: record}
    return new_aligned_layer(image, layers.Labels, data, name=path.name, metadata=metadata)


def _as_integers(data: Any, dtype: np.dtype[Any]) -> Any:  # noqa: ANN401
    """Convert labels in memory to int32. Lazy labels stay unread, so they must be integers."""
    if isinstance(data, np.ndarray):
        integers = data.astype(np.int32)
        if (data == integers).all():
            return integers
    elif dtype.kind in "iu":
        return data
    raise ValueError("labels must be whole numbers of up to 32 bits")


def _read_labels(path: Path, segment: str | None, image: layers.Image) -> tuple[Any, Names]:
    """Return the data and the names of a file of labels, on an image's grid if that is known."""
    if is_zarr(path) and segment is None:
        channels, options, _ = ome_zarr.read(path)
        translation = options["translate"]
        matches_image = len(translation) == image.ndim and np.allclose(translation, image.translate)
        # The labels can stay lazy, unless their translation says that they must be moved.
        if matches_image or not translation.any():
            record = options["metadata"].get(metadata_keys.RECORD)
            return channels[0], {} if record is None else record.names

    read_volume = image.metadata.get(metadata_keys.TIME_POINT_READER)
    if read_volume is not None:
        if _count_volumes(path) == 1:
            raise FileError(f"{path}: it holds one volume, so say which of the series with --time")
        times = range(len(image.data))
        volumes = [labels_on(path, read_volume(time=time), segment) for time in times]
        return np.stack([volume.array for volume in volumes]), volumes[0].names

    zarr_folder = image.metadata.get(metadata_keys.ZARR_FOLDER)
    if zarr_folder is not None and is_zarr(path):
        return labels_on(path, io.read(zarr_folder), segment)
    # A layer from OME-Zarr has no `io.Image` in its metadata to give its grid, so labels in another
    # format stay on their own grid.
    scan = image.metadata.get(metadata_keys.SCAN)
    return labels_on(path, io.read(path) if scan is None else scan, segment)


def _count_volumes(path: Path) -> int:
    """Count the volumes in a file of labels. A DICOM Segmentation or Structure Set has one."""
    if is_dicom(path, sources(path)):
        return 1
    _, count = _read_first_volume(partial(io.read, path), None)
    return count
