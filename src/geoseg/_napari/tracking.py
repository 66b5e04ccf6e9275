"""Following the selected object through a series, on the worker thread. It needs no Qt."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from functools import partial
from itertools import takewhile

import numpy as np
from napari.utils.notifications import show_error, show_info

from geoseg._core.checks import arrays, values
from geoseg._core.patches import mask_at
from geoseg._napari.editor import Editor
from geoseg._napari.image import MAX_READ
from geoseg._napari.plans import Object
from geoseg._napari.session import History, Session
from geoseg._refinement import follow


class Tracker:
    """`changed` is called whenever tracking starts, finishes a time point, or ends."""

    def __init__(self, editor: Editor, changed: Callable[[], None] = lambda: None) -> None:
        self._editor, self._changed = editor, changed
        self.running: object | None = None  # This stands for the work in progress.
        self.done = self.total = 0  # These count time points.

    def start(self) -> None:
        """Track forwards and backwards along the first axis, until the object is lost.

        It also stops before a time point at which the user has clicked or painted the object.
        """
        editor = self._editor
        start, level = editor.present_object()
        if not start.time:
            raise ValueError("tracking needs a series; for frames or slices, turn off 3-D objects")
        if editor.running or self.running:
            raise ValueError("a click or a track is still running; track when it has finished")
        labelling, source = editor.labelling(), editor.source(start, level)
        if source.lazy and math.prod(source.shape) > 8 * MAX_READ:
            raise ValueError("each time point has too many pixels to track at the object's level")
        session, count = labelling.session, labelling.session.levels[level].shape[0]
        mask = mask_at(session.labels(level, start.time).pixels(start.label), source.shape)
        self.running = token = object()
        self.done, self.total = 0, count - 1

        def is_wanted() -> bool:
            return self.running is token and editor.labels is labelling.labels

        def check(_: object) -> None:
            if not is_wanted():
                raise CancelledError

        def frame(each: Object) -> arrays.CheckedImage:
            return arrays.CheckedImage(
                source._replace(time=each.time).read(), source.spacing, -1, None
            )

        def work(_: object) -> None:
            first, executor = start.time[0], values.executor(callback=check)
            for times in range(first + 1, count), range(first - 1, -1, -1):
                later = (start._replace(time=(time, *start.time[1:])) for time in times)
                free = list(takewhile(partial(session.may_track_into, level=level), later))
                results = follow(map(frame, [start, *free]), mask, executor)
                for each, result in zip(free, results, strict=False):
                    found = History(each, level, (), np.flatnonzero(result.mask), result.confidence)
                    editor.post(partial(self._put, session, found, is_wanted))

        editor.submit(start, level, work, is_wanted, self._finish)
        self._changed()

    def cancel(self) -> None:
        """Stop, and keep the time points that are done."""
        self.running = None
        self._changed()

    def _put(self, session: Session, found: History, is_wanted: Callable[[], bool]) -> None:
        if is_wanted() and session.may_track_into(found.object, found.level):
            session.put_tracked(found, self.running)
            self.done += 1
            self._editor.show_changes()
            self._changed()

    def _finish(self, done: Future[None]) -> None:
        if error := done.exception():
            show_error(f"geoseg: {error or type(error).__name__}")
        else:
            show_info(f"geoseg: tracked through {self.done} of {self.total} other time points")
        self.cancel()
