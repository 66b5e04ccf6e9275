"""Choosing one scene or stage position of a TIFF, and loading all of its planes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from geoseg.io._axes import check_size

_MISSING = "some of the planes that its header lists are missing"


class Stack(NamedTuple):
    """One image of a file."""

    series: tifffile.TiffPageSeries
    axes: str  # One of tifffile's letters for each axis of the array.
    array: NDArray[Any]


class _Part(NamedTuple):
    """One image that could be chosen, and which of the pages of its series it has."""

    series: tifffile.TiffPageSeries
    axes: str
    shape: tuple[int, ...]
    pages: list[int] | None = None  # None is all of them.


def chosen(file: tifffile.TiffFile, wanted: int | str | None) -> Stack:
    """Load the image with a number from 0 or a name, or else the only one that this file holds."""
    found = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    first = found[0]
    _check_whole(file)
    # Programs that write a stack page by page leave each page as a series.
    by_page = not file.is_ome and all(each.shape == first.keyframe.shape for each in found)
    if len(found) > 1 and by_page and wanted is None:
        check_size(len(found), *first.shape)
        return Stack(first, "I" + first.axes, np.stack([each.asarray() for each in found]))
    parts = [part for each in found for part in _positions(each, file)]
    series, axes, shape, pages = _only(parts, file, wanted)
    check_size(*shape)
    if pages is not None or series.dataoffset is None:
        for page in series if pages is None else (series[index] for index in pages):
            # tifffile would fill a missing plane with zeros, and only log that it had.
            if page is None or (file.is_mmstack and not any(page.databytecounts)):
                raise ValueError(_MISSING)
    return Stack(series, axes, file.asarray(key=pages, series=series).reshape(shape))


def _check_whole(file: tifffile.TiffFile) -> None:
    """Refuse a file that ends before its last page."""
    planes = file.series[0].size // file.series[0].keyframe.size
    claimed = (file.imagej_metadata or {}).get("images", planes)
    file.filehandle.seek(file.pages.next_page_offset)
    dangling = any(file.filehandle.read(file.tiff.offsetsize))
    # Micro-Manager tells ImageJ only of the planes in each one of its files.
    if dangling or (claimed != planes and not file.is_mmstack):
        raise ValueError(_MISSING)


def _positions(series: tifffile.TiffPageSeries, file: tifffile.TiffFile) -> list[_Part]:
    """Split a series along its axes of stage positions and tiles, which are not slices."""
    letters = "RMP" if file.is_lsm else "RM"
    outer = len(series.shape) - len(series.keyframe.shape)
    split = [i for i, letter in enumerate(series.axes[:outer]) if letter in letters]
    if not split:
        return [_Part(series, series.axes, series.shape)]
    check_size(*series.shape[:outer])
    pages = np.arange(math.prod(series.shape[:outer])).reshape(series.shape[:outer])
    pages = np.moveaxis(pages, split, range(len(split)))
    kept = [i for i in range(len(series.shape)) if i not in split]
    axes, shape = "".join(series.axes[i] for i in kept), tuple(series.shape[i] for i in kept)
    rows = pages.reshape(math.prod(pages.shape[: len(split)]), -1)
    return [_Part(series, axes, shape, row) for row in rows.tolist()]


def _only(parts: Sequence[_Part], file: tifffile.TiffFile, wanted: int | str | None) -> _Part:
    if wanted is not None:
        text = str(wanted).strip()
        found = [part for number, part in enumerate(parts) if text == str(number)]
        found = found or [part for part in parts if text == part.series.name]
    elif len(parts) > 1:
        found = [part for part in parts if _has_page_in(part, file)]
    else:
        found = list(parts)
    if not found and len(parts) == 1:
        raise ValueError(f"the series {wanted} was chosen, but it holds only one image")
    if len(found) != 1:
        raise ValueError(
            f"it holds {len(parts)} separate images, such as scenes or stage positions; choose "
            f"one from 0 to {len(parts) - 1} with series= or --series"
        )
    return found[0]


def _has_page_in(part: _Part, file: tifffile.TiffFile) -> bool:
    pages = part.series if part.pages is None else (part.series[index] for index in part.pages)
    return any(page is not None and page.parent is file for page in pages)
