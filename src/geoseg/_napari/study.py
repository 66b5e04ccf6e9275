"""A study: a folder of scans, a folder for their labels, and one list of names.

This module needs neither napari nor Qt. A study's state is saved in study.json, which
docs/napari.md describes. If you change that file's structure, increase `sidecar.FORMAT`, and add
code that converts files of the older format.
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from geoseg._napari import sidecar
from geoseg.io._errors import FileError, errors_naming
from geoseg.io._files import atomic_write, identity, listed
from geoseg.io._image_files import is_image
from geoseg.io._image_files.dicom import series as dicom
from geoseg.io._image_files.ome_zarr import is_zarr
from geoseg.io._segments import Names, checked_names

FILE_NAME = "study.json"
# A scan's labels are saved with one of these endings.
_LABELS_ENDINGS = ".nii.gz", ".nrrd", ".ome.zarr"


@dataclass
class StudyScan:
    """One scan of a study."""

    # This is the name of the scan's file or folder. If `series` is set, it is that UID instead.
    name: str
    path: Path
    # This is the series' UID, if the scan is several DICOM files directly in the study's folder.
    series: str | None = None
    # The scan's labels are saved in the output folder under this name, followed by a file ending.
    stem: str = ""
    is_done: bool = False


def list_scans(folder: Path, output: Path) -> list[StudyScan]:
    """List the images, the DICOM series and the subfolders in a folder, in natural order."""
    if not folder.is_dir() or is_zarr(folder):
        raise FileError(f"{folder}: with --output it must be a folder of scans")
    if identity(folder) == identity(output):
        raise FileError(f"{output}: the labels need a folder of their own, apart from the scans")
    files = listed(folder)
    dicom_files = dicom.files_in(files)

    scans = []
    for uid, paths in dicom.scans_in(dicom_files).items():
        if len(paths) == 1:
            scans.append(StudyScan(paths[0].name, paths[0]))
        else:
            scans.append(StudyScan(uid, folder, series=uid))

    other_files = set(files) - set(dicom_files)
    # A DICOM file among these is not a scan. It is a mask, or DICOMDIR, the index of a CD or DVD.
    paths = [file for file in other_files if is_image(file) and not dicom.has_magic(file)]
    # Each subfolder is a scan, unless there is a DICOMDIR. In that case the series in the
    # subfolders have already been listed above.
    if not any(file.name.upper() == "DICOMDIR" for file in files):
        for path in folder.iterdir():
            is_hidden = path.name.startswith(".")
            if path.is_dir() and not is_hidden and identity(path) != identity(output):
                paths.append(path)
    # A file with a sidecar is left out, since it holds labels that the plugin saved.
    scans += [
        StudyScan(path.name, path) for path in paths if not sidecar.path_beside(path).exists()
    ]
    if not scans:
        raise FileError(f"{folder}: it holds no image, and no folder")
    return sorted(scans, key=lambda scan: _natural_sort_key(scan.name))


def _natural_sort_key(name: str) -> list[Any]:
    """Return a key by which "scan 2" comes before "scan 10"."""
    parts: list[Any] = re.split(r"([0-9]+)", name.casefold())
    # The split puts each run of digits at an odd index.
    parts[1::2] = map(int, parts[1::2])
    return parts


def stem_of(file_name: str) -> str:
    """Return a file's name without its ending, which may be double, as .nii.gz or .ome.tif is."""
    return Path(file_name.removesuffix(".gz")).stem.removesuffix(".ome")


def claim_unique_name(wanted: str, used: set[str]) -> str:
    """Return `wanted`, with a number after it if that name is already in `used`.

    The returned name is added to `used`, which holds casefolded names, since some file systems
    ignore letter case.
    """
    name, number = wanted, 1
    while name.casefold() in used:
        number += 1
        name = f"{wanted}_{number}"
    used.add(name.casefold())
    return name


class Study:
    """The scans of a study, and the state that study.json holds. Only `save` writes anything."""

    def __init__(self, folder: Path, output: Path) -> None:
        self.folder = folder.absolute()
        self.output = output.absolute()
        if output.exists() and not output.is_dir():
            raise FileError(f"{output}: it is a file, but --output is a folder")
        with errors_naming(folder):
            self.scans = list_scans(self.folder, self.output)
        self.names: Names = {}
        self.colours: dict[int, str] = {}
        self.current = self.scans[0]
        # These are the entries of study.json, by scan name. A scan that has left the folder keeps
        # its entry, so that no other scan is given its labels.
        self._entries: dict[str, Any] = {}
        self._saved_contents = b""
        path = output / FILE_NAME
        if path.exists():
            with errors_naming(path):
                self._load(sidecar.parse_json(path.read_bytes()))
        self._choose_missing_stems()

    def _load(self, data: dict[str, Any]) -> None:
        try:
            self.names, self.colours = sidecar.labels_from_json(data["labels"])
            self._entries = data["scans"]
            for entry in self._entries.values():
                stem = entry["labels"]
                # A stem with a folder in it could lead out of the output folder.
                if Path(stem).name != stem or not stem:
                    raise ValueError(f"{stem!r} is not the name of a file")
            for scan in self.scans:
                if entry := self._entries.get(scan.name):
                    scan.stem = entry["labels"]
                    scan.is_done = bool(entry["done"])
                if scan.name == data["current"]:
                    self.current = scan
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"it is damaged ({error!r})") from None

    def _choose_missing_stems(self) -> None:
        """Choose a name for the labels of each scan that study.json does not list."""
        used = {entry["labels"].casefold() for entry in self._entries.values()}
        for scan in self.scans:
            if not scan.stem:
                # A UID is kept whole, since `stem_of` would take its last part for a file's ending.
                wanted = scan.name if scan.series else stem_of(scan.name)
                scan.stem = claim_unique_name(wanted, used)

    def add_names(self, names: list[str]) -> None:
        """Add each name that the study lacks, with a label one above the highest so far."""
        for name in checked_names(dict(enumerate(names, 1))).values():
            if name not in self.names.values():
                self.names[max(self.names, default=0) + 1] = name

    def labels_file(self, scan: StudyScan) -> Path | None:
        """Return the file of a scan's labels, if they have been saved."""
        for ending in _LABELS_ENDINGS:
            path = self.output / f"{scan.stem}{ending}"
            if path.exists():
                return path
        return None

    def count_done(self) -> int:
        """Return the number of scans that are done."""
        return len([scan for scan in self.scans if scan.is_done])

    def save(self) -> None:
        """Write study.json, if anything in it has changed."""
        for scan in self.scans:
            self._entries[scan.name] = {"labels": scan.stem, "done": scan.is_done}
        data = {
            "format": sidecar.FORMAT,
            "labels": sidecar.labels_to_json(self.names, self.colours),
            "current": self.current.name,
            "scans": self._entries,
        }
        contents = json.dumps(data, indent=1).encode()
        if contents != self._saved_contents:
            atomic_write(self.output / FILE_NAME, contents)
            self._saved_contents = contents
