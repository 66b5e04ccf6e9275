#!/usr/bin/env python3
"""Generate a C file that holds the networks' weights, for libgeoseg.

Usage: ``weights.py OUTPUT NETWORK.npz...``. The output defines the arrays that ``auto/weights.h``
declares. This script parses the ``.npz`` files itself, so that the build does not need NumPy.
"""

import ast
import math
import struct
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# In version 1 of the .npy format, six bytes of magic and two of version are followed by two that
# give the length of the header. The header is a Python dict, and the values come after it.
HEADER_LENGTH_BYTES = slice(8, 10)
HEADER_START = 10

# These map each dtype that the files use to its format code in `struct`, and to its type in C.
STRUCT_CODES = {"|i1": "b", "<f4": "f"}
C_TYPES = {"|i1": "signed char", "<f4": "float"}

# A file holds the weights, the scales and the biases of each layer, in that order.
ARRAYS_PER_LAYER = 3
VALUES_PER_LINE = 32


class StoredArray(NamedTuple):
    """One array of a ``.npz`` file, with its values flattened in C order."""

    shape: tuple[int, ...]
    c_type: str
    values: tuple[float, ...]


def read_arrays(path: Path) -> Iterator[StoredArray]:
    """Yield the arrays of a ``.npz`` file, in the order in which they are stored."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            data = archive.read(name)
            values_start = HEADER_START + int.from_bytes(data[HEADER_LENGTH_BYTES], "little")
            header = ast.literal_eval(data[HEADER_START:values_start].decode())
            if header["fortran_order"]:
                raise SystemExit(f"{name} in {path} must be in C order")
            shape, dtype = header["shape"], header["descr"]
            values = struct.unpack(f"<{math.prod(shape)}{STRUCT_CODES[dtype]}", data[values_start:])
            yield StoredArray(shape, C_TYPES[dtype], values)


def define_array(name: str, array: StoredArray) -> Iterator[str]:
    """Yield the lines that define one array in C."""
    if array.c_type == "float":
        # Ten significant digits are enough for the compiler to recover the same float32.
        literals = [f"{value:.9e}f" for value in array.values]
    else:
        literals = [str(value) for value in array.values]
    yield f"static const {array.c_type} {name}[] = {{"
    for start in range(0, len(literals), VALUES_PER_LINE):
        yield ",".join(literals[start : start + VALUES_PER_LINE]) + ","
    yield "};"


def define_network(path: Path) -> Iterator[str]:
    """Yield the lines that define a network's arrays, and then the table of its layers."""
    arrays = list(read_arrays(path))
    names = [f"{path.stem}_{index}" for index in range(len(arrays))]
    for name, array in zip(names, arrays, strict=True):
        yield from define_array(name, array)

    yield f"const geoseg_stored_layer geoseg_{path.stem}_network[] = {{"
    for first in range(0, len(arrays), ARRAYS_PER_LAYER):
        # The weights have the axes (plane, row, column, input, output), and there are as many rows
        # as columns.
        planes, _, size, inputs, outputs = arrays[first].shape
        pointers = ", ".join(names[first : first + ARRAYS_PER_LAYER])
        yield f"    {{{size}, {planes}, {inputs}, {outputs}, {pointers}}},"
    yield "};"


def main() -> None:
    """Write the output that the command line names."""
    output, *networks = map(Path, sys.argv[1:])
    lines = ['#include "auto/weights.h"']
    for path in networks:
        lines.extend(define_network(path))
    output.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main()
