import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import GRIDS, blob

from geoseg import _ext, segment
from geoseg._ext.runner import instruction_sets
from geoseg.models import ChanVese, Geodesic, Liu, LiuGeodesic, RadaChenGeodesic
from geoseg.solvers import AOS, PrimalDual


@pytest.mark.parametrize("vectors", instruction_sets()[1:])
@pytest.mark.parametrize(("shape", "spacing"), GRIDS[:4])
@pytest.mark.parametrize(
    "options",
    [
        {"model": Geodesic(), "solver": AOS(max_iter=60)},
        {"model": Geodesic(), "solver": PrimalDual()},
        {"model": LiuGeodesic(), "solver": AOS(max_iter=20)},
        {"model": RadaChenGeodesic(), "solver": AOS(max_iter=20)},
        {"model": ChanVese(), "solver": AOS(max_iter=20)},
        {"model": Liu(), "solver": PrimalDual(max_iter=20)},
        {},
    ],
)
def test_vector_and_baseline_kernels_agree_to_the_bit(
    monkeypatch, vectors, shape, spacing, options
):
    image, centre = blob(shape)
    anti_marker = (
        np.zeros(len(shape)) if options.get("model", Geodesic)._takes_anti_markers else None
    )

    def run(instruction_set):
        for name, module in _ext.load(instruction_set).items():
            monkeypatch.setattr(_ext, name, module)
        return vars(segment(image, centre, anti_marker, spacing=spacing, **options))

    plain, fast = run("baseline"), run(vectors)
    for name in plain:
        assert_array_equal(fast[name], plain[name], err_msg=name)


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(ImportError, match=r"GEOSEG_SIMD is 'mmx'.* baseline"):
        _ext.load("mmx")
