"""`tune`, and `geoseg tune`."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN, ball, grids, noisy, scattered, textured

import geoseg
from geoseg import dice, models, segment, tune
from geoseg._cli import main
from geoseg._distance import Distance
from geoseg._tuning.grid import ParameterGrid
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual

CASE = {"image": DISCS, "markers": MARKER, "truth": FIRST}


def faint_case(seed):
    """A disc that is only a little fainter than its neighbour. The default θ takes both."""
    truth, other = ball((50, 70), (24 + seed, 20), 11), ball((50, 70), (25, 52), 14)
    image = noisy(truth + 1.2 * other, 0.02, seed)
    image[:, -2:] = 12  # This strong edge leaves all the others weak.
    return {"image": image, "markers": (24 + seed, 20), "truth": truth}


def score(cases, model, solver):
    scores = []
    for case in cases:
        arguments = {key: value for key, value in case.items() if key != "truth"}
        scores.append(dice(segment(**arguments, model=model, solver=solver).mask, case["truth"]))
    return np.mean(scores)


def test_the_tuned_model_suits_other_images_under_either_solver():
    tuning, others = tune(map(faint_case, range(3))), [faint_case(3), faint_case(4)]
    assert score(others, Geodesic(), tuning.solver) < 0.7
    assert min(score(others, tuning.model, solver) for solver in (tuning.solver, None)) > 0.95
    assert tuning.left_out_score > 0.95
    assert len(tuning.scores) > np.prod([len(values) for values in tuning.grid.values()]) + 1
    assert "with each case left out" in repr(tuning)


@settings(max_examples=15)
@given(
    st.lists(grids(), min_size=1, max_size=3), st.floats(0, 50), st.floats(0, 500), st.booleans()
)
def test_the_chosen_model_scores_no_worse_than_the_one_given(layouts, lam, theta, is_wide):
    cases = []
    for shape, spacing, rng in layouts:
        image, markers = textured(shape, rng), scattered(shape, rng)
        truth = markers | (image > 0)
        cases.append({"image": image, "markers": markers, "truth": truth, "spacing": spacing})
    model = Geodesic(lam=lam, theta=theta, sweeps=3)
    with warnings.catch_warnings(action="ignore"):
        tuning = tune(cases, model, grid=None if is_wide else {"theta": [1e3, 1e4]})
    assert score(cases, tuning.model, tuning.solver) >= score(cases, model, tuning.solver)


@pytest.mark.filterwarnings("ignore:the best model")
@pytest.mark.parametrize("name", sorted(set(models.__all__) - {"AutoGeodesic"}))
def test_every_model_of_the_paper_gets_the_scores_that_segment_gives(name):
    model, case = getattr(models, name)(), faint_case(0) | {"init": ball((50, 70), (24, 20), 5)}
    if name == "Nguyen":
        case["anti_markers"] = (25, 52)
    solver = None if name in ("Liu", "Nguyen", "Geodesic") else AOS(max_iter=15)
    tuning = tune([case], model, solver=solver)
    assert len(tuning.grid) == (1 if name.endswith("ChanVese") else 2)
    for each in [tuning.model, *list(tuning.scores)[::25]]:
        assert tuning.scores[each] == score([case], each, tuning.solver)
    assert tuning.plot().get_title().startswith(name)
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_each_distance_is_computed_once_for_any_number_of_workers(monkeypatch):
    calls, measure = [], Distance._distance
    monkeypatch.setattr(Distance, "_distance", lambda *a: calls.append(1) or measure(*a))
    grid, reports = {"theta": [1, 30], "lam": [2, 20], "beta": [1000, 500]}, []
    cases = [faint_case(0), faint_case(1)]
    alone = tune(cases, grid=grid, callback=reports.append)
    # Each case needs a distance for the given model's β, and then one for each β of the grid.
    assert len(calls) == len(cases) * 3
    assert tune(cases, grid=grid, workers=2).scores == alone.scores
    assert [each.iteration for each in reports if each.stage == "tune"] == list(range(1, 10))
    assert alone.left_out_score is None


def test_the_middle_of_a_plateau_is_chosen_over_a_slightly_better_edge():
    grid = ParameterGrid.checked(Geodesic(), {"theta": range(8)})
    scores = dict(zip(grid.positions(), [0, 0.903, 0.9, 0.9, 0.9, 0.9, 0.5, 0.89], strict=True))
    assert grid.middle_of_plateau(scores) == (3,)
    assert grid.middle_of_plateau(scores, floor=0.902) == (1,)


def test_a_choice_on_the_edge_of_the_grid_gets_a_warning():
    with pytest.warns(UserWarning, match="theta=10.0, on the edge of the grid"):
        tune([CASE], Geodesic(theta=0), grid={"theta": [10, 0.01, 0.1]})


def test_a_case_that_is_left_out_does_not_help_to_choose():
    # Two cases want one disc and two want both, so the other three always outvote a case.
    tuning = tune([CASE, CASE | {"truth": FIRST | TWIN}] * 2, grid={"theta": [0, 10]})
    assert tuning.scores[tuning.model] == pytest.approx(5 / 6, abs=0.03)
    assert tuning.left_out_score == pytest.approx(2 / 3, abs=0.03)


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        ([], {}, "cases is empty"),
        (CASE, {}, "a list of dicts"),
        ([CASE, DISCS], {}, r"cases\[1\]: it must be a dict"),
        ([{"image": DISCS, "markers": MARKER}], {}, r"cases\[0\]: it has no truth"),
        ([CASE | {"marker": MARKER}], {}, "the key 'marker'"),
        ([CASE | {"markers": (99, 0)}], {}, r"cases\[0\]: markers has the point"),
        ([CASE | {"truth": FIRST.T}], {}, "truth must have the shape"),
        ([CASE | {"truth": 0 * FIRST}], {}, "truth is empty"),
        ([CASE | {"prior": FIRST}], {}, "cannot correct a prior"),
        ([CASE], {"model": models.AutoGeodesic()}, "one of the paper's models"),
        ([CASE], {"model": models.ChanVese(), "solver": PrimalDual()}, "cannot be PrimalDual"),
        ([CASE], {"grid": {"gamma": [1]}}, "Geodesic has no gamma"),
        ([CASE], {"grid": {"theta": 3}}, "must be a sequence"),
        ([CASE], {"grid": {"theta": []}}, "has no values"),
        ([CASE], {"grid": {"theta": [-1]}}, "theta must be between"),
    ],
)
def test_bad_arguments_are_refused_by_name(cases, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tune(cases, **options)


@pytest.fixture
def manifest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = ["image,row,col,truth,output"]
    for seed in range(4):
        case = faint_case(seed)
        np.save(f"{seed}.npy", case["image"])
        np.save(f"true{seed}.npy", case["truth"])
        truth = f"true{seed}.npy" if seed < 3 else ""
        lines.append(f"{seed}.npy,{24 + seed},20,{truth},masks/{seed}.npy")
    Path("jobs.csv").write_text("\n".join(lines))
    return Path("jobs.csv")


def test_the_printed_flags_give_a_batch_the_tuned_masks(manifest, capfd):
    words = ["--window", "-0.1,1", "--set", "mu=0.5", "--plot", "map.png"]
    assert main(["tune", "jobs.csv", *words]) == 0
    flags, summary = capfd.readouterr()
    assert "on 3 of 4 rows, and" in summary
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    assert main(["batch", "jobs.csv", *shlex.split(flags)]) == 0
    cases = [faint_case(seed) | {"window": (-0.1, 1)} for seed in range(4)]
    tuning, last = geoseg.tune(cases[:3], Geodesic(mu=0.5)), cases[3]
    del last["truth"]
    expected = segment(**last, model=tuning.model, solver=tuning.solver).mask
    assert_array_equal(np.load("masks/3.npy"), expected)


@pytest.mark.parametrize(
    ("old", "new", "command", "message"),
    [
        ("true1.npy", "none.npy", "tune", "jobs.csv: line 3: "),
        ("25,20", "25,99", "tune", "jobs.csv: line 3: "),
        ("25,20", ",", "tune", "line 3: it has no markers"),
        ("truth", "mask", "tune", "the columns image and truth"),
        ("", "", "tune --grid grow=1,2", "Geodesic has no grow"),
        ("true0.npy", "map.png", "tune --plot map.png --force", "never overwritten"),
        ("masks/0.npy", "true1.npy", "batch --force", "which is an input of line 3"),
    ],
)
def test_a_bad_manifest_is_refused_by_its_line(manifest, capfd, old, new, command, message):
    manifest.write_text(manifest.read_text().replace(old, new))
    assert main([*command.split(), "jobs.csv"]) == 1
    out, error = capfd.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert message in error
