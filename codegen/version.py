#!/usr/bin/env python3
"""Print the project's version, such as ``1.2.3``, from GEOSEG_VERSION in geoseg.h.

Usage: ``version.py HEADER``. Meson runs this script, and passes the version on to the wheel's
metadata, ``geoseg.__version__``, the library's file name, CMake and pkg-config.
"""

import re
import sys
from pathlib import Path


def read_version(header: Path) -> str:
    """Return the version that a header encodes as ``10000 * major + 100 * minor + patch``."""
    # A leading zero is refused, because C would read such a number as octal.
    pattern = r"^#define GEOSEG_VERSION ([1-9]\d*)$"
    match = re.search(pattern, header.read_text("utf-8"), flags=re.MULTILINE)
    if match is None:
        raise SystemExit(f"{header} must define GEOSEG_VERSION as a plain decimal number")
    major, rest = divmod(int(match[1]), 10000)
    minor, patch = divmod(rest, 100)
    return f"{major}.{minor}.{patch}"


if __name__ == "__main__":
    print(read_version(Path(sys.argv[1])))
