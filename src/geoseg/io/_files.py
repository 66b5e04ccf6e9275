"""Files on disk: which ones are inputs, and writing one whole or not at all."""

import json
import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from geoseg.io._errors import FileError, errors_naming

# A mask that is a folder, as OME-Zarr is: the bytes of each file, under its relative path.
Folder: TypeAlias = dict[str, bytes]


def listed(folder: Path) -> list[Path]:
    """Return the files in a folder, but for hidden ones and a batch's journal.

    Opening and closing a journal would release the lock that SQLite holds on it.
    """
    files = (f for f in sorted(folder.iterdir()) if f.is_file() and not f.name.startswith("."))
    return [file for file in files if file.suffix != ".journal"]


def files_under(folder: Path) -> list[Path]:
    """Return the files in a folder and in those below it."""
    return [file for file in sorted(folder.rglob("*")) if file.is_file()]


def with_existing(path: Path, others: Iterable[Path]) -> list[Path]:
    """Return a path, and then those of some other files that exist."""
    # Unlike Path.is_file, this does not raise for a name that is too long.
    return [path, *(file for file in others if file != path and os.path.isfile(file))]  # noqa: PTH113


def resolved(path: Path) -> Path:
    """Return where a write to this path lands, which is what every check must look at.

    The system says that `missing/../scan.npy` does not exist, but a write to it replaces the scan.
    """
    return Path(os.path.realpath(str(path).replace("\0", "")))


def identity(path: Path) -> object:
    """Return a key that is the same for every name of one file, whether or not it exists yet."""
    path = resolved(path)
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(path)
    return status.st_dev, status.st_ino


def replaced_by(output: Path) -> set[object]:
    """Return the `identity` of an output, and of what is in it if it is a folder of labels."""
    inside = resolved(output).rglob("*") if _holds_zarr_labels(resolved(output)) else ()
    return set(map(identity, [output, *inside]))


def _holds_zarr_labels(path: Path) -> bool:
    """Tell whether a path is OME-Zarr labels, the one kind of folder that is ever replaced."""
    if path.suffix.lower() != ".zarr":
        return False
    with suppress(OSError, ValueError):
        return "image-label" in json.loads((path / ".zattrs").read_bytes())
    with suppress(OSError, ValueError, KeyError):
        return "image-label" in json.loads((path / "zarr.json").read_bytes())["attributes"]["ome"]
    return False


def refuse_inputs(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that was read."""
    if not replaced_by(output).isdisjoint(map(identity, inputs)):
        raise FileError(f"{output}: it is an input, and is never overwritten")


def would_replace(path: Path) -> bool:
    """Tell whether a write would replace a file. Refuse a folder, a device or a pipe."""
    with errors_naming(path):
        if "\0" in str(path):
            raise ValueError("its name has a null character")
        target = resolved(path)
        if _holds_zarr_labels(target):
            return True
        if target.is_dir():
            raise ValueError("it is a folder, and not OME-Zarr labels, so it is never replaced")
        # The link /dev/stdout may lead to a pipe, which has no path of its own.
        if any(each.exists() and not each.is_file() for each in (path, target)):
            raise ValueError("it is a device or a pipe, and only ordinary files are written")
        return target.exists()


def atomic_write(path: Path, data: bytes | Folder) -> None:
    """Write a file, so that whenever the process dies there is the old one or all of the new."""
    replaces, path = would_replace(path), resolved(path)
    temporary = _hidden_name(path)
    with errors_naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(data, dict):
            _write_folder(path, data)
            return
        try:
            if not _write_then_link(temporary, data):
                with temporary.open("xb") as file:
                    _write(file, data)
            if replaces:
                temporary.chmod(path.stat().st_mode)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def _hidden_name(beside: Path) -> Path:
    return beside.with_name(f".geoseg-{secrets.token_hex(8)}")


def _write_folder(path: Path, data: Folder) -> None:
    if path.is_file():
        raise ValueError("it is a file, and not OME-Zarr labels, so it is never replaced")
    _swap_in_folder(path, data.items())


def write_new_folder(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Write a folder that does not exist yet, whole or not at all, from its files in turn."""
    if os.path.lexists(path):
        raise FileError(f"{path}: it exists already")
    _swap_in_folder(path, files)


def _swap_in_folder(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Write a folder under a hidden name, and swap it in once it is whole."""
    new, old = _hidden_name(path), _hidden_name(path)
    try:
        for name, content in files:
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            with (new / name).open("xb") as file:
                _write(file, content)
        if path.exists():
            path.rename(old)
        new.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for leftover in new, old:
            shutil.rmtree(leftover, ignore_errors=True)


def _write(file: BinaryIO, data: bytes) -> None:
    file.write(data)
    file.flush()
    os.fsync(file.fileno())


def _write_then_link(path: Path, data: bytes) -> bool:
    """On Linux, name a file only once it is whole, so that not even a hidden part is left."""
    try:
        descriptor = os.open(path.parent, os.O_WRONLY | getattr(os, "O_TMPFILE", 0), 0o666)
    except OSError:
        return False
    with os.fdopen(descriptor, "wb") as file:
        _write(file, data)
        with suppress(OSError):
            # With any src_dir_fd, os.link follows symbolic links, as the one in /proc needs.
            os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
            return True
    return False
