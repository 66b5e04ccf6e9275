"""
From five masks to a tuned batch
================================

Choose the λ and θ of the paper's model from five images with known masks, and then label others.
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import geoseg

# %%
# Each of these eight images has a faint disc, a neighbour that is much like it, and a bright band.
# The first five have a mask, in the manifest's column ``truth``.

folder, random = Path(tempfile.mkdtemp()), np.random.default_rng(0)
rows, columns = np.mgrid[:64, :96]
lines = ["image,row,col,truth,output"]
for number in range(8):
    row, radius = random.integers(24, 40), random.uniform(10, 16)
    disc = np.hypot(rows - row, columns - 24) < radius
    neighbour = np.hypot(rows - 32, columns - 64) < 15
    image = disc + 1.2 * neighbour + 8 * (columns > 92) + random.normal(0, 0.05, disc.shape)
    np.save(folder / f"{number}.npy", image)
    truth = f"truth{number}.npy" if number < 5 else ""
    if truth:
        np.save(folder / truth, disc)
    lines.append(f"{number}.npy,{row},24,{truth},masks/{number}.npy")
(folder / "jobs.csv").write_text("\n".join(lines))

# %%
# ``geoseg tune`` prints the flags that ``geoseg batch`` needs.

geoseg_command = [sys.executable, "-m", "geoseg"]
flags = subprocess.check_output([*geoseg_command, "tune", "jobs.csv"], cwd=folder, text=True)
print(flags, end="")
subprocess.run([*geoseg_command, "batch", "jobs.csv", *shlex.split(flags)], cwd=folder, check=True)

_, panels = plt.subplots(1, 3, figsize=(10, 2.5), layout="constrained")
for panel, number in zip(panels, (5, 6, 7), strict=True):
    panel.imshow(np.load(folder / f"{number}.npy"), cmap="gray", vmax=2)
    panel.contour(np.load(folder / f"masks/{number}.npy"), [0.5], colors="red")
    panel.set_axis_off()

# %%
# From Python, ``tune`` also gives the map of scores over λ and θ. The star is its choice.

cases = []
for number in range(5):
    mask = np.load(folder / f"truth{number}.npy")
    middle = np.argwhere(mask).mean(axis=0)
    cases.append({"image": np.load(folder / f"{number}.npy"), "markers": middle, "truth": mask})
tuning = geoseg.tune(cases)
print(tuning)
tuning.plot()
shutil.rmtree(folder)
plt.show()
