"""Files on disk: which ones are inputs, and writing one whole or not at all."""

import os
import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from geoseg.io._errors import FileError, errors_naming

_MOST_FILES = 100_000  # that one header names by a pattern


def listed(folder: Path) -> list[Path]:
    """Return the files in a folder, but for hidden ones and a batch's own.

    Closing any descriptor of a journal would drop the lock that this process has on it.
    """
    files = (f for f in sorted(folder.iterdir()) if f.is_file() and not f.name.startswith("."))
    return [file for file in files if file.suffix != ".journal"]


def companions(path: Path) -> list[Path]:
    """Return a path, and the files of pixels that belong to it if it is a header."""
    name, found = path.name.lower().removesuffix(".gz"), []
    if name.endswith((".hdr", ".img")):
        stem = path.name[: len(name) - 4]
        ends = ".hdr", ".img", ".hdr.gz", ".img.gz"
        found = [path.with_name(stem + case) for end in ends for case in (end, end.upper())]
    elif name.endswith((".mhd", ".nhdr")):
        named = re.search(rb"(?:ElementDataFile *=|data ?file:)(.*)", path.read_bytes(), re.S)
        lines = named[1].splitlines() if named else []
        names = [os.fsdecode(line.strip()) for line in lines]
        if names and (numbered := re.fullmatch(r"(.*%\d*d.*?)((?: +-?\d+){3})(?: \d)?", names[0])):
            first, last, step = map(int, numbered[2].split())
            numbers = range(first, last + (1 if step > 0 else -1), step or 1)[:_MOST_FILES]
            names = [numbered[1] % number for number in numbers]
        found = [path.parent / name for name in names]
    return [path, *(file for file in found if file != path and os.path.isfile(file))]  # noqa: PTH113


def identity(path: Path) -> object:
    """Return a key that is the same for every name of one file, whether or not it exists yet."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(str(path).replace("\0", "")))
    return status.st_dev, status.st_ino


def refuse_inputs(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that was read."""
    if identity(output) in map(identity, inputs):
        raise FileError(f"{output}: it is an input, and is never overwritten")


def atomic_write(path: Path, data: bytes) -> None:
    """Write a file, so that whenever the process dies there is the old one or all of the new."""
    path = Path(os.path.realpath(path))
    temporary = path.with_name(f".geoseg-{secrets.token_hex(8)}")
    with errors_naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if not _write_then_link(temporary, data):
                with temporary.open("xb") as file:
                    _write(file, data)
            with suppress(FileNotFoundError):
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
            # Giving any folder makes Python follow the link.
            os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
            return True
    return False
