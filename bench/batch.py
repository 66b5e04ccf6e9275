"""Time `geoseg batch` on local processes and on a cluster, and watch its memory."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import inputs
import numpy as np
import PIL.Image
import psutil
from distributed import LocalCluster
from timing import heading, machine, row


def prepare(folder: Path, rows: int) -> Path:
    """Write noisy copies of a 512² slice, and their manifest."""
    case, rng = inputs.scan().resized(512), np.random.default_rng(0)
    (folder / "click.csv").write_text("row,col\n{},{}".format(*case.click))
    lines = ["image,markers,output"]
    for n in range(rows):
        noisy = (case.image + rng.normal(0, 3, case.image.shape)).clip(0).astype(np.uint16)
        PIL.Image.fromarray(noisy).save(folder / f"{n}.png", compress_level=1)
        lines.append(f"{n}.png,click.csv,masks/{n}.png")
    (folder / "jobs.csv").write_text("\n".join(lines))
    return folder / "jobs.csv"


def measure(rows: int, *options: str) -> tuple[float, float]:
    """Return a batch's seconds, and the peak MB of all its processes, a cluster's workers too."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "geoseg", "batch", str(prepare(Path(folder), rows))]
        start, peak = time.perf_counter(), 0
        with subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL) as child:
            while child.poll() is None:
                with suppress(psutil.Error):
                    family = psutil.Process().children(recursive=True)
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                time.sleep(0.05)
        if child.returncode:
            raise SystemExit("the batch failed")
        return time.perf_counter() - start, peak / 1e6


def main() -> None:
    """Print the table."""
    print(machine())
    heading("batch", "Runner", "Seconds, 200 rows", "800 rows", "Peak MB, 200 rows", "800 rows")

    def report(name: str, *options: str) -> None:
        seconds, peaks = zip(*(measure(rows, *options) for rows in (200, 800)), strict=True)
        row(name, *(f"{s:.1f}" for s in seconds), *(f"{p:.0f}" for p in peaks))

    report("1 job", "--jobs", "1")
    report("2 jobs", "--jobs", "2")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster:
        report("2 Dask workers", "--scheduler", cluster.scheduler_address)


if __name__ == "__main__":
    main()
