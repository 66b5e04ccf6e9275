"""The table of objects in the panel."""

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog, QHeaderView, QTableWidget, QTableWidgetItem

from geoseg._napari.labelling import Labelling, Row
from geoseg._napari.plans import Object, Time

_LABEL, _NAME, _SIZE, _CONFIDENCE = range(4)


class Table(QTableWidget):
    """A click on a row goes to its object. A double click edits its name or its colour."""

    def __init__(self, chosen: Callable[[Object], None], edited: Callable[[], None]) -> None:
        super().__init__(0, 4)
        self._edited = edited
        self._labelling: Labelling | None = None
        self._rows: list[Row] = []
        self.setHorizontalHeaderLabels(["Label", "Name", "Size", "Conf."])
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(_NAME, QHeaderView.ResizeMode.Stretch)
        self.horizontalHeaderItem(_CONFIDENCE).setToolTip("Confidence: check those marked low")
        self.verticalHeader().hide()
        self.setMinimumHeight(150)
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setEditTriggers(QTableWidget.EditTrigger.DoubleClicked)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # The keys must stay with the canvas.
        self.cellClicked.connect(lambda number, _: chosen(self._rows[number].object))
        self.cellDoubleClicked.connect(self._recolour)
        self.itemChanged.connect(self._rename)

    def show_objects(self, labelling: Labelling | None, time: Time) -> None:
        """List the objects at one time point. In a study, also list those that are still to do."""
        rows = labelling.rows(time) if labelling else []
        if labelling and labelling.record.is_in_study:
            absent = {*labelling.names, int(labelling.labels.selected_label)} - {0}
            for label in absent - {row.object.label for row in rows}:
                rows.append(
                    Row(Object(label, time), labelling.names.get(label, ""), None, "", None)
                )
            rows.sort(key=lambda row: row.object)
        # Filling the table again would cut short any typing, so it is done only after a change.
        if labelling is not self._labelling or rows != self._rows:
            self._labelling, self._rows = labelling, rows
            self._fill()
        self._select_label()

    def _fill(self) -> None:
        self.blockSignals(True)
        self.setRowCount(len(self._rows))
        for number, row in enumerate(self._rows):
            for column, text in enumerate(_cells(row)):
                item = QTableWidgetItem(text)
                if column != _NAME:
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                if column == _LABEL:
                    item.setData(Qt.ItemDataRole.DecorationRole, self._colour(row))
                if row.low_confidence:
                    item.setForeground(QColor("darkorange"))
                self.setItem(number, column, item)
        self.blockSignals(False)

    def _colour(self, row: Row) -> QColor:
        assert self._labelling is not None
        return QColor.fromRgbF(*self._labelling.labels.colormap.map(row.object.label)[:3].tolist())

    def _select_label(self) -> None:
        """Highlight the object that is being worked on."""
        labels = [row.object.label for row in self._rows]
        if self._labelling and (label := self._labelling.labels.selected_label) in labels:
            if labels.index(label) != self.currentRow() or not self.selectedItems():
                self.selectRow(labels.index(label))
        else:
            self.clearSelection()

    def _recolour(self, number: int, column: int) -> None:
        if self._labelling and column == _LABEL:
            labelling, row = self._labelling, self._rows[number]
            if (colour := QColorDialog.getColor(self._colour(row), self)).isValid():
                labelling.record.colours[row.object.label] = colour.name()
                labelling.show_colours()
                self._fill()
                self._edited()

    def _rename(self, item: QTableWidgetItem) -> None:
        if self._labelling:
            # A name is one line of text, so that any format can hold it.
            name = " ".join("".join(c if c.isprintable() else " " for c in item.text()).split())
            row = self._rows[item.row()] = self._rows[item.row()]._replace(name=name)
            self._labelling.names[row.object.label] = name
            if not name:
                del self._labelling.names[row.object.label]
            self._edited()


def _cells(row: Row) -> list[str]:
    size = confidence = ""
    if row.size is not None:
        number = f"{row.size:,.0f}" if row.size >= 1000 else f"{row.size:.3g}"
        size = f"{number} {row.unit.replace('^2', '²').replace('^3', '³')}"
    if row.confidence is not None:
        confidence = f"{row.confidence:.2f} low" if row.low_confidence else f"{row.confidence:.2f}"
    return [str(row.object.label), row.name, size, confidence]
