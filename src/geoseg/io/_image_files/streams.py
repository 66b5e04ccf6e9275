"""Plain and compressed streams of pixels, which must be whole and undamaged."""

import gzip
import io
import math
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

CUT_SHORT = "it is damaged: it ends before the last of the pixels that its header claims"

_BLOCK = 1 << 16  # Deflate expands a block of this many bytes to at most about 64 MB.
_PIECE = 1 << 24  # Pixels are read this many bytes at a time.
_MOST_FILES = 100_000  # A pattern such as s%03d.raw is expanded to at most this many names.
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_GZIP_MAGIC = b"\x1f\x8b"


def numbered_files(pattern: str, first: int, last: int, step: int) -> list[str]:
    """Return the names of the data files that a header gives as a pattern and a range."""
    if step == 0:
        raise ValueError("the numbers of its data files have a step of 0")
    numbers = range(first, last + (1 if step > 0 else -1), step)
    return [pattern % number for number in numbers[:_MOST_FILES]]


def unpacked(file: BinaryIO) -> Iterator[bytes]:
    """Unpack the zlib or gzip stream at a file's position, and verify its checksum at the end."""
    stream = zlib.decompressobj(_ZLIB_OR_GZIP)
    while not stream.eof:
        if not (block := file.read(_BLOCK)):
            raise ValueError(CUT_SHORT)
        try:
            yield stream.decompress(block)
        except zlib.error as error:
            raise ValueError(f"it is damaged: {error}") from error
        if stream.eof:
            # A gzip file may be several members, one after another.
            end = file.seek(-len(stream.unused_data), 1)
            if file.read(2) == _GZIP_MAGIC:
                stream = zlib.decompressobj(_ZLIB_OR_GZIP)
            file.seek(end)


def plain(file: BinaryIO) -> Iterator[bytes]:
    """Read the rest of a file, a piece at a time."""
    while piece := file.read(_PIECE):
        yield piece


def opened(path: Path) -> io.BufferedIOBase:
    """Open a file, through gzip if its name says so."""
    return gzip.open(path) if path.name.lower().endswith((".gz", ".mgz")) else path.open("rb")


def read_volumes(
    path: Path, offset: int, dtype: np.dtype[Any], shape: Sequence[int], times: slice
) -> NDArray[Any]:
    """Read some time points of an array that is stored as (x, y, z, time, ...), with x fastest.

    The result's axes are (the rest, time, z, y, x). Memory is filled only as bytes arrive, so a
    short file that claims much costs little.
    """
    wanted, volume = range(shape[3])[times], math.prod(shape[:3]) * dtype.itemsize
    result = np.empty((math.prod(shape[4:]), len(wanted), *shape[2::-1]), dtype)
    with opened(path) as file:
        try:
            for index, part in enumerate(result):
                file.seek(offset + (index * shape[3] + wanted.start) * volume)
                data = part.reshape(-1).view(np.uint8)
                for start in range(0, len(data), _PIECE):
                    piece = data[start : start + _PIECE]
                    if file.readinto(piece.data) < len(piece):
                        raise ValueError(CUT_SHORT)
            # Seeking to the end makes gzip verify its CRC.
            if file.seek(0, io.SEEK_END) < offset + math.prod(shape) * dtype.itemsize:
                raise ValueError(CUT_SHORT)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"it is damaged, or ends before its last pixel: {error}") from error
    return result
