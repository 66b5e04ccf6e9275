"""OME-Zarr, which is read lazily and written a chunk at a time.

The format is that of https://ngff.openmicroscopy.org. Versions up to 0.5 are read, and 0.4 is
written, since more programs read it.
"""

import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import zarr
from numpy.typing import NDArray

from geoseg._napari.chunks import Level
from geoseg.io._axes import MILLIMETRES, unit_named
from geoseg.io._errors import errors_naming

_SIDE = 1024  # of a chunk that is written


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr group."""
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def _opened(path: Path) -> tuple[Any, dict[str, Any]]:
    group = zarr.open_group(path, mode="r")
    attributes: Any = dict(group.attrs)
    return group, attributes.get("ome", attributes)


def read(path: Path) -> tuple[list[Any], dict[str, Any], str]:
    """Return each channel's data, the options of their layers, and the layers' kind."""
    with errors_naming(path):
        group, attributes = _opened(path)
        if not attributes.get("multiscales"):
            inside = min((name for name, _ in group.groups()), default=None)
            raise ValueError("it is not an OME-Zarr image" + f"; try its {inside}" * bool(inside))
        image = attributes["multiscales"][0]
        levels = [dask.array.from_zarr(group[each["path"]]) for each in image["datasets"]]
        shape = levels[0].shape
        axes = [{"name": a} if isinstance(a, str) else a for a in image.get("axes", "tczyx")]
        if len(axes) != len(shape):
            raise ValueError(f"it names {len(axes)} axes, but its shape is {shape}")
        scale, translation = np.ones(len(shape)), np.zeros(len(shape))
        for owner in image["datasets"][0], image:
            for step in owner.get("coordinateTransformations", ()):
                scale = scale * step.get("scale", 1)
                translation = translation * step.get("scale", 1) + step.get("translation", 0)

    kinds = [a.get("type") or {"t": "time", "c": "channel"}.get(a["name"]) for a in axes]
    colour = kinds.index("channel") if "channel" in kinds else None
    kept = [i for i, n in enumerate(shape) if i != colour and (n > 1 or i >= len(shape) - 2)]
    channels = []
    for channel in range(1 if colour is None else shape[colour]):
        index = [slice(None) if i in kept else channel * (i == colour) for i in range(len(shape))]
        data = [level[*index] for level in levels]
        channels.append(data if len(data) > 1 else data[0])
    units = [unit_named(axes[i].get("unit")) for i in kept]
    options = {
        "scale": scale[kept],
        "translate": translation[kept],
        "units": [unit if unit in MILLIMETRES else "pixel" for unit in units],
        "axis_labels": ["time" if kinds[i] == "time" else axes[i]["name"] for i in kept],
        "multiscale": len(levels) > 1,
    }
    if "image-label" in attributes:
        return channels, options, "labels"
    return channels, options | {"rgb": False, "metadata": {"geoseg folder": path}}, "image"


def _holds_labels(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return "image-label" in _opened(path)[1]
    return False


def write(
    path: Path,
    levels: Sequence[Level | NDArray[Any]],
    axes: list[dict[str, str]],
    scale: NDArray[Any],
    origin: NDArray[Any],
) -> None:
    """Write labels. They replace earlier labels only once they are whole, and nothing else."""
    new, old = (path.with_name(f".geoseg-{secrets.token_hex(8)}") for _ in range(2))
    with errors_naming(path):
        if path.exists() and not _holds_labels(path):
            raise ValueError("it exists and is not OME-Zarr labels, so it is never replaced")
        try:
            group, datasets = zarr.open_group(new, mode="w", zarr_format=2), []
            for number, level in enumerate(levels):
                array = group.create_array(
                    str(number),
                    shape=level.shape,
                    dtype=level.dtype,
                    chunks=(*[1] * (level.ndim - 2), _SIDE, _SIDE),
                    fill_value=0,
                    chunk_key_encoding={"name": "v2", "separator": "/"},
                )
                for index in _blocks(level):
                    array[index] = level[index]
                steps = scale * np.divide(levels[0].shape, level.shape)
                moves = [
                    {"type": "scale", "scale": steps.tolist()},
                    {"type": "translation", "translation": (origin + (steps - scale) / 2).tolist()},
                ]
                datasets.append({"path": str(number), "coordinateTransformations": moves})
            image = {"version": "0.4", "axes": axes, "datasets": datasets}
            group.attrs.update({"multiscales": [image], "image-label": {"version": "0.4"}})
            if path.exists():
                path.rename(old)
            new.rename(path)
            shutil.rmtree(old, ignore_errors=True)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)
            shutil.rmtree(new, ignore_errors=True)


def _blocks(level: Level | NDArray[Any]) -> Iterator[tuple[Any, ...]]:
    """Yield the index of each of the file's chunks that may hold a label."""
    sides = np.array([*[1] * (level.ndim - 2), _SIDE, _SIDE])
    boxes = level.boxes() if isinstance(level, Level) else [(0, np.subtract(level.shape, 1))]
    ranges = {tuple(map(range, low // sides, high // sides + 1)) for low, high in boxes}
    for *plane, y, x in {key for each in ranges for key in product(*each)}:
        yield *plane, slice(y * _SIDE, (y + 1) * _SIDE), slice(x * _SIDE, (x + 1) * _SIDE)
