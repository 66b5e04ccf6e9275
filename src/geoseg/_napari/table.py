"""The table of objects in the panel."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QHeaderView, QTableWidget, QTableWidgetItem

from geoseg._napari.chunks import Time
from geoseg._napari.labelling import Labelling, ObjectRow
from geoseg._napari.objects import ObjectId

_HEADINGS = ["Label", "Name", "Size", "Conf."]
_LABEL, _NAME, _SIZE, _CONFIDENCE = range(len(_HEADINGS))
# This height, in screen pixels, keeps a few rows visible when a section of the panel is expanded.
_MIN_HEIGHT = 150


class ObjectTable(QTableWidget):
    """Lists the objects at one time point.

    A click on a row calls `on_choose` with its object. A double click edits the object's name or
    its colour, and then calls `on_edit`.
    """

    def __init__(self, on_choose: Callable[[ObjectId], None], on_edit: Callable[[], None]) -> None:
        super().__init__(0, len(_HEADINGS))
        self._on_edit = on_edit
        self._labelling: Labelling | None = None
        self._rows: list[ObjectRow] = []
        self.setHorizontalHeaderLabels(_HEADINGS)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(_NAME, QHeaderView.ResizeMode.Stretch)
        self.horizontalHeaderItem(_CONFIDENCE).setToolTip("Confidence: check those marked low")
        self.verticalHeader().hide()
        self.setMinimumHeight(_MIN_HEIGHT)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setEditTriggers(QTableWidget.EditTrigger.DoubleClicked)
        # The keyboard's focus must stay with the canvas, or the plugin's keys would stop working.
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.cellClicked.connect(lambda index, _column: on_choose(self._rows[index].object_id))
        self.cellDoubleClicked.connect(self._ask_for_colour)
        self.itemChanged.connect(self._rename)

    def show_objects(self, labelling: Labelling | None, time: Time) -> None:
        """List the objects at one time point. In a study, also list labels with no pixels yet."""
        rows = []
        if labelling is not None:
            rows = labelling.rows(time)
            if labelling.record.is_in_study:
                rows += _rows_still_to_do(labelling, time, rows)
                rows.sort(key=lambda row: row.object_id)
        # Filling the table again would cut short any typing, so it is done only after a change.
        if labelling is not self._labelling or rows != self._rows:
            self._labelling, self._rows = labelling, rows
            self._fill()
        self._highlight_selected_label()

    def _fill(self) -> None:
        self.blockSignals(True)
        self.setRowCount(len(self._rows))
        for index, row in enumerate(self._rows):
            for column, text in enumerate(_cell_texts(row)):
                item = QTableWidgetItem(text)
                if column != _NAME:
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                if column == _LABEL:
                    item.setData(Qt.ItemDataRole.DecorationRole, self._colour_of(row))
                if row.has_low_confidence:
                    item.setForeground(QColor("darkorange"))
                self.setItem(index, column, item)
        self.blockSignals(False)

    def _colour_of(self, row: ObjectRow) -> QColor:
        assert self._labelling is not None
        red, green, blue, _ = self._labelling.labels.colormap.map(row.object_id.label).tolist()
        return QColor.fromRgbF(red, green, blue)

    def _highlight_selected_label(self) -> None:
        labels = [row.object_id.label for row in self._rows]
        if self._labelling is None or self._labelling.labels.selected_label not in labels:
            self.clearSelection()
            return
        index = labels.index(self._labelling.labels.selected_label)
        # Selecting the same row again would cut short any typing in it.
        if index != self.currentRow() or not self.selectedItems():
            self.selectRow(index)

    def _ask_for_colour(self, index: int, column: int) -> None:
        if self._labelling is None or column != _LABEL:
            return
        labelling, row = self._labelling, self._rows[index]
        colour = QColorDialog.getColor(self._colour_of(row), self)
        # The colour is invalid if the user cancelled.
        if colour.isValid():
            labelling.record.colours[row.object_id.label] = colour.name()
            labelling.show_colours()
            self._fill()
            self._on_edit()

    def _rename(self, item: QTableWidgetItem) -> None:
        if self._labelling is None:
            return
        name = _as_one_line(item.text())
        row = self._rows[item.row()]
        self._rows[item.row()] = row._replace(name=name)
        if name:
            self._labelling.names[row.object_id.label] = name
        else:
            self._labelling.names.pop(row.object_id.label, None)
        self._on_edit()


def _rows_still_to_do(labelling: Labelling, time: Time, rows: list[ObjectRow]) -> list[ObjectRow]:
    """Return a row for each label that has a name or is selected, but has no pixels."""
    wanted = {*labelling.names, int(labelling.labels.selected_label)} - {0}
    missing = wanted - {row.object_id.label for row in rows}
    return [
        ObjectRow(
            ObjectId(label, time),
            name=labelling.names.get(label, ""),
            size=None,
            unit="",
            confidence=None,
        )
        for label in missing
    ]


def _as_one_line(text: str) -> str:
    """Return some text as one line of printable characters, which any format can hold."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split())


def _cell_texts(row: ObjectRow) -> list[str]:
    size = confidence = ""
    if row.size is not None:
        # The format .3g would show a size of 1000 or more with an exponent.
        number = f"{row.size:,.0f}" if round(row.size) >= 1000 else f"{row.size:.3g}"
        unit = row.unit.replace("^2", "²").replace("^3", "³")
        size = f"{number} {unit}"
    if row.confidence is not None:
        confidence = f"{row.confidence:.2f}"
        if row.has_low_confidence:
            confidence += " low"
    return [str(row.object_id.label), row.name, size, confidence]
