"""Guarding unsaved labels: updating their recovery files, and asking before they are lost."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari import layers
from napari.utils.notifications import show_error
from qtpy.QtCore import QEvent, QObject, QTimer, Signal
from qtpy.QtWidgets import QMessageBox, QWidget

from geoseg._napari import dialogs, recovery, saving
from geoseg._napari.dialogs import Button
from geoseg._napari.errors import run_or_notify
from geoseg._napari.labelling import Labelling

# Recovery files are written this many milliseconds after a change, so that several changes in quick
# succession need only one write.
_RECOVERY_DELAY = 300


class UnsavedLabels(QObject):
    """Keeps unsaved labels on disk, and asks before their window closes or after a layer's removal.

    This object belongs to napari's window, so it goes on working after geoseg's panel is closed.
    Its dialogue box does not block, so a script that removes a layer or closes the viewer is not
    held up.
    """

    # The recovery thread sends this signal, with a message, if it cannot write a file.
    write_failed = Signal(str)

    def __init__(self, viewer: "napari.Viewer", window: QWidget) -> None:
        super().__init__(window)
        self._layers = viewer.layers
        self._watched: dict[layers.Labels, Labelling] = {}
        # These labellings' layers have been removed, and the user has not yet been asked to save.
        self._removed: list[Labelling] = []
        # These labellings have changed since their recovery files were written.
        self._changed: set[Labelling] = set()
        # This is the open box that asks whether to save or to discard, if there is one.
        self.question: QMessageBox | None = None
        self._ask_timer = QTimer(self, singleShot=True, interval=0, timeout=self._ask_about_removed)
        self.recovery_timer = QTimer(
            self, singleShot=True, interval=_RECOVERY_DELAY, timeout=self._update_recovery_files
        )
        self.write_failed.connect(
            lambda message: show_error(f"geoseg: unsaved work was not kept: {message}")
        )
        viewer.layers.events.removed.connect(self._on_layer_removed)
        window.installEventFilter(self)

    @classmethod
    def of(cls, viewer: "napari.Viewer") -> "UnsavedLabels":
        """Return a viewer's one instance, and make it if need be."""
        window = viewer.window._qt_window  # noqa: SLF001 (napari has no public name for it)
        instance: UnsavedLabels = window.findChild(cls) or cls(viewer, window)
        return instance

    def watch(self, labelling: Labelling) -> None:
        """Guard these labels from now on, and update their recovery file soon."""
        self._watched[labelling.labels] = labelling
        self._changed.add(labelling)
        if not self.recovery_timer.isActive():
            self.recovery_timer.start()

    def owns(self, path: Path) -> bool:
        """Tell whether a recovery file belongs to labels that are still being guarded."""
        guarded = *self._watched.values(), *self._removed
        return any(labelling.record.recovery_file == path for labelling in guarded)

    def _update_recovery_files(self) -> None:
        while self._changed:
            recovery.update(self._changed.pop(), lambda error: self.write_failed.emit(str(error)))

    def eventFilter(self, window: QWidget, event: QEvent) -> bool:
        """Keep the window open until the user has answered for each unsaved layer."""
        if event.type() != QEvent.Type.Close:
            return False

        def close_again(may_go: bool) -> None:
            if may_go:
                window.close()

        for labelling in self._watched.values():
            if not _release_if_saved(labelling):
                event.ignore()
                self._ask(labelling, close_again)
                return True
        return False

    def _on_layer_removed(self, event: Any) -> None:  # noqa: ANN401
        labelling = self._watched.pop(event.value, None)
        if labelling is not None:
            self._removed.append(labelling)
            self._ask_timer.start()

    def _ask_about_removed(self) -> None:
        """Ask about one removed layer, and put it back in the viewer if the user cancels."""
        self._removed = [each for each in self._removed if not _release_if_saved(each)]
        if not self._removed or self.question is not None or not self.parent().isVisible():
            return
        labelling = self._removed.pop()

        def put_back(may_go: bool) -> None:
            if not may_go and labelling.labels not in self._layers:
                self._layers.append(labelling.labels)
                self.watch(labelling)

        self._ask(labelling, put_back)

    def _ask(self, labelling: Labelling, on_answer: Callable[[bool], None]) -> None:
        """Ask whether to save some labels. `on_answer` is told whether they may now be lost."""
        if self.question is not None:
            return
        text = f"The changes to “{labelling.labels.name}” have not been saved."
        box = dialogs.message_box(self.parent(), text, Button.Save | Button.Discard | Button.Cancel)
        self.question = box

        def on_finished() -> None:
            answer = box.standardButton(box.clickedButton())
            self.question = None
            box.deleteLater()
            if answer == Button.Discard:
                self._watched.pop(labelling.labels, None)
                self._changed.discard(labelling)
                recovery.discard(labelling.record)
            elif answer == Button.Save:
                run_or_notify(lambda: dialogs.save_labels(self.parent(), labelling))
            # Other removed layers may be waiting for their question.
            self._ask_timer.start()
            on_answer(answer == Button.Discard or labelling.is_saved)

        box.finished.connect(on_finished)
        box.open()


def _release_if_saved(labelling: Labelling) -> bool:
    """Tell whether labels are saved, and if so remove their recovery file.

    The labels of a study are saved first, without asking.
    """
    record = labelling.record
    if record.is_in_study and record.file is not None and not labelling.is_saved:
        run_or_notify(partial(saving.save, record.file, labelling))
    if not labelling.is_saved:
        return False
    recovery.discard(record)
    return True
