"""Every build of the vector kernels gives the same bits.

The tests run this file as a script, in one child process for each instruction set.
"""

import hashlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from samples import GRIDS, blob

from geoseg import segment
from geoseg._ext.common.py_executor import instruction_sets
from geoseg.models import AutoGeodesic, ChanVese, Geodesic, Liu, LiuGeodesic, RadaChenGeodesic
from geoseg.models._base import accepts
from geoseg.solvers import AOS, PrimalDual

RUNS = [
    (Geodesic(), AOS(max_iter=60)),
    (Geodesic(), PrimalDual()),
    (LiuGeodesic(), AOS(max_iter=20)),
    (RadaChenGeodesic(), AOS(max_iter=20)),
    (ChanVese(), AOS(max_iter=20)),
    (Liu(), PrimalDual(max_iter=20)),
    (AutoGeodesic(), None),
]


def child(instruction_set):
    environment = os.environ | {"GEOSEG_SIMD": instruction_set}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    return subprocess.run(
        [sys.executable, __file__], env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("vectors", instruction_sets()[1:])
@pytest.mark.smoke
def test_vector_and_baseline_kernels_agree_to_the_bit(vectors):
    plain, fast = (child(name).stdout.splitlines() for name in ("baseline", vectors))
    assert (plain[0], fast[0]) == ("baseline", vectors)
    assert len(plain) == 1 + 4 * len(RUNS)
    assert fast[1:] == plain[1:]


def test_an_unknown_instruction_set_is_refused():
    assert "GEOSEG_SIMD is 'mmx', but this processor runs only baseline" in child("mmx").stderr


if __name__ == "__main__":
    print(sys.modules["geoseg._ext.aos.aos"].__name__.rpartition("_")[2])
    for shape, spacing in GRIDS[:4]:
        image, centre = blob(shape)
        for model, solver in RUNS:
            anti_marker = np.zeros(len(shape)) if accepts(model).anti_markers else None
            result = segment(
                image, centre, anti_marker, spacing=spacing, model=model, solver=solver
            )
            print(type(model).__name__, shape, hashlib.sha256(pickle.dumps(result)).hexdigest())
