"""``geoseg view``."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.qt import get_qapp

from geoseg import io
from geoseg._cli.terminal import silence_libraries
from geoseg._napari import ome_zarr, reading
from geoseg._napari.geometry import aligned
from geoseg._napari.orientation import keep_upright
from geoseg.io._errors import errors_naming
from geoseg.io._image_files.ome_zarr import is_zarr
from geoseg.io._marker_files.labels import labels_on


def run(args: Namespace) -> int:
    """Open napari with the plugin, until its window is closed."""
    opened(args)
    napari.run()
    return 0


def opened(args: Namespace) -> "napari.Viewer":
    """Read the files, so that an error is one line, and then make the window."""
    with silence_libraries():
        found = reading.scan(args.image, args.series, args.time) if args.image else reading.sample()
        if found[0][2] != "image":
            raise ValueError(f"{args.image}: it holds labels; give it as --labels, with its image")
        labels = _labels(args.labels, args.segment, *found[0][:2]) if args.labels else None
    screens = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise OSError("there is no screen; geoseg segment works without one")
    viewer = napari.Viewer()
    keep_upright(viewer)
    for data, options, _ in found:
        viewer.add_image(data, **options)
    _, panel = viewer.window.add_plugin_dock_widget("geoseg")
    if labels is not None:
        layer = aligned(viewer.layers[0], napari.layers.Labels, labels, name=args.labels.name)
        panel.masks.value = viewer.add_layer(layer)
        panel.editor.labelling().note_saved(labels=True)
    get_qapp().processEvents()  # so that the view is fitted to what the panel leaves
    viewer.reset_view()
    return viewer


def _lazy_labels(path: Path, image_options: dict[str, Any]) -> Any:  # noqa: ANN401
    """Return OME-Zarr labels unread, unless their translation says that they must be moved."""
    (labels, *_), options, _ = ome_zarr.read(path)
    origin = np.broadcast_to(image_options.get("translate", 0), len(image_options["scale"]))
    shift = options["translate"]
    if not shift.any() or (len(shift) == len(origin) and np.allclose(shift, origin)):
        return labels
    return None


def _labels(path: Path, segment: str | None, data: Any, options: dict[str, Any]) -> Any:  # noqa: ANN401
    """Read the labels of an image layer. One volume's serve for each time point of a series."""
    shape = (data[0] if isinstance(data, list) else data).shape[: len(options["scale"])]
    like, read = (options["metadata"].get(key) for key in ("geoseg", "geoseg reader"))
    folder = options["metadata"].get("geoseg folder")
    if is_zarr(path) and segment is None and (lazy := _lazy_labels(path, options)) is not None:
        labels = lazy
    elif read:
        scans = (read(time=time) for time in range(shape[0]))
        labels = np.stack([labels_on(path, scan, segment).array for scan in scans])
    elif folder and is_zarr(path):
        labels = labels_on(path, io.read(folder), segment).array
    else:
        # Beside an image in OME-Zarr, labels in another format stay on their own grid.
        labels = labels_on(path, like or io.read(path), segment).array
    finest = labels[0] if isinstance(labels, list) else labels
    with errors_naming(path):
        if finest.shape != shape:
            raise ValueError(f"it has the shape {finest.shape}, but the image has {shape}")
        if not isinstance(labels, np.ndarray) and finest.dtype.kind in "iu":
            return labels
        if not isinstance(labels, np.ndarray) or (labels != labels.astype(np.int32)).any():
            raise ValueError("labels must be whole numbers of up to 32 bits")
    return labels.astype(np.int32)
