"""Measure a growing disc in a loop that Numba compiles, and check it against `geoseg.segment`."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

import geoseg
from geoseg import cython_api, numba_api


def areas(frames: NDArray[Any], markers: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the marked object's area in each frame."""
    result = np.empty(len(frames), np.int64)
    # Each key is followed by its value: the solver is primal-dual, and θ is 3.
    options = cython_api.SOLVER, cython_api.SOLVER_PRIMAL_DUAL, cython_api.THETA, 3
    for index in range(len(frames)):
        mask, _ = numba_api.segment_geodesic(frames[index], markers, options=options)
        result[index] = mask.sum()
    return result


radius = np.hypot(*np.mgrid[-24:25, -24:25])
frames = np.array([radius <= size for size in (8, 12, 16)], np.float32)
centre = radius == 0
found = njit(areas)(frames, centre)

model, solver = geoseg.models.Geodesic(theta=3), geoseg.solvers.PrimalDual()
results = [geoseg.segment(frame, (24, 24), model=model, solver=solver) for frame in frames]
expected = [result.mask.sum() for result in results]
assert all(expected)
np.testing.assert_array_equal(found, expected)
print(f"Numba and Python find the same areas: {found}")
