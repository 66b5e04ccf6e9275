"""Compare the extension's result with Python's."""

import numpy as np
from nearest import nearer

import geoseg

image = np.random.default_rng(0).normal(0, 0.05, (40, 64)).astype(np.float32)
image[:, 20:] += 1
first, second = np.zeros((2, *image.shape), bool)
first[20, 18] = second[20, 60] = True
from_first = geoseg.geodesic_distance(image, first, sweeps=20)
from_second = geoseg.geodesic_distance(image, second, sweeps=20)
expected = from_first < from_second
np.testing.assert_array_equal(nearer(image, first, second), expected)
print(f"Cython and Python give the same {expected.sum()} pixels to the first marker")
