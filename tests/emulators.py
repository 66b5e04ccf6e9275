"""What an emulator cannot do."""

import ctypes
import sys

import pytest

WINE = sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version")

needs_dask = pytest.mark.skipif(
    WINE and sys.version_info < (3, 13),
    reason="before Python 3.13, Dask waits for the clock to repeat a value, and Wine's does not",
)
