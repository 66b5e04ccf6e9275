"""``geoseg view``, which opens a scan or a study in napari."""

import os
import sys
from argparse import Namespace

import napari
from napari import layers
from napari.qt import get_qapp

from geoseg._cli import exit_status
from geoseg._cli.terminal import silence_libraries
from geoseg._napari import reading, sample
from geoseg._napari.study import Study
from geoseg._napari.study_view import open_first_readable
from geoseg.io._files import listed
from geoseg.io._image_files import is_image, sources

# On Linux, Qt aborts the process unless one of these variables tells it where to draw.
_SCREEN_VARIABLES = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"


def run(args: Namespace) -> int:
    """Open napari with the plugin, and return once its window is closed."""
    open_viewer(args)
    napari.run()
    return exit_status.SUCCESS


def open_viewer(args: Namespace) -> "napari.Viewer":
    """Return a new window with the panel, which shows the files on the command line.

    The files are read first, so that a bad one gives an error of one line and no window.
    """
    viewer = _open_study(args) if args.output else _open_scan(args)
    # Let Qt lay the window out, so that the view is fitted to the space that the panel leaves.
    get_qapp().processEvents()
    viewer.reset_view()
    return viewer


def _open_study(args: Namespace) -> "napari.Viewer":
    with silence_libraries():
        study = Study(args.image, args.output)
        study.add_names(args.names)
        # Open the scan that was last in view. If it cannot be read, try the scans after it, and
        # then those before it.
        index = study.scans.index(study.current)
        first = open_first_readable(study, study.scans[index:] + study.scans[:index])
    viewer = _new_viewer()
    _, panel = viewer.window.add_plugin_dock_widget("geoseg")
    panel.open_study(study, first)
    return viewer


def _open_scan(args: Namespace) -> "napari.Viewer":
    with silence_libraries():
        scan_layers = _read_layers(args)
    viewer = _new_viewer()
    for layer in scan_layers:
        viewer.add_layer(layer)
    viewer.window.add_plugin_dock_widget("geoseg")
    return viewer


def _new_viewer() -> "napari.Viewer":
    if sys.platform == "linux" and not any(os.environ.get(name) for name in _SCREEN_VARIABLES):
        raise OSError("there is no screen; geoseg segment works without one")
    viewer = napari.Viewer()
    reading.prepare_viewer(viewer)
    return viewer


def _read_layers(args: Namespace) -> list[layers.Layer]:
    """Return the layers of one scan, and then that of its labels if any were given."""
    if args.image is None:
        return [layers.Image(data, **options) for data, options, _ in sample.cells()]
    # A folder that holds images, but is not one series or one stack, was meant as a study.
    if args.image.is_dir() and not sources(args.image) and any(map(is_image, listed(args.image))):
        raise ValueError(f"{args.image}: to label each scan in a folder, give --output FOLDER")
    images = reading.read_image_layers(args.image, args.series, args.time)
    if args.labels:
        return [*images, reading.read_labels_layer(args.labels, images[0], args.segment)]
    return images
