"""
One click
=========

Find an organ in an MR slice from one point, compare candidate masks, and add a second organ.
"""

import matplotlib.pyplot as plt
from pydicom.examples import get_path

import geoseg.io

scan = geoseg.io.read(get_path("overlay"))

# A point is given as (row, column).
spleen = (160, 380)

result = geoseg.segment(scan.array, spleen, spacing=scan.spacing)
print(f"{result.mask.sum()} pixels, with a confidence of {result.confidence:.2f}")
result.plot(scan.array, spleen)

# %%
# A click may fit more than one object. ``candidates`` returns several masks, the likeliest first.

click = (120, 75)
candidates = geoseg.candidates(scan.array, click, count=3)
_, panels = plt.subplots(1, len(candidates), figsize=(12, 3), layout="constrained", squeeze=False)
for candidate, panel in zip(candidates, panels[0], strict=True):
    candidate.plot(scan.array, click, axes=panel)

# %%
# To correct a mask, pass it as ``prior``. A marker outside the prior adds a piece, and an
# anti-marker inside the prior removes a piece. The rest of the mask stays as it is.

markers = [spleen, (225, 317)]
corrected = geoseg.segment(scan.array, markers, prior=result.mask)
corrected.plot(scan.array, markers)
plt.show()
