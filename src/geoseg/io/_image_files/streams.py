"""Reading raw or compressed pixels, and refusing those that are cut short or fail a checksum."""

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

# Compressed data is read in small blocks, since even a block of this size can expand to 64 MB.
_COMPRESSED_BLOCK_BYTES = 1 << 16
_BYTES_PER_READ = 1 << 24
# A printf pattern in a header, such as s%03d.raw, is expanded to at most this many names.
_MOST_FILES = 100_000
# With this value of wbits, zlib accepts either its own header or gzip's.
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_GZIP_MAGIC = b"\x1f\x8b"


def numbered_files(pattern: str, first: int, last: int, step: int) -> list[str]:
    """Return the names of the data files that a header gives as a pattern and a range."""
    if step == 0:
        raise ValueError("the numbers of its data files have a step of 0")
    numbers = range(first, last + (1 if step > 0 else -1), step)
    return [pattern % number for number in numbers[:_MOST_FILES]]


def decompressed_parts(file: BinaryIO) -> Iterator[bytes]:
    """Decompress the zlib or gzip stream at a file's position, and then verify its checksum."""
    stream = zlib.decompressobj(_ZLIB_OR_GZIP)
    while not stream.eof:
        if not (block := file.read(_COMPRESSED_BLOCK_BYTES)):
            raise ValueError(CUT_SHORT)
        try:
            yield stream.decompress(block)
        except zlib.error as error:
            raise ValueError(f"it is damaged: {error}") from error
        if stream.eof:
            # A gzip file may be several members, one after another.
            end = file.seek(-len(stream.unused_data), io.SEEK_CUR)
            if file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC:
                stream = zlib.decompressobj(_ZLIB_OR_GZIP)
            file.seek(end)


def raw_parts(file: BinaryIO) -> Iterator[bytes]:
    """Yield the rest of a file, in parts."""
    while part := file.read(_BYTES_PER_READ):
        yield part


def open_binary(path: Path) -> io.BufferedIOBase:
    """Open a file, through gzip if its name says so."""
    return gzip.open(path) if path.name.lower().endswith((".gz", ".mgz")) else path.open("rb")


def read_volumes(
    path: Path, offset: int, dtype: np.dtype[Any], shape: Sequence[int], times: slice
) -> NDArray[Any]:
    """Read some time points of an array that is stored as (x, y, z, time, ...), with x fastest.

    The result's axes are (rest, time, z, y, x), where "rest" is all the stored axes after time,
    flattened into one. The result's memory is touched only as bytes arrive, so a short file whose
    header claims a huge shape costs little.
    """
    time_count = shape[3]
    wanted = range(time_count)[times]
    volume_bytes = math.prod(shape[:3]) * dtype.itemsize
    result = np.empty((math.prod(shape[4:]), len(wanted), *reversed(shape[:3])), dtype)
    with open_binary(path) as file:
        try:
            for index, volumes in enumerate(result):
                file.seek(offset + (index * time_count + wanted.start) * volume_bytes)
                target = volumes.reshape(-1).view(np.uint8)
                for start in range(0, len(target), _BYTES_PER_READ):
                    part = target[start : start + _BYTES_PER_READ]
                    if file.readinto(part.data) < len(part):
                        raise ValueError(CUT_SHORT)
            # Seeking to the end makes gzip verify its CRC.
            if file.seek(0, io.SEEK_END) < offset + math.prod(shape) * dtype.itemsize:
                raise ValueError(CUT_SHORT)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"it is damaged, or ends before its last pixel: {error}") from error
    return result
