"""Files on disk: which ones are inputs, and writing one whole or not at all."""

import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from geoseg.io._errors import FileError, errors_naming


def listed(folder: Path) -> list[Path]:
    """Return the files in a folder, but for hidden ones and a batch's journal.

    Opening and closing a journal would release the lock that SQLite holds on it.
    """
    files = (f for f in sorted(folder.iterdir()) if f.is_file() and not f.name.startswith("."))
    return [file for file in files if file.suffix != ".journal"]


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


def refuse_inputs(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that was read."""
    if identity(output) in map(identity, inputs):
        raise FileError(f"{output}: it is an input, and is never overwritten")


def would_replace(path: Path) -> bool:
    """Tell whether a write would replace a file. Refuse a folder, a device or a pipe."""
    with errors_naming(path):
        if "\0" in str(path):
            raise ValueError("its name has a null character")
        target = resolved(path)
        if target.is_dir():
            raise ValueError("it is a folder")
        # The link /dev/stdout may lead to a pipe, which has no path of its own.
        if any(each.exists() and not each.is_file() for each in (path, target)):
            raise ValueError("it is a device or a pipe, and only ordinary files are written")
        return target.exists()


def atomic_write(path: Path, data: bytes) -> None:
    """Write a file, so that whenever the process dies there is the old one or all of the new."""
    replaces, path = would_replace(path), resolved(path)
    temporary = path.with_name(f".geoseg-{secrets.token_hex(8)}")
    with errors_naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if not _write_then_link(temporary, data):
                with temporary.open("xb") as file:
                    _write(file, data)
            if replaces:
                temporary.chmod(path.stat().st_mode)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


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
