"""
One click
=========

Find an organ in an MR slice from one point, look at the other readings, and add a second organ.
"""

import matplotlib.pyplot as plt
from pydicom.examples import get_path

import geoseg.io

scan = geoseg.io.read(get_path("overlay"))
spleen = (160, 380)  # row, column

result = geoseg.segment(scan.array, spleen, spacing=scan.spacing)
print(f"{result.mask.sum()} pixels, with a confidence of {result.confidence:.2f}")
result.plot(scan.array, spleen)

# %%
# A click can mean more than one thing. ``candidates`` gives the likeliest first.

click = (120, 75)
readings = geoseg.candidates(scan.array, click, count=3)
_, panels = plt.subplots(1, len(readings), figsize=(12, 3), layout="constrained", squeeze=False)
for reading, panel in zip(readings, panels[0], strict=True):
    reading.plot(scan.array, click, axes=panel)

# %%
# To correct a mask, pass it as ``prior``. A marker outside it adds a piece, an anti-marker inside
# it removes one, and the rest stays as it is.

markers = [spleen, (225, 317)]
corrected = geoseg.segment(scan.array, markers, prior=result.mask)
corrected.plot(scan.array, markers)
plt.show()
