"""A labels layer with its image: its session, its objects, and whether it has been saved."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from napari import layers
from napari.utils.notifications import show_info

from geoseg._napari.chunks import ChunkedArray, Level, covered, pyramid
from geoseg._napari.geometry import aligned, matrix, place, shapes_of, space_of
from geoseg._napari.image import LOW_CONFIDENCE, checksum
from geoseg._napari.session import Object, Session, Time
from geoseg.io._spreadsheets import as_text, encoded_rows


class Row(NamedTuple):
    """One object in the table."""

    object: Object
    name: str
    size: float
    unit: str
    confidence: float | None

    @property
    def low_confidence(self) -> bool:
        """Whether it should be looked at first."""
        return self.confidence is not None and self.confidence < LOW_CONFIDENCE


def is_lazy(image: layers.Image) -> bool:
    """Tell whether an image may be too large to read whole. One volume of our own files is not."""
    in_memory = isinstance(image.data, np.ndarray) and not isinstance(image.data, np.memmap)
    return not in_memory and "geoseg" not in image.metadata


def empty_labels(image: layers.Image) -> layers.Labels:
    """Return a new layer for an image's objects."""
    shapes, name = shapes_of(image), f"{image.name} masks"
    if not is_lazy(image):
        return aligned(image, layers.Labels, np.zeros(shapes[0], np.uint16), name=name)
    levels = pyramid(shapes, np.uint16)
    data = levels if image.multiscale else levels[0]
    return aligned(image, layers.Labels, data, name=name, multiscale=image.multiscale)


def levels_of(labels: layers.Labels) -> list[Any]:
    """Return a layer's arrays, the finest first."""
    return list(labels.data) if labels.multiscale else [labels.data]


class Labelling:
    """The names and the saved state are kept in the layer, and so outlive the panel."""

    def __init__(self, labels: layers.Labels, image: layers.Image) -> None:
        if shapes_of(labels)[0] != (shape := shapes_of(image)[0]):
            raise ValueError(f"{labels.name} must have the shape of {image.name}, {shape}")
        self.labels, self.image, self.axes = labels, image, min(image.ndim, 3)
        if not np.allclose(matrix(labels), matrix(image)):
            show_info(f"geoseg: {labels.name} was moved to lie on {image.name}")
            place(labels, image)
        self._make_editable()
        self.data = labels.data
        first = levels_of(labels)[0]
        self.session = Session(*(first.arrays if isinstance(first, Level) else [first]))
        self.names: dict[int, str] = labels.metadata.setdefault("geoseg names", {})
        if "geoseg saved" not in labels.metadata:
            saved = labels.source.path or self.session.next_label() == 1  # from a file, or empty
            checked = self._checksum() if saved else None
            labels.metadata["geoseg saved"] = {"labels": checked, "names": {}}
        self._saved: dict[str, Any] = labels.metadata["geoseg saved"]

    def _make_editable(self) -> None:
        labels, first = self.labels, levels_of(self.labels)[0]
        writable = isinstance(first, np.ndarray) and first.flags.writeable and not labels.multiscale
        if writable or isinstance(first, Level):
            return
        if not labels.multiscale and not is_lazy(self.image):
            labels.data = np.array(first)
            return
        both = labels.multiscale and self.image.multiscale
        levels = pyramid(shapes_of(self.image if both else labels), first.dtype)
        levels[0].arrays[0].copy_from(first)
        labels.data = levels if labels.multiscale else levels[0]

    def _checksum(self) -> int:
        parts = []
        for array in levels_of(self.labels)[0].arrays if self._chunked else [self.labels.data]:
            if isinstance(array, ChunkedArray):
                keys = sorted(array.chunks)
                parts += [np.array(keys, int, ndmin=2), *(array.chunks[key] for key in keys)]
            else:
                parts.append(array)
        return checksum(parts)

    @property
    def _chunked(self) -> bool:
        return isinstance(levels_of(self.labels)[0], Level)

    @property
    def labels_are_saved(self) -> bool:
        """Whether the labels are as they were opened or last saved, whatever tool changed them."""
        return bool(self._saved["labels"] == self._checksum())

    @property
    def names_are_saved(self) -> bool:
        """Whether the names are those of the last table that was saved."""
        return bool(self._saved["names"] == self.names)

    def note_saved(self, *, labels: bool = False, names: bool = False) -> None:
        """Record that the labels or the names need no saving as they are now."""
        if labels:
            self._saved["labels"] = self._checksum()
        if names:
            self._saved["names"] = dict(self.names)

    def rows(self, time: Time) -> list[Row]:
        """Return the objects at one time point."""
        steps, _, unit = space_of(self.image, self.axes)
        pixel = abs(float(np.linalg.det(steps))) if unit else 1
        unit = f"{unit}^{self.axes}" if unit else "pixels" if self.axes == 2 else "voxels"
        found: dict[int, Row] = {}
        hidden = covered(levels_of(self.labels)[0].arrays, time) if self._chunked else {}
        for level in range(len(self.session.levels)):
            labels = self.session.labels(level, time)
            each = math.prod(self.session.labels(0, time).shape) / math.prod(labels.shape)
            for label, count in labels.counts().items():
                object, name = Object(label, time), self.names.get(label, "")
                size = pixel * max(count * each - hidden.get(label, 0), 0)
                confidence = self.session.confidence(object, count)
                found[label] = Row(object, name, size, unit, confidence)
        return [found[label] for label in sorted(found)]

    def table(self) -> bytes:
        """Return CSV of the objects at every time point."""
        lengths = shapes_of(self.image)[0][: -self.axes]
        times = ["time"] if len(lengths) == 1 else [f"axis-{n}" for n in range(len(lengths))]
        rows = (
            [
                *row.object.time,
                row.object.label,
                as_text(row.name),
                float(f"{row.size:.9g}"),
                row.unit,
                "" if row.confidence is None else round(row.confidence, 4),
                "yes" if row.low_confidence else "",
            ]
            for time in product(*map(range, lengths))
            for row in self.rows(time)
        )
        return encoded_rows([*times, "label", "name", "size", "unit", "confidence", "low"], rows)
