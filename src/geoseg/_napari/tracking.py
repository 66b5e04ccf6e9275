"""Following the selected object through a series, on the worker thread. It needs no Qt."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import partial

import numpy as np
from napari.utils.notifications import show_info

from geoseg._core.checks import arrays, values
from geoseg._core.patches import mask_at
from geoseg._napari.editor import Editor
from geoseg._napari.errors import notify_error
from geoseg._napari.objects import ObjectId
from geoseg._napari.segmenting import MAX_READ_PIXELS
from geoseg._napari.session import History, Session
from geoseg._refinement import follow

# Tracking reads each time point whole. In a lazy image, a time point may therefore have at most
# this many pixels.
_MAX_TRACKED_PIXELS = 8 * MAX_READ_PIXELS


class Tracker:
    """Tracks one object at a time, and writes each time point into the labels as it is found.

    `on_progress` is called whenever tracking starts, finishes a time point, or ends.
    """

    def __init__(self, editor: Editor, on_progress: Callable[[], None] = lambda: None) -> None:
        self._editor = editor
        self._on_progress = on_progress
        # This is the unique token of the current run, or None. A run stops as soon as it finds
        # that its token has been replaced or cleared.
        self.running: object | None = None
        # These count time points, without the one that tracking starts from.
        self.done = 0
        self.total = 0

    def start(self) -> None:
        """Track forwards and backwards along the first axis, until the object is lost.

        Tracking also stops before a time point at which the user has clicked or painted the object.
        """
        editor = self._editor
        start = editor.require_object()
        if not start.time:
            raise ValueError("tracking needs a series; for frames or slices, turn off 3-D objects")
        if editor.running or self.running:
            raise ValueError("a click or a track is still running; track when it has finished")
        labelling = editor.labelling()
        session = labelling.session
        level = session.level_of(start)
        source = editor.pixel_source(start.time, level)
        if source.is_lazy and math.prod(source.shape) > _MAX_TRACKED_PIXELS:
            raise ValueError("each time point has too many pixels to track at the object's level")
        time_count = session.levels[level].shape[0]
        mask = mask_at(session.labels(level, start.time).pixels(start.label), source.shape)
        token = object()
        self.running = token
        self.done, self.total = 0, time_count - 1

        def is_wanted() -> bool:
            return self.running is token and editor.labels is labelling.labels

        def cancel_if_unwanted(_progress: object) -> None:
            if not is_wanted():
                raise CancelledError

        def read_frame(object_id: ObjectId) -> arrays.CheckedImage:
            pixels = source._replace(time=object_id.time).read()
            return arrays.CheckedImage(pixels, source.spacing, -1, None)

        def track(_segment: object) -> None:
            executor = values.executor(callback=cancel_if_unwanted)
            forwards = range(start.time[0] + 1, time_count)
            backwards = range(start.time[0] - 1, -1, -1)
            for times in forwards, backwards:
                targets = _targets(session, start, level, times)
                results = follow(map(read_frame, [start, *targets]), mask, executor)
                # The results end early if the object is lost.
                for target, result in zip(targets, results, strict=False):
                    pixels = np.flatnonzero(result.mask)
                    tracked = History(target, level, (), pixels, result.confidence)
                    editor.post(partial(self._commit, session, tracked, is_wanted))

        editor.submit(source, track, is_wanted, self._finish)
        self._on_progress()

    def cancel(self) -> None:
        """Stop, and keep the time points that are done."""
        self.running = None
        self._on_progress()

    def _commit(self, session: Session, tracked: History, is_wanted: Callable[[], bool]) -> None:
        # The user may have edited this time point while it was being tracked.
        if is_wanted() and session.may_track_into(tracked.object_id, tracked.level):
            session.commit_tracked(tracked, undo_group=self.running)
            self.done += 1
            self._editor.redraw_labels()
            self._on_progress()

    def _finish(self, future: Future[None]) -> None:
        error = future.exception()
        if error is None:
            show_info(f"geoseg: tracked through {self.done} of {self.total} other time points")
        else:
            notify_error(error)
        self.cancel()


def _targets(session: Session, start: ObjectId, level: int, times: range) -> list[ObjectId]:
    """Return the object at each of `times`, stopping before any that tracking may not replace."""
    targets = []
    for time in times:
        target = start._replace(time=(time, *start.time[1:]))
        if not session.may_track_into(target, level):
            break
        targets.append(target)
    return targets
