"""Labels for an image that does not fit in memory. Only the chunks that hold a label are stored."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Key: TypeAlias = tuple[int, ...]  # of a chunk, or a time point

_SIDE = 128  # of a chunk, along the last two axes; it is one pixel thick along the others
_BLOCK = 32 * _SIDE  # that is read at once from another array


class ChunkedArray:
    """An array of integers, most of which are 0. It is indexed with one array for each axis."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.shape = tuple(map(int, shape))
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.chunks: dict[Key, NDArray[Any]] = {}
        self.chunk_shape = (*[1] * (len(shape) - 2), _SIDE, _SIDE)
        self._counts: dict[Key, dict[int, int]] = {}  # of the chunks that have not changed since

    def copy_from(self, array: Any) -> None:  # noqa: ANN401
        """Take the labels of a lazy array of this shape, a block at a time."""
        *others, rows, columns = self.shape
        blocks = range(0, rows, _BLOCK), range(0, columns, _BLOCK)
        for *plane, top, left in product(*map(range, others), *blocks):
            block = np.asarray(array[*plane, top : top + _BLOCK, left : left + _BLOCK])
            if not block.any():
                continue
            for y, x in product(*(range(0, n, _SIDE) for n in block.shape)):
                if (part := block[y : y + _SIDE, x : x + _SIDE]).any():
                    chunk = np.pad(part, [(0, _SIDE - n) for n in part.shape]).astype(self.dtype)
                    if chunk.min() == chunk.max():  # the inside of a large object takes no memory
                        chunk = np.broadcast_to(chunk[0, 0], chunk.shape)
                    self.chunks[*plane, (top + y) // _SIDE, (left + x) // _SIDE] = chunk

    def _by_chunk(self, index: Sequence[ArrayLike]) -> Iterator[tuple[Key, Any, Any]]:
        """Yield each chunk that some points are in, which of them are, and where in the chunk."""
        *others, rows, columns = (each.ravel() for each in np.broadcast_arrays(*index))
        grid = -(-np.array(self.shape) // self.chunk_shape)
        numbers = np.ravel_multi_index((*others, rows // _SIDE, columns // _SIDE), tuple(grid))
        order = np.argsort(numbers, kind="stable")
        for which in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            if which.size:
                key = tuple(map(int, np.unravel_index(numbers[which[0]], tuple(grid))))
                yield key, which, (rows[which] % _SIDE, columns[which] % _SIDE)

    def __getitem__(self, index: tuple[ArrayLike, ...]) -> NDArray[Any]:
        result = np.zeros(np.broadcast(*index).shape, self.dtype)
        for key, which, within in self._by_chunk(index):
            if (chunk := self.chunks.get(key)) is not None:
                result.flat[which] = chunk[within]
        return result

    def __setitem__(self, index: tuple[ArrayLike, ...], values: ArrayLike) -> None:
        values = np.broadcast_to(values, np.broadcast(*index).shape).ravel()
        for key, which, within in self._by_chunk(index):
            chunk = np.array(self.chunks.get(key, np.zeros((_SIDE, _SIDE), self.dtype)), order="C")
            chunk[within] = values[which]
            self.chunks[key] = chunk
            self._counts.pop(key, None)
            if not chunk.any():
                del self.chunks[key]

    def _counted(self, time: Key) -> Iterator[tuple[Key, NDArray[Any], dict[int, int]]]:
        for key, chunk in list(self.chunks.items()):
            if key[: len(time)] == time:
                if (counts := self._counts.get(key)) is None:
                    counts = count_labels(chunk)
                    if self.chunks.get(key) is chunk:  # another thread may have replaced it
                        self._counts[key] = counts
                yield key, chunk, counts

    def counts(self, time: Key) -> dict[int, int]:
        """Return the number of pixels with each label, at an index of the first axes."""
        total = Counter[int]()
        for _, _, counts in self._counted(time):
            total.update(counts)
        return dict(total)

    def pixels(self, time: Key, label: int) -> NDArray[np.intp]:
        """Return the rising flat indices of a label, at an index of the first axes."""
        found: list[Any] = [np.empty(0, np.intp)]
        for (*plane, y, x), chunk, counts in self._counted(time):
            if label in counts:
                rows, columns = np.nonzero(chunk == label)
                at: Any = *plane[len(time) :], rows + y * _SIDE, columns + x * _SIDE
                found.append(np.ravel_multi_index(at, self.shape[len(time) :]))
        return np.sort(np.concatenate(found))

    def draw(self, out: NDArray[Any], axes: Sequence[NDArray[np.intp]]) -> None:
        """Copy the labels other than 0 on a grid, which is some indices along each axis."""
        parts = []
        for indices, side in zip(axes, self.chunk_shape, strict=True):
            order = np.argsort(indices // side, kind="stable")
            numbers, starts = np.unique(indices[order] // side, return_index=True)
            parts.append(dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=False)))
        few = math.prod(map(len, parts)) < len(self.chunks)
        for key in product(*parts) if few else list(self.chunks):
            if key in self.chunks and all(n in part for n, part in zip(key, parts, strict=True)):
                which = [part[n] for n, part in zip(key, parts, strict=True)]
                within = (axes[axis][which[axis]] % _SIDE for axis in (-2, -1))
                values, where = self.chunks[key][np.ix_(*within)], np.ix_(*which)
                out[where] = np.where(values, values, out[where])


def count_labels(labels: NDArray[Any]) -> dict[int, int]:
    """Return the number of pixels with each label other than 0."""
    values, counts = np.unique(labels[labels != 0], return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))


class Level:
    """One level of a pyramid as napari sees it, with the objects of every level drawn on it.

    Each object is stored only at the level that it was found on, so that a large one from a coarse
    level stays small. The finer level's object shows where two overlap.
    """

    def __init__(
        self, arrays: Sequence[ChunkedArray], level: int, index: Sequence[range | int] = ()
    ) -> None:
        self.arrays, self._level = arrays, level
        self._index = list(index or map(range, arrays[level].shape))
        self.shape = tuple(len(each) for each in self._index if isinstance(each, range))
        self.dtype, self.ndim = arrays[level].dtype, len(self.shape)
        self.size = math.prod(self.shape)

    def _part(self, key: tuple[Any, ...]) -> "Level":
        rest = iter(key)
        index = [i[next(rest, slice(None))] if isinstance(i, range) else i for i in self._index]
        return Level(self.arrays, self._level, index)

    def __getitem__(self, key: Any) -> Any:  # noqa: ANN401
        key = key if isinstance(key, tuple) else (key,)
        if any(np.ndim(each) for each in key):  # napari's brush
            return self.arrays[self._level][key]
        # napari cuts out the tile in view before it chooses the slice.
        part = self._part(key)
        return part if part.ndim > 2 else np.asarray(part)[()]

    def __setitem__(self, key: tuple[Any, ...], values: ArrayLike) -> None:
        if not any(np.ndim(each) for each in key):
            part = self._part(key)
            key = np.ix_(*part.indices())
            values = np.broadcast_to(values, part.shape).reshape(np.broadcast(*key).shape)
        self.arrays[self._level][key] = values

    def indices(self) -> list[NDArray[np.intp]]:
        """Return those that this part has along each axis of the whole level."""
        return [np.array(each, np.intp, ndmin=1) for each in self._index]

    def boxes(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield the least and the greatest pixel of boxes outside which there is no label."""
        shape = np.array(self.shape)
        for array in self.arrays:
            for key in array.chunks:
                low, end = np.array([key, np.add(key, 1)]) * array.chunk_shape * shape
                yield low // array.shape, np.minimum(-(-end // array.shape), shape) - 1

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        axes = self.indices()
        out = np.zeros([len(each) for each in axes], self.dtype)
        for array in reversed(self.arrays):
            if array.chunks:
                lengths = zip(axes, self.arrays[self._level].shape, array.shape, strict=True)
                array.draw(out, [(2 * i + 1) * new // (2 * old) for i, old, new in lengths])
        return np.asarray(out.reshape(self.shape), dtype)


def covered(arrays: Sequence[ChunkedArray], time: Key) -> dict[int, float]:
    """Return how many of each label's pixels lie under a finer level's, in the finest pixels."""
    result = defaultdict[int, float](float)
    for level, array in enumerate(arrays):
        if any(coarser.chunks for coarser in arrays[level + 1 :]):
            below = Level([ChunkedArray(array.shape, array.dtype), *arrays[level + 1 :]], 0)
            area = math.prod(arrays[0].shape) / math.prod(array.shape)
            for (*plane, y, x), chunk in array.chunks.items():
                if tuple(plane[: len(time)]) == time:
                    part = below[*plane, *(slice(n * _SIDE, (n + 1) * _SIDE) for n in (y, x))]
                    hidden = part[chunk[: len(part), : part.shape[1]] != 0]
                    for label, count in count_labels(hidden).items():
                        result[label] += count * area
    return dict(result)


def pyramid(shapes: Sequence[Sequence[int]], dtype: DTypeLike) -> list[Level]:
    """Return empty labels with a level of each shape, the finest first."""
    arrays = [ChunkedArray(shape, dtype) for shape in shapes]
    return [Level(arrays, level) for level in range(len(arrays))]
