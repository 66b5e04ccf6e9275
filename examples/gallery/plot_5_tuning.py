"""
From five masks to a tuned batch
================================

Choose the parameters λ and θ of the paper's model from five images with known masks, and then
segment other images with them.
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
# In each of these eight images, the object is a faint disc on the left. A similar disc and a bright
# band lie to its right. The *manifest* ``jobs.csv`` lists each image with a marker in its object.
# For the first five images, the column ``truth`` also names a file with the true mask.

with_truth, without_truth = range(5), range(5, 8)
folder = Path(tempfile.mkdtemp())
random = np.random.default_rng(0)
rows, columns = np.mgrid[:64, :96]
lines = ["image,row,col,truth,output"]
for number in [*with_truth, *without_truth]:
    row, radius = random.integers(24, 40), random.uniform(10, 16)
    disc = np.hypot(rows - row, columns - 24) < radius
    neighbour = np.hypot(rows - 32, columns - 64) < 15
    band = columns > 92
    image = disc + 1.2 * neighbour + 8 * band + random.normal(0, 0.05, disc.shape)
    np.save(folder / f"{number}.npy", image)
    truth_name = ""
    if number in with_truth:
        truth_name = f"truth{number}.npy"
        np.save(folder / truth_name, disc)
    lines.append(f"{number}.npy,{row},24,{truth_name},masks/{number}.npy")
(folder / "jobs.csv").write_text("\n".join(lines))

# %%
# ``geoseg tune`` prints its choice as flags for ``geoseg batch``. The pictures show the three
# images that had no true mask.

geoseg_command = [sys.executable, "-m", "geoseg"]
flags = subprocess.check_output([*geoseg_command, "tune", "jobs.csv"], cwd=folder, text=True)
print(flags, end="")
subprocess.run([*geoseg_command, "batch", "jobs.csv", *shlex.split(flags)], cwd=folder, check=True)

_, panels = plt.subplots(1, 3, figsize=(10, 2.5), layout="constrained")
for panel, number in zip(panels, without_truth, strict=True):
    panel.imshow(np.load(folder / f"{number}.npy"), cmap="gray", vmax=2)
    panel.contour(np.load(folder / f"masks/{number}.npy"), [0.5], colors="red")
    panel.set_axis_off()

# %%
# From Python, the result of ``tune`` can also plot the Dice score of each pair of λ and θ as a
# heat map. The star marks the chosen pair.

cases = []
for number in with_truth:
    mask = np.load(folder / f"truth{number}.npy")
    middle = np.argwhere(mask).mean(axis=0)
    cases.append({"image": np.load(folder / f"{number}.npy"), "markers": middle, "truth": mask})
tuning = geoseg.tune(cases)
print(tuning)
tuning.plot()
shutil.rmtree(folder)
plt.show()
