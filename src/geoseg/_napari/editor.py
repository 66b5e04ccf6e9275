"""Ties a session to a viewer's layers, and runs its plans off the interface's thread. No Qt."""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari import layers
from napari.components import ViewerModel
from napari.utils.notifications import show_error
from numpy.typing import ArrayLike

from geoseg._core.progress import Progress
from geoseg._napari.layers import PLACEMENT, shape_of, spacing_of
from geoseg._napari.session import Plan, Session
from geoseg._results import Segmentation
from geoseg._segment import Segmenter
from geoseg.models import AutoGeodesic
from geoseg.models._base import Model
from geoseg.solvers import PrimalDual


class Editor:
    """Segments one image layer into one labels layer.

    `post` must have a function called on the interface's thread. Every method belongs there too.
    """

    def __init__(self, viewer: ViewerModel, post: Callable[[Callable[[], None]], None]) -> None:
        self.viewer, self._post = viewer, post
        self.image: layers.Image | None = None
        self.labels: layers.Labels | None = None
        self.model: Model = AutoGeodesic()
        self.running: Plan | None = None
        self._thread = ThreadPoolExecutor(1)
        self._sessions: WeakKeyDictionary[layers.Labels, Session] = WeakKeyDictionary()
        self._distance: Any = None
        self._distance_layer: layers.Image | None = None

    def choose(self, image: layers.Image | None, labels: layers.Labels | None) -> None:
        """Change layers. With no labels, the first click makes them."""
        if (image, labels) == (self.image, self.labels):
            return
        self._drop_work()
        if image is not self.image:
            if self.image is not None:
                self.image.events.data.disconnect(self._forget_image)
            if image is not None:
                image.events.data.connect(self._forget_image)
            self._forget_image()
        self.image, self.labels = image, labels

    def _forget_image(self) -> None:
        self._drop_work()
        self._distance = None

    def _drop_work(self) -> None:
        self.running = None
        for session in self._sessions.values():
            session.waiting.clear()

    def _aligned(self, layer: layers.Layer) -> layers.Layer:
        """Keep a new layer on top of the image, wherever that is moved."""
        image: layers.Image = self.image

        def follow() -> None:
            for name in PLACEMENT:
                setattr(layer, name, getattr(image, name))

        follow()
        for name in PLACEMENT:
            getattr(image.events, name).connect(follow)
        return layer

    def session(self) -> tuple[Session, layers.Labels]:
        """Return the session and its layer, and make them if need be."""
        if self.image is None:
            raise ValueError("open an image first")
        shape = shape_of(self.image)
        if self.labels is None:
            made = layers.Labels(np.zeros(shape, np.uint16), name=f"{self.image.name} masks")
            self.viewer.add_layer(self._aligned(made))
            self.labels = made
        layer = self.labels
        if layer.multiscale or layer.data.shape != shape:
            raise ValueError(f"{layer.name} must have the shape of {self.image.name}, {shape}")
        if not isinstance(layer.data, np.ndarray) or not layer.data.flags.writeable:
            layer.data = np.array(layer.data)
        if layer not in self._sessions or self._sessions[layer].labels is not layer.data:
            self._sessions[layer] = Session(layer.data)
        return self._sessions[layer], layer

    def _in_pixels(self, path: list[ArrayLike]) -> Any:  # noqa: ANN401
        assert self.image is not None
        return np.array([self.image.world_to_data(point) for point in path])

    def mark(self, path: list[ArrayLike], remove: bool = False) -> None:
        """Add or remove the piece under a click or a stroke, given in world coordinates."""
        session, layer = self.session()
        session.mark(int(layer.selected_label), self._in_pixels(path), remove)
        self._advance()

    def use(self, model: Model) -> None:
        """Change the model, and take the present object's last step again with it."""
        self.model = model
        if self.labels in self._sessions:
            session, layer = self.session()
            session.again(int(layer.selected_label))
            self._advance()

    def undo(self) -> None:
        """Take back the last step, and return to its object."""
        if self.labels in self._sessions:
            session, layer = self.session()
            layer.selected_label = session.undo() or layer.selected_label
            layer.refresh()
            self._advance()

    def next_object(self) -> None:
        """Start a label that is not in use."""
        session, layer = self.session()
        if (label := session.next_label()) > np.iinfo(layer.data.dtype).max:
            raise ValueError(f"{layer.name} is {layer.data.dtype}, and has no room for {label}")
        layer.selected_label = label

    def pick(self, position: ArrayLike) -> None:
        """Take up the object at a point."""
        session, layer = self.session()
        pixel = np.rint(self._in_pixels([position])[0]).astype(int)
        if ((pixel >= 0) & (pixel < session.labels.shape)).all():
            layer.selected_label = int(session.labels[tuple(pixel)]) or layer.selected_label

    def show_distance(self, shown: bool) -> None:
        """Show the latest distance map in a layer of its own, or take that away."""
        layer, self._distance_layer = self._distance_layer, None
        if layer is not None and layer in self.viewer.layers:
            self.viewer.layers.remove(layer)
        if shown and self.image is not None:
            blank = np.zeros(shape_of(self.image), np.float32)
            data = blank if self._distance is None else self._distance
            style = {"colormap": "magma", "opacity": 0.6, "contrast_limits": (0, 1), "rgb": False}
            self._distance_layer = layers.Image(data, name="distance", **style)
            self.viewer.add_layer(self._aligned(self._distance_layer))
            self.viewer.layers.selection.active = self.labels or self.image

    def images(self) -> list[layers.Image]:
        """Return the layers that can be segmented."""
        found = (layer for layer in self.viewer.layers if isinstance(layer, layers.Image))
        return [layer for layer in found if layer is not self._distance_layer]

    def close(self) -> None:
        """Cancel any work, and let the layers go."""
        self.show_distance(False)
        self.choose(None, None)

    def _advance(self) -> None:
        """Run the first plan that waits. Whatever else was running is stale, and stops."""
        session, _ = self.session()
        plan = next(iter(session.waiting.values()), None)
        if plan is self.running:
            return
        self.running = plan
        if plan is not None:
            image: layers.Image = self.image
            future = self._thread.submit(
                self._work, plan, self.model, image.data, spacing_of(image), image.rgb
            )
            future.add_done_callback(lambda done: self._post(partial(self._finish, plan, done)))

    def _work(
        self, plan: Plan, model: Model, data: ArrayLike, spacing: tuple[float, ...], rgb: bool
    ) -> Segmentation:
        def check(_: Progress | None = None) -> None:
            if self.running is not plan:
                raise CancelledError

        check()
        # A layer's pixels can change with no event, so nothing is kept from the last click.
        segmenter = Segmenter(
            np.asarray(data)[..., :3] if rgb else data,
            spacing=spacing,
            channel_axis=-1 if rgb else None,
            solver=None if isinstance(model, AutoGeodesic) else PrimalDual(),  # AOS is slow
        )
        return plan.run(segmenter, np.shape(data)[: len(spacing)], model, check)

    def _finish(self, plan: Plan, done: Future[Segmentation]) -> None:
        if self.running is not plan:
            return
        self.running = None
        try:
            session, layer = self.session()
            if session.waiting.get(plan.label) is plan:
                if error := done.exception():
                    del session.waiting[plan.label]
                    show_error(f"geoseg: {error or type(error).__name__}")
                else:
                    self._distance = done.result().distance
                    session.commit(plan, done.result().mask)
                    layer.refresh()
                    if self._distance_layer is not None:
                        self._distance_layer.data = self._distance
            self._advance()
        except ValueError as error:  # a layer was changed meanwhile
            self._drop_work()
            show_error(f"geoseg: {error}")
