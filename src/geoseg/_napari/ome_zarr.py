"""OME-Zarr as napari's layers, which are read lazily and written a chunk at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import dask.array
import numpy as np

from geoseg._napari import metadata_keys
from geoseg._napari.chunks import LabelLevel
from geoseg._napari.geometry import affine_of
from geoseg._napari.label_layers import levels_of
from geoseg._napari.labelling import Labelling
from geoseg._napari.records import read_record
from geoseg.io._axes import MILLIMETRES, Axis, unit_named
from geoseg.io._errors import errors_naming
from geoseg.io._files import atomic_write
from geoseg.io._image_files import ome_zarr

# These are the names of the axes that are written, for each number of axes.
_AXIS_NAMES = {2: "yx", 3: "zyx", 4: "tzyx", 5: "tczyx"}
_AXIS_KINDS: dict[str, Any] = {"t": "time", "c": "channel", **dict.fromkeys("zyx", "space")}


class ZarrLayers(NamedTuple):
    """What is needed to show an OME-Zarr folder, with one layer for each channel."""

    # Each channel is a lazy array, or a list of them if there are several levels of resolution.
    channels: list[Any]
    # These are keyword arguments for every layer.
    options: dict[str, Any]
    # This is "image" or "labels".
    layer_type: str


def read(path: Path) -> ZarrLayers:
    """Open an image or labels, without reading any pixel."""
    with errors_naming(path):
        pyramid = ome_zarr.opened(path)
        levels = [dask.array.from_zarr(level) for level in pyramid.levels]
    axes = pyramid.axes
    channel_axis = next((i for i, axis in enumerate(axes) if axis.kind == "channel"), None)
    # An axis of length 1 would only add a useless slider, but the last two axes are always needed.
    kept = [
        i
        for i, axis in enumerate(axes)
        if i != channel_axis and (axis.length > 1 or i >= len(axes) - 2)
    ]

    channels = []
    channel_count = 1 if channel_axis is None else axes[channel_axis].length
    for channel in range(channel_count):
        index: list[int | slice] = [slice(None) if i in kept else 0 for i in range(len(axes))]
        if channel_axis is not None:
            index[channel_axis] = channel
        data = [level[*index] for level in levels]
        channels.append(data if len(data) > 1 else data[0])

    options: dict[str, Any] = {
        "scale": np.array([axes[i].step for i in kept]),
        "translate": np.zeros(len(kept)) if pyramid.origin is None else pyramid.origin[kept],
        "units": [axes[i].unit if axes[i].unit in MILLIMETRES else "pixel" for i in kept],
        "axis_labels": ["time" if axes[i].kind == "time" else pyramid.axis_names[i] for i in kept],
        "multiscale": len(levels) > 1,
    }
    # Only a folder of labels has a table of names, though the table may be empty.
    if pyramid.names is not None:
        options["metadata"] = {metadata_keys.RECORD: read_record(path, pyramid.names)}
        return ZarrLayers(channels, options, "labels")
    options |= {"rgb": False, "metadata": {metadata_keys.ZARR_FOLDER: path}}
    return ZarrLayers(channels, options, "image")


def write(path: Path, labelling: Labelling) -> None:
    """Write every level of the labels, with the scale and the translation of their image."""
    image, levels = labelling.image, levels_of(labelling.labels)
    if image.ndim > max(_AXIS_NAMES):
        raise ValueError(f"OME-Zarr has at most 5 axes, but the labels have {image.ndim}")
    is_cine = image.ndim == 3 and labelling.spatial_ndim == 2
    names = "tyx" if is_cine else _AXIS_NAMES[image.ndim]
    affine = affine_of(image)
    steps, origin = affine[:-1, :-1], affine[:-1, -1].tolist()
    # Any rotation of the layer is dropped, but a flipped axis is written with a negative scale.
    scale = np.linalg.norm(steps, axis=0) * np.where(steps.diagonal() < 0, -1, 1)
    axes = [
        Axis(_AXIS_KINDS[name], length, step, unit_named(f"{unit:~}"))
        for name, length, step, unit in zip(names, levels[0].shape, scale, image.units, strict=True)
    ]
    translation = origin if any(origin) else None
    with errors_naming(path):
        data = ome_zarr.encode_levels(levels, axes, translation, labelling.names, _labelled_boxes)
    atomic_write(path, data)


def _labelled_boxes(level: Any) -> Iterable[tuple[Any, Any]]:  # noqa: ANN401
    """Return the corners of boxes that cover all of a level's labels. The rest is not written."""
    return level.boxes() if isinstance(level, LabelLevel) else ome_zarr.one_box(level)
