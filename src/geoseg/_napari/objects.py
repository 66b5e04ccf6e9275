"""Identifying an object, and reading and writing its pixels, without napari or Qt."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._napari.chunks import ChunkedArray, Time, count_labels
from geoseg._napari.pixels import Pixels, split_into_parts
from geoseg._napari.segmenting import MAX_BOX_PIXELS


class ObjectId(NamedTuple):
    """What identifies an object: its label, and its time point."""

    label: int
    time: Time = ()


class FlatLabels(NamedTuple):
    """A label image at one time point, whose pixels are addressed by flat indices.

    For a multiscale image, `array` holds the labels of one level of the pyramid.
    """

    array: NDArray[Any] | ChunkedArray
    time: Time

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the spatial axes."""
        return self.array.shape[len(self.time) :]

    def _index_of(self, pixels: Pixels) -> tuple[Any, ...]:
        return *self.time, *np.unravel_index(pixels, self.shape)

    def get(self, pixels: Pixels) -> NDArray[Any]:
        """Return the labels of some pixels."""
        parts = [self.array[self._index_of(part)] for part in split_into_parts(pixels)]
        return np.concatenate(parts)

    def put(self, pixels: Pixels, labels: NDArray[Any]) -> None:
        """Set the label of `pixels[i]` to `labels[i]`, for each i."""
        for part, values in zip(split_into_parts(pixels), split_into_parts(labels), strict=True):
            self.array[self._index_of(part)] = values

    def counts(self) -> dict[int, int]:
        """Return the number of pixels with each label other than 0."""
        if isinstance(self.array, ChunkedArray):
            return self.array.counts(self.time)
        return count_labels(self.array[self.time])

    def pixels(self, label: int) -> Pixels:
        """Return the pixels that have the given label."""
        if not isinstance(self.array, ChunkedArray):
            return np.flatnonzero(self.array[self.time] == label)
        count = self.counts().get(label, 0)
        # Correcting an object means reading a box around it, so a larger one cannot be corrected.
        if count > MAX_BOX_PIXELS:
            raise ValueError(f"object {label} has {count:,} pixels, which is too many to correct")
        return self.array.pixels(self.time, label)
