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
from geoseg.io._axes import LONG_NAMES, Axis, Frame, check_size, unit_named
from geoseg.io._files import Folder, files_under
from geoseg.io._image import Image, Source, axes_of, grid_of, source_of
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

_SIDE = 1024  # A chunk that we write is one slice with this many rows and columns.
_KINDS: dict[str, Any] = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}


class Pyramid(NamedTuple):
    """An image or labels, of which no pixel has been read."""

    levels: list[Any]  # These are zarr's arrays, the finest first.
    axis_names: list[str]
    axes: list[Axis]  # The steps are those of the finest level, and may be negative.
    origin: NDArray[np.float64] | None  # This is None if the file gives no translation.
    names: Names | None  # This is None for an image, and may be empty for labels.


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr group."""
    return path.is_dir() and any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def _zarr() -> Any:  # noqa: ANN401
    with needs("io", "OME-Zarr"):
        import zarr  # It takes a while to load.
    return zarr


def opened(path: Path) -> Pyramid:
    """Read the metadata of a folder's first image."""
    if not is_zarr(path):
        raise ValueError("it is not an OME-Zarr image, which is a folder with a Zarr group")
    group = _zarr().open_group(path, mode="r")
    attributes = group.attrs.get("ome", group.attrs)
    if not attributes.get("multiscales"):
        inside = min((name for name, _ in group.groups()), default=None)
        raise ValueError("it is not an OME-Zarr image" + (f"; try its {inside}" if inside else ""))
    image = attributes["multiscales"][0]
    if "coordinateSystems" in image:
        raise ValueError("it is a later OME-Zarr than 0.5; save it as 0.4 or 0.5")
    levels = [group[each["path"]] for each in image["datasets"]]
    shape = levels[0].shape
    given = [{"name": a} if isinstance(a, str) else a for a in image.get("axes", "tczyx")]
    if len(given) != len(shape):
        raise ValueError(f"it names {len(given)} axes, but its shape is {shape}")
    scale, origin, moved = np.ones(len(shape)), np.zeros(len(shape)), False
    for owner in image["datasets"][0], image:
        for step in owner.get("coordinateTransformations", ()):
            if "path" in step:
                raise ValueError("its scale or translation is in another array, which is not read")
            scale = scale * step.get("scale", 1)
            origin = origin * step.get("scale", 1) + step.get("translation", 0)
            moved = moved or "translation" in step
    axes: list[Axis] = []
    for axis, length, step in zip(given, shape, scale.tolist(), strict=True):
        kind = axis.get("type") or _KINDS.get(axis["name"].lower(), "space")
        if kind == "space":
            axes.append(Axis("space", length, step, unit_named(axis.get("unit"))))
        else:
            axes.append(Axis("channel" if kind == "channel" else "time", length, step))
    names = None
    if "image-label" in attributes:
        listed = attributes["image-label"].get("properties", ())
        names = {int(each["label-value"]): str(each["name"]) for each in listed if "name" in each}
    return Pyramid(levels, [a["name"] for a in given], axes, origin if moved else None, names)


def files(path: Path) -> list[Path]:
    """Return the files of the metadata and of the finest level."""
    finest = opened(path).levels[0].path
    return [file for file in sorted(path.iterdir()) if file.is_file()] + files_under(path / finest)


def _frame(pyramid: Pyramid) -> Frame | None:
    if pyramid.origin is None and pyramid.names is not None:
        return None  # Labels with no place of their own lie on any image of their shape.
    space = [i for i, axis in enumerate(pyramid.axes) if axis.kind == "space"][::-1][:3]
    affine = np.eye(4)
    for row, i in enumerate(space):
        affine[row, row] = pyramid.axes[i].step or 1
        affine[row, 3] = 0 if pyramid.origin is None else pyramid.origin[i]
    frame = Frame.of(affine, [pyramid.axes[i].unit for i in space])
    return frame.in_unit(frame.units[0])


def read(path: Path, choice: Choice) -> Scan:
    """Read the finest level. Of a series of volumes, only the one that is wanted is loaded."""
    pyramid = opened(path)
    finest, source = pyramid.levels[0], Source(_frame(pyramid), names=pyramid.names)
    axes = [
        a._replace(step=abs(a.step) if a.step and a.kind == "space" else None) for a in pyramid.axes
    ]

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        check_size(len(range(finest.shape[0])[times]), *finest.shape[1:])
        array = finest[times]
        return array.astype(array.dtype.newbyteorder("="), copy=False), source

    if [i for i, axis in enumerate(axes) if axis.kind == "time"] == [0]:
        return Scan(axes, load, source)
    return Scan(axes, *load(slice(None)))


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> Folder:
    """Store one level. It keeps the scan's origin only if the scan's axes are not turned."""
    labels = labels.astype(np.uint8) if labels.dtype == bool else labels
    grid, axes = grid_of(like), axes_of(like)
    count = len(grid.origin)
    upright = np.allclose(grid.direction, np.eye(count).ravel())
    if source_of(like).frame is None or axes[0].kind == "time" or not upright:
        # An axis with no step of its own gets that of the columns, but not their unit.
        axes = [a if a.step else Axis(a.kind, a.length, like.spacing[-1]) for a in axes]
        return encode_levels([labels], axes, None, names)
    # A lone slice of a volume keeps its third axis, which says where the slice is.
    labels = labels.reshape((1, *labels.shape)[-count:])
    grid = grid.in_unit(axes[-1].unit)
    parts = zip(labels.shape, grid.spacing[::-1], grid.units[::-1], strict=True)
    return encode_levels(
        [labels], [Axis("space", *each) for each in parts], grid.origin[::-1], names
    )


def one_box(level: Any) -> Iterable[tuple[Any, Any]]:  # noqa: ANN401
    """Return the corners of a whole level."""
    return [(0, np.subtract(level.shape, 1))]


def encode_levels(
    levels: Sequence[Any],
    axes: Sequence[Axis],
    origin: Sequence[float] | None,
    names: Names,
    boxes: Callable[[Any], Iterable[tuple[Any, Any]]] = one_box,
) -> Folder:
    """Store labels a chunk at a time, the finest level first.

    `boxes` gives the least and the greatest corner of each part of a level that may hold a label.
    """
    stored: dict[str, Any] = {}
    group, datasets = _zarr().open_group(stored, mode="w", zarr_format=2), []
    scale = np.array([axis.step or 1.0 for axis in axes])
    sides = np.array([*[1] * (len(axes) - 2), _SIDE, _SIDE])
    for number, level in enumerate(levels):
        array = group.create_array(
            str(number),
            shape=level.shape,
            dtype=level.dtype,
            chunks=sides.tolist(),
            fill_value=0,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        spans = {tuple(map(range, low // sides, high // sides + 1)) for low, high in boxes(level)}
        for *plane, y, x in {key for each in spans for key in product(*each)}:
            index = *plane, slice(y * _SIDE, (y + 1) * _SIDE), slice(x * _SIDE, (x + 1) * _SIDE)
            array[index] = level[index]
        steps = scale * np.divide(levels[0].shape, level.shape)
        moves = [{"type": "scale", "scale": steps.tolist()}]
        if origin is not None or number > 0:
            shift = np.add(0 if origin is None else origin, (steps - scale) / 2)
            moves.append({"type": "translation", "translation": shift.tolist()})
        datasets.append({"path": str(number), "coordinateTransformations": moves})
    image = {"version": "0.4", "axes": _described(axes), "datasets": datasets}
    label: dict[str, Any] = {"version": "0.4"}
    if names:
        label["properties"] = [{"label-value": n, "name": name} for n, name in names.items()]
    group.attrs.update({"multiscales": [image], "image-label": label})
    return {name: buffer.to_bytes() for name, buffer in stored.items()}


def _described(axes: Sequence[Axis]) -> list[dict[str, str]]:
    result = []
    for axis, letter in zip(axes, "tczyx"[-len(axes) :], strict=True):
        kind = axis.kind or "space"
        result.append({"name": letter if kind == "space" else kind[0], "type": kind})
        if kind == "space" and axis.step and axis.unit in LONG_NAMES:
            result[-1]["unit"] = LONG_NAMES[axis.unit]
    return result
