"""What the plugin remembers: marks, masks, undo and redo. It needs neither napari nor Qt."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._napari.chunks import ChunkedArray
from geoseg._napari.marks import NO_PATH, NO_PIXELS, Mark, Pixels
from geoseg._napari.plans import Labels, Object, Outcome, Plan, Time, with_painting, without
from geoseg.models._base import Model

_MAX_CANDIDATES = 5


class History(NamedTuple):
    """All that must be saved to go on with an object."""

    object: Object
    level: int
    marks: tuple[Mark, ...]
    result: Pixels  # The object after its last mark.
    confidence: float | None


class _Step(NamedTuple):
    plan: Plan
    result: Pixels  # all of the object
    confidence: float | None
    changed: Pixels
    before: NDArray[Any]
    after: NDArray[Any]
    group: object = None  # Consecutive steps with the same group are undone together.


class _QueuedMark(NamedTuple):
    """A mark that was undone before its turn came."""

    object: Object
    level: int
    mark: Mark


class Session:
    """Edits labels in place. Other tools may edit them too, between any two calls."""

    def __init__(self, *levels: NDArray[Any] | ChunkedArray) -> None:
        self.levels = levels
        self.waiting: dict[Object, Plan] = {}  # in their turn
        self._steps: list[_Step] = []
        self._undone: list[_Step | Plan | _QueuedMark] = []
        self._restored: list[_Step] = []  # These came from a file, and cannot be undone.

    def labels(self, level: int, time: Time) -> Labels:
        """Return one level and time point."""
        return Labels(self.levels[level], time)

    def _steps_of(self, object: Object) -> list[_Step]:
        """Return an object's steps, the latest first."""
        steps = reversed(self._restored + self._steps)
        return [step for step in steps if step.plan.object == object]

    def _last(self, object: Object) -> _Step | None:
        return next(iter(self._steps_of(object)), None)

    def histories(self) -> list[History]:
        """Return the history of each object that has one."""
        last = {step.plan.object: step for step in self._restored + self._steps}
        return [
            History(object, step.plan.level, step.plan.marks, step.result, step.confidence)
            for object, step in sorted(last.items())
        ]

    def restore(self, histories: Iterable[History]) -> None:
        """Take up saved histories. The labels must hold their objects already."""
        for object, level, marks, result, confidence in histories:
            shape, nothing = self.labels(level, object.time).shape, NO_PIXELS
            # The last mark can be applied again only by starting from the first.
            plan = Plan(object, level, shape, marks, 0, nothing, result, frozenset([0]))
            self._restored.append(_Step(plan, result, confidence, nothing, nothing, nothing))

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
        return plan.marks + plan.queued if plan else ()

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
        if plan := self.waiting.get(object):
            # A waiting mark takes the new model too, in case its own is far too slow.
            pending = tuple(replace(each, model=mark.model) for each in plan.marks[plan.first :])
            marks = plan.marks[: plan.first] + pending
            return replace(plan, marks=marks, queued=(*plan.queued, mark))
        pixels, last = labels.pixels(object.label), self._last(object)
        marks, prior = tuple[Mark, ...](), NO_PIXELS
        # An object that another tool has erased whole starts anew.
        if last and last.plan.level == level and (pixels.size or not last.result.size):
            marks, prior = last.plan.marks, last.result
        mark = replace(mark, painted=without(pixels, prior), erased=without(prior, pixels))
        may_take = frozenset([0, *labels.at(mark.markers).tolist()])
        return Plan(
            object, level, labels.shape, (*marks, mark), len(marks), prior, pixels, may_take
        )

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
        if plan is None or (mark := plan.last_mark) is None or mark.operation:
            return False
        self.add(plan.with_last_mark(changed(mark)))
        return True

    def take_back(self, object: Object, numbers: Collection[int]) -> None:
        """Plan an object from its start, without some of its marks. What was painted stays."""
        steps = self._steps_of(object)
        plan = self.waiting.get(object) or replace(steps[0].plan, planned_from=steps[0].result)
        marks = tuple(
            Mark(NO_PATH, painted=mark.painted, erased=mark.erased) if n in numbers else mark
            for n, mark in enumerate(plan.marks + plan.queued)
        )
        taken = [plan.taken, *(step.plan.taken for step in steps if step.plan.level == plan.level)]
        pixels, owners = map(np.concatenate, zip(*taken, strict=True))
        plan = replace(plan, marks=marks, queued=(), taken=(pixels, owners))
        self.add(replace(plan, first=0, prior=NO_PIXELS))

    def allowed(self, plan: Plan, pixels: Pixels) -> Pixels:
        """Leave out the pixels that belong to objects which a plan may not take from."""
        values = self.labels(plan.level, plan.object.time).at(pixels)
        allowed = np.isin(values, [plan.object.label, *plan.may_take], kind="sort")
        return pixels if allowed.all() else pixels[allowed]

    def commit(self, plan: Plan, outcome: Outcome) -> None:
        """Put a plan's outcome into the labels, and plan the next mark that is queued."""
        del self.waiting[plan.object]
        done, confidence = replace(plan, queued=()), None
        if outcome.last and (mark := done.last_mark):
            done = done.with_last_mark(replace(mark, candidate=outcome.last.candidate))
            confidence = outcome.last.confidence
        self._steps.append(self._applied(done, outcome.pixels, confidence))
        for mark in plan.queued:
            self.waiting[plan.object] = self.planned(plan.object, plan.level, mark)

    def may_track_into(self, object: Object, level: int) -> bool:
        """Tell whether an object is absent at its time point, or is just as tracking left it."""
        count, last = self.labels(level, object.time).counts().get(object.label), self._last(object)
        if object in self.waiting:
            return False
        return not count or bool(last and not last.plan.last_mark and len(last.result) == count)

    def put_tracked(self, tracked: History, group: object) -> None:
        """Replace an object by what tracking found. One group of these is one step of undo."""
        labels = self.labels(tracked.level, tracked.object.time)
        marks, own = (Mark(NO_PATH, painted=tracked.result),), labels.pixels(tracked.object.label)
        plan = Plan(
            tracked.object, tracked.level, labels.shape, marks, 0, NO_PIXELS, own, frozenset([0])
        )
        step = self._applied(plan, tracked.result, tracked.confidence)
        self._steps.append(step._replace(group=group))
        self._undone.clear()

    def _applied(self, plan: Plan, pixels: Pixels, confidence: float | None) -> _Step:
        """Give a plan's object some pixels, and return that step."""
        label, labels = plan.object.label, self.labels(plan.level, plan.object.time)
        own, result = labels.pixels(label), self.allowed(plan, pixels)
        found = with_painting(
            result, without(own, plan.planned_from), without(plan.planned_from, own)
        )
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
        return _Step(replace(plan, taken=taken), result, confidence, changed, before, after)

    def undo(self) -> Object | None:
        """Drop the last mark that waits, or else the last step, and return its object."""
        if self.waiting:
            object, plan = self.waiting.popitem()
            if plan.queued:
                self.waiting[object] = replace(plan, queued=plan.queued[:-1])
            self._undone.append(
                _QueuedMark(object, plan.level, plan.queued[-1]) if plan.queued else plan
            )
            return object
        while self._steps:
            self._undone.append(step := self._steps.pop())
            self._swap(step, step.after, step.before)
            if not _in_one_group(step, self._steps):
                return step.plan.object
        return None

    def redo(self) -> Object | None:
        """Bring back what was last undone, and return its object."""
        while self._undone:
            step = self._undone.pop()
            if not isinstance(step, _Step):
                self.waiting[step.object] = step if isinstance(step, Plan) else self.planned(*step)
                return step.object
            self._steps.append(step)
            self._swap(step, step.before, step.after)
            if not _in_one_group(step, self._undone):
                return step.plan.object
        return None

    def _swap(self, step: _Step, old: NDArray[Any], new: NDArray[Any]) -> None:
        """Change a step's pixels, but for those that were painted since."""
        labels = self.labels(step.plan.level, step.plan.object.time)
        untouched = labels.at(step.changed) == old
        labels.put(step.changed[untouched], new[untouched])


def _in_one_group(step: _Step, stack: Sequence[object]) -> bool:
    """Tell whether the top of a stack is undone and redone together with a step."""
    top = stack[-1] if stack else None
    return step.group is not None and isinstance(top, _Step) and top.group is step.group
