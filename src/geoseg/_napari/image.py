"""Segmenting one time point of an image. Of a lazy one, only a box around the marks is read."""

import math
import zlib
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._core.patches import Box, Points, box_between, mask_at, points_at
from geoseg._core.progress import Callback
from geoseg._napari import operations
from geoseg._napari.marks import Pixels, in_parts
from geoseg._napari.operations import Operation
from geoseg._refinement import refine
from geoseg._results import Segmentation
from geoseg._segment import Segmenter
from geoseg.models._base import Model
from geoseg.solvers import PrimalDual

LOW_CONFIDENCE = 0.75  # On real cases, most bad masks fall below this and few good ones do.
MAX_READ = 2**24  # pixels of a lazy image, for one click
_FIRST_READ = {2: 2**20, 3: 2**22}  # by the number of axes; each later read is 4 times as large


class Source(NamedTuple):
    """The pixels of one level and time point. Any thread may read them."""

    channels: Sequence[Any]  # arrays of one shape; if `rgb`, one that has its colours last
    time: tuple[int, ...]  # the index along the axes that are not space
    spacing: tuple[float, ...]
    rgb: bool = False
    lazy: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes of space."""
        return tuple(self.channels[0].shape[len(self.time) :][: len(self.spacing)])

    def read(self, box: Box = ()) -> NDArray[Any]:
        """Return the pixels of a box, or all of them, with a last axis for the channels."""
        parts = [np.asarray(channel[*self.time, *box]) for channel in self.channels]
        if self.rgb:
            return parts[0][..., :3]
        return np.stack(parts, -1) if parts[1:] else parts[0][..., None]


class Prompt(NamedTuple):
    """The arguments of one call, as flat indices into a source."""

    markers: Pixels
    anti_markers: Pixels
    box: Points | None
    prior: Pixels | None
    model: Model
    candidate: int
    operation: Operation | None = None  # If there is one, it is applied to the prior instead.


class Found(NamedTuple):
    """The answer to a prompt."""

    pixels: Pixels
    result: Segmentation | None  # It covers the box that was read. Most operations give none.
    origin: Points  # that box's least pixel
    candidate: int  # 0 if there were fewer than the prompt asked for
    cut_off: bool  # the object reaches the end of the largest box that is read

    @property
    def confidence(self) -> float | None:
        """The model's confidence in the pixels, if a model found them."""
        return None if self.result is None else self.result.confidence


class Reader:
    """Keeps one `Segmenter`, for as long as the pixels that it was made from stay the same."""

    def __init__(self) -> None:
        self._kept: tuple[Hashable, Source, Segmenter] | None = None

    def segmenter(self, source: Source, low: Points, high: Points) -> Segmenter:
        """Return the segmenter of a box."""
        index = *source.time, *box_between(low, high)
        key: Hashable = tuple(map(id, source.channels)), repr(index), source.spacing
        # An array in memory can change with no event.
        if not source.lazy and isinstance(source.channels[0], np.ndarray):
            key = key, checksum([channel[index] for channel in source.channels])
        if self._kept is None or self._kept[0] != key:
            self._kept = None  # so that two are never in memory at once
            segmenter = Segmenter(
                source.read(box_between(low, high)),
                spacing=source.spacing,
                channel_axis=-1,
                solver=PrimalDual(),  # the paper's AOS is slow
            )
            self._kept = key, source, segmenter  # the source keeps the ids from being used again
        return self._kept[2]

    def segment(self, source: Source, prompt: Prompt, callback: Callback | None) -> Found:
        """Segment. In a lazy image, read a larger box for as long as the object may go past it."""
        if prompt.operation is not None and prompt.prior is not None:
            return _operated(source, prompt.operation, prompt.prior, callback)
        shape, last = source.shape, np.subtract(source.shape, 1)
        if not source.lazy:
            return self._in_box(source, prompt, np.zeros_like(last), last, callback)
        needed = prompt.markers, prompt.anti_markers, prompt.prior
        ends = [_corners(pixels, shape) for pixels in needed if pixels is not None and pixels.size]
        points = np.concatenate(ends + ([] if prompt.box is None else [prompt.box]))
        size = _FIRST_READ[len(shape)]
        while True:
            low, high = _box_around(points, size, source)
            if math.prod((high - low + 1).tolist()) > 2 * MAX_READ:
                raise ValueError(
                    "the object and its markers span too many pixels to read at its level; start "
                    "the next object, or zoom out for a large one"
                )
            found = self._in_box(source, prompt, low, high, callback)
            # A box that lies wholly inside the object gives a small piece, with no clear boundary.
            unsure = (found.confidence or 1) < LOW_CONFIDENCE
            if not (found.cut_off or unsure) or size >= MAX_READ or (high - low == last).all():
                return found
            del found
            size *= 4

    def _in_box(
        self, source: Source, prompt: Prompt, low: Points, high: Points, callback: Callback | None
    ) -> Found:
        shape = tuple((high - low + 1).tolist())

        markers, anti_markers, prior = (
            None if pixels is None else mask_at(_moved(pixels, source.shape, shape, -low), shape)
            for pixels in (prompt.markers, prompt.anti_markers, prompt.prior)
        )
        results = self.segmenter(source, low, high).candidates(
            markers,
            anti_markers,
            count=prompt.candidate + 1,
            box=None if prompt.box is None else prompt.box - low,
            prior=prior,
            model=prompt.model,
            callback=callback,
        )
        result = results[candidate := prompt.candidate % len(results)]
        cut_off = any(
            (low[axis] > 0 and result.mask.take(0, axis).any())
            or (high[axis] < length - 1 and result.mask.take(-1, axis).any())
            for axis, length in enumerate(source.shape)
        )
        pixels = _moved(np.flatnonzero(result.mask), shape, source.shape, low)
        return Found(pixels, result, low, candidate, bool(cut_off))


def _operated(source: Source, tool: Operation, pixels: Pixels, callback: Callback | None) -> Found:
    """Apply a finishing tool to an object, on a box round it."""
    if not pixels.size:
        return Found(pixels, None, np.zeros(len(source.shape), np.intp), 0, False)
    corners = _corners(pixels, source.shape)
    low, high = corners.min(axis=0), corners.max(axis=0)
    reach = operations.reach(tool, float(((high - low + 1) * source.spacing).max()))
    margin = np.minimum(np.divide(reach, source.spacing) + 2, source.shape).astype(np.intp)
    low, high = (low - margin).clip(0), np.minimum(high + margin, np.subtract(source.shape, 1))
    shape = tuple((high - low + 1).tolist())
    if source.lazy and math.prod(shape) > 4 * MAX_READ:
        raise ValueError("the object spans too many pixels to read at its level")
    mask = mask_at(_moved(pixels, source.shape, shape, -low), shape)
    image, result = source.read(box_between(low, high)), None
    if tool.name == operations.SNAP:
        result = refine(image, mask, spacing=source.spacing, channel_axis=-1, callback=callback)
        mask = result.mask
    else:
        region = operations.Region(mask, image, source.spacing)
        mask = operations.BY_NAME[tool.name](region, *tool.values)
    return Found(_moved(np.flatnonzero(mask), shape, source.shape, low), result, low, 0, False)


def _moved(pixels: Pixels, old: tuple[int, ...], new: tuple[int, ...], by: Points) -> Pixels:
    """Return flat indices into another shape, whose origin is elsewhere."""
    if old == new:
        return pixels
    parts = ((points_at(part, old) + by).T for part in in_parts(pixels))
    return np.concatenate([np.ravel_multi_index(tuple(points), new) for points in parts])


def _corners(pixels: Pixels, shape: tuple[int, ...]) -> Points:
    """Return points that span the same box as some pixels."""
    parts = (points_at(part, shape) for part in in_parts(pixels))
    return np.concatenate([[points.min(axis=0), points.max(axis=0)] for points in parts])


def _box_around(points: Points, size: int, source: Source) -> tuple[Points, Points]:
    """Return the corners of a box of about `size` pixels, or more if the points need it."""
    shape, spacing = np.array(source.shape), np.array(source.spacing)
    # It is a cube in the world, but for the axes along which the image is shorter than that.
    sides = np.ones(len(shape))
    for done, axis in enumerate(order := np.argsort(shape * spacing)):
        volume = size / sides.prod() * spacing[order[done:]].prod()
        sides[axis] = np.clip(volume ** (1 / (len(shape) - done)) / spacing[axis], 1, shape[axis])
    # Its ends are on a coarse grid, so that the next click nearby needs no new read.
    step = np.ceil(sides / 8).astype(np.intp)
    first, last = points.min(axis=0), points.max(axis=0)
    count = np.maximum(np.ceil(sides / step).astype(np.intp), last // step - first // step + 3)
    low = ((first // step + last // step + 1) // 2 - count // 2) * step
    low = low.clip(0, np.maximum(shape - count * step, 0))
    return low, np.minimum(low + count * step, shape) - 1


def checksum(arrays: Sequence[NDArray[Any]]) -> int:
    """Return a CRC of some arrays' values, copying no more than a plane of one at a time."""
    crc = 0
    for array in map(np.asarray, arrays):
        for index in np.ndindex(() if array.flags.c_contiguous else array.shape[:-2]):
            crc = zlib.crc32(np.ascontiguousarray(array[index]).view(np.uint8).data, crc)
    return crc
