"""Labels in chunks, and reading an image only around its prompts."""

from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_array_equal
from samples import FIRST, MARKER

from geoseg._napari import segmenting
from geoseg._napari.chunks import ChunkedArray, count_labels, empty_pyramid
from geoseg._napari.pixels import NO_INDICES
from geoseg._napari.segmenting import PixelSource, SegmentArguments, SegmenterCache
from geoseg.models import AutoGeodesic

SHAPE = (2, 3, 200, 300)
INDICES = basic_indices(SHAPE, min_dims=0, allow_ellipsis=False).map(np.index_exp.__getitem__)


@given(st.lists(st.tuples(INDICES, st.integers(0, 3)), max_size=4), INDICES)
def test_a_level_behaves_as_an_array(writes, index):
    (level,), plain = empty_pyramid([SHAPE], np.uint8), np.zeros(SHAPE, np.uint8)
    for where, value in writes:
        level[where] = plain[where] = value
    assert_array_equal(np.asarray(level[index]), plain[index])
    (array,), points = level.arrays, ([1, 0], [2, 2], [199, 5], [128, 127])
    assert_array_equal(level[points], plain[points])
    assert array.counts((1,)) == count_labels(plain[1])
    assert_array_equal(array.pixels((1,), 2), np.flatnonzero(plain[1] == 2))
    assert all(chunk.any() for chunk in array.chunks.values())


def test_every_level_shows_the_objects_of_all_with_the_finer_on_top():
    fine, coarse = empty_pyramid([(1000, 800), (250, 200)], np.uint8)
    coarse[100:200, 50:100] = 1
    fine[440:480, 240:280] = 2
    expected = np.zeros(fine.shape)
    expected[400:800, 200:400], expected[440:480, 240:280] = 1, 2
    assert_array_equal(np.asarray(fine), expected)
    assert_array_equal(np.asarray(coarse), expected[2::4, 2::4])
    for low, high in fine.boxes():
        expected[low[0] : high[0] + 1, low[1] : high[1] + 1] = 0
    assert not expected.any()


def test_a_copy_stores_no_pixels_for_the_inside_of_an_object():
    plain, array = np.zeros((5000, 700), np.uint8), ChunkedArray((5000, 700), np.uint8)
    plain[3900:4500, 100:] = 7
    array.copy_from(plain)
    assert_array_equal(array.pixels((), 7), np.flatnonzero(plain))
    assert array.chunks[32, 2].strides == (0, 0)
    array[[4100], [300]] = 1
    assert array.counts(()) == {7: 600 * 600 - 1, 1: 1}


class Disc:
    """An image that is computed where it is read."""

    shape = (50_000, 50_000)

    def __init__(self, radius):
        self.radius, self.reads = radius, []

    def __getitem__(self, box):
        rows, columns = np.ogrid[box]
        self.reads.append((rows.size, columns.size))
        return (rows - 49_000) ** 2 + (columns - 30_000) ** 2 <= self.radius**2


def click_at(pixel, shape):
    markers = np.ravel_multi_index(np.transpose([pixel]), shape)
    return SegmentArguments(markers, NO_INDICES, None, None, AutoGeodesic(), 0)


@pytest.mark.parametrize(("radius", "reads"), [(40, 1), (560, 2), (900, 2)])
def test_a_lazy_image_is_read_only_as_far_as_its_object_goes(radius, reads):
    source, cache = PixelSource([disc := Disc(radius)], (), (1, 1), is_lazy=True), SegmenterCache()
    found = cache.segment(source, click_at((49_000, 30_000), disc.shape), None)
    assert (len(disc.reads), found.is_cut_off) == (reads, False)
    assert max(disc.reads[0]) < 1100
    rows, columns = np.unravel_index(found.pixels, disc.shape)
    assert np.hypot(rows - 49_000, columns - 30_000).max() < radius + 1
    assert len(found.pixels) == pytest.approx(np.pi * radius**2, rel=0.01)


def test_an_object_larger_than_the_largest_read_says_so(monkeypatch):
    monkeypatch.setattr(segmenting, "MAX_READ_PIXELS", 2**20)
    source = PixelSource([Disc(560)], (), (1, 1), is_lazy=True)
    assert SegmenterCache().segment(source, click_at((49_000, 30_000), Disc.shape), None).is_cut_off


def test_markers_too_far_apart_are_refused():
    far = click_at((0, 0), Disc.shape)._replace(anti_markers=np.array([2 * 10**9 + 40_000]))
    with pytest.raises(ValueError, match="span too many pixels"):
        SegmenterCache().segment(PixelSource([Disc(9)], (), (1, 1), is_lazy=True), far, None)


@given(st.data())
def test_the_box_that_is_read_holds_its_points(data):
    shape = data.draw(st.lists(st.integers(1, 9000), min_size=2, max_size=3))
    spacing = [data.draw(st.sampled_from([0.1, 1, 5])) for _ in shape]
    points = np.array([[data.draw(st.integers(0, n - 1)) for n in shape] for _ in range(2)])
    source = PixelSource([np.broadcast_to(0, shape)], (), tuple(spacing))
    low, high = segmenting._box_around(points, 2**20, source)
    assert ((low >= 0) & (low <= points) & (points <= high) & (high < shape)).all()
    low, high = segmenting._box_around(points[:1], 2**20, source)
    assert np.prod(high - low + 1) <= 2**21


def test_one_segmenter_serves_until_the_pixels_change(monkeypatch):
    constructor = Mock(wraps=segmenting.Segmenter)
    monkeypatch.setattr(segmenting, "Segmenter", constructor)
    # The pixels are in Fortran order, so that their checksum needs a copy.
    cache, source = SegmenterCache(), PixelSource([pixels := 1.0 * FIRST.T.copy().T], (), (1, 1))
    for count in 1, 1, 2, 2:
        pixels[0, 0] = count / 100
        cache.segment(source, click_at(MARKER, FIRST.shape), None)
        assert constructor.call_count == count
