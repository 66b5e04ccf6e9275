"""Plain and compressed streams of pixels, which must be whole and undamaged."""

import gzip
import io
import math
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

CUT_SHORT = "it is damaged: it ends before the last of the pixels that its header claims"

_BLOCK = 1 << 16  # Deflate expands a block of this many bytes to at most about 64 MB.
_PIECE = 1 << 24  # Pixels are read this many bytes at a time.
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
_GZIP_MAGIC = b"\x1f\x8b"


def unpacked_size(file: BinaryIO) -> int:
    """Unpack the zlib or gzip stream at a file's position, to verify its checksum and count it.

    ITK stops unpacking once it has enough bytes, so it never sees the checksum.
    """
    size, stream = 0, zlib.decompressobj(_ZLIB_OR_GZIP)
    while not stream.eof:
        if not (block := file.read(_BLOCK)):
            raise ValueError(CUT_SHORT)
        try:
            size += len(stream.decompress(block))
        except zlib.error as error:
            raise ValueError(f"it is damaged: {error}") from error
        if stream.eof:
            # A gzip file may be several members, one after another.
            end = file.seek(-len(stream.unused_data), 1)
            if file.read(2) == _GZIP_MAGIC:
                stream = zlib.decompressobj(_ZLIB_OR_GZIP)
            file.seek(end)
    return size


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
