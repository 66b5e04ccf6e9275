"""A labels layer with its image: its session, its objects, and whether it has been saved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari import layers
from napari.utils.colormaps import CyclicLabelColormap
from napari.utils.notifications import show_info
from numpy.typing import DTypeLike

from geoseg._napari.chunks import ChunkedArray, Level, covered, pyramid
from geoseg._napari.geometry import aligned, matrix, place, shapes_of, space_of
from geoseg._napari.image import LOW_CONFIDENCE, checksum
from geoseg._napari.notes import Notes
from geoseg._napari.notes import read as read_notes
from geoseg._napari.plans import Labels, Object, Time
from geoseg._napari.session import Session
from geoseg.io._segments import Names, is_default
from geoseg.io._spreadsheets import as_text, encoded_rows

RECORD = "geoseg record"  # The key of a `Record` in a layer's metadata.
_COLOURS_IN_A_CYCLE = 1024


class Row(NamedTuple):
    """One object in the table."""

    object: Object
    name: str
    size: float | None  # A name of the study that this scan has no object for has none.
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


@dataclass
class Record:
    """What is known of a labels layer. It is kept in the layer, and so outlives the panel."""

    names: Names = field(default_factory=dict)
    colours: dict[int, str] = field(default_factory=dict)  # Only those that the user chose.
    file: Path | None = None  # The one that was last opened or saved.
    notes: Notes | None = None  # Those that were read with it, until a session takes them up.
    image: object = None  # The `unique_id` of the image that it was last used with.
    is_in_study: bool = False  # If so, it is saved without a question.
    recovery: Path | None = None  # Where its unsaved work is kept.
    is_as_read: bool = False  # It has just come from a file, and has no checksum yet.
    # These say what was last saved. A checksum of None stands for no labels at all.
    saved_checksum: int | None = None
    saved_names: tuple[Names, dict[int, str]] = field(default_factory=lambda: ({}, {}))


def opened_record(path: Path, names: Names) -> Record:
    """Return the record of labels from a file, which may give names of its own."""
    record = Record({label: name for label, name in names.items() if not is_default(name)})
    record.file, record.notes, record.is_as_read = path.absolute(), read_notes(path), True
    if record.notes is not None:
        record.names, record.colours = record.notes.names | record.names, record.notes.colours
    return record


def record_of(labels: layers.Labels) -> Record:
    """Return a layer's record. It starts as an empty one."""
    record: Record = labels.metadata.setdefault(RECORD, Record(is_as_read=bool(labels.source.path)))
    return record


def empty_labels(image: layers.Image, dtype: DTypeLike = np.uint16) -> layers.Labels:
    """Return a new layer for an image's objects."""
    shapes, name = shapes_of(image), f"{image.name} masks"
    if not is_lazy(image):
        return aligned(image, layers.Labels, np.zeros(shapes[0], dtype), name=name)
    levels = pyramid(shapes, dtype)
    data = levels if image.multiscale else levels[0]
    return aligned(image, layers.Labels, data, name=name, multiscale=image.multiscale)


def levels_of(labels: layers.Labels) -> list[Any]:
    """Return a layer's arrays, the finest first."""
    return list(labels.data) if labels.multiscale else [labels.data]


def arrays_of(labels: layers.Labels) -> Sequence[Any]:
    """Return the arrays that hold an editable layer's objects, the finest first."""
    first = levels_of(labels)[0]
    return first.arrays if isinstance(first, Level) else [first]


class Labelling:
    """A labels layer, with the image that it lies on and the session that edits it."""

    def __init__(self, labels: layers.Labels, image: layers.Image) -> None:
        if shapes_of(labels)[0] != (shape := shapes_of(image)[0]):
            raise ValueError(f"{labels.name} must have the shape of {image.name}, {shape}")
        self.labels, self.image, self.axes = labels, image, min(image.ndim, 3)
        if not np.allclose(matrix(labels), matrix(image)):
            show_info(f"geoseg: {labels.name} was moved to lie on {image.name}")
            place(labels, image)
        self._make_editable()
        self.data = labels.data
        self.session = Session(*arrays_of(labels))
        self.record = record = record_of(labels)
        self.names = record.names
        if record.notes is not None:
            self._restore(record.notes)
        if record.is_as_read:
            record.is_as_read = False
            self.note_saved()

    def _restore(self, notes: Notes) -> None:
        """Take up each history whose object is still on the same grid."""
        self.record.notes, session = None, self.session
        grids = [array.shape for array in session.levels]
        pairs = enumerate(zip(notes.shapes, grids, strict=False))
        levels = {level for level, (saved, present) in pairs if saved == present}
        session.restore(
            each
            for each in notes.histories
            if each.level in levels and session.level_of(each.object, 0) == each.level
        )

    def notes(self) -> Notes:
        """Return all that must be saved besides the labels."""
        shapes = [array.shape for array in self.session.levels]
        return Notes(dict(self.names), dict(self.record.colours), shapes, self.session.histories())

    def show_colours(self) -> None:
        """Give the layer the colours that the user chose. The other labels keep napari's own."""
        if self.record.colours:
            count = _COLOURS_IN_A_CYCLE
            colours = list(self.labels.colormap.map(np.arange(count + 1, dtype=np.uint16)))
            for label, colour in self.record.colours.items():
                colours[(label - 1) % count + 1] = [
                    *np.divide(list(bytes.fromhex(colour[1:])), 255),
                    1,
                ]
            self.labels.colormap = CyclicLabelColormap(colors=np.array(colours))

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
        for array in self.session.levels:
            if isinstance(array, ChunkedArray):
                chunks = dict(array.chunks)  # Another thread may be editing them.
                keys = sorted(chunks)
                parts += [np.array(keys, int, ndmin=2), *(chunks[key] for key in keys)]
            else:
                parts.append(array)
        return checksum(parts)

    @property
    def _chunked(self) -> bool:
        return isinstance(levels_of(self.labels)[0], Level)

    @property
    def is_saved(self) -> bool:
        """Whether all is as it was opened or last saved, whatever tool has changed the labels."""
        record = self.record
        if record.saved_checksum is None:
            is_empty = not any(Labels(array, ()).counts() for array in self.session.levels)
            return is_empty and (record.is_in_study or not self.names)
        has_same_names = record.saved_names == (self.names, record.colours)
        return (has_same_names or record.is_in_study) and record.saved_checksum == self._checksum()

    def note_saved(self) -> None:
        """Record that the labels and their names need no saving as they are now."""
        self.record.saved_checksum = self._checksum()
        self.record.saved_names = dict(self.names), dict(self.record.colours)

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
                float(f"{row.size or 0:.9g}"),
                row.unit,
                "" if row.confidence is None else round(row.confidence, 4),
                "yes" if row.low_confidence else "",
            ]
            for time in product(*map(range, lengths))
            for row in self.rows(time)
        )
        return encoded_rows([*times, "label", "name", "size", "unit", "confidence", "low"], rows)
