"""Checks that a file holds all the pixels that its header claims, and holds them undamaged."""

import zlib
from typing import BinaryIO

CUT_SHORT = "it is damaged: it ends before the last of the pixels that its header claims"

_BLOCK = 1 << 16  # Deflate expands a block of this many bytes to at most about 64 MB.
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
