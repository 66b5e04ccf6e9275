"""Properties that follow from convexity, tested on images that Hypothesis generates."""

from functools import partial
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import marked
from scipy import ndimage

from geoseg import models, segment
from geoseg.solvers import AOS, PrimalDual

FITTED = [models.ConvexChanVese(), models.SpencerChen(theta=3), models.Geodesic(theta=3)]
FITTED += [models.LiuGeodesic(theta=3)]
PAIRS = [(model, kind()) for model in [*FITTED, models.Nguyen()] for kind in (AOS, PrimalDual)]
PAIRS += [(models.Liu(), PrimalDual()), (models.AutoGeodesic(), PrimalDual())]
each_pair = pytest.mark.parametrize(("model", "solver"), PAIRS, ids=lambda x: type(x).__name__)
few = settings(max_examples=12)


class Picture(NamedTuple):
    image: np.ndarray
    markers: np.ndarray
    anti_markers: np.ndarray
    spacing: tuple

    def segment(self, model, solver, init=None):
        anti_markers = self.anti_markers if isinstance(model, models.Nguyen) else None
        options = {"spacing": self.spacing, "model": model, "solver": solver, "init": init}
        return segment(self.image, self.markers, anti_markers, **options)


@st.composite
def pictures(draw):
    """A bright or dark block with a marker in it, in a slice or a volume, and some noise."""
    axes = range(draw(st.integers(2, 3)))
    sides = [draw(st.integers(7, 18 if len(axes) == 2 else 8)) for _ in axes]
    margins = [(draw(st.integers(3, 7)), draw(st.integers(3, 7))) for _ in axes]
    image = np.pad(np.full(sides, draw(st.sampled_from([1.0, -1.0]))), margins)
    noise = draw(st.sampled_from([0, 0.01, 0.03]))
    image += np.random.default_rng(draw(st.integers(0, 99))).normal(0, noise, image.shape)
    marker = tuple(margins[a][0] + draw(st.integers(2, sides[a] - 3)) for a in axes)
    spacing = tuple(draw(st.sampled_from([1.0, 1.5])) for _ in axes)
    corner = (0,) * len(axes)
    return Picture(image, marked(image.shape, marker), marked(image.shape, corner), spacing)


def fields(picture):
    """Values in [0, 1] on the picture's grid."""
    z = reference.scale(picture.image)
    noise = st.integers(0, 99).map(lambda seed: np.random.default_rng(seed).random(z.shape))
    corner = np.zeros(z.shape)
    corner[(slice(-3, None),) * z.ndim] = 1
    named = {"zeros": 0 * z, "ones": 0 * z + 1, "image": z, "inverse": 1 - z, "corner": corner}
    return st.sampled_from(list(named)).map(named.get) | noise


def assert_same_but_on_the_boundary(a, b, share):
    """At most a share of the pixels beside the boundary may differ, and no other."""
    all_neighbours = np.ones((3,) * a.ndim)
    boundary = ndimage.binary_dilation(a, all_neighbours) & ndimage.binary_dilation(
        ~a, all_neighbours
    )
    assert not (a != b)[~boundary].any()
    assert (a != b).sum() <= share * boundary.sum()


@each_pair
@few
@given(pictures(), st.data())
def test_any_start_gives_the_same_mask(model, solver, picture, data):
    usual = picture.segment(model, solver).mask
    assert usual[picture.markers].all()
    started = picture.segment(model, solver, data.draw(fields(picture))).mask
    # AOS stops short of the minimum, so a corner that hardly matters to the energy can stay put.
    assert_same_but_on_the_boundary(usual, started, 0.1 if isinstance(solver, AOS) else 0)


def solved(picture, model, solver):
    """Return the last energy that the model built, in float64, and the solver's answer to it."""
    h = reference.steps(picture.image.shape, picture.spacing)
    if isinstance(model, models.Liu):
        z = reference.scale(picture.image)
        result = picture.segment(model, solver)
        return lambda u: reference.liu(model, z, picture.markers, u, h), result, np.zeros(z.shape)

    calls, run = [], type(solver)._run

    def spy(self, problem, u, executor):
        _, converged, gap = convergence = run(self, problem, u, executor)
        calls.append((problem, SimpleNamespace(u=u.copy(), converged=converged, gap=gap)))
        return convergence

    with mock.patch.object(type(solver), "_run", spy):
        picture.segment(model, solver)
    problem, solution = calls[-1]
    forcing, h = problem.forcing, dict(enumerate(problem.layout.h))
    if fit := problem.fit:
        forcing = reference.fit_forcing(fit.z, *fit.means, 0, fit.lam, 0)
        forcing *= 1 if fit.omega_squared is None else fit.omega_squared
        forcing += 0 if fit.distance is None else fit.theta * fit.distance
    return lambda u: reference.energy(u, forcing, problem.weight, h), solution, forcing


@few
@given(pictures())
def test_the_default_models_solve_is_certified(picture):
    # The default model builds its energy inside the kernels, so the next test cannot capture it.
    result = picture.segment(models.AutoGeodesic(), PrimalDual(tol=1e-4))
    assert result.converged
    assert 0 <= result.gap <= 1e-4 * abs(result.energy) + 0.01


@pytest.mark.parametrize(("model", "solver"), PAIRS[:-1], ids=lambda x: type(x).__name__)
@few
@given(pictures(), st.data())
def test_the_energy_is_convex_and_nothing_beats_the_solution(model, solver, picture, data):
    energy, solution, forcing = solved(picture, model, solver)
    best, rng = solution.u.astype(float), np.random.default_rng(data.draw(st.integers(0, 99)))
    # AOS has no gap. Its penalty leaves u about 0.01 from 0 or 1 at every pixel.
    allowed = 0.015 * abs(forcing).sum() if solution.gap is None else solution.gap + 1e-4
    assert solution.converged
    assert solution.gap is None or solution.gap <= 0.004 * abs(energy(best)) + 0.01
    rivals = [rng.random(best.shape), best.round(), forcing < 0, 0 * best, 0 * best + 1]
    rivals += [
        grey(best, 3)
        for grey in (ndimage.grey_erosion, ndimage.grey_dilation, ndimage.uniform_filter)
    ]
    for rival in rivals:
        rival = np.where(np.isinf(forcing), forcing < 0, rival).astype(float)
        for share in 0.1, 0.5, 1:
            between = energy((1 - share) * best + share * rival)
            assert between <= (1 - share) * energy(best) + share * energy(rival) + 1e-6
            assert energy(best) <= between + allowed


@each_pair
@few
@given(pictures(), st.data())
def test_the_mask_follows_a_negation_transpose_or_flip_of_the_image(model, solver, picture, data):
    usual, axes = picture.segment(model, solver), range(picture.image.ndim)
    order, axis = data.draw(st.permutations(axes)), data.draw(st.sampled_from(axes))

    def check(changed, change, share):
        result = changed.segment(model, solver)
        assert_same_but_on_the_boundary(change(usual.mask), result.mask, share)
        assert abs(change(usual.distance) - result.distance).max() < 0.1

    check(picture._replace(image=-picture.image), np.asarray, 0.02)
    turn, spacing = partial(np.transpose, axes=order), tuple(picture.spacing[a] for a in order)
    check(Picture(*map(turn, picture[:3]), spacing), turn, 0.02)
    # Forward differences charge a boundary to the pixel before it, so a flip can move a corner.
    flip = partial(np.flip, axis=axis)
    check(Picture(*map(flip, picture[:3]), picture.spacing), flip, 0.1)
