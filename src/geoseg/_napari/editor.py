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

from geoseg._napari import geometry
from geoseg._napari.image import Found, Reader, Source
from geoseg._napari.labelling import Labelling, empty_labels, is_lazy
from geoseg._napari.marks import Mark, Tool, drawn, outline
from geoseg._napari.overlays import OVERLAY, Overlays
from geoseg._napari.session import Object, Outcome, Plan, Time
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
        self.viewer, self._post, self._changed = viewer, post, changed
        self.image: layers.Image | None = None
        self.labels: layers.Labels | None = None
        self.model: Model = AutoGeodesic()
        self.has_depth = False  # an object spans the third axis from the end
        self.running: Plan | None = None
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
            self._reader = Reader()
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
        known = self._labellings.get(self.labels)
        same_shape = geometry.shapes_of(self.labels)[0] == geometry.shapes_of(self.image)[0]
        if known is None or known.data is not self.labels.data or not same_shape:
            known = self._labellings[self.labels] = Labelling(self.labels, self.image)
        known.image, known.axes = self.image, self.axes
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
        if request := self.request(path, tool, remove):
            session = self.labelling().session
            session.add(session.planned(*request))
        self._advance()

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
            labels, dims = self.labelling().labels, self.viewer.dims
            labels.selected_label = object.label
            steps = (
                np.subtract(object.time, self.time())
                if len(object.time) == len(self.time())
                else ()
            )
            for axis, count in enumerate(steps):
                index = dims.ndim - labels.ndim + axis
                length = geometry.pixel_sizes(labels, dims)[axis] * np.sign(labels.scale[axis])
                dims.set_point(index, dims.point[index] + count * length)
            _redraw(labels)
        self._advance()

    def next_object(self) -> None:
        """Start a label that is not in use."""
        labelling = self.labelling()
        layer, dtype = labelling.labels, labelling.session.levels[0].dtype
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
        image: layers.Image = self.image
        steps = geometry.space_of(image, self.axes)[0] * self.factors(level)
        source = Source(
            [each.data[level] if each.multiscale else each.data for each in self.channels()],
            object.time,
            tuple(np.linalg.norm(steps, axis=0).tolist()),
            image.rgb,
            is_lazy(image),
        )

        def check(_: Any = None) -> None:  # noqa: ANN401
            if not wanted():
                raise CancelledError

        def run(reader: Reader) -> Any:  # noqa: ANN401
            check()
            return work(partial(reader.segment, source, callback=check))

        future = self._thread.submit(run, self._reader)
        future.add_done_callback(lambda done: self._post(lambda: then(done) if wanted() else None))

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
                    _redraw(labelling.labels)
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


def _redraw(labels: layers.Labels) -> None:
    # napari keeps a copy of a pyramid's coarsest level, and has no public way to drop it.
    getattr(labels, "_reset_thumbnail_level_data", lambda: None)()
    labels.refresh()
