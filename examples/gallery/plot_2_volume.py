"""
A volume, from a file to a saved mask
=====================================

Click the brain in an MR volume, and save a mask that other programs lay exactly on the scan.
"""

import math
import tempfile
from importlib.resources import files
from pathlib import Path

import matplotlib.pyplot as plt
import nibabel
import numpy as np

import geoseg.io

path = str(files("nibabel") / "tests/data/example4d.nii.gz")
scan = geoseg.io.read(path, time=0)  # the file holds two time points
print(scan)

click = (12, 48, 64)  # slice, row, column
result = geoseg.segment(scan.array, click, spacing=scan.spacing)
print(f"{result.mask.sum() * math.prod(scan.spacing) / 1000:.0f} ml")
result.plot(scan.array, click, spacing=scan.spacing)
plt.show()

# %%
# ``like`` gives the mask the scan's geometry, and the name's ending chooses the format.

with tempfile.TemporaryDirectory() as folder:
    geoseg.io.write(Path(folder, "brain.nii.gz"), result.mask, like=scan)
    saved = nibabel.load(Path(folder, "brain.nii.gz"))
    print(saved.shape, np.array_equal(saved.affine, nibabel.load(path).affine))
