"""Ties a session to a viewer's layers, and runs its plans off the interface's thread. No Qt."""

from collections.abc import Callable, Collection
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari import layers
from napari.components import ViewerModel
from napari.utils.notifications import show_error, show_info, show_warning
from numpy.typing import ArrayLike, NDArray

from geoseg._core.patches import points_at
from geoseg._napari import geometry, orientation
from geoseg._napari.image import Found, Reader, Source
from geoseg._napari.labelling import Labelling, empty_labels, is_lazy
from geoseg._napari.marks import NO_PATH, Mark, Tool, drawn, outline
from geoseg._napari.operations import Operation
from geoseg._napari.overlays import OVERLAY, Overlays
from geoseg._napari.plans import Object, Outcome, Plan, Time
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model


class Request(NamedTuple):
    """A mark, and the object and the level that it is for."""

    object: Object
    level: int
    mark: Mark


class Editor:
    """Segments one image layer into one labels layer.

    `post` must have a function called on the interface's thread. Every method belongs there too.
    `changed` is called whenever the labels or the marks may have changed.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        post: Callable[[Callable[[], None]], None],
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        self.viewer, self.post, self._changed = viewer, post, changed
        self.image: layers.Image | None = None
        self.labels: layers.Labels | None = None
        self.model: Model = AutoGeodesic()
        self.has_depth = False  # an object spans the third axis from the end
        self.starts_objects = False  # Each mark that adds starts an object of its own.
        self.running: Plan | None = None
        self.last_click: NDArray[np.float64] | None = None  # It is in the image's pixels.
        self.overlays = Overlays(viewer, post, self.take_back)
        self._thread, self._reader = ThreadPoolExecutor(1), Reader()
        self._labellings: dict[layers.Labels, Labelling] = {}

    def choose(self, image: layers.Image | None, labels: layers.Labels | None) -> None:
        """Change layers. With no labels, the first click makes them."""
        if (image, labels) == (self.image, self.labels):
            return
        self._drop_work()
        if image is not self.image:
            if self.image is not None:
                self.image.events.data.disconnect(self._drop_work)
            if image is not None:
                image.events.data.connect(self._drop_work)
            self.has_depth = image is not None and geometry.has_depth(image)
            self._reader, self.last_click = Reader(), None
        self.image, self.labels = image, labels
        self._labellings = {k: v for k, v in self._labellings.items() if k in self.viewer.layers}
        self.overlays.follow(image)

    def _drop_work(self) -> None:
        self.running = None
        for labelling in self._labellings.values():
            labelling.session.waiting.clear()

    def close(self) -> None:
        """Cancel any work, and let the layers go."""
        self.choose(None, None)

    def images(self) -> list[layers.Image]:
        """Return the layers that can be segmented."""
        found = (layer for layer in self.viewer.layers if isinstance(layer, layers.Image))
        return [layer for layer in found if OVERLAY not in layer.metadata]

    def channels(self) -> list[layers.Image]:
        """Return the image, and the visible layers that are blended with it as its channels.

        napari shows channels as a layer of any blending, with additive ones above it.
        """
        image: layers.Image = self.image
        shapes, matrix, group = geometry.shapes_of(image), geometry.matrix(image), list[Any]()
        for layer in [] if image.rgb else self.images():
            if layer.rgb or geometry.shapes_of(layer) != shapes:
                continue
            if not np.allclose(geometry.matrix(layer), matrix):
                continue
            if layer.blending != "additive":
                if image in group:
                    break
                group = []
            group.append(layer)
        return [layer for layer in group if layer.visible or layer is image] or [image]

    @property
    def axes(self) -> int:
        """How many of the last axes are space."""
        return 3 if self.has_depth else 2

    def labelling(self) -> Labelling:
        """Return the labels with their session, and make them if need be."""
        if self.image is None:
            raise ValueError("open an image first")
        if self.labels is None:
            self.labels = made = empty_labels(self.image)
            self._labellings[made] = Labelling(made, self.image)
            self.viewer.add_layer(made)
        known = self.labelling_of(self.labels, self.image)
        known.image, known.axes = self.image, self.axes
        return known

    def labelling_of(self, labels: layers.Labels, image: layers.Image) -> Labelling:
        """Return any labels with their session, which is made anew if their array was replaced."""
        known = self._labellings.get(labels)
        same_shape = geometry.shapes_of(labels)[0] == geometry.shapes_of(image)[0]
        if known is None or known.data is not labels.data or not same_shape:
            known = self._labellings[labels] = Labelling(labels, image)
            known.show_colours()
        return known

    def in_pixels(self, positions: ArrayLike) -> NDArray[np.float64]:
        """Return the image's coordinates of some positions in the viewer."""
        return geometry.in_pixels(self.image, self.viewer.dims, positions)

    def time(self) -> Time:
        """Return the time point in view."""
        last = np.subtract(geometry.shapes_of(self.image)[0], 1)
        pixel = np.rint(self.in_pixels(self.viewer.dims.point)[0]).clip(0, last)
        return tuple(map(int, pixel[: -self.axes]))

    def object(self) -> Object:
        """Return the object that is being worked on."""
        return Object(int(self.labelling().labels.selected_label), self.time())

    def factors(self, level: int) -> NDArray[np.float64]:
        """Return the size of a level's pixels in the image's own, along each axis of space."""
        shapes = geometry.shapes_of(self.image)
        return np.divide(shapes[0], shapes[level])[-self.axes :]

    def shown_axes(self) -> NDArray[np.intp]:
        """Return the two axes on the screen, counted from the first axis of space."""
        shown = np.array(self.viewer.dims.displayed[-2:]) - self.viewer.dims.ndim + self.axes
        if (shown < 0).any():
            raise ValueError("an axis on the screen is not space; roll the axes back")
        return np.asarray(shown)

    def _in_level(self, points: NDArray[Any], level: int) -> NDArray[Any]:
        """Follow napari, which lines up levels by their edges, but slices by their first centre."""
        factors, shown = self.factors(level), self.shown_axes()
        result = points / factors
        result[:, shown] += (0.5 / factors - 0.5)[shown]
        if level:  # napari shows the last slice wherever rounding goes past it
            across = np.setdiff1d(range(self.axes), shown)
            last = np.subtract(geometry.shapes_of(self.image)[level][-self.axes :], 1)
            result[:, across] = np.minimum(result[:, across], last[across])
        return np.asarray(result)

    def request(
        self, path: ArrayLike, tool: Tool = "stroke", remove: bool = False
    ) -> Request | None:
        """Describe a drag that is given in world coordinates, unless it misses the image."""
        session, object = self.labelling().session, self.object()
        in_view = min(int(self.image.data_level), len(session.levels) - 1)  # type: ignore[union-attr]
        level, points = session.level_of(object, in_view), self.in_pixels(path)[:, -self.axes :]
        shape = session.labels(level, object.time).shape
        if (mark := drawn(self._in_level(points, level), shape, tool, remove)) is None:
            return None
        return Request(object, level, replace(mark, path=outline(points, tool), model=self.model))

    def mark(self, path: ArrayLike, remove: bool = False, tool: Tool = "stroke") -> None:
        """Add or remove a piece, by a click or a drag that is given in world coordinates."""
        if self.starts_objects and self.request(path, tool, remove):
            if remove:
                self.pick(np.array(path, ndmin=2)[0])
            elif self._is_in_use(self.object()):
                self.next_object()
        if request := self.request(path, tool, remove):
            session, self.last_click = self.labelling().session, self.in_pixels(path).mean(axis=0)
            session.add(session.planned(*request))
        self._advance()

    def _is_in_use(self, object: Object) -> bool:
        session = self.labelling().session
        counts = session.labels(session.level_of(object, 0), object.time).counts()
        return object in session.waiting or object.label in counts

    def present_object(self) -> tuple[Object, int]:
        """Return the selected object and its level, or refuse if it has no pixels."""
        if self.labels is None or not self._is_in_use(self.object()):
            raise ValueError("select an object first, by a click or in the table")
        return self.object(), self.labelling().session.level_of(self.object(), 0)

    def operate(self, operation: Operation) -> None:
        """Apply a finishing tool to the selected object."""
        object, level = self.present_object()
        session = self.labelling().session
        mark = Mark(NO_PATH, model=self.model, operation=operation)
        session.add(session.planned(object, level, mark))
        self._advance()

    def go_to(self, pixel: ArrayLike) -> None:
        """Show the slices through one of the image's pixels."""
        dims, position = self.viewer.dims, geometry.in_world(self.image, self.viewer.dims, pixel)
        dims.set_point(range(dims.ndim - len(position), dims.ndim), position.tolist())

    def show_object(self, object: Object) -> None:
        """Select an object, and bring its middle into view."""
        labelling = self.labelling()
        labelling.labels.selected_label = object.label
        level = labelling.session.level_of(object, 0)
        labels = labelling.session.labels(level, object.time)
        if (pixels := labels.pixels(object.label)).size:
            points = points_at(pixels[:: len(pixels) // 10_000 + 1], labels.shape)
            points = points * self.factors(level)
            offsets = (points - points.mean(axis=0)) * self.source(object, 0).spacing
            self.last_click = np.array([*object.time, *points[np.square(offsets).sum(1).argmin()]])
            self.go_to(self.last_click)
            geometry.bring_into_view(self.viewer, self.image, self.last_click)

    def show_plane(self, plane: str) -> None:
        """Show an axial, coronal or sagittal plane through the last click."""
        if not self.has_depth:
            raise ValueError("only a volume has other planes")
        orientation.show_plane(self.viewer, self.image, plane)
        if self.last_click is not None:
            self.go_to([*self.time(), *self.last_click[-3:]])
            geometry.bring_into_view(self.viewer, self.image, self.last_click)

    def take_back(self, numbers: Collection[int]) -> None:
        """Find the present object again, without some of its marks."""
        self.labelling().session.take_back(self.object(), numbers)
        self._advance()

    def use(self, model: Model) -> None:
        """Change the model, and take the present object's last step again with it."""
        self.model = model
        if self.labels in self._labellings:
            self.labelling().session.again(self.object(), model)
            self._advance()

    def next_candidate(self) -> None:
        """Give the present object's last mark its next reading."""
        if self.labels is None or not self.labelling().session.next_candidate(self.object()):
            raise ValueError("candidates are those of an object's last click; click first")
        self._advance()

    def undo(self) -> None:
        """Take back the last step, and return to its object."""
        if self.labels in self._labellings:
            self._return_to(self.labelling().session.undo())

    def redo(self) -> None:
        """Bring back the last step that was undone."""
        if self.labels in self._labellings:
            self._return_to(self.labelling().session.redo())

    def _return_to(self, object: Object | None) -> None:
        if object is not None:
            self.labelling().labels.selected_label = object.label
            if object.time != self.time() and len(object.time) == len(self.time()):
                self.go_to([*object.time, *self.in_pixels(self.viewer.dims.point)[0, -self.axes :]])
            self.show_changes()
        self._advance()

    def next_object(self) -> None:
        """Start a label that is not in use. In a study, those with names come first."""
        labelling = self.labelling()
        layer, dtype = labelling.labels, labelling.session.levels[0].dtype
        if labelling.record.is_in_study:
            used = {row.object.label for row in labelling.rows(self.time())}
            used |= {object.label for object in labelling.session.waiting}
            later = (label for label in sorted(labelling.names) if label > layer.selected_label)
            if label := next((label for label in later if label not in used), None):
                layer.selected_label = label
                return
        # An object that was undone keeps its name, for redo.
        label = max([labelling.session.next_label(), *(named + 1 for named in labelling.names)])
        if label > np.iinfo(dtype).max:
            raise ValueError(f"{layer.name} is {dtype}, and has no room for {label}")
        layer.selected_label = label

    def pick(self, position: ArrayLike) -> None:
        """Take up the object at a point."""
        labelling, point = self.labelling(), self.in_pixels(position)[:, -self.axes :]
        for level in range(len(labelling.session.levels)):
            labels = labelling.session.labels(level, self.time())
            mark = drawn(self._in_level(point, level), labels.shape, "stroke", False)
            if mark and (label := int(labels.at(mark.markers)[0])):
                labelling.labels.selected_label = label
                return

    def source(self, object: Object, level: int) -> Source:
        """Return the pixels that an object is found in."""
        image: layers.Image = self.image
        steps = geometry.space_of(image, self.axes)[0] * self.factors(level)
        return Source(
            [each.data[level] if each.multiscale else each.data for each in self.channels()],
            object.time,
            tuple(np.linalg.norm(steps, axis=0).tolist()),
            image.rgb,
            is_lazy(image),
        )

    def show_changes(self) -> None:
        """Draw the labels again, after their pixels have been changed in place."""
        labels = self.labelling().labels
        # napari keeps a copy of a pyramid's coarsest level, and has no public way to drop it.
        getattr(labels, "_reset_thumbnail_level_data", lambda: None)()
        labels.refresh()
        self._changed()

    def submit(
        self,
        object: Object,
        level: int,
        work: Callable[[Callable[..., Found]], Any],
        wanted: Callable[[], bool],
        then: Callable[[Future[Any]], None],
    ) -> None:
        """Call `work` on the worker thread, with a function that segments an object's image.

        It stops once it is not `wanted`. Otherwise `then` is called on the interface's thread.
        """
        source = self.source(object, level)

        def check(_: Any = None) -> None:  # noqa: ANN401
            if not wanted():
                raise CancelledError

        def run(reader: Reader) -> Any:  # noqa: ANN401
            check()
            return work(partial(reader.segment, source, callback=check))

        future = self._thread.submit(run, self._reader)
        future.add_done_callback(lambda done: self.post(lambda: then(done) if wanted() else None))

    def show_marks(self) -> None:
        """Show the marks of the present object."""
        if self.labels in self._labellings:
            object = self.object()
            self.overlays.show_marks(self.labelling().session.marks(object), object.time)
        else:
            self.overlays.show_marks((), ())

    def _advance(self) -> None:
        """Run the first plan that waits. Whatever else was running is stale, and stops."""
        plan = next(iter(self.labelling().session.waiting.values()), None)
        if plan is not None and len(plan.shape) != self.axes:  # it was made for other axes
            self._drop_work()
        elif plan is not self.running:
            self.running = plan
            if plan is not None:
                finish = partial(self._finish, plan)
                self.submit(plan.object, plan.level, plan.run, lambda: self.running is plan, finish)
        self.show_marks()
        self._changed()

    def _finish(self, plan: Plan, done: Future[Outcome]) -> None:
        self.running = None
        try:
            labelling = self.labelling()
            if labelling.session.waiting.get(plan.object) is plan:
                if error := done.exception():
                    del labelling.session.waiting[plan.object]
                    show_error(f"geoseg: {error or type(error).__name__}")
                else:
                    labelling.session.commit(plan, done.result())
                    self.show_changes()
                    if found := done.result().last:
                        self._report(plan, found)
            self._advance()
        except ValueError as error:  # a layer was changed meanwhile
            self._drop_work()
            show_error(f"geoseg: {error}")

    def _report(self, plan: Plan, found: Found) -> None:
        self.overlays.set_distance(found, plan.object.time, self.factors(plan.level))
        if found.cut_off:
            show_warning("geoseg: the object may go on past what was read; undo, and zoom out")
        if (mark := plan.last_mark) and mark.candidate == 1 and not found.candidate:
            show_info("geoseg: there is no other candidate")
