"""Follow a growing disc through a film in one compiled loop, and compare with Python."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

import geoseg
from geoseg import cython_api, numba_api


def areas(film: NDArray[Any], markers: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return the marked object's area in each frame."""
    result = np.empty(len(film), np.int64)
    options = cython_api.SOLVER, cython_api.SOLVER_PRIMAL_DUAL, cython_api.THETA, 3
    for frame in range(len(film)):
        mask, _ = numba_api.segment_geodesic(film[frame], markers, options=options)
        result[frame] = mask.sum()
    return result


radius = np.hypot(*np.mgrid[-24:25, -24:25])
film = np.array([radius <= size for size in (8, 12, 16)], np.float32)
found = njit(areas)(film, radius == 0)

model, solver = geoseg.models.Geodesic(theta=3), geoseg.solvers.PrimalDual()
expected = [geoseg.segment(f, (24, 24), model=model, solver=solver).mask.sum() for f in film]
assert all(expected)
np.testing.assert_array_equal(found, expected)
print(f"Numba and Python find the same areas: {found}")
