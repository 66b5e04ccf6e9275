"""
A volume, from a file to a saved mask
=====================================

Draw a box around the brain in an MR volume, and save a mask that lines up exactly with the scan in
other programs.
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
# The file holds two time points, so one must be chosen.
scan = geoseg.io.read(path, time=0)
print(scan)

# A box is two opposite corners, each given as (slice, row, column). It suits an object with many
# parts, such as the brain, in which a single click would choose one of the parts.
box = [(0, 0, 28), (23, 92, 100)]
result = geoseg.segment(scan.array, box=box, spacing=scan.spacing)
cubic_millimetres = result.mask.sum() * math.prod(scan.spacing)
print(f"{cubic_millimetres / 1000:.0f} ml")
result.plot(scan.array, spacing=scan.spacing)
plt.show()

# %%
# ``like`` gives the mask the scan's geometry, and the file's extension chooses the format.

with tempfile.TemporaryDirectory() as folder:
    geoseg.io.write(Path(folder, "brain.nii.gz"), result.mask, like=scan)
    saved = nibabel.load(Path(folder, "brain.nii.gz"))
    print("Shape:", saved.shape)
    print("Same affine as the scan:", np.array_equal(saved.affine, nibabel.load(path).affine))
