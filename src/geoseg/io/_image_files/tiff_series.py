"""Choosing one scene or stage position of a TIFF, and loading all of its planes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

from geoseg.io._axes import check_size

_MISSING = "some of the planes that its header lists are missing"


class TiffStack(NamedTuple):
    """One image of a file, loaded."""

    series: tifffile.TiffPageSeries
    # This has one of tifffile's letters for each axis of the array.
    axes: str
    array: NDArray[Any]


class _Scene(NamedTuple):
    """An image that a caller can choose: one of tifffile's series, or one stage position of it."""

    series: tifffile.TiffPageSeries
    axes: str
    shape: tuple[int, ...]
    # These index the pages of the series. None stands for all of them.
    page_indices: list[int] | None = None

    def pages(self) -> Iterator[tifffile.TiffPage | None]:
        """Yield the scene's pages, with None for any that is missing."""
        if self.page_indices is None:
            yield from self.series
        else:
            yield from (self.series[index] for index in self.page_indices)


def load(file: tifffile.TiffFile, wanted: int | str | None) -> TiffStack:
    """Load the scene whose index or name is `wanted`.

    If `wanted` is None, there must be just one scene with pages in this file. The exception is a
    file of single pages of one shape, which are stacked unless the file is OME-TIFF.
    """
    # A reduced series is a thumbnail.
    full_size = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    first = full_size[0]
    _check_complete(file)

    # Programs that write a stack page by page leave each page as a series of its own.
    is_one_page_each = all(each.shape == first.keyframe.shape for each in full_size)
    if len(full_size) > 1 and is_one_page_each and not file.is_ome and wanted is None:
        check_size(len(full_size), *first.shape)
        return TiffStack(first, "I" + first.axes, np.stack([each.asarray() for each in full_size]))

    scenes = [scene for series in full_size for scene in _scenes_of(series, file)]
    scene = _choose(scenes, file, wanted)
    check_size(*scene.shape)
    # tifffile would fill a missing plane with zeros, and only log that it had. No plane can be
    # missing from a series that is one block of data, which tifffile shows by its dataoffset.
    if scene.page_indices is not None or scene.series.dataoffset is None:
        for page in scene.pages():
            if page is None or (file.is_mmstack and not any(page.databytecounts)):
                raise ValueError(_MISSING)
    array = file.asarray(key=scene.page_indices, series=scene.series)
    return TiffStack(scene.series, scene.axes, array.reshape(scene.shape))


def _check_complete(file: tifffile.TiffFile) -> None:
    """Refuse a file that ends before its last page."""
    # Each page ends with the offset of the next, which must be 0 in the last page that was found.
    file.filehandle.seek(file.pages.next_page_offset)
    if any(file.filehandle.read(file.tiff.offsetsize)):
        raise ValueError(_MISSING)
    # ImageJ's metadata gives the number of planes. Micro-Manager may split a series among several
    # files, and then gives only the number in one file, so its number is not checked.
    planes = file.series[0].size // file.series[0].keyframe.size
    claimed = (file.imagej_metadata or {}).get("images", planes)
    if claimed != planes and not file.is_mmstack:
        raise ValueError(_MISSING)


def _scenes_of(series: tifffile.TiffPageSeries, file: tifffile.TiffFile) -> list[_Scene]:
    """Split a series along its axes of stage positions and tiles, which are not slices."""
    # tifffile calls these axes R for region and M for mosaic. In Zeiss' LSM, P is a position too.
    scene_letters = "RMP" if file.is_lsm else "RM"
    # The leading axes of a series count its pages, and the others lie within one page.
    page_ndim = len(series.shape) - len(series.keyframe.shape)
    page_counts = series.shape[:page_ndim]
    scene_axes = [i for i, letter in enumerate(series.axes[:page_ndim]) if letter in scene_letters]
    if not scene_axes:
        return [_Scene(series, series.axes, series.shape)]
    check_size(*page_counts)
    indices = np.arange(math.prod(page_counts)).reshape(page_counts)
    indices = np.moveaxis(indices, scene_axes, range(len(scene_axes)))
    by_scene = indices.reshape(math.prod(page_counts[i] for i in scene_axes), -1)
    kept = [i for i in range(len(series.shape)) if i not in scene_axes]
    axes, shape = "".join(series.axes[i] for i in kept), tuple(series.shape[i] for i in kept)
    return [_Scene(series, axes, shape, page_indices) for page_indices in by_scene.tolist()]


def _choose(scenes: Sequence[_Scene], file: tifffile.TiffFile, wanted: int | str | None) -> _Scene:
    if wanted is not None:
        text = str(wanted).strip()
        found = [scene for index, scene in enumerate(scenes) if text == str(index)]
        found = found or [scene for scene in scenes if text == scene.series.name]
    elif len(scenes) > 1:
        # An acquisition may have one file for each stage position, and list all of them in each.
        found = [scene for scene in scenes if _has_page_in(scene, file)]
    else:
        found = list(scenes)
    if not found and len(scenes) == 1:
        raise ValueError(f"the series {wanted} was chosen, but it holds only one image")
    if len(found) != 1:
        raise ValueError(
            f"it holds {len(scenes)} separate images, such as scenes or stage positions; choose "
            f"one from 0 to {len(scenes) - 1} with series= or --series"
        )
    return found[0]


def _has_page_in(scene: _Scene, file: tifffile.TiffFile) -> bool:
    return any(page is not None and page.parent is file for page in scene.pages())
