"""``geoseg view``."""

import os
import sys
from argparse import Namespace

import napari
import numpy as np

from geoseg._cli.terminal import silence_libraries
from geoseg._napari import layers
from geoseg.io._errors import errors_naming
from geoseg.io._marker_files.labels import read_labels


def run(args: Namespace) -> int:
    """Open napari with the plugin, until its window is closed."""
    opened(args)
    napari.run()
    return 0


def opened(args: Namespace) -> "napari.Viewer":
    """Read the files, so that an error is one line, and then make the window."""
    with silence_libraries():
        data, options, _ = (
            layers.scan(args.image, args.series, args.time) if args.image else layers.sample()[0]
        )
        labels = None
        if args.labels:
            labels = read_labels(args.labels, options["metadata"]["geoseg"])
            with errors_naming(args.labels):
                if (labels != labels.astype(np.int32)).any():
                    raise ValueError("labels must be whole numbers of up to 32 bits")
    screens = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise OSError("there is no screen; geoseg segment works without one")
    viewer = napari.Viewer()
    image = viewer.add_image(data, **options)
    _, panel = viewer.window.add_plugin_dock_widget("geoseg")
    if labels is not None:
        name = args.labels.name
        panel.masks.value = viewer.add_labels(labels.astype(np.int32), name=name, scale=image.scale)
    return viewer
