"""Compare the extension's result with Python's."""

import numpy as np
from nearest import nearer

import geoseg

image = np.random.default_rng(0).normal(0, 0.05, (40, 64)).astype(np.float32)
image[:, 20:] += 1
first, second = np.zeros((2, *image.shape), bool)
first[20, 18] = second[20, 60] = True
a, b = (geoseg.geodesic_distance(image, markers, sweeps=20) for markers in (first, second))
np.testing.assert_array_equal(nearer(image, first, second), a < b)
print(f"Cython and Python give the same {(a < b).sum()} pixels to the first marker")
