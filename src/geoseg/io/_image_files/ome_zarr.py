"""OME-Zarr, through zarr.

The format is that of https://ngff.openmicroscopy.org. Versions up to 0.5 are read, and 0.4 is
written, since more programs read it.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._core.extras import needs
from geoseg.io._axes import LONG_NAMES, Axis, AxisKind, PatientGrid, check_size, unit_named
from geoseg.io._files import Folder, files_under
from geoseg.io._image import Image, Source, axes_of, grid_of, source_of
from geoseg.io._placing import three_axes
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

# A chunk that we write is one slice with this many rows and columns.
_CHUNK_SIDE = 1024
# Before version 0.4, an axis had no type, and its name said what it was.
_TYPES_BY_NAME = {"t": "time", "c": "channel"}


class Pyramid(NamedTuple):
    """An image or labels at several resolutions, of which no pixel has been read.

    Attributes
    ----------
    levels : list of zarr.Array
        The array at each resolution, the finest first.
    axis_names : list of str
        The file's name for each axis.
    axes : list of Axis
        The axes of the finest level. A step may be negative.
    origin : ndarray or None
        The position of the first pixel along each axis, if the file gives a translation.
    names : dict or None
        The names of the labels, which may be empty. None means that this is an image.
    """

    levels: list[Any]
    axis_names: list[str]
    axes: list[Axis]
    origin: NDArray[np.float64] | None
    names: Names | None


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr group."""
    return path.is_dir() and any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def _zarr() -> Any:  # noqa: ANN401
    with needs("io", "OME-Zarr"):
        import zarr  # This is slow to import, so only OME-Zarr's users pay for it.
    return zarr


def opened(path: Path) -> Pyramid:
    """Read the metadata of a folder's first image."""
    if not is_zarr(path):
        raise ValueError("it is not an OME-Zarr image, which is a folder with a Zarr group")
    group = _zarr().open_group(path, mode="r")
    # Version 0.5 moved the metadata under the key "ome".
    attributes = group.attrs.get("ome", group.attrs)
    if not attributes.get("multiscales"):
        message = "it is not an OME-Zarr image"
        if subgroup := min((name for name, _ in group.groups()), default=None):
            message += f"; try its {subgroup}"
        raise ValueError(message)
    image = attributes["multiscales"][0]
    if "coordinateSystems" in image:
        raise ValueError("it is a later OME-Zarr than 0.5; save it as 0.4 or 0.5")
    levels = [group[each["path"]] for each in image["datasets"]]
    shape = levels[0].shape
    # Version 0.3 lists only the names of the axes, and earlier versions always have these five.
    entries = [{"name": a} if isinstance(a, str) else a for a in image.get("axes", "tczyx")]
    if len(entries) != len(shape):
        raise ValueError(f"it names {len(entries)} axes, but its shape is {shape}")
    scale, origin = _scale_and_origin(image, len(shape))
    axes = list(map(_axis, entries, shape, scale.tolist()))
    names = None
    if "image-label" in attributes:
        labels = attributes["image-label"].get("properties", ())
        names = {int(each["label-value"]): str(each["name"]) for each in labels if "name" in each}
    return Pyramid(levels, [entry["name"] for entry in entries], axes, origin, names)


def _scale_and_origin(
    image: dict[str, Any], ndim: int
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """Compose the finest level's transformations with those that apply to all levels."""
    scale, origin, has_translation = np.ones(ndim), np.zeros(ndim), False
    for owner in image["datasets"][0], image:
        for transformation in owner.get("coordinateTransformations", ()):
            if "path" in transformation:
                raise ValueError("its scale or translation is in another array, which is not read")
            factor = transformation.get("scale", 1)
            scale = scale * factor
            origin = origin * factor + transformation.get("translation", 0)
            has_translation |= "translation" in transformation
    return scale, origin if has_translation else None


def _axis(entry: dict[str, str], length: int, step: float) -> Axis:
    """Convert one entry of the list "axes". An axis of a custom type is taken to be time."""
    axis_type = entry.get("type") or _TYPES_BY_NAME.get(entry["name"].lower(), "space")
    if axis_type == "space":
        return Axis("space", length, step, unit_named(entry.get("unit")))
    kind: AxisKind = "channel" if axis_type == "channel" else "time"
    return Axis(kind, length, step)


def files(path: Path) -> list[Path]:
    """Return the files of the metadata and of the finest level."""
    finest = opened(path).levels[0].path
    return [file for file in sorted(path.iterdir()) if file.is_file()] + files_under(path / finest)


def _patient_grid(pyramid: Pyramid) -> PatientGrid | None:
    # Labels with no translation are given no position, so they match any image of the same shape.
    if pyramid.origin is None and pyramid.names is not None:
        return None
    space = [i for i, axis in enumerate(pyramid.axes) if axis.kind == "space"]
    x_first = space[::-1][:3]
    affine = np.eye(4)
    for row, i in enumerate(x_first):
        affine[row, row] = pyramid.axes[i].step or 1
        affine[row, 3] = 0 if pyramid.origin is None else pyramid.origin[i]
    grid = PatientGrid.of(affine, [pyramid.axes[i].unit for i in x_first])
    return grid.in_unit(grid.units[0])


def read(path: Path, choice: Choice) -> Scan:
    """Read the finest level. If time is the first axis, only the chosen time point is loaded."""
    pyramid = opened(path)
    finest, source = pyramid.levels[0], Source(_patient_grid(pyramid), names=pyramid.names)
    # Only spatial axes keep their steps. The sign of a step is in the grid's direction.
    axes = [
        axis._replace(step=abs(axis.step) if axis.step and axis.kind == "space" else None)
        for axis in pyramid.axes
    ]

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        check_size(len(range(finest.shape[0])[times]), *finest.shape[1:])
        array = finest[times]
        return array.astype(array.dtype.newbyteorder("="), copy=False), source

    if [i for i, axis in enumerate(axes) if axis.kind == "time"] == [0]:
        return Scan(axes, load, source)
    return Scan(axes, *load(slice(None)))


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> Folder:
    """Store one level. If the scan's axes are turned or flipped, its origin is left out."""
    if labels.dtype == bool:
        labels = labels.astype(np.uint8)
    grid, axes = grid_of(like), axes_of(like)
    ndim = len(grid.origin)
    is_axis_aligned = np.allclose(grid.direction, np.eye(ndim).ravel())
    if source_of(like).grid is None or axes[0].kind == "time" or not is_axis_aligned:
        # An axis with no step of its own gets that of the columns, but not their unit.
        axes = [a if a.step else Axis(a.kind, a.length, like.spacing[-1]) for a in axes]
        return encode_levels([labels], axes, None, names)
    # A single slice of a volume keeps its third axis, which says where the slice is.
    labels = labels.reshape(three_axes(labels.shape)[-ndim:])
    grid = grid.in_unit(axes[-1].unit)
    per_axis = zip(labels.shape, grid.spacing[::-1], grid.units[::-1], strict=True)
    axes = [Axis("space", length, step, unit) for length, step, unit in per_axis]
    return encode_levels([labels], axes, grid.origin[::-1], names)


def one_box(level: Any) -> Iterable[tuple[Any, Any]]:  # noqa: ANN401
    """Return one bounding box that covers a whole level, as `encode_levels` takes it."""
    return [(0, np.subtract(level.shape, 1))]


def encode_levels(
    levels: Sequence[Any],
    axes: Sequence[Axis],
    origin: Sequence[float] | None,
    names: Names,
    boxes: Callable[[Any], Iterable[tuple[Any, Any]]] = one_box,
) -> Folder:
    """Store a pyramid of labels, given with its finest level first.

    `boxes` takes a level, and returns the first and the last pixel of each box that may hold a
    label. Only the chunks that those boxes touch are read, so a level may be huge and sparse.
    """
    store: dict[str, Any] = {}
    group = _zarr().open_group(store, mode="w", zarr_format=2)
    finest_steps = np.array([axis.step or 1.0 for axis in axes])
    datasets = []
    for index, level in enumerate(levels):
        _store_level(group, str(index), level, boxes(level))
        steps = finest_steps * np.divide(levels[0].shape, level.shape)
        transformations = [{"type": "scale", "scale": steps.tolist()}]
        if origin is not None or index > 0:
            # The translation is the position of the first pixel's centre. A coarser level has
            # larger pixels, so that centre is further from the image's corner.
            shift = np.add(0 if origin is None else origin, (steps - finest_steps) / 2)
            transformations.append({"type": "translation", "translation": shift.tolist()})
        datasets.append({"path": str(index), "coordinateTransformations": transformations})
    image = {"version": "0.4", "axes": _axis_entries(axes), "datasets": datasets}
    image_label: dict[str, Any] = {"version": "0.4"}
    if names:
        image_label["properties"] = [
            {"label-value": label, "name": name} for label, name in names.items()
        ]
    group.attrs.update({"multiscales": [image], "image-label": image_label})
    return {name: buffer.to_bytes() for name, buffer in store.items()}


def _store_level(group: Any, name: str, level: Any, boxes: Iterable[tuple[Any, Any]]) -> None:  # noqa: ANN401
    """Add an array to a Zarr group, and copy into it each chunk that one of the boxes touches."""
    chunk_shape = np.array([1] * (len(level.shape) - 2) + [_CHUNK_SIDE, _CHUNK_SIDE])
    array = group.create_array(
        name,
        shape=level.shape,
        dtype=level.dtype,
        chunks=chunk_shape.tolist(),
        fill_value=0,
        chunk_key_encoding={"name": "v2", "separator": "/"},
    )
    # Each box becomes a range of chunk indices along each axis. Many boxes give the same ranges.
    spans = {tuple(map(range, low // chunk_shape, high // chunk_shape + 1)) for low, high in boxes}
    for *plane, y, x in {chunk for ranges in spans for chunk in product(*ranges)}:
        rows, columns = (slice(i * _CHUNK_SIDE, (i + 1) * _CHUNK_SIDE) for i in (y, x))
        array[*plane, rows, columns] = level[*plane, rows, columns]


def _axis_entries(axes: Sequence[Axis]) -> list[dict[str, str]]:
    """Return the metadata's list "axes"."""
    entries = []
    for axis, letter in zip(axes, "tczyx"[-len(axes) :], strict=True):
        kind = axis.kind or "space"
        entry = {"name": letter if kind == "space" else kind[0], "type": kind}
        if kind == "space" and axis.step and axis.unit in LONG_NAMES:
            entry["unit"] = LONG_NAMES[axis.unit]
        entries.append(entry)
    return entries
