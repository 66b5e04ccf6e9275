"""``geoseg view``."""

import os
import sys
from argparse import Namespace

import napari
from napari import layers
from napari.qt import get_qapp

from geoseg._cli.terminal import silence_libraries
from geoseg._napari import reading, study_view
from geoseg._napari.study import Study
from geoseg.io._files import listed
from geoseg.io._image_files import is_image, sources


def run(args: Namespace) -> int:
    """Open napari with the plugin, until its window is closed."""
    opened(args)
    napari.run()
    return 0


def opened(args: Namespace) -> "napari.Viewer":
    """Read the files, so that an error is one line, and then make the window."""
    with silence_libraries():
        if args.output:
            study = Study(args.image, args.output)
            study.add_names(args.names)
            index = study.scans.index(study.current)
            first = study_view.first_readable(study, study.scans[index:] + study.scans[:index])
        else:
            found = _layers(args)
    screens = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):
        raise OSError("there is no screen; geoseg segment works without one")
    viewer = napari.Viewer()
    reading.prepare(viewer)
    if args.output:
        viewer.window.add_plugin_dock_widget("geoseg")[1].open_study(study, first)
    else:
        for layer in found:
            viewer.add_layer(layer)
        viewer.window.add_plugin_dock_widget("geoseg")
    get_qapp().processEvents()  # The view must be fitted to the space that the panel leaves.
    viewer.reset_view()
    return viewer


def _layers(args: Namespace) -> list[layers.Layer]:
    """Return the layers of one scan, and then any of its labels."""
    if args.image is None:
        return [layers.Image(data, **options) for data, options, _ in reading.sample()]
    if args.image.is_dir() and not sources(args.image) and any(map(is_image, listed(args.image))):
        raise ValueError(f"{args.image}: to label each scan in a folder, give --output FOLDER")
    images = reading.image_layers(args.image, args.series, args.time)
    if args.labels:
        return [*images, reading.labels_layer(args.labels, images[0], args.segment)]
    return images
