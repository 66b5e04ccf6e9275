"""The gallery's examples find what their text says. `make docs` checks only that they run."""

import runpy
from pathlib import Path

import pytest

GALLERY = Path(__file__).parent.parent / "examples/gallery"


@pytest.mark.unsanitized
def test_the_volume_example_finds_the_brain(monkeypatch):
    pytest.importorskip("nibabel")
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    variables = runpy.run_path(str(GALLERY / "plot_2_volume.py"))

    # The scan is nearly black outside the brain.
    image, mask = variables["scan"].array, variables["result"].mask
    brain = image > image.mean()
    assert (mask & brain).sum() > 0.9 * (mask | brain).sum()
