"""Make each allocation of each call fail in turn.

The test runs this file as a script, in a child process that has failing_allocator.c preloaded.
"""

import ctypes
import gc
import itertools
import os
import platform
import subprocess
import sys
from functools import partial
from pathlib import Path

import libgeoseg
import numpy as np
import pytest
from samples import blob

from geoseg import models, segment


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="replaces glibc's allocator")
@pytest.mark.unsanitized
# Each call is repeated once for every allocation that it makes, which takes minutes.
@pytest.mark.timeout(1800)
def test_a_failed_allocation_is_reported_and_leaks_nothing(tmp_path):
    source, shim = Path(__file__).with_name("failing_allocator.c"), tmp_path / "allocator.so"
    compiler = os.environ.get("CC", "cc").split()
    subprocess.run([*compiler, "-shared", "-fPIC", source, "-o", shim, "-ldl"], check=True)
    environment = os.environ | {"LD_PRELOAD": f"./{shim.name}", "OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    # LD_PRELOAD splits a path at spaces, so the child runs in the shim's folder.
    command = sys.executable, __file__
    child = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert child.returncode == 0, child.stderr.decode()


def through_c(name):
    status = libgeoseg.call(name, libgeoseg.arguments(name, (70, 90)))
    assert status in ("OK", "NO_MEMORY")
    return status == "OK"


def through_the_default_model(name, shape, prompt):
    image, centre = blob(shape)
    prompt = {
        "click": {"markers": centre},
        "box": {"box": [np.subtract(centre, 4), np.add(centre, 4)]},
        "correction": {"markers": centre, "anti_markers": [0] * len(shape), "prior": image > -9},
    }[prompt]
    given = libgeoseg.default_model_arguments(image, count=2, **prompt)
    call = libgeoseg.call if name == "segment" else libgeoseg.call_with_segmenter
    status = call(name, given)
    assert status == "OK" or (status == "NO_MEMORY" and (given["masks"] == 9).all())
    return status == "OK"


def through_python(name, shape):
    image, centre = blob(shape)
    try:
        segment(image, centre, model=getattr(models, name)())
    except MemoryError:
        return False
    return True


def fail_in_turn(attempt):
    """Fail the first allocation of `attempt`, then its second, and so on until it succeeds."""
    countdown, held = (
        ctypes.c_long.in_dll(ctypes.CDLL(None), n) for n in ("countdown", "held_count")
    )
    attempt()
    for turn in itertools.count():
        countdown.value = turn
        succeeded = attempt()
        allocation_failed, countdown.value = countdown.value < 0, -1
        gc.collect()
        assert succeeded != allocation_failed, (attempt, turn)
        assert held.value == 0, (attempt, turn)
        if succeeded:
            assert turn > 0, attempt
            return


if __name__ == "__main__":
    package = (ctypes.c_char * 4096).in_dll(ctypes.CDLL(None), "package")
    package.value = os.fsencode(libgeoseg.PATH.parent.parent) + b"/"
    gc.freeze()
    for function in libgeoseg.PAPER_MODEL:
        fail_in_turn(partial(through_c, function))
    fail_in_turn(partial(through_the_default_model, "segment", (10, 14, 16), "box"))
    fail_in_turn(partial(through_the_default_model, "segmenter_segment", (20, 24), "correction"))
    fail_in_turn(partial(through_the_default_model, "segmenter_candidates", (20, 24), "click"))
    for model in "AutoGeodesic", "Geodesic", "Liu", "RadaChen":
        for size in (40, 50), (10, 14, 16):
            fail_in_turn(partial(through_python, model, size))
