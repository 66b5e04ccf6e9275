"""OME-Zarr as napari's layers, which are read lazily and written a chunk at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import dask.array
import numpy as np

from geoseg._napari.chunks import Level
from geoseg._napari.geometry import matrix
from geoseg._napari.labelling import RECORD, Labelling, levels_of, opened_record
from geoseg.io._axes import MILLIMETRES, Axis, unit_named
from geoseg.io._errors import errors_naming
from geoseg.io._files import atomic_write
from geoseg.io._image_files import ome_zarr

_KINDS: dict[str, Any] = {"t": "time", "c": "channel"}


def read(path: Path) -> tuple[list[Any], dict[str, Any], str]:
    """Return each channel's data, the options of their layers, and the layers' kind."""
    with errors_naming(path):
        pyramid = ome_zarr.opened(path)
        levels, axes = list(map(dask.array.from_zarr, pyramid.levels)), pyramid.axes
    colour = next((i for i, axis in enumerate(axes) if axis.kind == "channel"), None)
    kept = [i for i, a in enumerate(axes) if i != colour and (a.length > 1 or i >= len(axes) - 2)]
    channels = []
    for channel in range(1 if colour is None else axes[colour].length):
        index: list[int | slice] = [slice(None) if i in kept else 0 for i in range(len(axes))]
        if colour is not None:
            index[colour] = channel
        data = [level[*index] for level in levels]
        channels.append(data if len(data) > 1 else data[0])
    options = {
        "scale": np.array([axes[i].step for i in kept]),
        "translate": np.zeros(len(kept)) if pyramid.origin is None else pyramid.origin[kept],
        "units": [axes[i].unit if axes[i].unit in MILLIMETRES else "pixel" for i in kept],
        "axis_labels": ["time" if axes[i].kind == "time" else pyramid.axis_names[i] for i in kept],
        "multiscale": len(levels) > 1,
    }
    if pyramid.names is not None:
        return (
            channels,
            options | {"metadata": {RECORD: opened_record(path, pyramid.names)}},
            "labels",
        )
    return channels, options | {"rgb": False, "metadata": {"geoseg folder": path}}, "image"


def write(path: Path, labelling: Labelling) -> None:
    """Write every level of the labels, with the scale and the translation of their image."""
    image, affine, levels = labelling.image, matrix(labelling.image), levels_of(labelling.labels)
    if image.ndim > 5:
        raise ValueError(f"OME-Zarr has at most 5 axes, but the labels have {image.ndim}")
    names = {2: "yx", 3: "zyx" if labelling.axes == 3 else "tyx", 4: "tzyx", 5: "tczyx"}[image.ndim]
    scale = np.linalg.norm(affine[:-1, :-1], axis=0) * np.where(affine.diagonal()[:-1] < 0, -1, 1)
    axes = [
        Axis(_KINDS.get(name, "space"), length, step, unit_named(f"{unit:~}"))
        for name, length, step, unit in zip(names, levels[0].shape, scale, image.units, strict=True)
    ]
    origin = affine[:-1, -1].tolist()
    with errors_naming(path):
        shift = origin if any(origin) else None
        data = ome_zarr.encode_levels(levels, axes, shift, labelling.names, _boxes)
    atomic_write(path, data)


def _boxes(level: Any) -> Iterable[tuple[Any, Any]]:  # noqa: ANN401
    return level.boxes() if isinstance(level, Level) else ome_zarr.one_box(level)
