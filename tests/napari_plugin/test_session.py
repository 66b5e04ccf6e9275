"""What the napari plugin remembers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN, ball

from geoseg import Segmenter
from geoseg._napari.session import Session
from geoseg.models import AutoGeodesic, Geodesic

OTHER = (28, 14)
NESTED = 0.5 * ball((121, 121), (60, 60), 15) + 0.5 * ball((121, 121), (60, 60), 40)


def finish(session, model=None, image=DISCS):
    for plan in list(session.waiting.values()):
        result = plan.run(Segmenter(image), image.shape, model or AutoGeodesic(), None)
        session.commit(plan, result.mask)
    return session.labels


def click(session, label, *path, remove=False, **options):
    session.mark(label, np.array(path, float), remove)
    return finish(session, **options)


@pytest.fixture
def session():
    return Session(np.zeros(DISCS.shape, np.uint8))


def test_clicks_add_and_remove_pieces(session):
    assert_array_equal(click(session, 3, MARKER), 3 * FIRST)
    assert_array_equal(click(session, 3, OTHER), 3 * (FIRST | TWIN))
    assert_array_equal(click(session, 3, MARKER, remove=True), 3 * TWIN)
    assert session.next_label() == 4


def test_a_stroke_is_joined_up_and_cut_at_the_frame(session):
    session.mark(1, np.array([(12, 46), (12, 1e9)]), False)
    session.mark(2, np.array([(-5.0, 3)]), False)
    session.mark(3, np.array([(5.0, 60), (5, 70)]), False)
    assert list(session.waiting) == [1, 3]
    assert session.waiting[3].markers.tolist() == [5 * 64 + x for x in range(60, 64)]


def test_a_click_that_overtakes_another_keeps_both(session):
    session.mark(1, np.array([MARKER], float), False)
    assert_array_equal(click(session, 1, OTHER), FIRST | TWIN)


def test_another_tools_label_is_corrected_and_its_neighbours_are_left_alone():
    labels = np.asfortranarray(7 * TWIN.astype(np.int32))
    labels[:10] = 2
    expected = np.where(FIRST & (labels == 0), 7, labels)
    assert_array_equal(click(Session(labels), 7, MARKER), expected)


def test_the_papers_model_starts_again_but_will_not_replace_another_tools_work(session):
    model = Geodesic(theta=5)
    click(session, 1, MARKER)
    assert click(session, 1, OTHER, model=model)[[12, 28], [48, 14]].all()
    session.labels[0, 0] = 1
    with pytest.raises(ValueError, match="cannot correct a prior"):
        click(session, 1, MARKER, model=model)


def test_grow_takes_the_last_step_again_and_gives_back_what_it_took():
    session = Session(np.where(NESTED > 0, 5, 0))
    small = click(session, 1, (60, 60), image=NESTED).copy()
    assert_array_equal(small == 1, NESTED == 1)
    session.again(1)
    assert_array_equal(finish(session, AutoGeodesic(grow=2), NESTED), NESTED > 0)
    session.again(1)
    assert_array_equal(finish(session, image=NESTED), small)


def test_undo_and_grow_keep_what_was_painted_since(session):
    click(session, 1, MARKER)
    session.labels[MARKER] = 9
    session.again(1)
    assert not session.waiting
    assert session.undo() == 1
    assert np.argwhere(session.labels).tolist() == [list(MARKER)]
    assert session.undo() is None


@given(
    st.lists(st.tuples(st.integers(1, 3), st.integers(0, 39), st.integers(0, 63), st.booleans()))
)
def test_undo_gives_back_exactly_each_earlier_mask(clicks):
    session, earlier = Session(2 * TWIN.astype(np.uint8)), []
    for label, row, column, remove in clicks[:6]:
        earlier.append(session.labels.copy())
        click(session, label, (row, column), remove=remove)
    while earlier:
        session.undo()
        assert_array_equal(session.labels, earlier.pop())


@pytest.mark.parametrize("label", [0, 256])
def test_a_label_that_the_array_cannot_hold_is_refused(session, label):
    with pytest.raises(ValueError, match=f"cannot hold an object {label}"):
        click(session, label, MARKER)


def test_painting_while_a_click_runs_is_kept(session):
    expected = click(session, 1, MARKER) | TWIN
    session.mark(1, np.array([OTHER], float), False)
    for labels in session.labels, expected:
        labels[0, 0], labels[12, 50] = 1, 0
    assert_array_equal(finish(session), expected)


def test_the_papers_model_can_remove_its_only_piece(session):
    assert click(session, 1, MARKER, model=Geodesic()).any()
    assert not click(session, 1, MARKER, remove=True, model=Geodesic()).any()
