"""Markers and masks from files, on the grid of their image."""

from pathlib import Path

import numpy as np

from geoseg._core.layout import Mask
from geoseg.io import _image_files
from geoseg.io._errors import FileError, PathLike, errors_naming
from geoseg.io._image import Image
from geoseg.io._marker_files import points, slicer
from geoseg.io._marker_files.labels import read_labels
from geoseg.io._marker_files.marks import Marks, marked


def read_markers(path: PathLike, like: Image) -> tuple[Mask, Mask]:
    r"""Read the markers and anti-markers of an image.

    Parameters
    ----------
    path : str or path
        A table of points, with the header ``row,col`` or ``x,y``, their 3-D forms, or as napari,
        ImageJ or 3D Slicer saves it. A column ``anti`` marks anti-markers. Or Slicer's
        ``.mrk.json``. Or a mask image; if it has the values 1 and 2, then 2 is an anti-marker.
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


def read_marks(path: Path, like: Image) -> Marks:
    """Read markers and anti-markers as `read_markers` does, and also a table's box."""
    with errors_naming(path):
        if _image_files.is_image(path):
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
            read = slicer.read_markups if path.suffix.lower() == ".json" else points.read
            marks = marked(read(path, like), like.shape)
        if not (marks.markers.any() or marks.anti_markers.any() or marks.box):
            raise ValueError("it holds no markers")
        return marks
