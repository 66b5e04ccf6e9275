"""The layers that the plugin draws over an image: the prompts, an outline, and the distance.

The outline shows either the preview of a click, or the line that the user is dragging.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from napari import layers
from napari.components import ViewerModel
from numpy.typing import NDArray

from geoseg._napari import geometry, metadata_keys
from geoseg._napari.chunks import Time
from geoseg._napari.edits import Edit
from geoseg._napari.segmenting import FoundObject
from geoseg._results import Segmentation

# These three sizes are in pixels of the screen.
_POINT_SIZE = 9
_LINE_WIDTH = 2
_PICK_RADIUS = 2 * _POINT_SIZE
# A stroke, a box or a lasso is shown as a dotted line, with at most this many points.
_MAX_POINTS_PER_LINE = 40
# The points of a dotted line have this size, relative to that of a click.
_LINE_POINT_SCALE = 0.5


class _PlacedSegmentation(NamedTuple):
    """A segmentation of the box of pixels that was read, with its place in the image."""

    segmentation: Segmentation
    time: Time
    # This is the box's first pixel, on the level of the image's pyramid that was segmented.
    origin: NDArray[Any]
    # This is the size of a pixel of that level, in pixels of the full-resolution image.
    level_scale: NDArray[Any]


class Overlays:
    """The overlay layers of one viewer.

    Each layer is made when it is first needed, and again if the user has removed it.

    `post` queues a function for the main thread to call later. `delete_prompts` is called with the
    indices of any edits whose points the user deletes from the layer "markers".
    """

    def __init__(
        self,
        viewer: ViewerModel,
        post: Callable[[Callable[[], None]], None],
        delete_prompts: Callable[[Collection[int]], None],
    ) -> None:
        self._viewer = viewer
        self._post = post
        self._delete_prompts = delete_prompts
        self._image: layers.Image = None
        self._layers: dict[str, layers.Layer] = {}
        # For each point of the layer "markers", these hold its edit's index and its relative size.
        self._edit_of_point = np.empty(0, int)
        self._point_scales = np.empty(0)
        self._latest: _PlacedSegmentation | None = None
        self._shows_distance = False

    def set_image(self, image: layers.Image | None) -> None:
        """Start on another image, and remove the layers that were drawn over the old one."""
        if image is self._image:
            return
        self._image = image
        self._latest = None
        self._shows_distance = False
        for layer in self._layers.values():
            # Defer the removal, since napari may be in the middle of removing these layers itself.
            self._post(partial(self._remove, layer))
        self._layers = {}

    def _get(self, name: str) -> Any:  # noqa: ANN401
        """Return one of the layers, or None if it is not in the viewer."""
        layer = self._layers.get(name)
        return layer if layer is not None and layer in self._viewer.layers else None

    def _add(self, layer: layers.Layer) -> None:
        """Add a layer but keep the selection, which decides whose tools and keys are active."""
        selected = set(self._viewer.layers.selection)
        self._layers[layer.name] = layer
        layer.metadata[metadata_keys.OVERLAY] = True
        self._viewer.add_layer(layer)
        self._viewer.layers.selection = selected

    def _remove(self, layer: layers.Layer | None) -> None:
        if layer is not None and layer in self._viewer.layers:
            selected = set(self._viewer.layers.selection) - {layer}
            self._viewer.layers.remove(layer)
            self._viewer.layers.selection = selected

    def _screen_pixel_size(self) -> float:
        """Return the size of a pixel of the screen, in pixels of the image."""
        sizes = geometry.pixel_sizes(self._image, self._viewer.dims)
        return float(1 / (self._viewer.scene.camera.zoom * sizes[-1]))

    def show_prompts(self, edits: Sequence[Edit], time: Time) -> None:
        """Show markers in green and anti-markers in pink, as `Segmentation.plot` does."""
        points, edit_of_point, scales = [], [], []
        for index, edit in enumerate(edits):
            if len(edit.path):
                line = _dotted_line(edit.path)
                points += [(*time, *point) for point in line]
                edit_of_point += [index] * len(line)
                scales += [1 if len(line) == 1 else _LINE_POINT_SCALE] * len(line)

        layer = self._get("markers")
        if layer is None:
            if not points:
                return
            options = {"name": "markers", "border_color": "black", "ndim": self._image.ndim}
            layer = geometry.new_aligned_layer(self._image, layers.Points, **options)
            layer.events.data.connect(self._on_points_changed)
            self._add(layer)
        self._edit_of_point = np.array(edit_of_point, int)
        with layer.events.data.blocker(self._on_points_changed):
            layer.selected_data = set()
            layer.data = np.reshape(points, (-1, layer.ndim))
        if points:
            layer.face_color = ["magenta" if edits[i].removes else "lime" for i in edit_of_point]
            self._point_scales = np.array(scales)
            self.resize_points()

    def resize_points(self) -> None:
        """Give the points their usual size on the screen, whatever the zoom."""
        layer = self._get("markers")
        if layer is not None and len(layer.data) == len(self._point_scales):
            layer.size = self._point_scales * _POINT_SIZE * self._screen_pixel_size()

    def _on_points_changed(self, event: Any) -> None:  # noqa: ANN401
        if event.action == "removed":
            # A point beyond the end of `_edit_of_point` was added with napari's own tool, and
            # belongs to no edit.
            removed = [index for index in event.data_indices if index < len(self._edit_of_point)]
            if removed:
                self._delete_prompts(set(self._edit_of_point[removed].tolist()))

    def edit_near(self, pixel: NDArray[Any]) -> int | None:
        """Return the index of the edit whose point is nearest to a pixel, if any is close."""
        layer = self._get("markers")
        if layer is None or not len(self._edit_of_point):
            return None
        dims, zoom = self._viewer.dims, self._viewer.scene.camera.zoom
        offsets = layer.data[: len(self._edit_of_point)] - pixel
        is_shown = np.isin(np.arange(dims.ndim - layer.ndim, dims.ndim), dims.displayed)
        offsets_on_screen = offsets * geometry.pixel_sizes(layer, dims) * zoom
        distances = np.linalg.norm(offsets_on_screen[:, is_shown], axis=1)
        is_on_other_slice = (abs(offsets[:, ~is_shown]) > 0.5).any(axis=1)
        distances[is_on_other_slice] = np.inf
        if distances.size and distances.min() < _PICK_RADIUS:
            return int(self._edit_of_point[distances.argmin()])
        return None

    def show_outline(self, starts: NDArray[Any], ends: NDArray[Any]) -> None:
        """Draw line segments, which are given in the image's pixels."""
        layer = self._get("outline")
        if layer is None:
            options = {"name": "outline", "vector_style": "line", "opacity": 1}
            image = self._image
            layer = geometry.new_aligned_layer(image, layers.Vectors, ndim=image.ndim, **options)
            self._add(layer)
        layer.edge_width = _LINE_WIDTH * self._screen_pixel_size()
        layer.data = np.stack([starts, ends - starts], axis=1)
        layer.edge_color = "yellow"

    def clear_outline(self) -> None:
        """Remove the line segments."""
        layer = self._get("outline")
        if layer is not None and len(layer.data):
            layer.data = layer.data[:0]

    def set_distance(self, found: FoundObject, time: Time, level_scale: NDArray[Any]) -> None:
        """Make this result the source of the distance map, which is computed only when shown."""
        if found.segmentation is not None:
            self._latest = _PlacedSegmentation(found.segmentation, time, found.origin, level_scale)
            self.show_distance(self._shows_distance)

    def show_distance(self, is_shown: bool) -> None:
        """Show the latest distance map in a layer of its own, or remove that layer."""
        self._shows_distance = is_shown
        self._remove(self._layers.pop("distance", None))
        if not is_shown or self._latest is None:
            return
        segmentation, time, origin, scale = self._latest
        # This affine matrix maps the box's pixels to the image's. The levels of a pyramid are
        # aligned at the outer corner of their first pixel, not at its centre, hence the 0.5.
        box_to_image = np.diag([*np.ones(len(time)), *scale, 1])
        box_to_image[:-1, -1] = *time, *((origin + 0.5) * scale - 0.5)
        layer = layers.Image(
            np.expand_dims(segmentation.distance, tuple(range(len(time)))),
            affine=geometry.affine_of(self._image) @ box_to_image,
            units=self._image.units,
            axis_labels=self._image.axis_labels,
            name="distance",
            colormap="magma",
            opacity=0.6,
            contrast_limits=(0, 1),
            rgb=False,
        )
        self._add(layer)


def _dotted_line(path: NDArray[Any]) -> NDArray[Any]:
    """Return points at equal steps along a path, no nearer together than a pixel."""
    arc_lengths = np.cumsum([0, *(np.linalg.norm(end - start) for start, end in pairwise(path))])
    count = min(int(arc_lengths[-1]) + 1, _MAX_POINTS_PER_LINE)
    samples = np.linspace(0, arc_lengths[-1], count)
    return np.transpose([np.interp(samples, arc_lengths, coordinates) for coordinates in path.T])
