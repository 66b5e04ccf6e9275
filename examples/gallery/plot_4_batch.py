"""
A batch
=======

List scans and their markers in a CSV file, the *manifest*, and let ``geoseg batch`` write a mask
for each row.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from pydicom.examples import get_path

import geoseg.io

folder = Path(tempfile.mkdtemp())
shutil.copyfile(get_path("overlay"), folder / "abdomen.dcm")
shutil.copyfile(get_path("ct"), folder / "spine.dcm")
(folder / "spleen.csv").write_text("row,col\n160,380\n")
(folder / "vertebra.csv").write_text("row,col\n22,60\n")
(folder / "jobs.csv").write_text(
    "image,markers,output\n"
    "abdomen.dcm,spleen.csv,masks/abdomen.nii.gz\n"
    "spine.dcm,vertebra.csv,masks/spine.nii.gz\n"
)

# %%
# The batch is run twice here. The second run skips every row whose inputs have not changed. Each
# run writes a report beside the manifest.

command = [sys.executable, "-m", "geoseg", "batch", "jobs.csv", "--jobs", "2"]
for _run in range(2):
    print(subprocess.check_output(command, cwd=folder, text=True), end="")
print((folder / "jobs.report.csv").read_text("utf-8-sig"))

# %%
# The masks are ordinary files.

_, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for panel, name in zip(panels, ["abdomen", "spine"], strict=True):
    panel.imshow(geoseg.io.read(folder / f"{name}.dcm").array, cmap="gray")
    panel.contour(geoseg.io.read(folder / f"masks/{name}.nii.gz").array, [0.5], colors="red")
    panel.set_axis_off()
shutil.rmtree(folder)
plt.show()
