"""A folder of scans, their labels in another folder, and one list of names. It needs no napari.

docs/napari.md describes study.json. A change to it needs a new format number, and a migration.
"""

import json
import re
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from geoseg._napari import notes
from geoseg.io._errors import FileError, errors_naming
from geoseg.io._files import atomic_write, identity, listed
from geoseg.io._image_files import is_image
from geoseg.io._image_files.dicom import series as dicom
from geoseg.io._image_files.ome_zarr import is_zarr
from geoseg.io._segments import Names, checked_names

FILE_NAME = "study.json"
_ENDINGS = ".nii.gz", ".nrrd", ".ome.zarr"  # Those that a scan's labels may be saved with.


@dataclass
class Scan:
    """One scan of a study."""

    name: str  # The name of its file or folder, or else the UID of its series.
    path: Path
    series: str | None = None
    stem: str = ""  # The name of its labels' file, without the ending.
    is_done: bool = False


def scans_in(folder: Path, output: Path) -> list[Scan]:
    """List the images, the DICOM series and the folders in a folder, in natural order."""
    if not folder.is_dir() or is_zarr(folder):
        raise FileError(f"{folder}: with --output it must be a folder of scans")
    if identity(folder) == identity(output):
        raise FileError(f"{output}: the labels need a folder of their own, apart from the scans")
    files = listed(folder)
    slices = dicom.files_in(files)
    series = dicom.scans_in(slices)
    scans = [
        Scan(paths[0].name, paths[0]) if len(paths) == 1 else Scan(uid, folder, uid)
        for uid, paths in series.items()
    ]
    others = [file for file in set(files) - set(slices) if is_image(file)]
    others = [file for file in others if not dicom.has_magic(file)]
    if not any(file.name.upper() == "DICOMDIR" for file in files):
        folders = (each for each in folder.iterdir() if each.is_dir() and each.name[0] != ".")
        others += [each for each in folders if identity(each) != identity(output)]
    scans += [Scan(each.name, each) for each in others if not notes.path_beside(each).exists()]
    if not scans:
        raise FileError(f"{folder}: it holds no image, and no folder")
    return sorted(scans, key=lambda scan: _natural(scan.name))


def _natural(name: str) -> list[Any]:
    """Return a key by which scan 2 comes before scan 10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [*(int(part) if odd % 2 else part for odd, part in enumerate(parts))]


def unused(stem: str, used: set[str]) -> str:
    """Return a name, with a number if it is among those used in any letter case, and add it."""
    names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
    name = next(name for name in names if name.casefold() not in used)
    used.add(name.casefold())
    return name


class Study:
    """The state that `study.json` holds. Nothing is written before `save`."""

    def __init__(self, folder: Path, output: Path) -> None:
        self.folder, self.output = folder.absolute(), output.absolute()
        if output.exists() and not output.is_dir():
            raise FileError(f"{output}: it is a file, but --output is a folder")
        with errors_naming(folder):
            self.scans = scans_in(self.folder, self.output)
        self.names: Names = {}
        self.colours: dict[int, str] = {}
        self.current = self.scans[0]
        self._entries: dict[str, Any] = {}  # A scan that has gone from the folder keeps its entry.
        self._saved = b""
        if (path := output / FILE_NAME).exists():
            with errors_naming(path):
                self._load(notes.checked_format(path.read_bytes()))
        used = {entry["labels"].casefold() for entry in self._entries.values()}
        for scan in self.scans:
            stem = Path(scan.name.removesuffix(".gz")).stem.removesuffix(".ome")
            scan.stem = scan.stem or unused(scan.name if scan.series else stem, used)

    def _load(self, data: dict[str, Any]) -> None:
        try:
            self.names, self.colours = notes.labels_from_json(data["labels"])
            self._entries = data["scans"]
            for entry in self._entries.values():
                if Path(entry["labels"]).name != entry["labels"] or not entry["labels"]:
                    raise ValueError(f"{entry['labels']!r} is not the name of a file")
            for scan in self.scans:
                if entry := self._entries.get(scan.name):
                    scan.stem, scan.is_done = entry["labels"], bool(entry["done"])
                if scan.name == data["current"]:
                    self.current = scan
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"it is damaged ({error!r})") from None

    def add_names(self, names: list[str]) -> None:
        """Give the next free labels to those of some names that the study lacks."""
        for name in checked_names(dict(enumerate(names, 1))).values():
            if name not in self.names.values():
                self.names[max(self.names, default=0) + 1] = name

    def labels_file(self, scan: Scan) -> Path | None:
        """Return the file of a scan's labels, if they have been saved."""
        paths = (self.output / f"{scan.stem}{ending}" for ending in _ENDINGS)
        return next((path for path in paths if path.exists()), None)

    def save(self) -> None:
        """Write `study.json`, if anything in it has changed."""
        self._entries |= {s.name: {"labels": s.stem, "done": s.is_done} for s in self.scans}
        data = {
            "format": notes.FORMAT,
            "labels": notes.labels_as_json(self.names, self.colours),
            "current": self.current.name,
            "scans": self._entries,
        }
        if (contents := json.dumps(data, indent=1).encode()) != self._saved:
            atomic_write(self.output / FILE_NAME, contents)
            self._saved = contents
