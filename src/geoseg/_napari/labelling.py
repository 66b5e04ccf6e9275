"""A labels layer with its image: its session, its objects, and whether it has been saved."""

import math
from typing import NamedTuple

import numpy as np
from napari import layers
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.notifications import show_info

from geoseg._napari.chunks import ChunkedArray, LabelLevel, Time, hidden_sizes
from geoseg._napari.geometry import affine_of, place_on, shapes_of, spatial_grid
from geoseg._napari.label_layers import levels_of, make_editable, stored_arrays
from geoseg._napari.objects import FlatLabels, ObjectId
from geoseg._napari.records import record_of
from geoseg._napari.segmenting import LOW_CONFIDENCE, checksum
from geoseg._napari.session import Session
from geoseg._napari.sidecar import Sidecar

# Once the user has chosen any colour, the layer gets a cyclic colour map of this length. Labels
# that differ by a multiple of the length then share a colour.
_COLOUR_CYCLE_LENGTH = 1024


class ObjectRow(NamedTuple):
    """One row of the table of objects."""

    object_id: ObjectId
    name: str
    # The size is None for an object that a study names, and that is not yet labelled in this scan.
    size: float | None
    unit: str
    confidence: float | None

    @property
    def has_low_confidence(self) -> bool:
        """Whether the user should check this object first."""
        return self.confidence is not None and self.confidence < LOW_CONFIDENCE


class Labelling:
    """A labels layer, with the image that it lies on and the session that edits it."""

    def __init__(self, labels: layers.Labels, image: layers.Image) -> None:
        shape = shapes_of(image)[0]
        if shapes_of(labels)[0] != shape:
            raise ValueError(f"{labels.name} must have the shape of {image.name}, {shape}")
        if not np.allclose(affine_of(labels), affine_of(image)):
            show_info(f"geoseg: {labels.name} was moved to lie on {image.name}")
            place_on(labels, image)
        make_editable(labels, image)
        self.labels = labels
        self.image = image
        self.spatial_ndim = min(image.ndim, 3)
        # The session edits this array. If another tool replaces `labels.data`, the two differ,
        # which shows that the session is stale.
        self.data = labels.data
        self.session = Session(*stored_arrays(labels))
        self.record = record_of(labels)
        self.names = self.record.names
        if self.record.pending_sidecar is not None:
            saved, self.record.pending_sidecar = self.record.pending_sidecar, None
            self._restore_histories(saved)
        if self.record.is_newly_read:
            self.record.is_newly_read = False
            self.mark_as_saved()

    def _restore_histories(self, saved: Sidecar) -> None:
        """Load each object's history, unless its level, or the shape of that level, has changed."""
        session = self.session
        pairs = enumerate(zip(saved.shapes, session.levels, strict=False))
        unchanged_levels = {level for level, (shape, array) in pairs if shape == array.shape}
        session.restore(
            history
            for history in saved.histories
            if history.level in unchanged_levels
            and session.level_of(history.object_id) == history.level
        )

    def sidecar(self) -> Sidecar:
        """Return a copy of all that must be saved besides the pixels."""
        shapes = [array.shape for array in self.session.levels]
        histories = self.session.histories()
        return Sidecar(dict(self.names), dict(self.record.colours), shapes, histories)

    def show_colours(self) -> None:
        """Give the layer the colours that the user chose. The other labels keep napari's own."""
        if not self.record.colours:
            return
        # Entry 0 is the background's, and the cycle follows it.
        entries = np.arange(_COLOUR_CYCLE_LENGTH + 1, dtype=np.uint16)
        colours = list(self.labels.colormap.map(entries))
        for label, colour in self.record.colours.items():
            red, green, blue = bytes.fromhex(colour.removeprefix("#"))
            entry = (label - 1) % _COLOUR_CYCLE_LENGTH + 1
            colours[entry] = [red / 255, green / 255, blue / 255, 1]
        self.labels.colormap = CyclicLabelColormap(colors=np.array(colours))

    def _checksum(self) -> int:
        parts = []
        for array in self.session.levels:
            if isinstance(array, ChunkedArray):
                # Copy the dictionary, since another thread may add or remove a chunk.
                chunks = dict(array.chunks)
                keys = sorted(chunks)
                parts += [np.array(keys, int, ndmin=2), *(chunks[key] for key in keys)]
            else:
                parts.append(array)
        return checksum(parts)

    @property
    def is_saved(self) -> bool:
        """Whether there is nothing to save. It compares pixels, so it sees any tool's changes."""
        record = self.record
        # A study saves its names and colours in a separate file, so only its pixels are compared.
        if record.saved_checksum is None:
            is_empty = not any(FlatLabels(array, ()).counts() for array in self.session.levels)
            return is_empty and (record.is_in_study or not self.names)
        has_same_names = record.saved_names == self.names and record.saved_colours == record.colours
        return (record.is_in_study or has_same_names) and record.saved_checksum == self._checksum()

    def mark_as_saved(self) -> None:
        """Record that the labels, their names and their colours need no saving as they are."""
        self.record.saved_checksum = self._checksum()
        self.record.saved_names = dict(self.names)
        self.record.saved_colours = dict(self.record.colours)

    def _pixel_size(self) -> tuple[float, str]:
        """Return the area or the volume of a pixel of level 0, and its unit."""
        grid = spatial_grid(self.image, self.spatial_ndim)
        if grid.unit is None:
            return 1, "pixels" if self.spatial_ndim == 2 else "voxels"
        return abs(float(np.linalg.det(grid.steps))), f"{grid.unit}^{self.spatial_ndim}"

    def rows(self, time: Time) -> list[ObjectRow]:
        """Measure the objects at one time point, and return them in the order of their labels."""
        pixel_size, unit = self._pixel_size()
        finest = levels_of(self.labels)[0]
        # An object on a coarse level may be partly covered by objects on finer levels.
        hidden = hidden_sizes(finest.arrays, time) if isinstance(finest, LabelLevel) else {}
        finest_pixel_count = math.prod(self.session.labels(0, time).shape)
        rows: dict[int, ObjectRow] = {}
        for level in range(len(self.session.levels)):
            labels = self.session.labels(level, time)
            finest_pixels_per_pixel = finest_pixel_count / math.prod(labels.shape)
            for label, count in labels.counts().items():
                object_id = ObjectId(label, time)
                visible_count = max(count * finest_pixels_per_pixel - hidden.get(label, 0), 0)
                rows[label] = ObjectRow(
                    object_id,
                    name=self.names.get(label, ""),
                    size=pixel_size * visible_count,
                    unit=unit,
                    confidence=self.session.confidence(object_id, count),
                )
        return [rows[label] for label in sorted(rows)]
