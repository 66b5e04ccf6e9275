"""What the plugin remembers: clicks, masks and undo. It needs neither napari nor Qt."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask
from geoseg._core.progress import Callback
from geoseg._results import Segmentation
from geoseg._segment import Segmenter
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model, accepts

Pixels: TypeAlias = NDArray[np.intp]  # flat indices, in order

_NONE: Pixels = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Plan:
    """One segmentation of one object. It holds no labels, so any thread may run it."""

    label: int
    markers: Pixels
    anti_markers: Pixels
    prior: Pixels
    planned_from: Pixels  # the object when this was planned; any change since then was painted
    edited_elsewhere: bool  # the object was made or changed by another tool
    may_take: frozenset[int]  # the labels whose pixels it may have: 0, and any that was clicked on
    taken: tuple[Pixels, NDArray[Any]] = (_NONE, _NONE)  # pixels that it took, and from whom

    def run(
        self, segmenter: Segmenter, shape: tuple[int, ...], model: Model, callback: Callback | None
    ) -> Segmentation:
        """Segment. A model that takes no prior starts again from all the markers."""

        def mask(pixels: Pixels) -> Mask:
            result = np.zeros(shape, bool)
            result.flat[pixels] = True
            return result

        if not (self.markers.size or accepts(model).prior):  # there is only something to remove
            model = AutoGeodesic()
        prior = mask(self.prior) if accepts(model).prior or self.edited_elsewhere else None
        markers = mask(self.markers), mask(self.anti_markers)
        return segmenter.segment(*markers, prior=prior, model=model, callback=callback)


class _Step(NamedTuple):
    plan: Plan
    result: Pixels  # all of the object
    changed: Pixels
    before: NDArray[Any]
    after: NDArray[Any]


class Session:
    """Edits a label image in place. Other tools may edit it too, between any two calls."""

    def __init__(self, labels: NDArray[Any]) -> None:
        self.labels = labels
        self.waiting: dict[int, Plan] = {}  # by label, in their turn
        self._steps: list[_Step] = []

    def _pixels(self, label: int) -> Pixels:
        return np.flatnonzero(self.labels == label)

    def _last(self, label: int) -> _Step | None:
        return next((step for step in reversed(self._steps) if step.plan.label == label), None)

    def next_label(self) -> int:
        """Return a label that no object has."""
        return max([int(self.labels.max()), *self.waiting, 0]) + 1

    def mark(self, label: int, path: NDArray[np.floating], remove: bool) -> None:
        """Plan a click or a stroke, together with any of this object's that are still waiting."""
        if not 0 < label <= np.iinfo(self.labels.dtype).max:
            raise ValueError(f"labels of type {self.labels.dtype} cannot hold an object {label}")
        stroke = _rasterised(path, self.labels.shape)
        if not stroke.size:
            return
        plan = self.waiting.get(label) or self._fresh(label)
        markers, anti_markers = (np.setdiff1d(p, stroke) for p in (plan.markers, plan.anti_markers))
        if remove:
            plan = replace(plan, markers=markers, anti_markers=np.union1d(anti_markers, stroke))
        else:
            may_take = plan.may_take | set(self.labels.flat[stroke].tolist())
            markers = np.union1d(markers, stroke)
            plan = replace(plan, markers=markers, anti_markers=anti_markers, may_take=may_take)
        self.waiting[label] = plan

    def _fresh(self, label: int) -> Plan:
        """Start from the object as it is, with those of its earlier markers that still hold."""
        pixels, last = self._pixels(label), self._last(label)
        if last is None or not pixels.size:
            return Plan(label, _NONE, _NONE, pixels, pixels, bool(pixels.size), frozenset([0]))
        markers = np.intersect1d(last.plan.markers, pixels)
        anti_markers = np.setdiff1d(last.plan.anti_markers, pixels)
        edited_elsewhere = last.plan.edited_elsewhere or not np.array_equal(pixels, last.result)
        return Plan(label, markers, anti_markers, pixels, pixels, edited_elsewhere, frozenset([0]))

    def again(self, label: int) -> None:
        """Plan an object's last step once more, for another model, unless it was edited since."""
        last = self._last(label)
        if label in self.waiting:
            self.waiting[label] = replace(self.waiting[label])
        elif last and np.array_equal(self._pixels(label), last.result):
            self.waiting[label] = replace(last.plan, planned_from=last.result)

    def commit(self, plan: Plan, mask: Mask) -> None:
        """Put a plan's result into the labels."""
        del self.waiting[plan.label]
        flat, own, found = self.labels.flat, self._pixels(plan.label), np.flatnonzero(mask)
        found = found[np.isin(flat[found], [plan.label, *plan.may_take])]
        found = np.setdiff1d(found, np.setdiff1d(plan.planned_from, own))
        found = np.union1d(found, painted := np.setdiff1d(own, plan.planned_from))
        changed = np.setxor1d(own, found, assume_unique=True)
        before = flat[changed]
        after = np.where(before == plan.label, 0, plan.label).astype(before.dtype)
        # Pixels that an earlier run took from another object go back to it.
        _, ours, theirs = np.intersect1d(changed, plan.taken[0], return_indices=True)
        after[ours] = np.where(after[ours], after[ours], plan.taken[1][theirs])
        flat[changed] = after
        took = (before != 0) & (before != plan.label)
        taken = np.append(plan.taken[0], changed[took]), np.append(plan.taken[1], before[took])
        result = np.setdiff1d(found, painted)
        self._steps.append(_Step(replace(plan, taken=taken), result, changed, before, after))

    def undo(self) -> int | None:
        """Drop what is waiting, or else the last step, and return the label that it was of."""
        if self.waiting:
            return self.waiting.popitem()[0]
        if not self._steps:
            return None
        step = self._steps.pop()
        untouched = self.labels.flat[step.changed] == step.after
        self.labels.flat[step.changed[untouched]] = step.before[untouched]
        return step.plan.label


def _rasterised(path: NDArray[np.floating], shape: tuple[int, ...]) -> Pixels:
    """Return the pixels under a path of points, leaving out any part beyond the image."""
    legs = [path[:1]]
    for start, end in pairwise(path):
        legs.append(np.linspace(start, end, min(int(abs(end - start).max()), 4 * max(shape)) + 2))
    points = np.rint(np.concatenate(legs)).astype(np.intp)
    points = points[((points >= 0) & (points < shape)).all(axis=1)]
    return np.unique(np.ravel_multi_index(tuple(points.T), shape))
