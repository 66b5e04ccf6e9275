"""
The paper's model, step by step
===============================

Build the energy of Roberts, Chen and Irion from geoseg's public functions, and minimise it.
Numbers in brackets are the paper's equations.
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
# The paper calls the image z, once it is scaled to the range from 0 to 1.
z = (image - image.min()) / np.ptp(image)
markers = geoseg.polygon([(150, 376), (150, 386), (175, 382), (175, 372)], z.shape)

# %%
# Smoothing (15) removes noise and keeps edges. The geodesic distance (11) from the markers grows
# where the smoothed image changes, so it stays flat inside the object and jumps at its edge.

distance = geoseg.geodesic_distance(z, markers)
show(smoothed=geoseg.smooth(z), geodesic_distance=distance)

# %%
# The energy (18) has two terms. The *weight* is the cost of a boundary at each pixel, and is low on
# the image's edges. The *forcing* is the cost of putting a pixel inside the object. It is negative
# at a pixel that both lies near the markers and resembles them. To resemble them is to have an
# intensity closer to c1, the markers' mean, than to c2, the mean of the other pixels. The
# parameters λ and θ weigh the intensity and the distance.

lam, theta, beta = 5, 10, 1000
weight = 1 / (1 + beta * np.square(np.gradient(z)).sum(axis=0))
c1, c2 = z[markers].mean(), z[~markers].mean()
forcing = lam * ((z - c1) ** 2 - (z - c2) ** 2) + theta * distance
show(weight=weight, negative_forcing=forcing < 0)

# %%
# The paper minimises the energy by additive operator splitting, or AOS (22). ``models.Geodesic``
# does all of the above, and also updates the two means (19) as the mask changes.

solution = geoseg.minimize(forcing, weight, solver=geoseg.solvers.AOS(), init=markers)
result = geoseg.segment(image, markers, model=geoseg.models.Geodesic(lam=lam, theta=theta))
print(f"Dice between the two masks: {geoseg.dice(solution.mask, result.mask):.3f}")
result.plot(image, markers)
plt.show()
