"""The layers that the plugin draws over an image: marks, an outline, and the distance."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from napari import layers
from napari.components import ViewerModel
from numpy.typing import NDArray

from geoseg._napari import geometry
from geoseg._napari.image import Found
from geoseg._napari.marks import Mark
from geoseg._napari.plans import Time
from geoseg._results import Segmentation

OVERLAY = "geoseg overlay"  # in the metadata of each
_POINT_SIZE, _LINE_WIDTH = 9, 2  # in screen pixels
_POINTS_IN_A_LINE = 40  # at most, to show a stroke, a box or a lasso


class Overlays:
    """Each layer is made when it is first needed, and again if the user has removed it."""

    def __init__(
        self,
        viewer: ViewerModel,
        post: Callable[[Callable[[], None]], None],
        take_back: Callable[[Collection[int]], None],
    ) -> None:
        self._viewer, self._post, self._take_back = viewer, post, take_back
        self._image: layers.Image = None
        self._layers: dict[str, layers.Layer] = {}
        self._numbers = np.empty(0, int)  # of the mark that each point shows
        self._sizes = np.empty(0)  # of each point, as a share of the largest
        self._distance: tuple[Segmentation, NDArray[Any], Time, NDArray[Any]] | None = None
        self._shows_distance = False

    def follow(self, image: layers.Image | None) -> None:
        """Start on another image."""
        if image is not self._image:
            self._image, self._distance, self._shows_distance = image, None, False
            for layer in self._layers.values():  # later, since napari may be removing them too
                self._post(partial(self._remove, layer))
            self._layers = {}

    def _get(self, name: str) -> Any:  # noqa: ANN401
        layer = self._layers.get(name)
        return layer if layer is not None and layer in self._viewer.layers else None

    def _add(self, layer: layers.Layer) -> None:
        """Add a layer, and leave the selection as it was, since that decides whose tools work."""
        self._layers[layer.name], selected = layer, set(self._viewer.layers.selection)
        layer.metadata[OVERLAY] = True
        self._viewer.add_layer(layer)
        self._viewer.layers.selection = selected

    def _remove(self, layer: layers.Layer | None) -> None:
        if layer is not None and layer in self._viewer.layers:
            selected = set(self._viewer.layers.selection) - {layer}
            self._viewer.layers.remove(layer)
            self._viewer.layers.selection = selected

    def _screen_pixel(self) -> float:
        """Return the size of one in the image's pixels."""
        sizes = geometry.pixel_sizes(self._image, self._viewer.dims)
        return float(1 / (self._viewer.scene.camera.zoom * sizes[-1]))

    def show_marks(self, marks: Sequence[Mark], time: Time) -> None:
        """Show markers in green and anti-markers in pink, as `Segmentation.plot` does."""
        lines = {n: _spaced(mark.path) for n, mark in enumerate(marks) if len(mark.path)}
        if (layer := self._get("markers")) is None:
            if not lines:
                return
            style = {"name": "markers", "border_color": "black"}
            layer = geometry.aligned(self._image, layers.Points, ndim=self._image.ndim, **style)
            layer.events.data.connect(self._points_changed)
            self._add(layer)
        self._numbers = np.repeat(list(lines), [len(line) for line in lines.values()]).astype(int)
        points = [(*time, *point) for line in lines.values() for point in line]
        with layer.events.data.blocker(self._points_changed):
            layer.selected_data = set()
            layer.data = np.reshape(points, (-1, layer.ndim))
        if points:
            layer.face_color = ["magenta" if marks[n].removes else "lime" for n in self._numbers]
            self._sizes = np.array([1 if len(lines[n]) == 1 else 0.5 for n in self._numbers])
            self.resize()

    def resize(self) -> None:
        """Keep the points the same size on the screen."""
        if (layer := self._get("markers")) is not None and len(layer.data) == len(self._sizes):
            layer.size = self._sizes * _POINT_SIZE * self._screen_pixel()

    def _points_changed(self, event: Any) -> None:  # noqa: ANN401
        if event.action == "removed":
            known = [index for index in event.data_indices if index < len(self._numbers)]
            if known:
                self._take_back(set(self._numbers[known].tolist()))

    def mark_near(self, point: NDArray[Any]) -> int | None:
        """Return the number of the mark under the mouse, which is given in the image's pixels."""
        if (layer := self._get("markers")) is None or not len(self._numbers):
            return None
        dims, offsets = self._viewer.dims, layer.data[: len(self._numbers)] - point
        shown = np.isin(np.arange(dims.ndim - layer.ndim, dims.ndim), dims.displayed)
        on_screen = offsets * geometry.pixel_sizes(layer, dims) * self._viewer.scene.camera.zoom
        distances = np.linalg.norm(on_screen[:, shown], axis=1)
        distances[(abs(offsets[:, ~shown]) > 0.5).any(axis=1)] = np.inf
        near = distances.size and distances.min() < 2 * _POINT_SIZE
        return int(self._numbers[distances.argmin()]) if near else None

    def show_outline(self, starts: NDArray[Any], ends: NDArray[Any]) -> None:
        """Draw line segments, which are given in the image's pixels."""
        if (layer := self._get("outline")) is None:
            style = {"name": "outline", "vector_style": "line", "opacity": 1}
            layer = geometry.aligned(self._image, layers.Vectors, ndim=self._image.ndim, **style)
            self._add(layer)
        layer.edge_width = _LINE_WIDTH * self._screen_pixel()
        layer.data = np.stack([starts, ends - starts], axis=1)
        layer.edge_color = "yellow"

    def clear_outline(self) -> None:
        """Take the segments away."""
        if (layer := self._get("outline")) is not None and len(layer.data):
            layer.data = layer.data[:0]

    def set_distance(self, found: Found, time: Time, factors: NDArray[Any]) -> None:
        """Keep the latest result, whose distance is computed only if it is shown."""
        if found.result is not None:
            self._distance = found.result, found.origin, time, factors
            self.show_distance(self._shows_distance)

    def show_distance(self, shown: bool) -> None:
        """Show the latest distance map in a layer of its own, or take that away."""
        self._shows_distance = shown
        self._remove(self._layers.pop("distance", None))
        if shown and self._distance is not None:
            result, origin, time, factors = self._distance
            to_image = np.diag([*[1.0] * len(time), *factors, 1])
            to_image[:-1, -1] = *time, *((origin + 0.5) * factors - 0.5)
            layer = layers.Image(
                result.distance[(None,) * len(time)],
                affine=geometry.matrix(self._image) @ to_image,
                units=self._image.units,
                axis_labels=self._image.axis_labels,
                name="distance",
                colormap="magma",
                opacity=0.6,
                contrast_limits=(0, 1),
                rgb=False,
            )
            self._add(layer)


def _spaced(path: NDArray[Any]) -> NDArray[Any]:
    """Return points at equal steps along a path, no nearer together than a pixel."""
    along = np.cumsum([0, *(np.linalg.norm(b - a) for a, b in pairwise(path))])
    steps = np.linspace(0, along[-1], min(int(along[-1]) + 1, _POINTS_IN_A_LINE))
    return np.transpose([np.interp(steps, along, column) for column in path.T])
