"""The table of objects in the panel."""

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from geoseg._napari.labelling import Labelling, Row
from geoseg._napari.session import Time

_NAME = 1  # the one column that can be edited


class Table(QTableWidget):
    """A click on a row takes up its object, and a double click names it."""

    def __init__(self) -> None:
        super().__init__(0, 4)
        self._labelling: Labelling | None = None
        self._rows: list[Row] = []
        self.setHorizontalHeaderLabels(["Label", "Name", "Size", "Conf."])
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(_NAME, QHeaderView.ResizeMode.Stretch)
        self.horizontalHeaderItem(3).setToolTip("Confidence: look first at those marked low")
        self.verticalHeader().hide()
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setEditTriggers(QTableWidget.EditTrigger.DoubleClicked)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # so that the keys stay with the canvas
        self.cellClicked.connect(self._take_up)
        self.itemChanged.connect(self._rename)

    def show_objects(self, labelling: Labelling | None, time: Time) -> None:
        """List the objects at one time point."""
        rows = labelling.rows(time) if labelling else []
        if labelling is not self._labelling or rows != self._rows:  # or typing would be cut short
            self._labelling, self._rows = labelling, rows
            self.blockSignals(True)
            self.setRowCount(len(rows))
            for number, row in enumerate(rows):
                for column, text in enumerate(_cells(row)):
                    item = QTableWidgetItem(text)
                    if column != _NAME:
                        item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                    if row.low_confidence:
                        item.setForeground(QColor("darkorange"))
                    self.setItem(number, column, item)
            self.blockSignals(False)
        self.select_label()

    def select_label(self) -> None:
        """Highlight the object that is being worked on."""
        labels = [row.object.label for row in self._rows]
        if self._labelling and (label := self._labelling.labels.selected_label) in labels:
            if labels.index(label) != self.currentRow() or not self.selectedItems():
                self.selectRow(labels.index(label))
        else:
            self.clearSelection()

    def _take_up(self, number: int, _: int) -> None:
        if self._labelling:
            self._labelling.labels.selected_label = self._rows[number].object.label

    def _rename(self, item: QTableWidgetItem) -> None:
        if self._labelling:
            row = self._rows[item.row()] = self._rows[item.row()]._replace(name=item.text())
            self._labelling.names[row.object.label] = row.name
            if not row.name:
                del self._labelling.names[row.object.label]


def _cells(row: Row) -> list[str]:
    size = f"{row.size:,.0f}" if row.size >= 1000 else f"{row.size:.3g}"
    unit = row.unit.replace("^2", "²").replace("^3", "³")
    confidence = "" if row.confidence is None else f"{row.confidence:.2f}"
    return [
        str(row.object.label),
        row.name,
        f"{size} {unit}",
        confidence + " low" * row.low_confidence,
    ]
