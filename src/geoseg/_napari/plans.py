"""Computing an object's pixels from its edits. This module needs neither napari nor Qt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.patches import points_at
from geoseg._napari.edits import Edit
from geoseg._napari.objects import ObjectId
from geoseg._napari.pixels import NO_INDICES, Pixels, union, with_painting
from geoseg._napari.segmenting import FoundObject, SegmentArguments
from geoseg.models import AutoGeodesic
from geoseg.models._base import accepts

# A plan calls a function of this type to apply one prompt or finishing operation. The function
# already knows the image, and which of its levels and time points the object is on.
SegmentFunction: TypeAlias = Callable[[SegmentArguments], FoundObject]


class EditRequest(NamedTuple):
    """An edit that has no plan yet, with the object and the level that it is for."""

    object_id: ObjectId
    level: int
    edit: Edit


class TakenPixels(NamedTuple):
    """Pixels that an object has taken from other objects, which get them back if it shrinks."""

    # These are the pixels' flat indices, the earliest taken first. An index may repeat.
    indices: NDArray[np.intp] = NO_INDICES
    # This is the label that each pixel had before.
    labels: NDArray[Any] = NO_INDICES

    @classmethod
    def join(cls, parts: Sequence["TakenPixels"]) -> "TakenPixels":
        """Concatenate several of these."""
        indices = np.concatenate([part.indices for part in parts])
        return cls(indices, np.concatenate([part.labels for part in parts]))


NOTHING_TAKEN = TakenPixels()


class PlanResult(NamedTuple):
    """What running a plan gave."""

    # These are the object's pixels after all of its edits.
    pixels: Pixels
    # This is the result of the last prompt or operation, or None if the plan ran neither.
    last_found: FoundObject | None


@dataclass(frozen=True, eq=False)
class Plan:
    """The work that brings one object up to date with its edits.

    A plan does not refer to the labels, so any thread may run it while the user paints.

    Attributes
    ----------
    object_id, level
        The object, and the level that it is stored on.
    shape
        The lengths of that level's spatial axes.
    edits
        All of the object's edits, the oldest first.
    first_pending
        The index of the first edit that the plan applies.
    prior
        The object's pixels after `edits[:first_pending]`.
    pixels_when_planned
        The object's pixels in the labels when the plan was made. Any difference from them when
        the result arrives is the user's painting, which is kept.
    may_overwrite
        The labels that the object may overwrite: 0, and any that the user clicked on.
    taken
        The pixels that the object has taken from other objects.
    queued
        Later edits of the object, made while the plan was running or waiting to run. When the plan
        has finished, each of them gets a plan of its own, so that it can be undone separately.
    """

    object_id: ObjectId
    level: int
    shape: tuple[int, ...]
    edits: tuple[Edit, ...]
    first_pending: int
    prior: Pixels
    pixels_when_planned: Pixels
    may_overwrite: frozenset[int] = frozenset([0])
    taken: TakenPixels = NOTHING_TAKEN
    queued: tuple[Edit, ...] = ()

    def run(self, segment: SegmentFunction) -> PlanResult:
        """Apply the pending edits in their order."""
        pixels = self.prior
        found = None
        for index in range(self.first_pending, len(self.edits)):
            edit = self.edits[index]
            pixels = with_painting(pixels, edit.painted, edit.erased)
            if edit.is_painting_only:
                continue
            found = segment(self._arguments_for(edit, self.edits[:index], pixels))
            # With a box, the model is given no prior and finds only the piece in the box. So that
            # piece is added to the object, whereas any other result replaces the object.
            pixels = found.pixels if edit.box is None else np.union1d(pixels, found.pixels)
        return PlanResult(pixels, found)

    @property
    def last_edit(self) -> Edit | None:
        """The last edit, queued or not, that has a prompt or an operation."""
        for edit in reversed(self.edits + self.queued):
            if not edit.is_painting_only:
                return edit
        return None

    def with_last_edit(self, new: Edit) -> "Plan":
        """Return a copy with `last_edit` replaced."""
        if self.queued:
            return replace(self, queued=(*self.queued[:-1], new))
        old = self.last_edit
        return replace(self, edits=tuple(new if edit is old else edit for edit in self.edits))

    def _arguments_for(
        self, edit: Edit, earlier: Sequence[Edit], prior: Pixels
    ) -> SegmentArguments:
        """Return the arguments that apply an edit to `prior`, the result of the earlier edits."""
        if edit.operation is not None:
            return SegmentArguments(
                NO_INDICES, NO_INDICES, None, prior, edit.model, 0, operation=edit.operation
            )
        markers, anti_markers = _markers_in_force(edit, earlier, prior)
        if edit.box is not None:
            low, high = edit.box
            points = points_at(markers, self.shape)
            in_box = markers[((points >= low) & (points <= high)).all(axis=1)]
            return SegmentArguments(
                in_box, anti_markers, edit.box, None, edit.model, edit.candidate
            )

        model = edit.model
        if not markers.size and not accepts(model).prior:
            # The paper's model cannot run without a marker, so the default model is used to remove
            # the piece under the anti-markers.
            model = AutoGeodesic()
        # The paper's model takes no prior, so it segments the object afresh from the markers. That
        # would silently discard any painting or finishing operation. If there is such work, pass
        # the prior anyway: the model then raises an error, and the work is kept.
        would_lose_work = prior.size > 0 and any(map(_has_other_changes, [*earlier, edit]))
        given_prior = prior if accepts(model).prior or would_lose_work else None
        return SegmentArguments(markers, anti_markers, None, given_prior, model, edit.candidate)


def _markers_in_force(edit: Edit, earlier: Sequence[Edit], prior: Pixels) -> tuple[Pixels, Pixels]:
    """Return an edit's markers and anti-markers, together with the earlier ones that still hold.

    An earlier marker still holds if it is inside `prior`, and an anti-marker if it is outside.
    """
    # A lasso is stored as its bounding box, with anti-markers on the part of the box outside the
    # lasso. Those only describe the lasso's shape, so they do not carry over to later edits.
    earlier = [each for each in earlier if each.box is None]
    markers = np.intersect1d(union(each.markers for each in earlier), prior)
    anti_markers = np.setdiff1d(union(each.anti_markers for each in earlier), prior)
    # Where the new edit contradicts an earlier one, the new edit wins.
    markers = np.union1d(np.setdiff1d(markers, edit.anti_markers), edit.markers)
    anti_markers = np.union1d(np.setdiff1d(anti_markers, edit.markers), edit.anti_markers)
    return markers, anti_markers


def _has_other_changes(edit: Edit) -> bool:
    """Tell whether an edit changes the object by painting or by an operation."""
    return edit.painted.size > 0 or edit.erased.size > 0 or edit.operation is not None
