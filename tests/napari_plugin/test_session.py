"""The history of each object in the napari plugin: its edits, undo, and the sidecar."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN, ball
from scipy import ndimage

from geoseg import candidates
from geoseg._napari import sidecar
from geoseg._napari.edits import NO_PATH, Edit, edit_from_drag
from geoseg._napari.objects import ObjectId
from geoseg._napari.operations import BY_NAME, ObjectRegion, Operation
from geoseg._napari.segmenting import PixelSource, SegmenterCache
from geoseg._napari.session import Session
from geoseg.models import AutoGeodesic, Geodesic

OTHER = (28, 14)
NESTED = 0.5 * ball((121, 121), (60, 60), 15) + 0.5 * ball((121, 121), (60, 60), 40)


def queue_prompt(session, label, *path, remove=False, tool="stroke", model=None, time=()):
    shape = session.labels(0, time).shape
    if edit := edit_from_drag(np.array(path, float), shape, tool, remove):
        edit = replace(edit, model=model or AutoGeodesic())
        session.add_plan(session.make_plan(ObjectId(label, time), 0, edit))


def finish(session, image=DISCS):
    while plan := next(iter(session.waiting.values()), None):
        source = PixelSource([image], plan.object_id.time, (1,) * len(plan.shape))
        session.commit(plan, plan.run(partial(SegmenterCache().segment, source, callback=None)))
    return session.levels[0]


def click(session, label, *path, image=DISCS, **options):
    queue_prompt(session, label, *path, **options)
    return finish(session, image)


@pytest.fixture
def session():
    return Session(np.zeros(DISCS.shape, np.uint8))


def test_clicks_add_and_remove_pieces(session):
    assert_array_equal(click(session, 3, MARKER), 3 * FIRST)
    assert_array_equal(click(session, 3, OTHER), 3 * (FIRST | TWIN))
    assert_array_equal(click(session, 3, MARKER, remove=True), 3 * TWIN)
    assert session.unused_label() == 4


def test_a_stroke_is_joined_up_and_cut_at_the_border(session):
    queue_prompt(session, 1, (12, 46), (12, 1e9))
    queue_prompt(session, 2, (-5, 3))
    queue_prompt(session, 3, (5, 60), (5, 70))
    assert list(session.waiting) == [ObjectId(1), ObjectId(3)]
    assert session.edits(ObjectId(3))[0].markers.tolist() == [5 * 64 + x for x in range(60, 64)]


def test_a_click_that_overtakes_another_keeps_both(session):
    queue_prompt(session, 1, MARKER)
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
    session.levels[0][0, 0] = 1
    with pytest.raises(ValueError, match="cannot correct a prior"):
        click(session, 1, MARKER, model=model)


def test_grow_takes_the_last_step_again_and_gives_back_what_it_took():
    session = Session(np.where(NESTED > 0, 5, 0))
    small = click(session, 1, (60, 60), image=NESTED).copy()
    assert_array_equal(small == 1, NESTED == 1)
    session.repeat_with_model(ObjectId(1), AutoGeodesic(grow=2))
    assert_array_equal(finish(session, NESTED), NESTED > 0)
    session.repeat_with_model(ObjectId(1), AutoGeodesic())
    assert_array_equal(finish(session, image=NESTED), small)


def test_undo_and_grow_keep_what_was_painted_since(session):
    click(session, 1, MARKER)
    session.levels[0][MARKER] = 9
    assert not session.repeat_with_model(ObjectId(1), AutoGeodesic())
    assert not session.waiting
    assert session.undo() == ObjectId(1)
    assert np.argwhere(session.levels[0]).tolist() == [list(MARKER)]
    assert session.undo() is None


@given(
    st.lists(st.tuples(st.integers(1, 3), st.integers(0, 39), st.integers(0, 63), st.booleans()))
)
def test_undo_and_redo_give_back_exactly_each_mask(clicks):
    session, earlier = Session(2 * TWIN.astype(np.uint8)), []
    for label, row, column, remove in clicks[:6]:
        earlier.append(session.levels[0].copy())
        click(session, label, (row, column), remove=remove)
    masks = [*earlier, session.levels[0].copy()]
    for expected in masks[-2::-1]:
        session.undo()
        assert_array_equal(session.levels[0], expected)
    for expected in masks[1:]:
        session.redo()
        assert_array_equal(session.levels[0], expected)
    assert session.redo() is None


@pytest.mark.parametrize("label", [0, 256])
def test_a_label_that_the_array_cannot_hold_is_refused(session, label):
    with pytest.raises(ValueError, match=f"cannot hold an object {label}"):
        click(session, label, MARKER)


def test_painting_while_a_click_runs_is_kept(session):
    expected = click(session, 1, MARKER) | TWIN
    queue_prompt(session, 1, OTHER)
    for labels in session.levels[0], expected:
        labels[0, 0], labels[12, 50] = 1, 0
    assert_array_equal(finish(session), expected)


def test_the_papers_model_can_remove_its_only_piece(session):
    assert click(session, 1, MARKER, model=Geodesic()).any()
    assert not click(session, 1, MARKER, remove=True, model=Geodesic()).any()


def test_a_new_edit_ends_redo(session):
    click(session, 1, MARKER)
    session.undo()
    click(session, 1, OTHER)
    assert session.redo() is None
    assert_array_equal(session.levels[0], TWIN)


def test_any_prompt_can_be_deleted_and_painting_stays(session):
    click(session, 1, MARKER)
    session.levels[0][0, :3] = 1
    click(session, 1, OTHER)
    session.levels[0][0, 2:5] = 0, 1, 1
    painted = np.zeros_like(FIRST)
    painted[0, [0, 1, 3, 4]] = True
    session.delete_prompts(ObjectId(1), [0])
    assert_array_equal(finish(session), TWIN | painted)
    session.delete_prompts(ObjectId(1), [1])
    assert_array_equal(finish(session), painted)
    session.undo()
    assert_array_equal(session.levels[0], TWIN | painted)
    assert [each.is_painting_only for each in session.edits(ObjectId(1))] == [True, False]


@pytest.mark.parametrize("remove", [False, True])
def test_deleting_a_prompt_restores_another_tools_labels(remove):
    session = Session(labels := np.where(FIRST, 1 if remove else 5, 0))
    before = labels.copy()
    assert (click(session, 1, MARKER, remove=remove) != before).any()
    click(session, 1, OTHER)
    session.delete_prompts(ObjectId(1), [0])
    assert_array_equal(finish(session), before + TWIN)


def test_candidates_come_in_turn_and_then_the_first_again():
    session = Session(np.zeros(NESTED.shape, int))
    areas = [click(session, 1, (60, 60), image=NESTED).sum()]
    while len(areas) < 2 or areas[-1] != areas[0]:
        assert session.repeat_with_next_candidate(ObjectId(1))
        areas.append(finish(session, NESTED).sum())
    assert areas[:-1] == [each.mask.sum() for each in candidates(NESTED, (60, 60), count=5)]
    assert (NESTED > 0).sum() in areas


LASSO = (3, 48), (6, 56), (12, 57), (18, 56), (21, 48), (18, 40), (12, 39), (6, 40)


@pytest.mark.parametrize(("tool", "path"), [("box", [(19, 55), (5, 41)]), ("lasso", LASSO)])
def test_a_box_or_a_lasso_adds_or_removes_an_object_and_finds_its_depth(session, tool, path):
    click(session, 1, OTHER)
    assert_array_equal(click(session, 1, *path, tool=tool), FIRST | TWIN)
    assert_array_equal(click(session, 1, *path, tool=tool, remove=True), TWIN)
    volume = ball((21, 40, 64), (10, *MARKER), 6)
    on_slice = [(10, *point) for point in path]
    found = click(Session(np.zeros(volume.shape, int)), 1, *on_slice, tool=tool, image=volume)
    assert_array_equal(found, volume)


def test_a_lasso_leaves_out_what_its_box_would_take(session):
    image = np.zeros(DISCS.shape)
    image[10:30, 10:30] = 1
    found = click(session, 1, (8, 8), (8, 32), (32, 8), tool="lasso", image=image)
    assert found[12, 12]
    assert not found[28, 28]


def test_a_box_with_no_width_is_refused(session):
    with pytest.raises(ValueError, match="the box is too thin"):
        queue_prompt(session, 1, (5, 5), (5, 30), tool="box")


def test_each_time_point_has_its_own_objects():
    cine, session = np.array([FIRST, TWIN]), Session(np.zeros((2, *FIRST.shape), int))
    click(session, 1, OTHER, time=(1,), image=cine)
    assert_array_equal(click(session, 1, MARKER, time=(0,), image=cine), cine)
    assert session.undo() == ObjectId(1, (0,))
    assert session.labels(0, (1,)).counts() == {1: TWIN.sum()}


def test_two_quick_clicks_are_two_steps_of_undo(session):
    for point in MARKER, OTHER:
        queue_prompt(session, 1, point)
    session.undo()
    assert len(session.edits(ObjectId(1))) == 1
    session.redo()
    assert_array_equal(finish(session), FIRST | TWIN)
    session.undo()
    assert_array_equal(session.levels[0], FIRST)


def operate(session, name, *values):
    session.add_plan(
        session.make_plan(ObjectId(1), 0, Edit(NO_PATH, operation=Operation(name, values)))
    )
    return finish(session)


def test_an_operation_leaves_other_objects_and_is_applied_again_after_a_deletion(session):
    session.levels[0][12, 55] = 9
    click(session, 1, MARKER)
    click(session, 1, OTHER)
    assert operate(session, "grow", 1)[12, 55] == 9
    assert not session.repeat_with_next_candidate(ObjectId(1))
    session.delete_prompts(ObjectId(1), [0])
    assert_array_equal(finish(session) == 1, ndimage.binary_dilation(TWIN))


def test_holes_are_filled_in_the_planes_across_one_axis():
    tube = np.ones((5, 3, 3), bool)
    tube[:, 1, 1] = False
    region = ObjectRegion(tube, tube[..., None], (1, 1, 1))
    assert [BY_NAME["fill_holes"](region, axis).all() for axis in range(3)] == [True, False, False]


def encoded_sidecar(session):
    return sidecar.encode(
        sidecar.Sidecar({1: "a\u809d"}, {1: "#ff8000"}, [DISCS.shape], session.histories())
    )


def test_a_history_goes_on_from_its_sidecar_as_it_would_have(session):
    click(session, 1, MARKER, model=Geodesic(lam=(5, 6)))
    session.levels[0][0, :3] = 1
    click(session, 1, (22, 8), (34, 21), tool="box")
    operate(session, "grow", 1.0)
    again, saved = Session(session.levels[0].copy()), sidecar.decode(encoded_sidecar(session))
    again.restore(saved.histories)
    assert (saved.names, saved.colours) == ({1: "a\u809d"}, {1: "#ff8000"})
    assert encoded_sidecar(again) == encoded_sidecar(session)
    assert again.undo() is None
    for each in session, again:
        each.delete_prompts(ObjectId(1), [0])
    assert_array_equal(finish(again), finish(session))
    assert [again.levels[0][at] for at in (MARKER, OTHER, (0, 0))] == [0, 1, 1]


def test_a_sidecar_of_format_1_is_read():
    text = """{"format": 1, "labels": [{"label": 2, "name": "liver", "colour": null}],
        "shapes": [[4, 5]], "objects": [{"label": 2, "time": [], "level": 0, "confidence": 0.9,
        "pixels": [[6, 2], [11, 1]], "marks": [{"path": [[1.1, 0.9]], "markers": [[6, 1]],
        "anti_markers": [], "painted": [], "erased": [], "box": null, "model": "AutoGeodesic",
        "parameters": {"grow": 1.0}, "candidate": 0, "operation": null}]}]}"""
    saved = sidecar.decode(text.encode())
    ((label, _), _, (first,), pixels, confidence) = saved.histories[0]
    assert (saved.names, label, pixels.tolist(), confidence) == ({2: "liver"}, 2, [6, 7, 11], 0.9)
    assert (first.markers.tolist(), first.model) == ([6], AutoGeodesic(grow=1))
    for old, new, message in [
        ('"format": 1', '"format": 2', "its format is 2"),
        ("[11, 1]", "[11, 10]", "outside the labels"),
        ('"level": 0', '"level": -1', "on level -1"),
        ("AutoGeodesic", "os", "damaged"),
        ('"colour": null', '"colour": "red"', "colour"),
    ]:
        with pytest.raises(ValueError, match=message):
            sidecar.decode(text.replace(old, new).encode())
