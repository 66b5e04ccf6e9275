"""Asking where to save, and asking before unsaved labels are lost."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari import layers
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox, QWidget

from geoseg._napari import nnunet, recovery, saving
from geoseg._napari.labelling import Labelling, is_lazy
from geoseg._napari.study import Study
from geoseg.io._files import resolved
from geoseg.io._image_files import check_output

_Button = QMessageBox.StandardButton
_KEEP_DELAY = 300  # The milliseconds after a change at which unsaved labels are written.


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
    text = f"Replace {_some(names, 3)}?"
    return bool(_question(parent, text, _Button.Yes | _Button.No).exec() == _Button.Yes)


def _question(parent: QWidget, text: str, buttons: Any) -> QMessageBox:  # noqa: ANN401
    box = QMessageBox(QMessageBox.Icon.Warning, "geoseg", text, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)  # it holds names, which may look like HTML
    return box


def save_labels(parent: QWidget, labelling: Labelling) -> None:
    """Ask for a file, and save the labels in it. It proposes the one last opened or saved."""
    record, first = labelling.record, "OME-Zarr" if is_lazy(labelling.image) else "NIfTI"
    if record.file is not None:
        with suppress(ValueError):
            first = check_output(record.file)[0].name
    formats = {first: saving.FORMATS[first]} | saving.FORMATS
    path = _chosen_path(parent, "Save the labels", str(record.file or "mask"), formats)
    if path and _may_replace(parent, [f for f in saving.targets(path, labelling) if f != path]):
        files = saving.save(path, labelling)
        recovery.discard(record)
        show_info(f"Saved {_some(list(map(str, files)), 1)}")


def _some(names: list[str], most: int) -> str:
    """List the first few of some names, and count the rest."""
    text = ", ".join(names[:most])
    return f"{text} and {len(names) - most} more" if len(names) > most else text


def export(parent: QWidget, study: Study) -> None:
    """Ask for a folder, and export the scans that are done into it."""
    title = "Export into a folder, such as nnUNet_raw"
    if name := QFileDialog.getExistingDirectory(parent, title, os.environ.get("nnUNet_raw", "")):  # noqa: SIM112
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            folder = nnunet.export(study, Path(name))
        finally:
            QApplication.restoreOverrideCursor()
        done = sum(scan.is_done for scan in study.scans)
        show_info(f"Exported the {done} of {len(study.scans)} scans that are done to {folder}")


def save_table(parent: QWidget, labelling: Labelling) -> None:
    """Ask for a file, and save the table of objects in it."""
    if path := _chosen_path(parent, "Save the table", "objects", {"CSV": [".csv"]}):
        saving.save_table(path, labelling)
        show_info(f"Saved {path}")


class UnsavedLabels(QObject):
    """Keeps unsaved labels on disk, and asks before their window closes or their layer goes.

    It belongs to the window, not to the panel. No question blocks, so a script that removes a layer
    or closes the viewer is not held up.
    """

    failed = Signal(str)  # Another thread sends this if it cannot write the unsaved labels.

    def __init__(self, viewer: "napari.Viewer", window: QWidget) -> None:
        super().__init__(window)
        self._layers, self._watched = viewer.layers, dict[layers.Labels, Labelling]()
        self._removed: list[Labelling] = []
        self._timer = QTimer(self, singleShot=True, interval=0, timeout=self._ask_about_removed)
        self.question: QMessageBox | None = None
        self._changed: set[Labelling] = set()
        self.keep_timer = QTimer(self, singleShot=True, interval=_KEEP_DELAY, timeout=self._keep)
        self.failed.connect(lambda text: show_error(f"geoseg: unsaved work was not kept: {text}"))
        viewer.layers.events.removed.connect(self._note_removed)
        window.installEventFilter(self)

    @classmethod
    def of(cls, viewer: "napari.Viewer") -> "UnsavedLabels":
        """Return the one that a viewer has, and make it if need be."""
        window = viewer.window._qt_window  # noqa: SLF001 (napari has no public name for it)
        found: UnsavedLabels = window.findChild(cls) or cls(viewer, window)
        return found

    def watch(self, labelling: Labelling) -> None:
        """Ask about these labels from now on, and soon keep on disk what has changed in them."""
        self._watched[labelling.labels] = labelling
        self._changed.add(labelling)
        if not self.keep_timer.isActive():
            self.keep_timer.start()

    def owns(self, path: Path) -> bool:
        """Tell whether a file of unsaved work is that of labels which are still being watched."""
        known = *self._watched.values(), *self._removed
        return any(labelling.record.recovery == path for labelling in known)

    def _keep(self) -> None:
        while self._changed:
            recovery.keep(self._changed.pop(), lambda error: self.failed.emit(str(error)))

    def eventFilter(self, window: QWidget, event: QEvent) -> bool:
        """Keep the window open until each unsaved layer has had its answer."""
        if event.type() != QEvent.Type.Close:
            return False
        if (labelling := next(filter(_needs_question, self._watched.values()), None)) is None:
            return False
        event.ignore()
        self._ask(labelling, lambda done: done and window.close())
        return True

    def _note_removed(self, event: Any) -> None:  # noqa: ANN401
        if (labelling := self._watched.pop(event.value, None)) is not None:
            self._removed.append(labelling)
            self._timer.start()

    def _ask_about_removed(self) -> None:
        self._removed = list(filter(_needs_question, self._removed))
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
        text = f"The changes to “{labelling.labels.name}” have not been saved."
        buttons = _Button.Save | _Button.Discard | _Button.Cancel
        self.question = box = _question(self.parent(), text, buttons)

        def answered() -> None:
            answer, self.question = box.standardButton(box.clickedButton()), None
            box.deleteLater()
            if answer == _Button.Discard:
                self._watched.pop(labelling.labels, None)
                self._changed.discard(labelling)
                recovery.discard(labelling.record)
            if answer == _Button.Save:
                attempt(lambda: save_labels(self.parent(), labelling))
            self._timer.start()
            then(answer == _Button.Discard or labelling.is_saved)

        box.finished.connect(answered)
        box.open()


def _needs_question(labelling: Labelling) -> bool:
    """Tell whether labels are still unsaved, after those of a study have been saved unasked."""
    record = labelling.record
    if record.is_in_study and record.file is not None and not labelling.is_saved:
        attempt(partial(saving.save, record.file, labelling))
    if not labelling.is_saved:
        return True
    recovery.discard(record)
    return False
