"""Markers and masks from files, on the grid of their image."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask
from geoseg.io import _image_files
from geoseg.io._errors import FileError, PathLike, errors_naming
from geoseg.io._image import MILLIMETRES, Image, frame_of, indices_of
from geoseg.io._marker_files import points, slicer
from geoseg.io._marker_files.points import Point


def read_markers(path: PathLike, like: Image) -> tuple[Mask, Mask]:
    r"""Read the markers and anti-markers of an image.

    Parameters
    ----------
    path : str or path
        A table of points, with the header ``row,col`` or ``x,y``, their 3-D forms, or as napari or
        ImageJ saves it. A column ``anti`` marks anti-markers. Or 3D Slicer's ``.mrk.json``. Or a
        mask image; if it has the values 1 and 2, then 2 is an anti-marker.
    like : Image
        The image that they mark.

    Returns
    -------
    markers, anti_markers : ndarray of bool
        Of the image's shape. Either may be empty, but not both.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, geoseg.io
    >>> scan = geoseg.io.Image(np.zeros((40, 64)), spacing=(1, 1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "points.csv")
    ...     _ = path.write_text("x;y;anti\n48,2;12;no\n14;28;yes")
    ...     [np.argwhere(mask).tolist() for mask in geoseg.io.read_markers(path, scan)]
    [[[12, 48]], [[28, 14]]]
    """
    markers, anti_markers, box = read_marks(Path(path), like)
    if box is not None:
        raise FileError(f"{path}: it holds a box, which only the command line and batches can use")
    return markers, anti_markers


class Marks(NamedTuple):
    """What a file of markers, or the command line, says of an object."""

    markers: Mask
    anti_markers: Mask
    box: tuple[tuple[float, ...], ...] | None = None  # two corners


def read_marks(path: Path, like: Image) -> Marks:
    """Read markers and anti-markers as `read_markers` does, and also a table's box."""
    with errors_naming(path):
        if _image_files.ending(path, _image_files.READERS):
            labels = read_labels(path, like)
            found = set(np.unique(labels).tolist()) - {0}
            if len(found) > 1 and found != {1, 2}:
                raise ValueError(
                    f"it has {len(found)} values besides 0; a mask of markers has one, or has 1 "
                    "for markers and 2 for anti-markers"
                )
            two = len(found) == 2
            marks = Marks(labels == 1 if two else labels != 0, (labels == 2) & two)
        else:
            reader = slicer if path.suffix.lower() == ".json" else points
            marks = marked(reader.read(path, like), like.shape)
        if not (marks.markers.any() or marks.anti_markers.any() or marks.box):
            raise ValueError("it holds no markers")
        return marks


def marked(given: Iterable[Point], shape: tuple[int, ...]) -> Marks:
    """Sort points into markers, anti-markers and a box. One in a slice may also give slice 0."""
    masks, corners = (np.zeros(shape, bool), np.zeros(shape, bool)), []
    for where, at, anti, corner in given:
        shown = ", ".join(f"{value:g}" for value in at)
        if not len(shape) <= len(at) <= 3:
            axes = "slice,row,column" if len(shape) == 3 else "row,column"
            raise ValueError(f"{where}: ({shown}) must be {axes}, for the shape {shape}")
        nearest = np.rint(at)
        # A box is clipped to the image, so its corners may lie beyond it.
        checked = slice(len(at) - len(shape)) if corner else slice(None)
        if not ((nearest >= 0) & (nearest < (1, *shape)[-len(at) :]))[checked].all():
            order = "(slice, row, column)" if len(at) == 3 else "(row, column)"
            raise ValueError(f"{where}: {order} = ({shown}) is outside the shape {shape}")
        if corner:
            corners.append((where, at[-len(shape) :]))
            continue
        pixel = tuple(map(int, nearest[-len(shape) :]))
        if masks[not anti][pixel]:
            raise ValueError(f"{where}: pixel {pixel} is both a marker and an anti-marker")
        masks[anti][pixel] = True
    if len(corners) not in (0, 2):
        raise ValueError(f"{corners[-1][0]}: a box is two opposite corners, not {len(corners)}")
    return Marks(*masks, tuple(at for _, at in corners) or None)


def read_labels(path: Path, like: Image) -> NDArray[Any]:
    """Read a mask or a label image, which must lie on the image's grid."""
    with errors_naming(path):
        image = _image_files.read(path)
        if image.shape != like.shape:
            raise ValueError(f"it has the shape {image.shape}, but the image has {like.shape}")
        frame, expected = frame_of(image), frame_of(like)
        if frame and expected and image.unit and like.unit:
            sides = ((0, n - 1) for n in (*like.shape[::-1], 1)[:3])
            corners = np.transpose([(*corner, 1) for corner in itertools.product(*sides)])
            ours = frame.affine() @ corners * MILLIMETRES.get(image.unit, 1)
            theirs = expected.affine() @ corners * MILLIMETRES.get(like.unit, 1)
            if abs(ours - theirs)[:3].max() > min(like.spacing) * MILLIMETRES.get(like.unit, 1) / 2:
                raise ValueError("its origin, spacing or direction is not the image's; resample it")
        if (indices := indices_of(image)) is not None:
            return indices
        if image.channel_axis is None:
            return image.array
        # Each colour is a label, though never 1 or 2.
        return np.asarray(image.array @ 257.0 ** np.arange(1, image.array.shape[-1] + 1))
