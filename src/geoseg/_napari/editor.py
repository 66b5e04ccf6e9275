"""Turning the user's actions into plans, and running the plans on a worker thread.

A `Plan` is the work that brings one object up to date with its edits. This module needs no Qt.
"""

from collections.abc import Callable, Collection
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari import layers
from napari.components import ViewerModel
from napari.utils.notifications import show_info, show_warning
from numpy.typing import ArrayLike, NDArray

from geoseg._core.patches import points_at
from geoseg._napari import geometry, orientation
from geoseg._napari.channels import channels_of
from geoseg._napari.chunks import Time
from geoseg._napari.edits import NO_PATH, DragTool, Edit, edit_from_drag, outline_of_drag
from geoseg._napari.errors import notify_error
from geoseg._napari.label_layers import empty_labels, is_lazy
from geoseg._napari.labelling import Labelling
from geoseg._napari.objects import ObjectId
from geoseg._napari.operations import Operation
from geoseg._napari.overlays import Overlays
from geoseg._napari.plans import EditRequest, Plan, PlanResult, SegmentFunction
from geoseg._napari.segmenting import FoundObject, PixelSource, SegmenterCache
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model

# The centre of a large object is estimated from an even sample of at most this many pixels.
_MAX_CENTRE_SAMPLES = 10_000


class Editor:
    """Segments one image layer into one labels layer. Call its methods on the main thread.

    A "level" is one resolution of a multiscale image, and level 0 is the finest. A "position" is in
    the viewer's world coordinates. A "pixel" or a "point" is in the array coordinates of level 0,
    unless another level is given.

    Parameters
    ----------
    viewer
        The viewer that holds the layers.
    post
        Takes a function, and has the main thread call it later. Any thread may call `post`.
    on_change
        Called whenever the labels or the edits may have changed.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        post: Callable[[Callable[[], None]], None],
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        self.viewer = viewer
        self.post = post
        self.image: layers.Image | None = None
        self.labels: layers.Labels | None = None
        self.model: Model = AutoGeodesic()
        # If this is true, objects span the last three axes, and otherwise the last two.
        self.has_depth = False
        # If this is true, each prompt that adds a piece starts a new object.
        self.object_per_click = False
        self.running: Plan | None = None
        # When the user picks the axial, coronal or sagittal plane, it passes through this pixel.
        self.last_click: NDArray[np.float64] | None = None
        self.overlays = Overlays(viewer, post, self.delete_prompts)
        self._on_change = on_change
        self._worker = ThreadPoolExecutor(1)
        self._segmenters = SegmenterCache()
        self._labellings: dict[layers.Labels, Labelling] = {}

    # The chosen layers

    def choose(self, image: layers.Image | None, labels: layers.Labels | None) -> None:
        """Work on other layers. If there is no labels layer, the first click makes one."""
        if (image, labels) == (self.image, self.labels):
            return
        self._cancel_plans()
        if image is not self.image:
            if self.image is not None:
                self.image.events.data.disconnect(self._cancel_plans)
            if image is not None:
                image.events.data.connect(self._cancel_plans)
            self.has_depth = image is not None and geometry.has_depth(image)
            self._segmenters = SegmenterCache()
            self.last_click = None
        self.image, self.labels = image, labels
        self._labellings = {
            layer: labelling
            for layer, labelling in self._labellings.items()
            if layer in self.viewer.layers
        }
        self.overlays.set_image(image)

    def close(self) -> None:
        """Cancel any work, and release the layers."""
        self.choose(None, None)

    def labelling(self) -> Labelling:
        """Return the `Labelling` of the chosen layers. Add a labels layer if none is chosen."""
        if self.image is None:
            raise ValueError("open an image first")
        if self.labels is None:
            self.labels = empty_labels(self.image)
            self._labellings[self.labels] = Labelling(self.labels, self.image)
            self.viewer.add_layer(self.labels)
        labelling = self.labelling_of(self.labels, self.image)
        labelling.image = self.image
        labelling.spatial_ndim = self.spatial_ndim
        return labelling

    def labelling_of(self, labels: layers.Labels, image: layers.Image) -> Labelling:
        """Return the `Labelling` of any labels layer. It is made anew if the array was replaced."""
        labelling = self._labellings.get(labels)
        has_same_shape = geometry.shapes_of(labels)[0] == geometry.shapes_of(image)[0]
        if labelling is None or labelling.data is not labels.data or not has_same_shape:
            labelling = Labelling(labels, image)
            self._labellings[labels] = labelling
            labelling.show_colours()
        return labelling

    def pixel_source(self, time: Time, level: int) -> PixelSource:
        """Return the image's pixels at one time point and level."""
        image: layers.Image = self.image
        steps = geometry.spatial_grid(image, self.spatial_ndim).steps * self.level_scale(level)
        channels = channels_of(image, self.viewer)
        return PixelSource(
            [layer.data[level] if layer.multiscale else layer.data for layer in channels],
            time,
            spacing=tuple(np.linalg.norm(steps, axis=0).tolist()),
            is_rgb=image.rgb,
            is_lazy=is_lazy(image),
        )

    # Coordinates

    @property
    def spatial_ndim(self) -> int:
        """The number of spatial axes, which are the last axes of the image."""
        return 3 if self.has_depth else 2

    def to_pixels(self, positions: ArrayLike) -> NDArray[np.float64]:
        """Convert positions to the image's coordinates, one point to a row."""
        return geometry.to_pixels(self.image, self.viewer.dims, positions)

    def _spatial_points(self, positions: ArrayLike) -> NDArray[np.float64]:
        return self.to_pixels(positions)[:, -self.spatial_ndim :]

    def time(self) -> Time:
        """Return the time point in view, as an index along each axis before the spatial ones."""
        last_pixel = np.subtract(geometry.shapes_of(self.image)[0], 1)
        pixel = np.rint(self.to_pixels(self.viewer.dims.point)[0]).clip(0, last_pixel)
        return tuple(map(int, pixel[: -self.spatial_ndim]))

    def level_scale(self, level: int) -> NDArray[np.float64]:
        """Return the size of a level's pixels in those of level 0, along each spatial axis."""
        shapes = geometry.shapes_of(self.image)
        return np.divide(shapes[0], shapes[level])[-self.spatial_ndim :]

    def shown_axes(self) -> NDArray[np.intp]:
        """Return the two axes on the screen, counted from the first spatial axis."""
        dims = self.viewer.dims
        shown = np.array(dims.displayed[-2:]) - (dims.ndim - self.spatial_ndim)
        if (shown < 0).any():
            raise ValueError("an axis on the screen is not space; roll the axes back")
        return np.asarray(shown)

    def _to_level(self, points: NDArray[Any], level: int) -> NDArray[Any]:
        """Convert spatial points from level 0 to another level, as napari does to draw it."""
        scale, shown = self.level_scale(level), self.shown_axes()
        result = points / scale
        # Along the axes on the screen, napari lines the levels up by their outer edges. Along the
        # others, it lines them up by the centres of their first slices.
        result[:, shown] += (0.5 / scale - 0.5)[shown]
        if level > 0:
            # If a point rounds to a slice beyond this level's last, napari shows the last.
            hidden = np.setdiff1d(range(self.spatial_ndim), shown)
            last_pixel = np.subtract(geometry.shapes_of(self.image)[level][-self.spatial_ndim :], 1)
            result[:, hidden] = np.minimum(result[:, hidden], last_pixel[hidden])
        return np.asarray(result)

    # Selecting an object

    def selected_object(self) -> ObjectId:
        """Return the object that has the selected label, at the time point in view."""
        return ObjectId(int(self.labelling().labels.selected_label), self.time())

    def require_object(self) -> ObjectId:
        """Return the selected object, and refuse one that has no pixels and no waiting plan."""
        if self.labels is None or not self._exists(self.selected_object()):
            raise ValueError("select an object first, by a click or in the table")
        return self.selected_object()

    def _exists(self, object_id: ObjectId) -> bool:
        session = self.labelling().session
        counts = session.labels(session.level_of(object_id), object_id.time).counts()
        return object_id in session.waiting or object_id.label in counts

    def select_object_at(self, position: ArrayLike) -> None:
        """Select the object at a position, if there is one."""
        labelling, point = self.labelling(), self._spatial_points(position)
        for level in range(len(labelling.session.levels)):
            labels = labelling.session.labels(level, self.time())
            click = edit_from_drag(self._to_level(point, level), labels.shape, "stroke", False)
            if click is None:
                continue
            label = int(labels.get(click.markers)[0])
            if label != 0:
                labelling.labels.selected_label = label
                return

    def next_object(self) -> None:
        """Select a label that is not in use. In a study, the labels with names come first."""
        labelling = self.labelling()
        layer, dtype = labelling.labels, labelling.session.levels[0].dtype
        if labelling.record.is_in_study:
            used = {row.object_id.label for row in labelling.rows(self.time())}
            used |= {object_id.label for object_id in labelling.session.waiting}
            for label in sorted(labelling.names):
                if label > layer.selected_label and label not in used:
                    layer.selected_label = label
                    return
        # Skip every label that has a name, since an object that was undone keeps its name for redo.
        label = max(labelling.session.unused_label(), max(labelling.names, default=0) + 1)
        if label > np.iinfo(dtype).max:
            raise ValueError(f"{layer.name} is {dtype}, and has no room for {label}")
        layer.selected_label = label

    # Editing the selected object

    def request_from_drag(
        self, path: ArrayLike, tool: DragTool = "stroke", remove: bool = False
    ) -> EditRequest | None:
        """Return the edit for a drag through the positions in `path`, or None if off the image."""
        session, object_id = self.labelling().session, self.selected_object()
        image: layers.Image = self.image
        level_in_view = min(int(image.data_level), len(session.levels) - 1)
        level = session.level_of(object_id, default=level_in_view)
        points = self._spatial_points(path)
        shape = session.labels(level, object_id.time).shape
        edit = edit_from_drag(self._to_level(points, level), shape, tool, remove)
        if edit is None:
            return None
        edit = replace(edit, path=outline_of_drag(points, tool), model=self.model)
        return EditRequest(object_id, level, edit)

    def add_prompt(self, path: ArrayLike, remove: bool = False, tool: DragTool = "stroke") -> None:
        """Add or remove a piece. `path` holds the positions of a click or a drag."""
        if self.object_per_click and self.request_from_drag(path, tool, remove) is not None:
            if remove:
                self.select_object_at(np.array(path, ndmin=2)[0])
            elif self._exists(self.selected_object()):
                self.next_object()
        request = self.request_from_drag(path, tool, remove)
        if request is not None:
            self.last_click = self.to_pixels(path).mean(axis=0)
            session = self.labelling().session
            session.add_plan(session.make_plan(*request))
        self._run_next_plan()

    def apply_operation(self, operation: Operation) -> None:
        """Apply a finishing operation to the selected object."""
        object_id = self.require_object()
        session = self.labelling().session
        edit = Edit(NO_PATH, model=self.model, operation=operation)
        session.add_plan(session.make_plan(object_id, session.level_of(object_id), edit))
        self._run_next_plan()

    def delete_prompts(self, edit_indices: Collection[int]) -> None:
        """Segment the selected object again, without the prompts of some of its edits."""
        self.labelling().session.delete_prompts(self.selected_object(), edit_indices)
        self._run_next_plan()

    def set_model(self, model: Model) -> None:
        """Change the model, and repeat the selected object's last prompt with it."""
        self.model = model
        if self.labels in self._labellings:
            self.labelling().session.repeat_with_model(self.selected_object(), model)
            self._run_next_plan()

    def next_candidate(self) -> None:
        """Replace the result of the selected object's last prompt by its next candidate."""
        if self.labels is not None:
            session = self.labelling().session
            if session.repeat_with_next_candidate(self.selected_object()):
                self._run_next_plan()
                return
        raise ValueError("candidates are those of an object's last click; click first")

    def undo(self) -> None:
        """Undo the last step, and return to its object."""
        if self.labels in self._labellings:
            self._return_to(self.labelling().session.undo())

    def redo(self) -> None:
        """Redo the last step that was undone, and return to its object."""
        if self.labels in self._labellings:
            self._return_to(self.labelling().session.redo())

    def _return_to(self, object_id: ObjectId | None) -> None:
        """Select an object, and show its time point."""
        if object_id is not None:
            self.labelling().labels.selected_label = object_id.label
            # The object's time point and the one in view have different numbers of axes if the user
            # has switched "3-D objects" on or off since the step.
            if object_id.time != self.time() and len(object_id.time) == len(self.time()):
                self._go_to([*object_id.time, *self._spatial_points(self.viewer.dims.point)[0]])
            self.redraw_labels()
        self._run_next_plan()

    # The view

    def _go_to(self, pixel: ArrayLike) -> None:
        """Move the sliders to the slices through a pixel."""
        dims = self.viewer.dims
        position = geometry.to_world(self.image, dims, pixel)
        dims.set_point(range(dims.ndim - len(position), dims.ndim), position.tolist())

    def show_object(self, object_id: ObjectId) -> None:
        """Select an object, and bring into view the pixel of it that is nearest to its centroid."""
        labelling = self.labelling()
        labelling.labels.selected_label = object_id.label
        level = labelling.session.level_of(object_id)
        labels = labelling.session.labels(level, object_id.time)
        pixels = labels.pixels(object_id.label)
        if not pixels.size:
            return
        sample = pixels[:: len(pixels) // _MAX_CENTRE_SAMPLES + 1]
        points = points_at(sample, labels.shape) * self.level_scale(level)
        offsets = (points - points.mean(axis=0)) * self.pixel_source(object_id.time, 0).spacing
        nearest = points[np.square(offsets).sum(axis=1).argmin()]
        self.last_click = np.array([*object_id.time, *nearest])
        self._go_to(self.last_click)
        geometry.bring_into_view(self.viewer, self.image, self.last_click)

    def show_plane(self, plane: str) -> None:
        """Show an axial, coronal or sagittal plane through the last click."""
        if not self.has_depth:
            raise ValueError("only a volume has other planes")
        orientation.show_plane(self.viewer, self.image, plane)
        if self.last_click is not None:
            self._go_to([*self.time(), *self.last_click[-3:]])
            geometry.bring_into_view(self.viewer, self.image, self.last_click)

    def show_prompts(self) -> None:
        """Show the prompts of the selected object."""
        if self.labels in self._labellings:
            object_id = self.selected_object()
            self.overlays.show_prompts(self.labelling().session.edits(object_id), object_id.time)
        else:
            self.overlays.show_prompts((), ())

    def redraw_labels(self) -> None:
        """Draw the labels again, after their pixels have been changed in place."""
        labels = self.labelling().labels
        # napari keeps a copy of a pyramid's coarsest level, and has no public way to drop it.
        getattr(labels, "_reset_thumbnail_level_data", lambda: None)()
        labels.refresh()
        self._on_change()

    # The worker thread

    def submit(
        self,
        source: PixelSource,
        work: Callable[[SegmentFunction], Any],
        is_wanted: Callable[[], bool],
        on_done: Callable[[Future[Any]], None],
    ) -> None:
        """Call `work` on the worker thread, with a function that segments `source`.

        The work is cancelled as soon as `is_wanted` returns False. If it ends and is still wanted,
        `on_done` is called on the main thread, with the future that holds the result or the error.
        """
        segmenters = self._segmenters

        def cancel_if_unwanted(_progress: object = None) -> None:
            if not is_wanted():
                raise CancelledError

        def run() -> Any:  # noqa: ANN401
            cancel_if_unwanted()
            return work(partial(segmenters.segment, source, callback=cancel_if_unwanted))

        def deliver(future: Future[Any]) -> None:
            if is_wanted():
                on_done(future)

        self._worker.submit(run).add_done_callback(lambda done: self.post(partial(deliver, done)))

    def _cancel_plans(self) -> None:
        self.running = None
        for labelling in self._labellings.values():
            labelling.session.waiting.clear()

    def _run_next_plan(self) -> None:
        """Start the first plan that waits. Any other plan that is running is stale, and stops."""
        plan = next(iter(self.labelling().session.waiting.values()), None)
        if plan is None:
            self.running = None
        elif len(plan.shape) != self.spatial_ndim:
            # The user has switched "3-D objects" on or off since the plan was made.
            self._cancel_plans()
        elif plan is not self.running:
            self.running = plan
            self.submit(
                self.pixel_source(plan.object_id.time, plan.level),
                plan.run,
                is_wanted=lambda: self.running is plan,
                on_done=partial(self._finish_plan, plan),
            )
        self.show_prompts()
        self._on_change()

    def _finish_plan(self, plan: Plan, future: Future[PlanResult]) -> None:
        self.running = None
        try:
            if self.labelling().session.waiting.get(plan.object_id) is plan:
                self._commit(plan, future)
            self._run_next_plan()
        except ValueError as error:
            # A layer was changed while the plan ran, so that the labels no longer fit the image.
            self._cancel_plans()
            notify_error(error)

    def _commit(self, plan: Plan, future: Future[PlanResult]) -> None:
        """Write a finished plan's result into the labels, or else show its error."""
        session = self.labelling().session
        error = future.exception()
        if error is not None:
            del session.waiting[plan.object_id]
            notify_error(error)
            return
        result = future.result()
        session.commit(plan, result)
        self.redraw_labels()
        if result.last_found is not None:
            self._report(plan, result.last_found)

    def _report(self, plan: Plan, found: FoundObject) -> None:
        """Update the distance map, and report a cut-off object or the lack of another candidate."""
        self.overlays.set_distance(found, plan.object_id.time, self.level_scale(plan.level))
        if found.is_cut_off:
            show_warning("geoseg: the object may go on past what was read; undo, and zoom out")
        edit = plan.last_edit
        if edit is not None and edit.candidate == 1 and found.candidate == 0:
            show_info("geoseg: there is no other candidate")
