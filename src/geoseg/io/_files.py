"""Listing files, keeping inputs from being overwritten, and writing outputs atomically."""

import json
import os
import secrets
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from geoseg.io._errors import FileError, errors_naming

# The contents of an output that is a folder, as OME-Zarr is: each file's bytes by relative path.
Folder: TypeAlias = dict[str, bytes]


def listed(folder: Path) -> list[Path]:
    """Return the files in a folder, in order, without hidden files and batch journals.

    Journals are left out because a caller may open and close each file. Under POSIX, closing a file
    releases all of the process's locks on it, including the one that SQLite holds on a journal.
    """
    return [
        file
        for file in sorted(folder.iterdir())
        if file.is_file() and not file.name.startswith(".") and file.suffix != ".journal"
    ]


def files_under(folder: Path) -> list[Path]:
    """Return the files in a folder and in all of its subfolders."""
    return [file for file in sorted(folder.rglob("*")) if file.is_file()]


def with_existing(path: Path, others: Iterable[Path]) -> list[Path]:
    """Return `path`, followed by each of `others` that is an existing file."""
    # Unlike Path.is_file, os.path.isfile does not raise for a name that is too long.
    existing = [file for file in others if file != path and os.path.isfile(file)]  # noqa: PTH113
    return [path, *existing]


def resolved(path: Path) -> Path:
    """Return the absolute path that a write to `path` would change, with its links followed.

    Every check of an output must use this path. For example, the operating system says that
    `missing/../scan.npy` does not exist, but `atomic_write` to it would replace `scan.npy`.
    """
    # Null characters are dropped, since realpath would raise an error for them. `would_replace`
    # refuses such a name with a clearer message.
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
    """Return the `identity` of everything that a write to `output` would replace."""
    paths, target = [output], resolved(output)
    if _holds_zarr_labels(target):
        paths += target.rglob("*")
    return set(map(identity, paths))


def _holds_zarr_labels(path: Path) -> bool:
    """Tell whether a path is OME-Zarr labels, the one kind of folder that is ever replaced."""
    if path.suffix.lower() != ".zarr":
        return False
    # Zarr 2 keeps a group's attributes in .zattrs, and Zarr 3 keeps them in zarr.json.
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
    """Write a file or a folder under a temporary name, and rename it once it is complete.

    If the process dies, no partial output is left under the name. A replaced file keeps its mode.
    """
    replaces = would_replace(path)
    path = resolved(path)
    temporary = _temporary_path(path)
    with errors_naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(data, dict):
            _write_folder(path, data)
            return
        try:
            if not _write_then_link(temporary, data):
                with temporary.open("xb") as file:
                    _write_and_sync(file, data)
            if replaces:
                temporary.chmod(path.stat().st_mode)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def _temporary_path(beside: Path) -> Path:
    """Return a hidden, random name in the same folder, so that a rename can be atomic."""
    return beside.with_name(f".geoseg-{secrets.token_hex(8)}")


def _write_folder(path: Path, data: Folder) -> None:
    if path.is_file():
        raise ValueError("it is a file, and not OME-Zarr labels, so it is never replaced")
    _swap_in_folder(path, data.items())


def write_new_folder(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Atomically create a folder from pairs of a relative path and its bytes.

    `files` may be a generator, so that only one file is in memory at a time.
    """
    if os.path.lexists(path):
        raise FileError(f"{path}: it exists already")
    _swap_in_folder(path, files)


def _swap_in_folder(path: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Write a folder under a temporary name, and put it in place once it is complete."""
    new, old = _temporary_path(path), _temporary_path(path)
    try:
        for name, content in files:
            (new / name).parent.mkdir(parents=True, exist_ok=True)
            with (new / name).open("xb") as file:
                _write_and_sync(file, content)
        # A rename cannot replace a folder that has files, so the old folder is moved aside first.
        if path.exists():
            path.rename(old)
        new.rename(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for leftover in new, old:
            shutil.rmtree(leftover, ignore_errors=True)


def _write_and_sync(file: BinaryIO, data: bytes) -> None:
    file.write(data)
    file.flush()
    os.fsync(file.fileno())


def _write_then_link(path: Path, data: bytes) -> bool:
    """Write an unnamed file (Linux's O_TMPFILE), and link it to `path` once it is complete.

    A process that is killed meanwhile then leaves no partial file, not even a hidden one. Return
    False if the operating system or the file system cannot do this.
    """
    try:
        descriptor = os.open(path.parent, os.O_WRONLY | getattr(os, "O_TMPFILE", 0), 0o666)
    except OSError:
        return False
    with os.fdopen(descriptor, "wb") as file:
        _write_and_sync(file, data)
        with suppress(OSError):
            # With any src_dir_fd, os.link calls linkat(AT_SYMLINK_FOLLOW), which the symbolic link
            # in /proc needs.
            os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
            return True
    return False
