"""Results do not depend on earlier calls or on other threads, and any call can be cancelled."""

import _thread
import copy
import dataclasses
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from samples import DISCS, MARKER, TWIN, blob, marked

import geoseg
from geoseg import Segmentation, Segmenter, segment
from geoseg._core.checks import values
from geoseg._core.layout import Layout
from geoseg._core.problem import Problem
from geoseg._ext import Executor
from geoseg._solver_base import solve
from geoseg.models import AutoGeodesic, Geodesic, Liu, RadaChen
from geoseg.solvers import AOS, PrimalDual

each_model = pytest.mark.parametrize(
    "model", [AutoGeodesic(), Geodesic()], ids=lambda m: type(m).__name__
)


def assert_same(a, b):
    for name, value in vars(a).items():
        assert_array_equal(value, getattr(b, name), err_msg=name)


@each_model
def test_a_segmenter_remembers_no_clicks_and_shares_no_memory(model):
    image = DISCS.astype(np.float32)
    segmenter = Segmenter(image, model=model)
    image[:] = 0
    kept = segmenter.segment(MARKER)
    other = segmenter.segment([MARKER, (28, 14)], (0, 0))
    other.u[:] = other.distance[:] = 0
    assert_same(kept, segment(DISCS, MARKER, model=model))
    assert_same(segmenter.segment(MARKER), kept)


@pytest.mark.parametrize(
    "name", ["sweeps", "beta", "diffusion", "fidelity", "cost_floor", "euclidean_weight", "mu"]
)
def test_another_model_is_not_served_from_the_cache(name):
    segmenter, model = Segmenter(DISCS, model=Geodesic()), Geodesic(**{name: 3})
    first = segmenter.segment(MARKER)
    second = segmenter.segment(MARKER, model=model)
    assert first.energy != second.energy
    assert_same(second, segment(DISCS, MARKER, model=model))
    assert_same(segmenter.segment(MARKER), first)


def test_stages_are_reported_in_order_and_a_segmenter_smooths_once():
    segmenter = Segmenter(DISCS, model=Geodesic())
    for stages in ["smooth", "march", "solve"], ["march", "solve"]:
        reports = []
        result = segmenter.segment(MARKER, callback=reports.append)
        assert [stage for stage, _ in groupby(p.stage for p in reports)] == stages
        steps = {p.iteration: p.residual for p in reports if p.stage == "solve"}
        assert steps == dict(enumerate([None, *result.residuals]))


@each_model
def test_four_threads_give_what_one_does(model):
    images = [blob((60, 70), seed)[0] for seed in range(4)]

    def run(image):
        return segment(image, (30, 35), model=model)

    with ThreadPoolExecutor(4) as pool:
        for result, image in zip(pool.map(run, images), images, strict=True):
            assert_same(result, run(image))


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"model": Geodesic(), "solver": s} for s in (AOS(max_iter=80), PrimalDual())),
        {"model": RadaChen(), "solver": AOS(max_iter=10)},
        {"model": Liu(), "solver": PrimalDual(max_iter=10)},
    ],
)
@pytest.mark.parametrize("shape", [(300, 700), (40, 50, 60), (6, 190, 200)])
def test_workers_give_what_one_thread_does_and_do_not_outlive_the_call(options, shape):
    image, centre = blob(shape)
    before, during = threading.active_count(), set()
    shared = segment(
        image, centre, **options, workers=2, callback=lambda _: during.add(threading.active_count())
    )
    assert threading.active_count() == before
    # The call starts one extra thread, unless the machine has only one processor.
    assert max(during) == before + values.workers(2) - 1
    assert_same(shared, segment(image, centre, **options))


def count_pixels():
    return segment(blob((200, 200))[0], (100, 100), workers=2).mask.sum()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_use_workers():
    expected = count_pixels()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_pixels).get(timeout=600) == expected


@each_model
def test_results_and_segmenters_pickle(model):
    segmenter = Segmenter(DISCS, model=model)
    result = segmenter.segment(MARKER)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    assert_same(pickle.loads(pickle.dumps(segmenter)).segment(MARKER), result)


def test_lazy_fields_do_not_change_when_the_inputs_do():
    image, markers, prior = DISCS.copy(), marked(DISCS.shape, MARKER), TWIN.copy()
    at_once = vars(segment(image, markers, prior=prior))
    late, copied, replaced = (segment(image, markers, prior=prior) for _ in range(3))
    image[:] = markers[:] = prior[:] = late.mask[:] = 0
    assert_array_equal(late.u, at_once["u"])
    assert_array_equal(late.distance, at_once["distance"])
    assert late.u is late.u
    assert_same(Segmentation(**at_once), copy.copy(copied))
    assert_same(Segmentation(**at_once), dataclasses.replace(replaced))
    assert b"geoseg.models" not in pickle.dumps(segment(DISCS, MARKER))
    with pytest.raises(AttributeError, match="masks"):
        _ = late.masks


@pytest.mark.smoke
def test_two_marchings_on_two_workers():
    image, centre = blob((40, 50, 60))
    found = (geoseg.geodesic_distance(image, centre, (0, 0, 0), workers=n) for n in (1, 2))
    assert_array_equal(*found)


@pytest.mark.parametrize("interrupt", [False, True])
def test_one_workers_failure_stops_the_other(interrupt):
    both = threading.Barrier(2, timeout=60)

    def step(_, executor):
        both.wait()
        if threading.current_thread() is not threading.main_thread():
            if interrupt:
                _thread.interrupt_main()
            solve(PrimalDual(tol=0, max_iter=2**40), endless, np.zeros_like(forcing), executor)
        elif not interrupt:
            raise Stop

    forcing = (DISCS[None] - 0.5).astype(np.float32)
    endless = Problem(Layout.of(DISCS.shape, (1, 1)), np.ones_like(forcing), forcing)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt if interrupt else Stop), Executor(2) as executor:
            executor.map([step], range(2))
    finally:
        signal.signal(signal.SIGINT, previous)


class Stop(BaseException):
    pass


ENDLESS = {
    "smooth": lambda **more: geoseg.smooth(DISCS, sweeps=2**40, **more),
    "primal-dual": lambda **more: geoseg.minimize(
        DISCS - 0.5, 1, solver=PrimalDual(tol=0, max_iter=2**40), **more
    ),
    "aos": lambda **more: geoseg.minimize(
        DISCS, 1, solver=AOS(tol=0, patience=None, max_iter=2**40), **more
    ),
    "level set": lambda **more: segment(
        DISCS, MARKER, model=RadaChen(), solver=AOS(tol=0, patience=None, max_iter=2**40), **more
    ),
}
LONG = ENDLESS | {"march": lambda **more: geoseg.fast_marching(np.ones((999, 999)), (0, 0), **more)}


@pytest.mark.parametrize("kernel", LONG)
def test_a_callback_cancels_a_kernel_part_way(kernel):
    def callback(progress):
        if progress.iteration:
            raise Stop

    with pytest.raises(Stop):
        LONG[kernel](callback=callback)


@each_model
def test_a_cancelled_call_leaves_the_segmenter_usable(model):
    reports = []
    expected = segment(DISCS, MARKER, model=model, workers=2, callback=reports.append)
    for moment in np.unique(np.geomspace(1, len(reports), 12).astype(int)):
        segmenter, countdown = Segmenter(DISCS, model=model, workers=2), iter(range(moment - 1))
        with pytest.raises(StopIteration):
            segmenter.segment(MARKER, callback=lambda _, left=countdown: next(left))
        assert_same(segmenter.segment(MARKER), expected)


@pytest.mark.parametrize("kernel", ENDLESS)
@pytest.mark.smoke
def test_ctrl_c_from_a_python_thread_stops_a_kernel(kernel):
    # The kernel never ends. So the test finishes only if the kernel releases the GIL, which lets
    # the timer's thread run, and then notices the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.05, _thread.interrupt_main)

    def run():
        timer.start()
        ENDLESS[kernel](workers=os.cpu_count())

    try:
        with pytest.raises(KeyboardInterrupt):
            run()
    finally:
        timer.join()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.smoke
def test_kernels_flush_subnormal_numbers(workers):
    image = np.zeros((300, 300))
    image[150, 150] = 1
    # Away from the bright pixel, the smoothed values fall below the smallest normal float32.
    smoothed = geoseg.smooth(image, sweeps=60, beta=0, workers=workers)
    assert np.finfo(np.float32).smallest_normal <= smoothed[smoothed > 0].min() < 1e-36


@each_model
@pytest.mark.smoke
def test_the_caller_can_still_compute_subnormal_numbers(model):
    segment(DISCS, MARKER, model=model)
    assert np.float32(1e-30) * np.float32(1e-10) > 0


def test_nan_written_into_the_image_during_a_call_does_no_harm():
    image = DISCS.copy()
    assert segment(image, MARKER, callback=lambda _: image.fill(np.nan)).mask[MARKER]
