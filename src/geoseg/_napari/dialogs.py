"""Asking where to save, and asking before unsaved labels are lost."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari import layers
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from geoseg._napari import saving
from geoseg._napari.labelling import Labelling, is_lazy
from geoseg.io._files import resolved

_Button = QMessageBox.StandardButton


def attempt(action: Callable[[], object]) -> None:
    """Do something, and show any error as a notification."""
    try:
        action()
    except (ValueError, OSError, MemoryError) as error:
        show_error(f"geoseg: {error}")


def _chosen_path(
    parent: QWidget, title: str, stem: str, formats: dict[str, list[str]]
) -> Path | None:
    """Ask for a name. One with no known ending gets that of the format chosen."""
    filters = {
        f"{name} ({' '.join('*' + e for e in ends)})": ends for name, ends in formats.items()
    }
    name, chosen = QFileDialog.getSaveFileName(parent, title, stem, ";;".join(filters))
    if not name:
        return None
    if name.lower().endswith(tuple(end for ends in formats.values() for end in ends)):
        return Path(name)
    path = Path(name + filters.get(chosen, next(iter(filters.values())))[0])
    return path if _may_replace(parent, [path]) else None


def _may_replace(parent: QWidget, paths: list[Path]) -> bool:
    """Ask about files whose names the user did not type, as the dialog asks about those."""
    names = [path.name for path in paths if resolved(path).exists()]
    if not names:
        return True
    text = f"Replace {', '.join(names[:3])}{f' and {len(names) - 3} more' * (len(names) > 3)}?"
    return bool(_question(parent, text, _Button.Yes | _Button.No).exec() == _Button.Yes)


def _question(parent: QWidget, text: str, buttons: Any) -> QMessageBox:  # noqa: ANN401
    box = QMessageBox(QMessageBox.Icon.Warning, "geoseg", text, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)  # it holds names, which may look like HTML
    return box


def save_labels(parent: QWidget, labelling: Labelling) -> None:
    """Ask for a file, and save the labels in it."""
    first = "OME-Zarr" if is_lazy(labelling.image) else "NIfTI"
    formats = {first: saving.FORMATS[first]} | saving.FORMATS
    path = _chosen_path(parent, "Save the labels", "mask", formats)
    if path and _may_replace(parent, [f for f in saving.targets(path, labelling) if f != path]):
        file, *others = saving.save(path, labelling)
        show_info(f"Saved {file}" + f" and {len(others)} more" * bool(others))


def save_table(parent: QWidget, labelling: Labelling) -> None:
    """Ask for a file, and save the table of objects in it."""
    if path := _chosen_path(parent, "Save the table", "objects", {"CSV": [".csv"]}):
        saving.save_table(path, labelling)
        show_info(f"Saved {path}")


class UnsavedLabels(QObject):
    """Asks before a window closes or a layer goes. It belongs to the window, not to the panel.

    No question blocks, so a script that removes a layer or closes the viewer is not held up.
    """

    def __init__(self, viewer: "napari.Viewer", window: QWidget) -> None:
        super().__init__(window)
        self._layers, self._watched = viewer.layers, dict[layers.Labels, Labelling]()
        self._removed: list[Labelling] = []
        self._timer = QTimer(self, singleShot=True, interval=0, timeout=self._ask_about_removed)
        self.question: QMessageBox | None = None
        viewer.layers.events.removed.connect(self._note_removed)
        window.installEventFilter(self)

    @classmethod
    def of(cls, viewer: "napari.Viewer") -> "UnsavedLabels":
        """Return the one that a viewer has, and make it if need be."""
        window = viewer.window._qt_window  # noqa: SLF001 (napari has no public name for it)
        found: UnsavedLabels = window.findChild(cls) or cls(viewer, window)
        return found

    def watch(self, labelling: Labelling) -> None:
        """Ask about these labels from now on."""
        self._watched[labelling.labels] = labelling

    def eventFilter(self, window: QWidget, event: QEvent) -> bool:
        """Keep the window open until each unsaved layer has had its answer."""
        if event.type() != QEvent.Type.Close:
            return False
        if (labelling := next(filter(_unsaved, self._watched.values()), None)) is None:
            return False
        event.ignore()
        self._ask(labelling, lambda done: done and window.close())
        return True

    def _note_removed(self, event: Any) -> None:  # noqa: ANN401
        if (labelling := self._watched.pop(event.value, None)) is not None:
            self._removed.append(labelling)
            self._timer.start()

    def _ask_about_removed(self) -> None:
        self._removed = list(filter(_unsaved, self._removed))
        if self._removed and self.question is None and self.parent().isVisible():
            labelling = self._removed.pop()

            def then(done: bool) -> None:
                if not done and labelling.labels not in self._layers:
                    self._layers.append(labelling.labels)
                    self.watch(labelling)

            self._ask(labelling, then)

    def _ask(self, labelling: Labelling, then: Callable[[bool], object]) -> None:
        """Ask, and then say whether the labels may go."""
        if self.question is not None:
            return
        parts = ["labels"] * (not labelling.labels_are_saved)
        parts += ["names"] * (not labelling.names_are_saved)
        text = f"The {' and '.join(parts)} in “{labelling.labels.name}” have not been saved."
        buttons = _Button.Save | _Button.Discard | _Button.Cancel
        self.question = box = _question(self.parent(), text, buttons)

        def save() -> None:
            if not labelling.labels_are_saved:
                save_labels(self.parent(), labelling)
            if labelling.labels_are_saved and "names" in parts:
                save_table(self.parent(), labelling)

        def answered() -> None:
            answer, self.question = box.standardButton(box.clickedButton()), None
            box.deleteLater()
            if answer == _Button.Discard:
                self._watched.pop(labelling.labels, None)
            if answer == _Button.Save:
                attempt(save)
            self._timer.start()
            then(answer == _Button.Discard or not _unsaved(labelling))

        box.finished.connect(answered)
        box.open()


def _unsaved(labelling: Labelling) -> bool:
    return not (labelling.labels_are_saved and labelling.names_are_saved)
