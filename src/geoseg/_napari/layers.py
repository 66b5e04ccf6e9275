"""From files to napari's layers, and back."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from napari import layers

from geoseg import io
from geoseg.io._axes import Frame, unit_named
from geoseg.io._files import listed, refuse_inputs
from geoseg.io._image import Source, source_of
from geoseg.io._image_files.dicom.series import files_in

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

PLACEMENT = "scale", "translate", "rotate", "shear", "affine", "units"
_KEY = "geoseg"  # in a layer's metadata


def scan(path: Path, series: str | None = None, time: int | None = None) -> LayerData:
    """Read a file as an image layer that remembers its geometry."""
    image = io.read(path, series=series, time=time)
    array, rgb = image.array, image.channel_axis is not None
    if rgb and array.shape[-1] != 3:
        array, rgb = array.mean(axis=-1, dtype=np.float32), False
    name = Path(path.absolute().name.removesuffix(".gz")).stem
    options = {"name": name, "scale": image.spacing, "rgb": rgb, "metadata": {_KEY: image}}
    return array, options, "image"


def reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Offer to read one file, or a folder of DICOM."""
    if not isinstance(path, str) or (Path(path).is_dir() and not files_in(listed(Path(path)))):
        return None
    return lambda path: [scan(Path(path))]


def sample() -> list[LayerData]:
    """Make a seeded picture of cells with their nuclei."""
    rng, points = np.random.default_rng(0), np.moveaxis(np.indices((300, 400)), 0, -1)
    image = rng.normal(0.15, 0.03, points.shape[:2])
    for centre in np.mgrid[55:300:95, 55:400:97].reshape(2, -1).T:
        radius = np.linalg.norm((points - centre) @ rng.normal(np.eye(2), 0.1), axis=-1)
        radius /= rng.uniform(28, 38)
        image += 0.3 * (15 * (1 - radius)).clip(0, 1) + 0.3 * (30 * (0.4 - radius)).clip(0, 1)
    return [(image.astype(np.float32), {"name": "cells"}, "image")]


def shape_of(layer: layers.Image) -> tuple[int, ...]:
    """Return the shape of a layer's masks, or say why it can have none."""
    if layer.multiscale:
        raise ValueError(f"{layer.name} has several scales; add one of them as a layer")
    if layer.ndim > 3:
        raise ValueError(f"{layer.name} is {layer.ndim}-D; split it into slices or volumes")
    return tuple(layer.data.shape[: layer.ndim])


def spacing_of(layer: layers.Image) -> tuple[float, ...]:
    """Return the length in the world of a step along each axis."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    return tuple(float(np.linalg.norm(layer.data_to_world(s) - origin)) for s in np.eye(layer.ndim))


def save(path: Path, labels: layers.Labels, image: layers.Image) -> None:
    """Write labels with the geometry of the image's file, or else of its layer."""
    like = image.metadata.get(_KEY)
    if like is None and image.source.path:
        refuse_inputs(path, [Path(image.source.path)])
        with suppress(OSError, ValueError):
            like = io.read(image.source.path)
    if like is None or like.shape != shape_of(image) or not (like.unit or source_of(like).frame):
        files, spacing, n = source_of(like).files if like else (), spacing_of(image), image.ndim
        origin = np.array(image.data_to_world(np.zeros(n)))
        axes = np.array([image.data_to_world(step) - origin for step in np.eye(n)]).T / spacing
        units = {unit_named(f"{unit:~}") for unit in image.units}
        unit = units.pop() if len(units) == 1 else None
        frame = Frame(
            spacing[::-1], tuple(origin[::-1]), tuple(axes[::-1, ::-1].ravel()), (unit,) * n
        )
        like = io.Image(
            np.asarray(labels.data), spacing, None, unit, _source=Source(frame, files=files)
        )
    io.write(path, labels.data, like)
