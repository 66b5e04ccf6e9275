"""Segmenting one level and time point of an image. It needs neither napari nor Qt.

An image in memory is segmented whole. Of a lazy image, only a box around the prompts is read, and
a larger box is read whenever the object may go on past it. In this module, "the box" is the region
that is read. The box that a user draws is `SegmentArguments.box`.
"""

import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask
from geoseg._core.patches import Box, Points, box_between, mask_at
from geoseg._core.progress import Callback
from geoseg._napari import operations
from geoseg._napari.chunks import Time
from geoseg._napari.operations import Operation
from geoseg._napari.pixels import Pixels, bounding_corners, reindex
from geoseg._refinement import refine
from geoseg._results import Segmentation
from geoseg._segment import Segmenter
from geoseg.models._base import Model
from geoseg.solvers import PrimalDual

# On real cases, most bad masks have a confidence below this, and few good ones do.
LOW_CONFIDENCE = 0.75

# The box that one click reads from a lazy image stops growing at this many pixels. The plugin's
# other limits on memory are multiples of it.
MAX_READ_PIXELS = 2**24
# Prompts that lie far apart may stretch the box, up to this many pixels.
MAX_BOX_PIXELS = 2 * MAX_READ_PIXELS
# A finishing operation may read this many, since it needs a margin around the whole object.
_MAX_OPERATION_PIXELS = 4 * MAX_READ_PIXELS
# The first box has about this many pixels, for 2 and for 3 spatial axes.
_FIRST_READ_PIXELS = {2: 2**20, 3: 2**22}
# Each time the box grows, its number of pixels is multiplied by this.
_READ_GROWTH = 4
# A box's corners are rounded to a grid, whose step is the box's side divided by this. So a click
# near the previous one usually gets the same box, and needs no new read.
_GRID_STEPS_PER_SIDE = 8
# An operation's box gets this many more pixels on each side, so that background surrounds the mask.
_OPERATION_PADDING = 2


class PixelSource(NamedTuple):
    """The pixels of one level and time point of an image. Any thread may read them."""

    # Each channel is an array of the same shape. An RGB image is one array, with its colours last.
    channels: Sequence[Any]
    time: Time
    spacing: tuple[float, ...]
    is_rgb: bool = False
    is_lazy: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the spatial axes."""
        first_axis = len(self.time)
        return tuple(self.channels[0].shape[first_axis : first_axis + len(self.spacing)])

    def read(self, box: Box = ()) -> NDArray[Any]:
        """Return the pixels of a box, or all of them, with a last axis for the channels."""
        channels = [np.asarray(channel[*self.time, *box]) for channel in self.channels]
        if self.is_rgb:
            return channels[0][..., :3]  # This drops any alpha channel.
        if len(channels) == 1:
            return channels[0][..., None]  # This avoids the copy that stacking would make.
        return np.stack(channels, -1)


class SegmentArguments(NamedTuple):
    """The arguments of one segmentation. Its `Pixels` are flat indices into a `PixelSource`."""

    markers: Pixels
    anti_markers: Pixels
    box: Points | None
    prior: Pixels | None
    model: Model
    # This is the index of the candidate to return.
    candidate: int
    # If there is an operation, it is applied to the prior, and `model` is not used.
    operation: Operation | None = None


class FoundObject(NamedTuple):
    """The result of one segmentation or finishing operation."""

    pixels: Pixels
    # The segmentation covers only the box that was read. It is None after any finishing operation
    # other than `SNAP`.
    segmentation: Segmentation | None
    # This is the first pixel of the box that was read.
    origin: Points
    # This is the index of the candidate: the requested index, modulo the number that were found.
    candidate: int = 0
    # The object is cut off if it touches a side of the box that is not the image's border.
    is_cut_off: bool = False

    @property
    def confidence(self) -> float | None:
        """The model's confidence in the pixels, if it gave one."""
        return None if self.segmentation is None else self.segmentation.confidence


class _CachedSegmenter(NamedTuple):
    key: tuple[object, ...]
    segmenter: Segmenter
    # The key holds the ids of the source's arrays. Keeping them alive stops an id being reused.
    source: PixelSource


class SegmenterCache:
    """A cache of one `Segmenter`, which is reused for as long as its pixels stay the same."""

    def __init__(self) -> None:
        self._cached: _CachedSegmenter | None = None

    def segment(
        self, source: PixelSource, arguments: SegmentArguments, callback: Callback | None
    ) -> FoundObject:
        """Run a segmentation or a finishing operation."""
        if arguments.operation is not None and arguments.prior is not None:
            return _apply_operation(source, arguments.operation, arguments.prior, callback)
        if source.is_lazy:
            return self._segment_in_growing_box(source, arguments, callback)
        last_pixel = np.subtract(source.shape, 1)
        first_pixel = np.zeros_like(last_pixel)
        return self._segment_in_box(source, arguments, first_pixel, last_pixel, callback)

    def _segment_in_growing_box(
        self, source: PixelSource, arguments: SegmentArguments, callback: Callback | None
    ) -> FoundObject:
        """Segment a lazy image, in ever larger boxes for as long as the object may go past them."""
        points = _corners_of_prompts(arguments, source.shape)
        pixel_count = _FIRST_READ_PIXELS[len(source.shape)]
        while True:
            low, high = _box_around(points, pixel_count, source)
            box_shape = _shape_between(low, high)
            if math.prod(box_shape) > MAX_BOX_PIXELS:
                raise ValueError(
                    "the object and its markers span too many pixels to read at its level; start "
                    "the next object, or zoom out for a large one"
                )
            found = self._segment_in_box(source, arguments, low, high, callback)
            can_grow = pixel_count < MAX_READ_PIXELS and box_shape != source.shape
            if not (can_grow and _may_go_past_box(found)):
                return found
            del found  # Free this result before the larger box is read.
            pixel_count *= _READ_GROWTH

    def _segment_in_box(
        self,
        source: PixelSource,
        arguments: SegmentArguments,
        low: Points,
        high: Points,
        callback: Callback | None,
    ) -> FoundObject:
        """Segment the box whose first and last pixels are `low` and `high`."""
        box_shape = _shape_between(low, high)

        def mask_on_box(pixels: Pixels) -> Mask:
            return mask_at(reindex(pixels, source.shape, box_shape, -low), box_shape)

        candidates = self._segmenter_for(source, box_between(low, high)).candidates(
            mask_on_box(arguments.markers),
            mask_on_box(arguments.anti_markers),
            count=arguments.candidate + 1,
            box=None if arguments.box is None else arguments.box - low,
            prior=None if arguments.prior is None else mask_on_box(arguments.prior),
            model=arguments.model,
            callback=callback,
        )
        index = arguments.candidate % len(candidates)
        chosen = candidates[index]
        pixels = reindex(np.flatnonzero(chosen.mask), box_shape, source.shape, low)
        is_cut_off = _is_cut_off(chosen.mask, low, high, source.shape)
        return FoundObject(pixels, chosen, low, index, is_cut_off)

    def _segmenter_for(self, source: PixelSource, box: Box) -> Segmenter:
        """Return the cached segmenter if it is that of this box, and otherwise make one."""
        index = *source.time, *box
        key: tuple[object, ...] = tuple(map(id, source.channels)), index, source.spacing
        if not source.is_lazy and isinstance(source.channels[0], np.ndarray):
            # An array in memory can be changed in place, for which napari sends no event.
            key = key, checksum([channel[index] for channel in source.channels])
        if self._cached is None or self._cached.key != key:
            self._cached = None  # Free the old segmenter before the new one is made.
            segmenter = Segmenter(
                source.read(box),
                spacing=source.spacing,
                channel_axis=-1,
                solver=PrimalDual(),  # The paper's solver, AOS, is too slow for clicking.
            )
            self._cached = _CachedSegmenter(key, segmenter, source)
        return self._cached.segmenter


def _shape_between(low: Points, high: Points) -> tuple[int, ...]:
    """Return the shape of the box whose first and last pixels are `low` and `high`."""
    return tuple((high - low + 1).tolist())


def _is_cut_off(mask: Mask, low: Points, high: Points, image_shape: tuple[int, ...]) -> bool:
    """Tell whether a box's mask touches a side of the box that is not the image's border."""
    for axis, length in enumerate(image_shape):
        if low[axis] > 0 and mask.take(0, axis).any():
            return True
        if high[axis] < length - 1 and mask.take(-1, axis).any():
            return True
    return False


def _may_go_past_box(found: FoundObject) -> bool:
    """Tell whether an object may be larger than the box that it was found in."""
    if found.is_cut_off:
        return True
    # A box that lies wholly inside the object gives a small piece with no clear boundary, and so
    # a low confidence. A confidence of 0 does not count, because the model gives that to an empty
    # prior that comes back unchanged.
    return found.confidence is not None and 0 < found.confidence < LOW_CONFIDENCE


def _corners_of_prompts(arguments: SegmentArguments, shape: tuple[int, ...]) -> Points:
    """Return the corners of the bounding box of each prompt, and of the prior."""
    corners = []
    for pixels in arguments.markers, arguments.anti_markers, arguments.prior:
        if pixels is not None and pixels.size:
            corners.append(bounding_corners(pixels, shape))
    if arguments.box is not None:
        corners.append(arguments.box)
    return np.concatenate(corners)


def _box_around(points: Points, pixel_count: int, source: PixelSource) -> tuple[Points, Points]:
    """Return the corners of a box of about `pixel_count` pixels, or more if the points need it."""
    shape = np.array(source.shape)
    sides = _sides_of_cube(pixel_count, shape, np.array(source.spacing))
    step = np.ceil(sides / _GRID_STEPS_PER_SIDE).astype(np.intp)
    # These positions and lengths count steps of the grid.
    first, last = points.min(axis=0) // step, points.max(axis=0) // step
    spanned = last - first + 1
    # The box reaches at least one step past the points on each side.
    length = np.maximum(np.ceil(sides / step).astype(np.intp), spanned + 2)
    centre = (first + last + 1) // 2
    low = (centre - length // 2) * step
    # Slide the box back inside the image, and only then cut it.
    low = low.clip(0, np.maximum(shape - length * step, 0))
    return low, np.minimum(low + length * step, shape) - 1


def _sides_of_cube(pixel_count: int, shape: NDArray[Any], spacing: NDArray[Any]) -> NDArray[Any]:
    """Return the sides, in pixels, of a box of `pixel_count` pixels that is physically a cube.

    Where the image is shorter than the cube, the box is longer along the other axes instead.
    """
    sides = np.ones(len(shape))
    shortest_first = np.argsort(shape * spacing)
    for position, axis in enumerate(shortest_first):
        remaining_axes = shortest_first[position:]
        remaining_volume = pixel_count / sides.prod() * spacing[remaining_axes].prod()
        length = remaining_volume ** (1 / len(remaining_axes))
        sides[axis] = np.clip(length / spacing[axis], 1, shape[axis])
    return sides


def _apply_operation(
    source: PixelSource, operation: Operation, pixels: Pixels, callback: Callback | None
) -> FoundObject:
    """Apply a finishing operation to an object, on a box around it."""
    if not pixels.size:
        return FoundObject(pixels, None, origin=np.zeros(len(source.shape), np.intp))
    low, high = _box_for_operation(source, operation, pixels)
    box_shape = _shape_between(low, high)
    if source.is_lazy and math.prod(box_shape) > _MAX_OPERATION_PIXELS:
        raise ValueError("the object spans too many pixels to read at its level")
    mask = mask_at(reindex(pixels, source.shape, box_shape, -low), box_shape)
    image = source.read(box_between(low, high))
    if operation.name == operations.SNAP:
        refined = refine(image, mask, spacing=source.spacing, channel_axis=-1, callback=callback)
        mask = refined.mask
    else:
        refined = None
        region = operations.ObjectRegion(mask, image, source.spacing)
        mask = operations.BY_NAME[operation.name](region, *operation.values)
    return FoundObject(reindex(np.flatnonzero(mask), box_shape, source.shape, low), refined, low)


def _box_for_operation(
    source: PixelSource, operation: Operation, pixels: Pixels
) -> tuple[Points, Points]:
    """Return the corners of an object's bounding box, with the margin that an operation needs."""
    low, high = bounding_corners(pixels, source.shape)
    extent = float(((high - low + 1) * source.spacing).max())
    margin = np.divide(operations.margin_needed(operation, extent), source.spacing)
    # Cap the margin before the cast, since a huge one would overflow an integer.
    margin = np.minimum(margin + _OPERATION_PADDING, source.shape).astype(np.intp)
    return (low - margin).clip(0), np.minimum(high + margin, np.subtract(source.shape, 1))


def checksum(arrays: Sequence[NDArray[Any]]) -> int:
    """Return the CRC-32 of some arrays' values, copying no more than one plane at a time."""
    crc = 0
    for array in map(np.asarray, arrays):
        if array.flags.c_contiguous:
            parts = [array]
        else:
            parts = [array[index] for index in np.ndindex(array.shape[:-2])]
        for part in parts:
            crc = zlib.crc32(np.ascontiguousarray(part).view(np.uint8).data, crc)
    return crc
