"""
The paper's model, step by step
===============================

Build the energy of Roberts, Chen and Irion from the public kernels, and minimise it. Numbers in
brackets are the paper's equations.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike
from pydicom.examples import get_path

import geoseg.io


def show(**pictures: ArrayLike) -> None:
    """Draw some arrays side by side."""
    _, panels = plt.subplots(1, len(pictures), figsize=(10, 4), layout="constrained")
    for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
        panel.imshow(picture, cmap="gray")
        panel.set(title=title.replace("_", " "), xticks=[], yticks=[])


image = geoseg.io.read(get_path("overlay")).array
z = (image - image.min()) / np.ptp(image)
markers = geoseg.polygon([(150, 376), (150, 386), (175, 382), (175, 372)], z.shape)

# %%
# Smoothing (15) removes noise and keeps edges. The geodesic distance (11) is marched over the
# smoothed image, so it stays flat inside the object and jumps at its edge.

distance = geoseg.geodesic_distance(z, markers)
show(smoothed=geoseg.smooth(z), geodesic_distance=distance)

# %%
# The energy (18) is a weight on the boundary, which is low at edges, and a forcing, which is
# negative where a pixel fits the markers' mean and is near them.

lam, theta = 5, 10
weight = 1 / (1 + 1000 * np.square(np.gradient(z)).sum(axis=0))
c1, c2 = z[markers].mean(), z[~markers].mean()
forcing = lam * ((z - c1) ** 2 - (z - c2) ** 2) + theta * distance
show(weight=weight, negative_forcing=forcing < 0)

# %%
# AOS (22) minimises it. ``models.Geodesic`` does all of the above, and also updates the means (19).

solution = geoseg.minimize(forcing, weight, solver=geoseg.solvers.AOS(), init=markers)
result = geoseg.segment(image, markers, model=geoseg.models.Geodesic(lam=lam, theta=theta))
print(f"Dice between the two masks: {geoseg.dice(solution.mask, result.mask):.3f}")
result.plot(image, markers)
plt.show()
