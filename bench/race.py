"""Time geoseg beside other libraries, and print most of the tables of docs/performance.md."""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import inputs
import numpy as np
import peers
from inputs import ClickedImage
from numpy.typing import NDArray
from skimage.segmentation import chan_vese
from timing import Calls, measure, print_heading, print_machine, print_row, with_peak_memory

import geoseg
from geoseg.models import Geodesic
from geoseg.solvers import AOS, PrimalDual

# Another library's answer agrees with geoseg's if it is within the three limits below.
#
# This limits the difference at every pixel, as a fraction of geoseg's largest distance.
GREATEST_MARCHING_DIFFERENCE = 2e-5
# This limits the mean difference, as a fraction of geoseg's largest smoothed value. The Numba loop
# sweeps in row order and geoseg in red-black order, so single pixels may differ by more.
MEAN_SMOOTHING_DIFFERENCE = 5e-3
# Two masks must overlap at least this much.
LEAST_TANIMOTO = 0.85

# The larger square has ten times the pixels of the smaller.
SMALL_SIDE, LARGE_SIDE = 512, 1619

# These are the arguments of `segment` whose memory is measured. AOS reaches its peak in its first
# steps, and would take thousands more to converge on a large volume.
MEMORY_SETTINGS: dict[str, dict[str, Any]] = {
    "AutoGeodesic": {},
    "Geodesic, AOS": {"model": Geodesic(), "solver": AOS(max_iter=20)},
    "Geodesic, PrimalDual": {"model": Geodesic(), "solver": PrimalDual()},
}
MEMORY_SIDES = 64, 160


class Agreement(NamedTuple):
    """How near another library's answer is to geoseg's, and whether that is near enough."""

    text: str
    is_close: bool


def aos_with_steps(count: int) -> AOS:
    """Return a solver that takes exactly `count` steps, each on the whole image."""
    return AOS(tol=0, patience=None, max_iter=count)


def compare_arrays(
    ours: NDArray[Any], theirs: NDArray[Any], *, norm: Callable[..., float], tolerance: float
) -> Agreement:
    """Compare two arrays by a norm of their difference, as a fraction of our largest value."""
    difference = norm(abs(ours - theirs)) / ours.max()
    return Agreement(f"{difference:.0e}", difference <= tolerance)


def compare_masks(ours: NDArray[np.bool_], theirs: NDArray[np.bool_]) -> Agreement:
    """Compare two masks by their Tanimoto coefficient."""
    overlap = geoseg.tanimoto(ours, theirs)
    return Agreement(f"{overlap:.3f}", overlap >= LEAST_TANIMOTO)


def compare_steps(ours: int, theirs: int) -> Agreement:
    """Compare the numbers of steps that two solvers took."""
    return Agreement(str(theirs), ours == theirs)


def print_comparison_heading(title: str, agreement: str) -> None:
    """Start a table for `print_comparison`. `agreement` heads the column that compares answers."""
    print_heading(title, "Input", "Method", "Time, ms", "Peak MB", agreement, "Time ÷ geoseg's")


def print_comparison(
    scan: ClickedImage, calls: Calls, compare: Callable[[Any, Any], Agreement], repeats: int = 5
) -> None:
    """Print a row for each call, of which geoseg's is the first.

    A call whose answer differs from geoseg's gets no ratio of times.
    """
    measurements = measure(calls, repeats)
    ours = next(iter(measurements.values()))
    for name, each in measurements.items():
        agreement = Agreement("", True) if each is ours else compare(ours.answer, each.answer)
        ratio = f"{each.seconds / ours.seconds:.1f}" if agreement.is_close else "answers differ"
        milliseconds, megabytes = f"{1e3 * each.seconds:.0f}", f"{each.peak_bytes / 1e6:.0f}"
        print_row(scan.name, name, milliseconds, megabytes, agreement.text, ratio)


def click_calls(scan: ClickedImage) -> Calls:
    """Return four calls to time.

    They are a click on a new image, the same click on an image that a `Segmenter` has prepared, a
    click that corrects a mask, and the watershed from the first click.
    """
    segmenter = geoseg.Segmenter(scan.image, spacing=scan.spacing)
    # The prior is the first mask without its rightmost quarter, and the correction clicks there.
    prior = segmenter.segment(scan.click).mask.copy()
    pixels = np.argwhere(prior)
    left_to_right = pixels[np.argsort(pixels[:, -1], kind="stable")]
    removed = left_to_right[-len(pixels) // 4 :]
    prior[tuple(removed.T)] = False
    middle_of_removed = removed[abs(removed - removed.mean(axis=0)).sum(axis=1).argmin()]
    return {
        "segment": partial(geoseg.segment, scan.image, scan.click, spacing=scan.spacing),
        "Segmenter": partial(segmenter.segment, scan.click),
        "Correction": partial(segmenter.segment, [scan.click, middle_of_removed], prior=prior),
        "Watershed": partial(peers.watershed, scan.image, scan.click, scan.spacing),
    }


def time_clicks(scans: Sequence[ClickedImage]) -> None:
    """Time one click. The masks are not compared here, since accuracy.py scores them."""
    print_heading(
        "click",
        "Input",
        *(f"{name}, ms" for name in ("segment", "Segmenter", "Correction", "Watershed")),
        *(f"Watershed ÷ {name}" for name in ("segment", "Segmenter", "correction")),
    )
    for scan in scans:
        measurements = measure(click_calls(scan), repeats=15 if scan.image.ndim == 2 else 2)
        *ours, watershed = (each.seconds for each in measurements.values())
        milliseconds = [f"{1e3 * seconds:.0f}" for seconds in (*ours, watershed)]
        print_row(scan.name, *milliseconds, *(f"{watershed / seconds:.1f}" for seconds in ours))


def time_marching(scans: Sequence[ClickedImage]) -> None:
    """Time fast marching over the paper's cost."""
    print_comparison_heading("marching", "Largest difference")
    compare = partial(compare_arrays, norm=np.max, tolerance=GREATEST_MARCHING_DIFFERENCE)
    for scan in scans:
        cost = scan.marching_cost()
        calls: Calls = {
            "geoseg": partial(geoseg.fast_marching, cost, scan.click, spacing=scan.spacing),
            **peers.fast_marching_calls(cost, scan.click, scan.spacing),
        }
        print_comparison(scan, calls, compare, repeats=9 if cost.size < 1e6 else 3)


def time_smoothing(scans: Sequence[ClickedImage]) -> None:
    """Time 100 sweeps of the smoother."""
    print_comparison_heading("smoothing", "Mean difference")
    compare = partial(compare_arrays, norm=np.mean, tolerance=MEAN_SMOOTHING_DIFFERENCE)
    for scan in scans:
        # Numba compiles on the first call, whose memory must not be counted.
        peers.scalar_smooth(scan.image, sweeps=1)
        calls: Calls = {
            "geoseg": partial(geoseg.smooth, scan.image),
            "Numba": partial(peers.scalar_smooth, scan.image),
        }
        print_comparison(scan, calls, compare, repeats=9)


def aos_calls(scan: ClickedImage) -> Calls:
    """Return calls that ask AOS and `chan_vese` for 100 steps. Each returns the number taken."""
    # With no sweeps, `smooth` only scales the image to [0, 1].
    scaled = geoseg.smooth(scan.image, sweeps=0)
    forcing, weight = scan.forcing_and_weight()
    solver = aos_with_steps(100)

    def run_chan_vese() -> int:
        _, _, energies = chan_vese(scaled, tol=0, max_num_iter=100, extended_output=True)
        return len(energies)

    return {
        "geoseg AOS": lambda: geoseg.minimize(forcing, weight, solver=solver).iterations,
        "chan_vese": run_chan_vese,
    }


def time_aos(scans: Sequence[ClickedImage]) -> None:
    """Time steps of AOS and of `chan_vese`. Their energies differ, so no masks are compared."""
    print_comparison_heading("aos", "Steps")
    for scan in scans:
        print_comparison(scan, aos_calls(scan), compare_steps)


def solver_calls(scan: ClickedImage) -> Calls:
    """Return calls that minimise the paper's energy. Each call returns its mask."""
    forcing, weight = scan.forcing_and_weight()
    aos = aos_with_steps(1000)
    return {
        "geoseg PrimalDual": lambda: geoseg.minimize(forcing, weight).mask,
        "PyMaxflow": partial(peers.graph_cut, forcing, weight),
        "1000 AOS steps": lambda: geoseg.minimize(forcing, weight, solver=aos).mask,
    }


def time_solvers(scans: Sequence[ClickedImage]) -> None:
    """Time how long each solver takes to minimise the paper's energy and give a mask."""
    print_comparison_heading("solvers", "Tanimoto")
    for scan in scans:
        print_comparison(scan, solver_calls(scan), compare_masks)


def fixed_work_calls(scan: ClickedImage, workers: int = 1) -> Calls:
    """Return calls that take a fixed number of steps, so their work is proportional to size."""
    scaled = geoseg.smooth(scan.image, sweeps=0)
    # Any energy will do, as long as its forcing has both signs and its weight is positive.
    forcing, weight = scaled[scan.click] / 2 - scaled, 1 - scaled / 2
    minimise = partial(geoseg.minimize, forcing, weight, workers=workers)
    return {
        "100 sweeps": partial(geoseg.smooth, scan.image, workers=workers),
        "50 AOS steps": partial(minimise, solver=aos_with_steps(50)),
        "50 PrimalDual steps": partial(minimise, solver=PrimalDual(tol=0, max_iter=50)),
    }


def median_seconds(*calls: Callable[[], Any]) -> list[float]:
    """Return the median time of each call. The calls take turns, so they see the same load."""
    measurements = measure({str(index): call for index, call in enumerate(calls)})
    return [each.seconds for each in measurements.values()]


def time_scaling(scans: Sequence[ClickedImage]) -> None:
    """Time the kernels on ten times the pixels, and with two workers."""
    print_heading(
        "scaling",
        "Work",
        f"Time at {SMALL_SIDE}², ms",
        f"Time at {LARGE_SIDE}² ÷ time at {SMALL_SIDE}²",
        f"Speed-up from 2 workers at {SMALL_SIDE}²",
        f"Speed-up from 2 workers at {LARGE_SIDE}²",
    )
    for scan in scans:
        sizes = scan.resized(SMALL_SIDE), scan.resized(LARGE_SIDE)
        variants = [fixed_work_calls(size, workers) for workers in (1, 2) for size in sizes]
        for name in variants[0]:
            small, large, small_shared, large_shared = median_seconds(*(v[name] for v in variants))
            ratios = large / small, small / small_shared, large / large_shared
            print_row(name, f"{1e3 * small:.0f}", *(f"{ratio:.1f}" for ratio in ratios))
        # Marching always runs on one thread.
        small, large = median_seconds(
            *(partial(geoseg.fast_marching, size.marching_cost(), size.click) for size in sizes)
        )
        print_row("Fast marching", f"{1e3 * small:.0f}", f"{large / small:.1f}", "", "")


def time_traffic(scans: Sequence[ClickedImage]) -> None:
    """Show whether memory bandwidth limits the kernels.

    Each row compares the time of one step with the time that NumPy takes just to read as many bytes
    as that step touches.
    """
    print_heading(
        "traffic",
        "Input",
        "Work",
        "Bytes per pixel",
        "One step, ns per pixel",
        "One read, ns per pixel",
        "Step ÷ read",
    )
    for scan in [original.resized(side) for original in scans for side in (512, 2048)]:
        calls = fixed_work_calls(scan)
        # `arrays_touched` is the memory traffic of one step, in float32 arrays of the image's size.
        # For a sweep, those are u, ι z, 1/(ι + Σ w) and each axis's w (see gauss_seidel.pyx).
        # An AOS step reads u, the weight and the forcing, writes the two arrays of its forward
        # elimination, reads those back, and writes u.
        for name, step_count, arrays_touched in ("100 sweeps", 100, 5), ("50 AOS steps", 50, 8):
            data = np.ones((arrays_touched, scan.image.size), np.float32)
            seconds = median_seconds(calls[name], data.max)
            all_steps, read = (1e9 * each / scan.image.size for each in seconds)
            step = all_steps / step_count
            figures = f"{step:.1f}", f"{read:.1f}", f"{step / read:.1f}"
            print_row(scan.name, name, data.itemsize * arrays_touched, *figures)


def bytes_per_voxel(options: dict[str, Any], side: int) -> float:
    """Return the peak memory of `segment` on a cube, divided by the number of voxels."""
    scan = inputs.phantom((side, side, side))
    _, peak_bytes = with_peak_memory(lambda: geoseg.segment(scan.image, scan.click, **options))
    return peak_bytes / side**3


def measure_memory() -> None:
    """Measure each model on cubes of two sizes."""
    print_heading("memory", "Model", *(f"Bytes per voxel at {side}³" for side in MEMORY_SIDES))
    # Each measurement gets a new process, so that it cannot reuse memory that another one freed.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, options in MEMORY_SETTINGS.items():
            peaks = pool.map(partial(bytes_per_voxel, options), MEMORY_SIDES)
            print_row(name, *(f"{peak:.0f}" for peak in peaks))


def main() -> None:
    """Print every table, or those that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder of .npz files with image and truth")
    parser.add_argument("--only", nargs="+", help="the tables' titles, or their first letters")
    arguments = parser.parse_args()

    slices, volumes = inputs.slices_and_volumes(arguments.cases)
    large_slices = [scan.resized(2048) for scan in slices[:1]]
    tables: dict[str, Callable[[], None]] = {
        "click": partial(time_clicks, slices + volumes),
        "marching": partial(time_marching, slices + large_slices + volumes),
        "smoothing": partial(time_smoothing, slices),
        "aos": partial(time_aos, slices),
        "solvers": partial(time_solvers, slices),
        "scaling": partial(time_scaling, slices[:1]),
        "traffic": partial(time_traffic, slices[:1]),
        "memory": measure_memory,
    }
    print_machine()
    for title, print_table in tables.items():
        if not arguments.only or title.startswith(tuple(arguments.only)):
            print_table()


if __name__ == "__main__":
    main()
