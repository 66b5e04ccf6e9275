"""The functions `read_markers` and `read_labels`, which return arrays of a scan's shape.

The module `labels` reads image files, and `points` reads tables. A table that ImageJ, napari or
3D Slicer saved is passed on to the module `imagej`, `napari` or `slicer`. The module `marks` turns
the points from any table into masks.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask
from geoseg.io import _image_files, _segments, _tables
from geoseg.io._errors import FileError, PathLike, errors_naming
from geoseg.io._image import Image
from geoseg.io._image_files.other_libraries import Like, as_scan
from geoseg.io._marker_files import points, slicer
from geoseg.io._marker_files.labels import keep_segment, labels_on
from geoseg.io._marker_files.marks import Marks, marked
from geoseg.io._segments import Labels

# If a mask image does not name its segments, these values stand for markers and anti-markers.
_MARKER, _ANTI_MARKER = 1, 2


def read_markers(path: PathLike, like: Like) -> tuple[Mask, Mask]:
    r"""Read the markers and anti-markers of an image.

    Parameters
    ----------
    path : str or path
        One of these files:

        - A table of points, with the header ``row,col``, ``slice,row,col``, ``x,y`` or ``x,y,z``.
          In an optional column ``anti``, the value 1, ``true`` or ``yes`` makes an anti-marker.
        - A table of points that napari, ImageJ or 3D Slicer saved.
        - 3D Slicer's ``.mrk.json``.
        - A mask image. If it has the values 1 and 2, then 1 is a marker and 2 is an anti-marker.
        - A segmentation. A segment with a name such as ``background`` gives the anti-markers.
    like : Image, SimpleITK image or nibabel image
        The scan that is marked. For a nibabel image, the results are in nibabel's order of axes.

    Returns
    -------
    markers, anti_markers : ndarray of bool
        Two masks of the scan's shape. Either may be empty, but not both.

    Examples
    --------
    This table has semicolons between its columns, and a decimal comma in its first x, 48.2.

    >>> import pathlib, tempfile, numpy as np, geoseg.io
    >>> scan = geoseg.io.Image(np.zeros((40, 64)), spacing=(1, 1))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "points.csv")
    ...     _ = path.write_text("x;y;anti\n48,2;12;no\n14;28;yes")
    ...     [np.argwhere(mask).tolist() for mask in geoseg.io.read_markers(path, scan)]
    [[[12, 48]], [[28, 14]]]
    """
    scan, has_nibabel_order = as_scan(like)
    markers, anti_markers, box, _ = read_marks(Path(path), scan)
    if box is not None:
        raise FileError(f"{path}: it holds a box, which only the command line and batches can use")
    return (markers.T, anti_markers.T) if has_nibabel_order else (markers, anti_markers)


def read_labels(
    path: PathLike, like: Like, *, segment: int | str | None = None
) -> tuple[NDArray[np.integer[Any]], dict[int, str]]:
    """Read a label image onto the pixels of its scan, with the names of its segments.

    Parameters
    ----------
    path : str or path
        A ``.seg.nrrd``, a DICOM Segmentation, an RT Structure Set, or a mask in any format that
        `read` takes. It may also be a table of points, whose column ``label`` numbers or names the
        objects.
    like : Image, SimpleITK image or nibabel image
        The scan. For a nibabel image, the labels are in nibabel's order of axes.
    segment : str or int, optional
        The name or the label of the one segment to read. It is needed if segments overlap.

    Returns
    -------
    labels : ndarray of int
        An array of the scan's shape, with 0 for the background.
    names : dict
        The name of each label that the file names.

    Examples
    --------
    >>> import tempfile, numpy as np, geoseg.io
    >>> scan = geoseg.io.Image(np.zeros((2, 3)), spacing=(0.5, 0.5), unit="mm")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path, names = f"{folder}/organs.seg.nrrd", {1: "liver", 5: "spleen"}
    ...     geoseg.io.write(path, [[1, 1, 0], [0, 0, 5]], like=scan, names=names)
    ...     labels, names = geoseg.io.read_labels(path, scan)
    >>> labels.tolist(), names
    ([[1, 1, 0], [0, 0, 5]], {1: 'liver', 5: 'spleen'})
    """
    if isinstance(segment, bool) or not isinstance(segment, int | np.integer | str | None):
        raise TypeError(f"segment must be a name or a label, not {segment!r}")
    scan, has_nibabel_order = as_scan(like)
    path = Path(path)
    with errors_naming(path):
        if _image_files.is_image(path):
            array, names = labels_on(path, scan, segment)
        else:
            marks = read_marks(path, scan, several_objects=True)
            if marks.box:
                raise ValueError("it holds a box, which is not a label")
            array, names = keep_segment(marks.objects or Labels(marks.markers, {}), segment)
        array = _image_files.whole_numbers(array.astype(np.uint8) if array.dtype == bool else array)
    names = {label: name for label, name in names.items() if name}
    return (array.T if has_nibabel_order else array), names


def read_marks(path: Path, like: Image, several_objects: bool = False) -> Marks:
    """Read a file as `read_markers` does, but also accept a box.

    With `several_objects`, the file may mark more than one object.
    """
    with errors_naming(path):
        if _image_files.is_image(path):
            marks = _painted_marks(labels_on(path, like), several_objects)
        else:
            text, *other_decodings = _tables.decodings(path)
            if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
                marks = marked(slicer.read_markups(text, like), like.shape)
            else:
                marks = points.read(text, like, several_objects)
            # Numbers and keywords are the same in every code page, but names may not be.
            names = marks.objects.names.values() if marks.objects else ()
            if other_decodings and not all(name.isascii() for name in names):
                raise ValueError("it has a name in an unknown encoding; save it as UTF-8")
        if not (marks.markers.any() or marks.anti_markers.any() or marks.box):
            raise ValueError("it holds no markers")
        return marks


def _painted_marks(labels: Labels, several_objects: bool) -> Marks:
    """Tell markers from anti-markers by the segments' names, or else by the values 1 and 2."""
    array, names = labels
    present = {value: names.get(value, "") for value in np.unique(array).tolist() if value}
    if set(present) == {_MARKER, _ANTI_MARKER} and all(map(_segments.is_default, present.values())):
        background = [_ANTI_MARKER]
    else:
        background = [label for label, name in present.items() if _segments.is_background(name)]
    objects = {label: name for label, name in present.items() if label not in background}
    anti_markers = np.isin(array, background)
    marks = Marks((array != 0) & ~anti_markers, anti_markers)
    if len(objects) <= 1:
        return marks
    if not all(objects.values()):
        raise ValueError(
            f"it has {len(present)} values besides 0; a mask of markers has one, or has 1 for "
            "markers and 2 for anti-markers"
        )
    if not several_objects:
        raise ValueError(
            f"it marks several objects, {_segments.listing(objects)}; use read_labels, or give "
            "the segment of anti-markers the name background"
        )
    return marks._replace(objects=Labels(np.where(anti_markers, 0, array), objects))
