"""The history of every object in one array of labels. This module needs neither napari nor Qt.

An object's history is a list of edits. An `Edit` is a prompt, such as a click, or a finishing
operation, such as filling holes. An edit also records any "painting" since the previous edit: the
pixels that other tools, such as napari's brush, have added or erased.

Each new edit gets a `Plan`, which describes how to compute the object's new pixels, and waits in
`Session.waiting`. The caller runs the plan, on any thread, and gives the result to
`Session.commit`, which writes it into the labels as one step of undo.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoseg._napari.chunks import ChunkedArray, Time
from geoseg._napari.edits import NO_PATH, Edit
from geoseg._napari.objects import FlatLabels, ObjectId
from geoseg._napari.pixels import NO_INDICES, Pixels, with_painting, without
from geoseg._napari.plans import EditRequest, Plan, PlanResult, TakenPixels
from geoseg.models._base import Model

# The user cycles through at most this many candidate masks for one prompt.
_MAX_CANDIDATES = 5


class History(NamedTuple):
    """All that must be saved to go on editing an object later."""

    object_id: ObjectId
    level: int
    edits: tuple[Edit, ...]
    # These are the object's pixels after its last edit.
    pixels: Pixels
    confidence: float | None


class _Step(NamedTuple):
    """One step of undo: a plan that was committed, and the change that it made to the labels."""

    plan: Plan
    # These are all of the object's pixels after the step. They ignore anything that the user
    # painted or erased while the plan ran.
    pixels: Pixels
    confidence: float | None
    # These are the pixels whose label changed, and their labels before and after.
    changed: Pixels = NO_INDICES
    labels_before: NDArray[Any] = NO_INDICES
    labels_after: NDArray[Any] = NO_INDICES
    # Consecutive steps that have the same group, other than None, are undone together.
    undo_group: object = None


class Session:
    """Edits labels in place. Other tools may paint on them too, between any two calls.

    A multiscale image has several levels of resolution, and any other image has one. Pass one array
    of labels for each level, the finest first.
    """

    def __init__(self, *levels: NDArray[Any] | ChunkedArray) -> None:
        self.levels = levels
        # Each object has at most one plan that is not yet committed. They run in this order.
        self.waiting: dict[ObjectId, Plan] = {}
        self._undo_stack: list[_Step] = []
        # Besides steps, this holds waiting plans and the edits that were queued behind them
        # (`Plan.queued`), since those can be undone too.
        self._redo_stack: list[_Step | Plan | EditRequest] = []
        # These steps came from a file, and cannot be undone.
        self._restored_steps: list[_Step] = []

    def labels(self, level: int, time: Time) -> FlatLabels:
        """Return the labels of one level and time point."""
        return FlatLabels(self.levels[level], time)

    def _steps_of(self, object_id: ObjectId) -> list[_Step]:
        """Return an object's steps, the latest first."""
        steps = reversed(self._restored_steps + self._undo_stack)
        return [step for step in steps if step.plan.object_id == object_id]

    def _last_step(self, object_id: ObjectId) -> _Step | None:
        steps = self._steps_of(object_id)
        return steps[0] if steps else None

    def histories(self) -> list[History]:
        """Return the history of each object that has one."""
        last_steps = {step.plan.object_id: step for step in self._restored_steps + self._undo_stack}
        return [
            History(object_id, step.plan.level, step.plan.edits, step.pixels, step.confidence)
            for object_id, step in sorted(last_steps.items())
        ]

    def restore(self, histories: Iterable[History]) -> None:
        """Load saved histories. The labels must already hold their objects."""
        for history in histories:
            # A file stores the object's pixels only after its last edit. So if this plan is run
            # again, it must start from an empty object and apply every edit.
            plan = Plan(
                history.object_id,
                history.level,
                self.labels(history.level, history.object_id.time).shape,
                history.edits,
                first_pending=0,
                prior=NO_INDICES,
                pixels_when_planned=history.pixels,
            )
            self._restored_steps.append(_Step(plan, history.pixels, history.confidence))

    def unused_label(self) -> int:
        """Return the label after the largest that is in use, at any time point."""
        used = [0, *(object_id.label for object_id in self.waiting)]
        for array in self.levels:
            if isinstance(array, ChunkedArray):
                used.extend(array.counts(()).keys())
            else:
                used.append(int(array.max()))
        return max(used) + 1

    def level_of(self, object_id: ObjectId, default: int = 0) -> int:
        """Return the level that an object is stored on, or `default` for a new object."""
        if object_id in self.waiting:
            return self.waiting[object_id].level
        if len(self.levels) == 1:
            return 0
        for level in range(len(self.levels)):
            if object_id.label in self.labels(level, object_id.time).counts():
                return level
        return default

    def edits(self, object_id: ObjectId) -> tuple[Edit, ...]:
        """Return an object's edits, with any that are waiting."""
        if object_id in self.waiting:
            plan = self.waiting[object_id]
            return plan.edits + plan.queued
        last_step = self._last_step(object_id)
        return () if last_step is None else last_step.plan.edits

    def confidence(self, object_id: ObjectId, pixel_count: int) -> float | None:
        """Return the confidence of an object's last step, unless painting has changed its size."""
        last_step = self._last_step(object_id)
        if last_step is None or len(last_step.pixels) != pixel_count:
            return None
        return last_step.confidence

    def make_plan(self, object_id: ObjectId, level: int, edit: Edit) -> Plan:
        """Return the plan for one more edit of an object. The session does not change."""
        labels = self.labels(level, object_id.time)
        dtype = labels.array.dtype
        if not 0 < object_id.label <= np.iinfo(dtype).max:
            raise ValueError(f"labels of type {dtype} cannot hold an object {object_id.label}")
        waiting_plan = self.waiting.get(object_id)
        if waiting_plan is not None:
            return _with_queued_edit(waiting_plan, edit)

        pixels = labels.pixels(object_id.label)
        earlier_edits: tuple[Edit, ...] = ()
        prior = NO_INDICES
        last_step = self._last_step(object_id)
        if last_step is not None and last_step.plan.level == level:
            # An object that another tool has wholly erased starts a new history.
            was_erased = pixels.size == 0 and last_step.pixels.size > 0
            if not was_erased:
                earlier_edits, prior = last_step.plan.edits, last_step.pixels
        edit = replace(edit, painted=without(pixels, prior), erased=without(prior, pixels))
        clicked_labels = labels.get(edit.markers).tolist()
        return Plan(
            object_id,
            level,
            labels.shape,
            edits=(*earlier_edits, edit),
            first_pending=len(earlier_edits),
            prior=prior,
            pixels_when_planned=pixels,
            may_overwrite=frozenset([0, *clicked_labels]),
        )

    def add_plan(self, plan: Plan) -> None:
        """Add a plan to `waiting`, replacing any for the same object, and clear the redo stack."""
        self.waiting[plan.object_id] = plan
        self._redo_stack.clear()

    def repeat_with_model(self, object_id: ObjectId, model: Model) -> bool:
        """Plan an object's last prompt again with another model, and tell whether it could."""

        def change(edit: Edit) -> Edit:
            return replace(edit, model=model, candidate=0)

        return self._repeat_last_prompt(object_id, change)

    def repeat_with_next_candidate(self, object_id: ObjectId) -> bool:
        """Plan an object's last prompt again for its next candidate, and tell whether it could."""

        def change(edit: Edit) -> Edit:
            return replace(edit, candidate=(edit.candidate + 1) % _MAX_CANDIDATES)

        return self._repeat_last_prompt(object_id, change)

    def _repeat_last_prompt(self, object_id: ObjectId, change: Callable[[Edit], Edit]) -> bool:
        """Plan an object's last prompt again, with a change.

        Return False, and do nothing, if the object has no prompt, or if it has been changed by
        painting or a finishing operation since its last prompt.
        """
        plan = self.waiting.get(object_id)
        if plan is None:
            last_step = self._last_step(object_id)
            if last_step is None:
                return False
            pixels = self.labels(last_step.plan.level, object_id.time).pixels(object_id.label)
            if not np.array_equal(pixels, last_step.pixels):
                return False
            plan = replace(last_step.plan, pixels_when_planned=last_step.pixels)
        edit = plan.last_edit
        if edit is None or edit.operation is not None:
            return False
        self.add_plan(plan.with_last_edit(change(edit)))
        return True

    def delete_prompts(self, object_id: ObjectId, edit_indices: Collection[int]) -> None:
        """Plan to replay all of an object's edits, without some prompts. Painting is kept."""
        steps = self._steps_of(object_id)
        plan = self.waiting.get(object_id)
        if plan is None:
            plan = replace(steps[0].plan, pixels_when_planned=steps[0].pixels)
        edits = []
        for index, edit in enumerate(plan.edits + plan.queued):
            if index in edit_indices:
                edits.append(Edit(NO_PATH, painted=edit.painted, erased=edit.erased))
            else:
                edits.append(edit)
        # The object may now lose pixels that any of its steps took from other objects. Collect all
        # such pixels, so that they can be given back.
        taken_earlier = [step.plan.taken for step in steps if step.plan.level == plan.level]
        taken = TakenPixels.join([plan.taken, *taken_earlier])
        self.add_plan(
            replace(
                plan, edits=tuple(edits), first_pending=0, prior=NO_INDICES, taken=taken, queued=()
            )
        )

    def allowed_pixels(self, plan: Plan, pixels: Pixels) -> Pixels:
        """Return some pixels, without those of objects that a plan may not overwrite."""
        labels = self.labels(plan.level, plan.object_id.time).get(pixels)
        is_allowed = np.isin(labels, [plan.object_id.label, *plan.may_overwrite], kind="sort")
        return pixels if is_allowed.all() else pixels[is_allowed]

    def commit(self, plan: Plan, result: PlanResult) -> None:
        """Write a plan's result into the labels, and plan any edits that were queued behind it."""
        del self.waiting[plan.object_id]
        finished = replace(plan, queued=())
        confidence = None
        found, edit = result.last_found, finished.last_edit
        if found is not None and edit is not None:
            # Record the candidate that was found. A request past the last candidate wraps round.
            finished = finished.with_last_edit(replace(edit, candidate=found.candidate))
            confidence = found.confidence
        self._undo_stack.append(self._write_object(finished, result.pixels, confidence))
        for queued_edit in plan.queued:
            self.waiting[plan.object_id] = self.make_plan(plan.object_id, plan.level, queued_edit)

    def may_track_into(self, object_id: ObjectId, level: int) -> bool:
        """Tell whether tracking may write an object at its time point.

        It may if the object has no pixels there, or has not been edited since tracking wrote it.
        """
        if object_id in self.waiting:
            return False
        pixel_count = self.labels(level, object_id.time).counts().get(object_id.label, 0)
        if pixel_count == 0:
            return True
        last_step = self._last_step(object_id)
        if last_step is None:
            return False
        return last_step.plan.last_edit is None and len(last_step.pixels) == pixel_count

    def commit_tracked(self, tracked: History, undo_group: object) -> None:
        """Replace an object by the mask that tracking found.

        Consecutive calls with the same `undo_group` are undone together.
        """
        labels = self.labels(tracked.level, tracked.object_id.time)
        # The history records a tracked mask as painting, since no prompt gave it.
        plan = Plan(
            tracked.object_id,
            tracked.level,
            labels.shape,
            edits=(Edit(NO_PATH, painted=tracked.pixels),),
            first_pending=0,
            prior=NO_INDICES,
            pixels_when_planned=labels.pixels(tracked.object_id.label),
        )
        step = self._write_object(plan, tracked.pixels, tracked.confidence)
        self._undo_stack.append(step._replace(undo_group=undo_group))
        self._redo_stack.clear()

    def _write_object(self, plan: Plan, pixels: Pixels, confidence: float | None) -> _Step:
        """Give a plan's object its new pixels in the labels, and return the step that did so."""
        label = plan.object_id.label
        labels = self.labels(plan.level, plan.object_id.time)
        old_pixels = labels.pixels(label)
        allowed = self.allowed_pixels(plan, pixels)
        # Keep what the user painted and erased while the plan ran.
        new_pixels = with_painting(
            allowed,
            painted=without(old_pixels, plan.pixels_when_planned),
            erased=without(plan.pixels_when_planned, old_pixels),
        )
        if old_pixels.size:
            changed = np.setxor1d(old_pixels, new_pixels, assume_unique=True)
        else:
            changed = new_pixels

        # Each changed pixel either leaves the object or joins it.
        before = labels.get(changed)
        after = np.where(before == label, 0, before.dtype.type(label))
        if plan.taken.indices.size:
            # A pixel that leaves goes back to the object that it was taken from, if there is one.
            _, in_changed, in_taken = np.intersect1d(
                changed, plan.taken.indices, return_indices=True
            )
            is_leaving = after[in_changed] == 0
            after[in_changed[is_leaving]] = plan.taken.labels[in_taken[is_leaving]]
        labels.put(changed, after)

        is_taken = (before != 0) & (before != label)
        taken = TakenPixels.join([plan.taken, TakenPixels(changed[is_taken], before[is_taken])])
        return _Step(replace(plan, taken=taken), allowed, confidence, changed, before, after)

    def undo(self) -> ObjectId | None:
        """Undo the last edit that is waiting, or else the last step. Return its object, if any."""
        if self.waiting:
            object_id, plan = self.waiting.popitem()
            if plan.queued:
                self.waiting[object_id] = replace(plan, queued=plan.queued[:-1])
                self._redo_stack.append(EditRequest(object_id, plan.level, plan.queued[-1]))
            else:
                self._redo_stack.append(plan)
            return object_id
        while self._undo_stack:
            step = self._undo_stack.pop()
            self._redo_stack.append(step)
            self._relabel(step, old=step.labels_after, new=step.labels_before)
            if not _group_continues(step, self._undo_stack):
                return step.plan.object_id
        return None

    def redo(self) -> ObjectId | None:
        """Bring back what was last undone. Return its object, if there was any."""
        while self._redo_stack:
            undone = self._redo_stack.pop()
            if isinstance(undone, EditRequest):
                undone = self.make_plan(undone.object_id, undone.level, undone.edit)
            if isinstance(undone, Plan):
                self.waiting[undone.object_id] = undone
                return undone.object_id
            self._undo_stack.append(undone)
            self._relabel(undone, old=undone.labels_before, new=undone.labels_after)
            if not _group_continues(undone, self._redo_stack):
                return undone.plan.object_id
        return None

    def _relabel(self, step: _Step, old: NDArray[Any], new: NDArray[Any]) -> None:
        """Change a step's pixels from old labels to new, except any that were painted since."""
        labels = self.labels(step.plan.level, step.plan.object_id.time)
        is_unpainted = labels.get(step.changed) == old
        labels.put(step.changed[is_unpainted], new[is_unpainted])


def _with_queued_edit(plan: Plan, edit: Edit) -> Plan:
    """Return a waiting plan with one more edit queued behind it."""
    applied, pending = plan.edits[: plan.first_pending], plan.edits[plan.first_pending :]
    # The user may have changed the model because the pending edits were taking far too long. So
    # those edits switch to the new edit's model too.
    pending = tuple(replace(each, model=edit.model) for each in pending)
    return replace(plan, edits=applied + pending, queued=(*plan.queued, edit))


def _group_continues(step: _Step, stack: Sequence[object]) -> bool:
    """Tell whether the top of a stack must be undone, or redone, together with a step."""
    if step.undo_group is None or not stack:
        return False
    top = stack[-1]
    return isinstance(top, _Step) and top.undo_group is step.undo_group
