"""Sparse labels, for an image that does not fit in memory.

A `ChunkedArray` stores only the square chunks that hold a label. A multiscale image is a pyramid of
resolutions, called levels, and has one `ChunkedArray` for each. napari is given a `LabelLevel` for
each level, which combines the labels of all those arrays at that level's resolution.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

# A time point is an index along each leading axis that is not spatial.
Time: TypeAlias = tuple[int, ...]
# A chunk's key is its position in the grid of chunks, with one index for each axis.
ChunkKey: TypeAlias = tuple[int, ...]

# A chunk has this length along the last two axes, and is one pixel thick along the others.
_CHUNK_SIDE = 128
# A lazy array is copied in blocks of this side, since each read from it has a large overhead.
_BLOCK_SIDE = 32 * _CHUNK_SIDE


class _PointsInChunk(NamedTuple):
    """Those points of a fancy index that fall in one chunk."""

    key: ChunkKey
    # These are the points' positions in the index's arrays, once those are broadcast and flattened.
    positions: NDArray[np.intp]
    # These are their coordinates within the chunk.
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


class ChunkedArray:
    """A sparse array of labels. It takes only fancy indices: one integer array for each axis."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.shape = tuple(map(int, shape))
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        # A write replaces a chunk and never changes it in place, so other threads may read chunks.
        self.chunks: dict[ChunkKey, NDArray[Any]] = {}
        self.chunk_shape = (1,) * (len(shape) - 2) + (_CHUNK_SIDE, _CHUNK_SIDE)
        # Each entry holds a chunk and its number of pixels of each label. Another thread may
        # replace a chunk at any moment, so the counts apply only if that chunk is still current.
        self._cached_counts: dict[ChunkKey, tuple[NDArray[Any], dict[int, int]]] = {}

    def copy_from(self, array: Any) -> None:  # noqa: ANN401
        """Copy the labels of a lazy array of the same shape, a block at a time."""
        *leading_lengths, height, width = self.shape
        tops, lefts = range(0, height, _BLOCK_SIDE), range(0, width, _BLOCK_SIDE)
        for plane, top, left in product(np.ndindex(*leading_lengths), tops, lefts):
            block = np.asarray(array[*plane, top : top + _BLOCK_SIDE, left : left + _BLOCK_SIDE])
            if block.any():
                self._store_block(block, plane, top, left)

    def _store_block(
        self, block: NDArray[Any], plane: tuple[int, ...], top: int, left: int
    ) -> None:
        """Cut a 2-D block into chunks, and store those that hold a label."""
        height, width = block.shape
        for y, x in product(range(0, height, _CHUNK_SIDE), range(0, width, _CHUNK_SIDE)):
            part = block[y : y + _CHUNK_SIDE, x : x + _CHUNK_SIDE]
            if not part.any():
                continue
            padding = [(0, _CHUNK_SIDE - length) for length in part.shape]
            chunk = np.pad(part, padding).astype(self.dtype)
            if chunk.min() == chunk.max():
                # Store a uniform chunk as one value, so a large object's inside takes no memory.
                chunk = np.broadcast_to(chunk[0, 0], chunk.shape)
            self.chunks[*plane, (top + y) // _CHUNK_SIDE, (left + x) // _CHUNK_SIDE] = chunk

    def _group_by_chunk(self, index: Sequence[ArrayLike]) -> Iterator[_PointsInChunk]:
        """Group the points of an index by the chunk that they fall in."""
        *leading, rows, columns = (indices.ravel() for indices in np.broadcast_arrays(*index))
        grid_shape = tuple(_divide_rounding_up(np.array(self.shape), self.chunk_shape))
        keys = *leading, rows // _CHUNK_SIDE, columns // _CHUNK_SIDE
        chunk_numbers = np.ravel_multi_index(keys, grid_shape)
        order = np.argsort(chunk_numbers, kind="stable")
        group_starts = np.flatnonzero(np.diff(chunk_numbers[order])) + 1
        for positions in np.split(order, group_starts):
            if positions.size:
                key = tuple(map(int, np.unravel_index(chunk_numbers[positions[0]], grid_shape)))
                yield _PointsInChunk(
                    key, positions, rows[positions] % _CHUNK_SIDE, columns[positions] % _CHUNK_SIDE
                )

    def __getitem__(self, index: tuple[ArrayLike, ...]) -> NDArray[Any]:
        result = np.zeros(np.broadcast(*index).shape, self.dtype)
        for key, positions, rows, columns in self._group_by_chunk(index):
            chunk = self.chunks.get(key)
            if chunk is not None:
                result.flat[positions] = chunk[rows, columns]
        return result

    def __setitem__(self, index: tuple[ArrayLike, ...], values: ArrayLike) -> None:
        values = np.broadcast_to(values, np.broadcast(*index).shape).ravel()
        for key, positions, rows, columns in self._group_by_chunk(index):
            if key in self.chunks:
                chunk = self.chunks[key].copy()
            else:
                chunk = np.zeros((_CHUNK_SIDE, _CHUNK_SIDE), self.dtype)
            chunk[rows, columns] = values[positions]
            self.chunks[key] = chunk
            self._cached_counts.pop(key, None)
            if not chunk.any():
                del self.chunks[key]

    def _chunks_at(self, time: Time) -> Iterator[tuple[ChunkKey, NDArray[Any], dict[int, int]]]:
        """Yield the key, the pixels and the label counts of each chunk at a time point."""
        for key, chunk in list(self.chunks.items()):
            if key[: len(time)] != time:
                continue
            counted_chunk, counts = self._cached_counts.get(key, (None, {}))
            if counted_chunk is not chunk:
                counts = count_labels(chunk)
                self._cached_counts[key] = chunk, counts
            yield key, chunk, counts

    def counts(self, time: Time) -> dict[int, int]:
        """Return the number of pixels with each label at a time point."""
        total = Counter[int]()
        for _, _, counts in self._chunks_at(time):
            total.update(counts)
        return dict(total)

    def pixels(self, time: Time, label: int) -> NDArray[np.intp]:
        """Return the sorted flat indices of a label's pixels, within one time point."""
        parts: list[Any] = [np.empty(0, np.intp)]
        for key, chunk, counts in self._chunks_at(time):
            if label in counts:
                *plane, chunk_row, chunk_column = key[len(time) :]
                rows, columns = np.nonzero(chunk == label)
                top, left = chunk_row * _CHUNK_SIDE, chunk_column * _CHUNK_SIDE
                coordinates: Any = *plane, top + rows, left + columns
                parts.append(np.ravel_multi_index(coordinates, self.shape[len(time) :]))
        return np.sort(np.concatenate(parts))

    def draw(self, out: NDArray[Any], indices: Sequence[NDArray[np.intp]]) -> None:
        """Copy the non-zero labels of `self[np.ix_(*indices)]` to the same places in `out`."""
        groups = [
            _positions_by_chunk(along_axis, side)
            for along_axis, side in zip(indices, self.chunk_shape, strict=True)
        ]
        # Loop over the chunks that the indices touch, or over those stored, whichever are fewer.
        touched_count = math.prod(map(len, groups))
        keys = product(*groups) if touched_count < len(self.chunks) else list(self.chunks)
        for key in keys:
            chunk = self.chunks.get(key)
            if chunk is None:
                continue
            if not all(number in group for number, group in zip(key, groups, strict=True)):
                continue
            positions = [group[number] for number, group in zip(key, groups, strict=True)]
            rows = indices[-2][positions[-2]] % _CHUNK_SIDE
            columns = indices[-1][positions[-1]] % _CHUNK_SIDE
            values = chunk[np.ix_(rows, columns)]
            target = np.ix_(*positions)
            out[target] = np.where(values != 0, values, out[target])


def _positions_by_chunk(indices: NDArray[np.intp], side: int) -> dict[int, NDArray[np.intp]]:
    """Group pixel indices along one axis by the chunk that they fall in.

    The result maps a chunk's number to positions in `indices`. For example, the indices
    [5, 200, 7] and a side of 128 give {0: [0, 2], 1: [1]}.
    """
    order = np.argsort(indices // side, kind="stable")
    chunk_numbers, starts = np.unique(indices[order] // side, return_index=True)
    return dict(zip(chunk_numbers.tolist(), np.split(order, starts[1:]), strict=False))


def _divide_rounding_up(numerators: NDArray[Any], denominators: Sequence[int]) -> NDArray[Any]:
    return np.asarray(-(-numerators // denominators))


def count_labels(labels: NDArray[Any]) -> dict[int, int]:
    """Return the number of pixels with each label other than 0."""
    values, counts = np.unique(labels[labels != 0], return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))


class LabelLevel:
    """One level of chunked labels as napari sees it, with the objects of every level drawn on it.

    Each object is stored only at the level on which it was segmented, so a large object from a
    coarse level takes little memory. Where objects of two levels overlap, the finer one is shown.

    `arrays` has one array for each level, the finest first. `selection` makes this a view of a
    part of the level: each axis has a range, or an integer if indexing has removed the axis.
    """

    def __init__(
        self, arrays: Sequence[ChunkedArray], level: int, selection: Sequence[range | int] = ()
    ) -> None:
        self.arrays = arrays
        self._level = level
        self._selection = list(selection or map(range, arrays[level].shape))
        self.shape = tuple(len(each) for each in self._selection if isinstance(each, range))
        self.dtype = arrays[level].dtype
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)

    def _view(self, index: tuple[Any, ...]) -> "LabelLevel":
        """Return the view that some slices and integers select, without reading any pixel."""
        remaining = iter(index)
        selection: list[range | int] = []
        for selected in self._selection:
            if isinstance(selected, range):
                selection.append(selected[next(remaining, slice(None))])
            else:
                selection.append(selected)
        return LabelLevel(self.arrays, self._level, selection)

    def __getitem__(self, index: Any) -> Any:  # noqa: ANN401
        if not isinstance(index, tuple):
            index = (index,)
        if _has_arrays(index):
            return self.arrays[self._level][index]
        view = self._view(index)
        if view.ndim > 2:
            # napari cuts out the tile in view before it chooses the slice, so read nothing yet.
            return view
        # Indexing with () turns a 0-D array into a scalar, and leaves any other as it is.
        return np.asarray(view)[()]

    def __setitem__(self, index: tuple[Any, ...], values: ArrayLike) -> None:
        if not _has_arrays(index):
            view = self._view(index)
            index = np.ix_(*view.indices())
            values = np.broadcast_to(values, view.shape).reshape(np.broadcast(*index).shape)
        self.arrays[self._level][index] = values

    def indices(self) -> list[NDArray[np.intp]]:
        """Return the indices that this view selects, along each axis of the whole level."""
        return [np.array(selected, np.intp, ndmin=1) for selected in self._selection]

    def boxes(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield the first and the last pixel, on this level, of each chunk of every level."""
        shape = np.array(self.shape)
        for array in self.arrays:
            for key in array.chunks:
                start, stop = np.array([key, np.add(key, 1)]) * array.chunk_shape
                # Scale the chunk to this level, rounding outwards.
                start = start * shape // array.shape
                stop = _divide_rounding_up(stop * shape, array.shape)
                yield start, np.minimum(stop, shape) - 1

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        indices = self.indices()
        own_shape = self.arrays[self._level].shape
        out = np.zeros([len(along_axis) for along_axis in indices], self.dtype)
        # The coarsest level is drawn first, so that finer objects cover it.
        for array in reversed(self.arrays):
            if array.chunks:
                array.draw(out, list(map(_nearest_indices, indices, own_shape, array.shape)))
        return np.asarray(out.reshape(self.shape), dtype)


def _has_arrays(index: tuple[Any, ...]) -> bool:
    """Tell whether an index lists points in arrays, as that of napari's brush does."""
    return any(np.ndim(each) > 0 for each in index)


def _nearest_indices(indices: NDArray[np.intp], length: int, new_length: int) -> NDArray[np.intp]:
    """Convert indices along an axis of `length` pixels to the same axis with `new_length` pixels.

    Each result is the index of the new pixel that contains the old pixel's centre.
    """
    # This is floor((index + 1/2) * new_length / length), in integers.
    return (2 * indices + 1) * new_length // (2 * length)


def hidden_sizes(arrays: Sequence[ChunkedArray], time: Time) -> dict[int, float]:
    """Return how much of each label is hidden by objects of finer levels, in pixels of level 0."""
    sizes = defaultdict[int, float](float)
    for level, array in enumerate(arrays):
        coarser_arrays = arrays[level + 1 :]
        if not any(coarser.chunks for coarser in coarser_arrays):
            continue
        # This shows the objects of the coarser levels alone, on this level's grid.
        coarser_labels = LabelLevel([ChunkedArray(array.shape, array.dtype), *coarser_arrays], 0)
        pixel_size = math.prod(arrays[0].shape) / math.prod(array.shape)
        for key, chunk in array.chunks.items():
            *plane, chunk_row, chunk_column = key
            if tuple(plane[: len(time)]) != time:
                continue
            top, left = chunk_row * _CHUNK_SIDE, chunk_column * _CHUNK_SIDE
            beneath = coarser_labels[*plane, top : top + _CHUNK_SIDE, left : left + _CHUNK_SIDE]
            # A chunk at the image's border reaches past it.
            height, width = beneath.shape
            hidden = beneath[chunk[:height, :width] != 0]
            for label, count in count_labels(hidden).items():
                sizes[label] += count * pixel_size
    return dict(sizes)


def empty_pyramid(shapes: Sequence[Sequence[int]], dtype: DTypeLike) -> list[LabelLevel]:
    """Return empty labels with a level of each shape, the finest first."""
    arrays = [ChunkedArray(shape, dtype) for shape in shapes]
    return [LabelLevel(arrays, level) for level in range(len(arrays))]
