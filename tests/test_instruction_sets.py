import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import GRIDS, blob

from geoseg import _ext, segment
from geoseg._ext.runner import instruction_sets
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual


@pytest.mark.parametrize("vectors", instruction_sets()[1:])
@pytest.mark.parametrize(("shape", "spacing"), GRIDS[:4])
@pytest.mark.parametrize(
    "options",
    [
        {"model": Geodesic(), "solver": AOS(max_iter=60)},
        {"model": Geodesic(), "solver": PrimalDual()},
        {},
    ],
)
def test_vector_and_baseline_kernels_agree_to_the_bit(
    monkeypatch, vectors, shape, spacing, options
):
    image, centre = blob(shape)

    def run(instruction_set):
        for name, module in _ext.load(instruction_set).items():
            monkeypatch.setattr(_ext, name, module)
        return vars(segment(image, centre, np.zeros(len(shape)), spacing=spacing, **options))

    plain, fast = run("baseline"), run(vectors)
    for name in plain:
        assert_array_equal(fast[name], plain[name], err_msg=name)


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(ImportError, match=r"GEOSEG_SIMD is 'mmx'.* baseline"):
        _ext.load("mmx")
