"""Drawing a result over its image."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from samples import DISCS, MARKER, ball

from geoseg import segment


def test_a_slice_is_outlined_where_its_mask_is():
    colour = np.stack([DISCS] * 3)
    result = segment(colour, MARKER, channel_axis=0)
    (axes,) = result.plot(colour, MARKER, (3, 5), channel_axis=0, axes=Figure().subplots())
    outline = axes.collections[0].get_paths()[0].vertices
    assert (outline.min(axis=0).tolist(), outline.max(axis=0).tolist()) == (
        [41.5, 5.5],
        [54.5, 18.5],
    )
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[48, 12]], [[5, 3]]]


def test_a_volume_has_three_planes_through_the_marker_in_true_proportion():
    spacing = (3, 1, 2)
    image = ball((9, 30, 20), (4, 15, 10), 9, spacing)
    result = segment(image, (4, 14, 11), spacing=spacing)
    panels = result.plot(image, (4, 14, 11), spacing=spacing, axes=Figure().subplots(1, 3))
    assert [axes.get_title() for axes in panels] == ["slice 4", "row 14", "column 11"]
    assert [axes.get_aspect() for axes in panels] == [0.5, 1.5, 3]


def test_the_wrong_image_or_axes_are_refused():
    result = segment(DISCS, MARKER)
    with pytest.raises(ValueError, match="mask's shape"):
        result.plot(DISCS.T)
    with pytest.raises(ValueError, match="axes must be 1"):
        result.plot(DISCS, axes=Figure().subplots(1, 2))
