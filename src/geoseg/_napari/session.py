"""What the plugin remembers: marks, masks, undo and redo. It needs neither napari nor Qt."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.patches import points_at
from geoseg._napari.chunks import ChunkedArray, count_labels
from geoseg._napari.image import MAX_READ, Found, Prompt
from geoseg._napari.marks import NO_PIXELS, Mark, Pixels, in_parts
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model, accepts

Time: TypeAlias = tuple[int, ...]  # an index along each axis that is not space

_MAX_CANDIDATES = 5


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
    first: int  # the first mark to apply
    prior: Pixels  # the object after those before it
    planned_from: Pixels  # any change to the object since this was painted, and is kept
    may_take: frozenset[int]  # the labels whose pixels it may have: 0, and any that was clicked on
    taken: tuple[Pixels, NDArray[Any]] = (NO_PIXELS, NO_PIXELS)  # pixels it took, and from whom

    def run(self, segment: Callable[[Prompt], Found]) -> Outcome:
        """Apply the marks in their order."""
        pixels, found = self.prior, None
        for count in range(self.first + 1, len(self.marks) + 1):
            mark = self.marks[count - 1]
            pixels = _painted(pixels, mark.painted, mark.erased)
            if not mark.taken_back:
                found = segment(self._prompt(self.marks[:count], pixels))
                pixels = found.pixels if mark.box is None else np.union1d(pixels, found.pixels)
        return Outcome(pixels, found)

    @property
    def last_mark(self) -> Mark | None:
        """The last one that has not been taken back."""
        return next((mark for mark in reversed(self.marks) if not mark.taken_back), None)

    def with_last_mark(self, mark: Mark) -> "Plan":
        """Return the plan with another in that one's place."""
        last = self.last_mark
        return replace(self, marks=tuple(mark if each is last else each for each in self.marks))

    def _prompt(self, marks: Sequence[Mark], prior: Pixels) -> Prompt:
        """Join the last mark to the earlier ones that the object still obeys."""
        *earlier, mark = marks
        earlier = [each for each in earlier if each.box is None]
        markers = np.intersect1d(_union(each.markers for each in earlier), prior)
        anti_markers = np.setdiff1d(_union(each.anti_markers for each in earlier), prior)
        markers = np.union1d(np.setdiff1d(markers, mark.anti_markers), mark.markers)
        anti_markers = np.union1d(np.setdiff1d(anti_markers, mark.markers), mark.anti_markers)
        if mark.box is not None:
            at = points_at(markers, self.shape)
            markers = markers[((at >= mark.box[0]) & (at <= mark.box[1])).all(axis=1)]
            return Prompt(markers, anti_markers, mark.box, None, mark.model, mark.candidate)
        # The paper's model starts again from the markers, so alone it cannot remove the last piece.
        model = mark.model if markers.size or accepts(mark.model).prior else AutoGeodesic()
        edited = any(each.painted.size or each.erased.size for each in marks)
        given = prior if accepts(model).prior or (edited and prior.size) else None
        return Prompt(markers, anti_markers, None, given, model, mark.candidate)


def _union(sets: Iterable[Pixels]) -> Pixels:
    return np.unique(np.concatenate([NO_PIXELS, *sets]))


def _painted(pixels: Pixels, added: Pixels, erased: Pixels) -> Pixels:
    pixels = _without(pixels, erased) if erased.size else pixels
    return np.union1d(pixels, added) if added.size else pixels


def _without(pixels: Pixels, others: Pixels) -> Pixels:
    return np.setdiff1d(pixels, others, assume_unique=True)


class _Step(NamedTuple):
    plan: Plan
    result: Pixels  # all of the object
    confidence: float | None
    changed: Pixels
    before: NDArray[Any]
    after: NDArray[Any]


class Session:
    """Edits labels in place. Other tools may edit them too, between any two calls."""

    def __init__(self, *levels: NDArray[Any] | ChunkedArray) -> None:
        self.levels = levels
        self.waiting: dict[Object, Plan] = {}  # in their turn
        self._steps: list[_Step] = []
        self._undone: list[_Step | Plan] = []

    def labels(self, level: int, time: Time) -> Labels:
        """Return one level and time point."""
        return Labels(self.levels[level], time)

    def _last(self, object: Object) -> _Step | None:
        return next((step for step in reversed(self._steps) if step.plan.object == object), None)

    def next_label(self) -> int:
        """Return a label that no object has, at any time."""
        used = [label for label, _ in self.waiting]
        for array in self.levels:
            used += array.counts(()) if isinstance(array, ChunkedArray) else [int(array.max())]
        return max([*used, 0]) + 1

    def level_of(self, object: Object, in_view: int) -> int:
        """Return an object's level. A new one takes that in view."""
        if plan := self.waiting.get(object):
            return plan.level
        if len(self.levels) == 1:
            return 0
        levels = range(len(self.levels))
        held = (n for n in levels if object.label in self.labels(n, object.time).counts())
        return next(held, in_view)

    def marks(self, object: Object) -> tuple[Mark, ...]:
        """Return an object's marks, with any that are waiting."""
        plan = self.waiting.get(object) or ((last := self._last(object)) and last.plan)
        return plan.marks if plan else ()

    def confidence(self, object: Object, count: int) -> float | None:
        """Return the confidence of an object's last step, if it still has that many pixels."""
        last = self._last(object)
        return last.confidence if last and len(last.result) == count else None

    def planned(self, object: Object, level: int, mark: Mark) -> Plan:
        """Return the plan for one more mark, after any of the object's that are still waiting."""
        labels = self.labels(level, object.time)
        dtype = labels.array.dtype
        if not 0 < object.label <= np.iinfo(dtype).max:
            raise ValueError(f"labels of type {dtype} cannot hold an object {object.label}")
        if (plan := self.waiting.get(object)) is None:
            pixels, last = labels.pixels(object.label), self._last(object)
            marks: tuple[Mark, ...] = ()
            prior = NO_PIXELS
            # An object that another tool has erased whole starts anew.
            if last and last.plan.level == level and (pixels.size or not last.result.size):
                marks, prior = last.plan.marks, last.result
            mark = replace(mark, painted=_without(pixels, prior), erased=_without(prior, pixels))
            plan = Plan(
                object, level, labels.shape, marks, len(marks), prior, pixels, frozenset([0])
            )
        may_take = plan.may_take | set(labels.at(mark.markers).tolist())
        waiting = (replace(each, model=mark.model) for each in plan.marks[plan.first :])
        return replace(plan, marks=(*plan.marks[: plan.first], *waiting, mark), may_take=may_take)

    def add(self, plan: Plan) -> None:
        """Have a plan wait for its turn."""
        self.waiting[plan.object] = plan
        self._undone.clear()

    def again(self, object: Object, model: Model) -> bool:
        """Plan an object's last mark with another model."""
        return self._again(object, lambda mark: replace(mark, model=model, candidate=0))

    def next_candidate(self, object: Object) -> bool:
        """Plan an object's last mark with its next candidate."""
        return self._again(
            object, lambda mark: replace(mark, candidate=(mark.candidate + 1) % _MAX_CANDIDATES)
        )

    def _again(self, object: Object, changed: Callable[[Mark], Mark]) -> bool:
        """Return False, and do nothing, if the object has no mark or was edited since its last."""
        plan, last = self.waiting.get(object), self._last(object)
        if plan is None and last:
            pixels = self.labels(last.plan.level, object.time).pixels(object.label)
            if np.array_equal(pixels, last.result):
                plan = replace(last.plan, planned_from=last.result)
        if plan is None or (mark := plan.last_mark) is None:
            return False
        self.add(plan.with_last_mark(changed(mark)))
        return True

    def take_back(self, object: Object, numbers: Collection[int]) -> None:
        """Plan an object from its start, without some of its marks. What was painted stays."""
        steps = [step for step in reversed(self._steps) if step.plan.object == object]
        plan = self.waiting.get(object) or replace(steps[0].plan, planned_from=steps[0].result)
        marks = tuple(
            Mark(mark.path[:0], painted=mark.painted, erased=mark.erased) if n in numbers else mark
            for n, mark in enumerate(plan.marks)
        )
        taken = [plan.taken, *(step.plan.taken for step in steps if step.plan.level == plan.level)]
        pixels, owners = map(np.concatenate, zip(*taken, strict=True))
        self.add(replace(plan, marks=marks, first=0, prior=NO_PIXELS, taken=(pixels, owners)))

    def allowed(self, plan: Plan, pixels: Pixels) -> Pixels:
        """Leave out the pixels that belong to objects which a plan may not take from."""
        values = self.labels(plan.level, plan.object.time).at(pixels)
        allowed = np.isin(values, [plan.object.label, *plan.may_take], kind="sort")
        return pixels if allowed.all() else pixels[allowed]

    def commit(self, plan: Plan, outcome: Outcome) -> None:
        """Put a plan's outcome into the labels."""
        del self.waiting[plan.object]
        label, labels = plan.object.label, self.labels(plan.level, plan.object.time)
        own, result = labels.pixels(label), self.allowed(plan, outcome.pixels)
        found = _painted(result, _without(own, plan.planned_from), _without(plan.planned_from, own))
        changed = np.setxor1d(own, found, assume_unique=True) if own.size else found
        before = labels.at(changed)
        after = np.where(before == label, 0, before.dtype.type(label))
        # Pixels that an earlier run took from another object go back to it.
        if plan.taken[0].size:
            _, ours, theirs = np.intersect1d(changed, plan.taken[0], return_indices=True)
            after[ours] = np.where(after[ours], after[ours], plan.taken[1][theirs])
        labels.put(changed, after)
        took = (before != 0) & (before != label)
        taken = np.append(plan.taken[0], changed[took]), np.append(plan.taken[1], before[took])
        plan, confidence = replace(plan, taken=taken), None
        if outcome.last and (mark := plan.last_mark):
            plan = plan.with_last_mark(replace(mark, candidate=outcome.last.candidate))
            confidence = outcome.last.result.confidence
        self._steps.append(_Step(plan, result, confidence, changed, before, after))

    def undo(self) -> Object | None:
        """Drop what is waiting, or else the last step, and return the object that it was of."""
        if self.waiting:
            self._undone.append(plan := self.waiting.popitem()[1])
            return plan.object
        if not self._steps:
            return None
        self._undone.append(step := self._steps.pop())
        return self._swap(step, step.after, step.before)

    def redo(self) -> Object | None:
        """Bring back what was last undone, and return the object that it was of."""
        if not self._undone:
            return None
        if isinstance(step := self._undone.pop(), Plan):
            self.waiting[step.object] = step
            return step.object
        self._steps.append(step)
        return self._swap(step, step.before, step.after)

    def _swap(self, step: _Step, old: NDArray[Any], new: NDArray[Any]) -> Object:
        """Change a step's pixels, but for those that were painted since."""
        labels = self.labels(step.plan.level, step.plan.object.time)
        untouched = labels.at(step.changed) == old
        labels.put(step.changed[untouched], new[untouched])
        return step.plan.object
