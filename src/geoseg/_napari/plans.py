"""An object, its pixels, and the plan by which its marks change them. It needs no napari."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.patches import points_at
from geoseg._napari.chunks import ChunkedArray, count_labels
from geoseg._napari.image import MAX_READ, Found, Prompt
from geoseg._napari.marks import NO_PIXELS, Mark, Pixels, in_parts
from geoseg.models import AutoGeodesic
from geoseg.models._base import accepts

Time: TypeAlias = tuple[int, ...]  # an index along each axis that is not space


class Object(NamedTuple):
    """One label at one time point."""

    label: int
    time: Time = ()


class Labels(NamedTuple):
    """One level of the labels at one time point, indexed by flat indices."""

    array: NDArray[Any] | ChunkedArray
    time: Time

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes of space."""
        return self.array.shape[len(self.time) :]

    def _index(self, pixels: Pixels) -> tuple[Any, ...]:
        return *self.time, *np.unravel_index(pixels, self.shape)

    def at(self, pixels: Pixels) -> NDArray[Any]:
        """Return the labels of some pixels."""
        return np.concatenate([self.array[self._index(part)] for part in in_parts(pixels)])

    def put(self, pixels: Pixels, values: NDArray[Any]) -> None:
        """Set the labels of some pixels."""
        for part, own in zip(in_parts(pixels), in_parts(values), strict=True):
            self.array[self._index(part)] = own

    def counts(self) -> dict[int, int]:
        """Return the number of pixels with each label."""
        if isinstance(self.array, ChunkedArray):
            return self.array.counts(self.time)
        return count_labels(self.array[self.time])

    def pixels(self, label: int) -> Pixels:
        """Return the pixels with a label."""
        if not isinstance(self.array, ChunkedArray):
            return np.flatnonzero(self.array[self.time] == label)
        if (count := self.counts().get(label, 0)) > 2 * MAX_READ:
            raise ValueError(f"object {label} has {count:,} pixels, which is too many to correct")
        return self.array.pixels(self.time, label)


class Outcome(NamedTuple):
    """What a plan found."""

    pixels: Pixels
    last: Found | None  # the answer to its last mark


@dataclass(frozen=True, eq=False)
class Plan:
    """The marks of one object, and those still to apply. Any thread may run it."""

    object: Object
    level: int
    shape: tuple[int, ...]
    marks: tuple[Mark, ...]
    first: int  # The index of the first mark to apply.
    prior: Pixels  # The object after `marks[:first]`.
    # The object when the plan was made. Later differences are the user's painting, and are kept.
    planned_from: Pixels
    may_take: frozenset[int]  # The labels that it may overwrite: 0, and any that was clicked on.
    # The pixels that it has taken from other objects, and their labels.
    taken: tuple[Pixels, NDArray[Any]] = (NO_PIXELS, NO_PIXELS)
    # Marks that were made while it waited. Each gets its own plan, and its own step of undo.
    queued: tuple[Mark, ...] = ()

    def run(self, segment: Callable[[Prompt], Found]) -> Outcome:
        """Apply the marks in their order."""
        pixels, found = self.prior, None
        for count in range(self.first + 1, len(self.marks) + 1):
            mark = self.marks[count - 1]
            pixels = with_painting(pixels, mark.painted, mark.erased)
            if not mark.taken_back:
                found = segment(self._prompt(self.marks[:count], pixels))
                pixels = found.pixels if mark.box is None else np.union1d(pixels, found.pixels)
        return Outcome(pixels, found)

    @property
    def last_mark(self) -> Mark | None:
        """The last mark that has not been taken back."""
        marks = reversed(self.marks + self.queued)
        return next((mark for mark in marks if not mark.taken_back), None)

    def with_last_mark(self, mark: Mark) -> "Plan":
        """Return a copy with `last_mark` replaced."""
        if self.queued:
            return replace(self, queued=(*self.queued[:-1], mark))
        last = self.last_mark
        return replace(self, marks=tuple(mark if each is last else each for each in self.marks))

    def _prompt(self, marks: Sequence[Mark], prior: Pixels) -> Prompt:
        """Join the last mark to the earlier ones that the object still obeys."""
        *earlier, mark = marks
        if mark.operation is not None:
            return Prompt(NO_PIXELS, NO_PIXELS, None, prior, mark.model, 0, mark.operation)
        earlier = [each for each in earlier if each.box is None]
        markers = np.intersect1d(_union(each.markers for each in earlier), prior)
        anti_markers = np.setdiff1d(_union(each.anti_markers for each in earlier), prior)
        markers = np.union1d(np.setdiff1d(markers, mark.anti_markers), mark.markers)
        anti_markers = np.union1d(np.setdiff1d(anti_markers, mark.markers), mark.anti_markers)
        if mark.box is not None:
            at = points_at(markers, self.shape)
            markers = markers[((at >= mark.box[0]) & (at <= mark.box[1])).all(axis=1)]
            return Prompt(markers, anti_markers, mark.box, None, mark.model, mark.candidate)
        # With no marker left the paper's model cannot run, so the default model does the removing.
        model = mark.model if markers.size or accepts(mark.model).prior else AutoGeodesic()
        edited = any(each.painted.size or each.erased.size or each.operation for each in marks)
        given = prior if accepts(model).prior or (edited and prior.size) else None
        return Prompt(markers, anti_markers, None, given, model, mark.candidate)


def _union(sets: Iterable[Pixels]) -> Pixels:
    return np.unique(np.concatenate([NO_PIXELS, *sets]))


def with_painting(pixels: Pixels, added: Pixels, erased: Pixels) -> Pixels:
    """Return some pixels, after others were added and erased."""
    pixels = without(pixels, erased) if erased.size else pixels
    return np.union1d(pixels, added) if added.size else pixels


def without(pixels: Pixels, others: Pixels) -> Pixels:
    """Return those of some pixels that are not among others."""
    return np.setdiff1d(pixels, others, assume_unique=True)
