#!/usr/bin/env python3
"""Write the networks' weights as C, for libgeoseg. The library's build does not need NumPy."""

import ast
import math
import struct
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

# For each dtype, its code for `struct` and its name in C.
TYPES = {"|i1": ("b", "signed char"), "<f4": ("f", "float")}


def arrays(path: Path) -> Iterator[tuple[tuple[int, ...], str, tuple[float, ...]]]:
    """Yield the shape, the C type and the values of each array in a ``.npz`` file."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            data = archive.read(name)
            # Version 1 of the .npy format has 8 fixed bytes, and then its header's length.
            start = 10 + int.from_bytes(data[8:10], "little")
            header = ast.literal_eval(data[10:start].decode())
            if header["fortran_order"]:
                raise SystemExit(f"{name} in {path} must be in C order")
            shape, (code, c_type) = header["shape"], TYPES[header["descr"]]
            yield shape, c_type, struct.unpack(f"<{math.prod(shape)}{code}", data[start:])


def network(path: Path) -> Iterator[str]:
    """Yield the lines that define a network's arrays, and then the list of its layers."""
    shapes = []
    for index, (shape, c_type, values) in enumerate(arrays(path)):
        shapes.append(shape)
        literals = [f"{value:.9e}f" if c_type == "float" else str(value) for value in values]
        yield f"static const {c_type} {path.stem}_{index}[] = {{"
        for start in range(0, len(literals), 32):
            yield ",".join(literals[start : start + 32]) + ","
        yield "};"
    yield f"const geoseg_stored_layer geoseg_{path.stem}_network[] = {{"
    for first in range(0, len(shapes), 3):
        planes, _, size, inputs, outputs = shapes[first]
        names = ", ".join(f"{path.stem}_{first + part}" for part in range(3))
        yield f"    {{{size}, {planes}, {inputs}, {outputs}, {names}}},"
    yield "};"


if __name__ == "__main__":
    output, *networks = map(Path, sys.argv[1:])
    lines = ['#include "auto/weights.h"', *(line for path in networks for line in network(path))]
    output.write_text("\n".join(lines) + "\n", "utf-8")
