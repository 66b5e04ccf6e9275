"""Compare the mask that the C program printed with Python's."""

import sys
from pathlib import Path

import numpy as np

import geoseg

lines = Path(sys.argv[1]).read_text().split()
printed = np.array([list(line) for line in lines]) == "#"

# This is the same image, marker and option as in segment.c.
rows, columns = np.mgrid[:40, :64]
image = (np.hypot(rows - 12, columns - 48) <= 6) | (np.hypot(rows - 28, columns - 14) <= 6)
expected = geoseg.segment(image, (12, 48), model=geoseg.models.Geodesic(theta=12)).mask
assert expected.any()
np.testing.assert_array_equal(printed, expected)
print(f"C and Python find the same {printed.sum()} pixels")
