"""The dialogs that ask where to save or to export."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox, QWidget

from geoseg._napari import nnunet, recovery, saving
from geoseg._napari.label_layers import is_lazy
from geoseg._napari.labelling import Labelling
from geoseg._napari.study import Study
from geoseg.io._files import resolved
from geoseg.io._image_files import check_output

Button = QMessageBox.StandardButton


def save_labels(parent: QWidget, labelling: Labelling) -> None:
    """Ask for a file, and save the labels in it. The dialog proposes the last file used."""
    record = labelling.record
    default_format = "OME-Zarr" if is_lazy(labelling.image) else "NIfTI"
    if record.file is not None:
        # The labels may have come from a format that cannot be written.
        with suppress(ValueError):
            default_format = check_output(record.file)[0].name
    # The dialog selects the format that is listed first.
    formats = {default_format: saving.FORMATS[default_format]} | saving.FORMATS
    path = _ask_for_path(parent, "Save the labels", str(record.file or "mask"), formats)
    if path is None:
        return
    other_files = [file for file in saving.files_to_write(path, labelling) if file != path]
    if _may_replace(parent, other_files):
        files = saving.save(path, labelling)
        recovery.discard(record)
        show_info(f"Saved {_list_first(list(map(str, files)), count=1)}")


def save_table(parent: QWidget, labelling: Labelling) -> None:
    """Ask for a file, and save the table of objects in it."""
    path = _ask_for_path(parent, "Save the table", "objects", {"CSV": [".csv"]})
    if path is not None:
        saving.save_table(path, labelling)
        show_info(f"Saved {path}")


def export(parent: QWidget, study: Study) -> None:
    """Ask for a folder, and export the scans that are marked as done, as an nnU-Net dataset."""
    title = "Export into a folder, such as nnUNet_raw"
    proposed = os.environ.get("nnUNet_raw", "")  # noqa: SIM112
    chosen = QFileDialog.getExistingDirectory(parent, title, proposed)
    if not chosen:
        return
    QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
    try:
        folder = nnunet.export(study, Path(chosen))
    finally:
        QApplication.restoreOverrideCursor()
    done = study.count_done()
    show_info(f"Exported the {done} of {len(study.scans)} scans that are done to {folder}")


def message_box(parent: QWidget, text: str, buttons: Any) -> QMessageBox:  # noqa: ANN401
    """Return a warning with some buttons, which is not yet shown."""
    box = QMessageBox(QMessageBox.Icon.Warning, "geoseg", text, buttons, parent)
    # The text holds the names of files and layers, which Qt might take for HTML.
    box.setTextFormat(Qt.TextFormat.PlainText)
    return box


def _ask_for_path(
    parent: QWidget, title: str, proposed: str, formats: dict[str, list[str]]
) -> Path | None:
    """Ask for a file to write. A name with no known ending gets that of the chosen format."""
    endings_by_filter = {}
    for format_name, endings in formats.items():
        patterns = " ".join(f"*{ending}" for ending in endings)
        endings_by_filter[f"{format_name} ({patterns})"] = endings
    filters = ";;".join(endings_by_filter)
    name, chosen_filter = QFileDialog.getSaveFileName(parent, title, proposed, filters)
    if not name:
        return None
    if any(name.lower().endswith(tuple(endings)) for endings in formats.values()):
        return Path(name)
    first_endings = next(iter(formats.values()))
    path = Path(name + endings_by_filter.get(chosen_filter, first_endings)[0])
    return path if _may_replace(parent, [path]) else None


def _may_replace(parent: QWidget, paths: list[Path]) -> bool:
    """Return whether the paths may be written. If any of them exists, ask the user.

    Qt's file dialog asks only about the name that was typed. It knows nothing of an ending that is
    added afterwards, or of the other files that are saved beside the chosen one.
    """
    names = [path.name for path in paths if resolved(path).exists()]
    if not names:
        return True
    box = message_box(parent, f"Replace {_list_first(names, count=3)}?", Button.Yes | Button.No)
    return bool(box.exec() == Button.Yes)


def _list_first(names: list[str], count: int) -> str:
    """List the first `count` names, and say how many more there are."""
    text = ", ".join(names[:count])
    return f"{text} and {len(names) - count} more" if len(names) > count else text
