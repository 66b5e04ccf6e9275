"""Measure the time and memory of `geoseg batch`, on local processes and on a Dask cluster."""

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
from timing import print_heading, print_machine, print_row

# Two sizes of batch show the cost of starting up, and whether memory grows with the rows.
ROW_COUNTS = 200, 800
SECONDS_BETWEEN_POLLS = 0.05


def write_batch(folder: Path, rows: int) -> Path:
    """Write noisy copies of a 512² slice and a manifest of them, and return the manifest's path."""
    scan = inputs.mr_slice().resized(512)
    random = np.random.default_rng(0)
    (folder / "click.csv").write_text("row,col\n{},{}".format(*scan.click))
    lines = ["image,markers,output"]
    for number in range(rows):
        noisy = (scan.image + random.normal(0, 3, scan.image.shape)).clip(0).astype(np.uint16)
        PIL.Image.fromarray(noisy).save(folder / f"{number}.png", compress_level=1)
        lines.append(f"{number}.png,click.csv,masks/{number}.png")
    manifest = folder / "jobs.csv"
    manifest.write_text("\n".join(lines))
    return manifest


def run_batch(rows: int, *flags: str) -> tuple[float, float]:
    """Run a batch, and return its time in seconds and its peak memory in MB.

    The memory is the sum over the batch's processes and the workers of any cluster.
    """
    with tempfile.TemporaryDirectory() as folder:
        manifest = write_batch(Path(folder), rows)
        command = [sys.executable, "-m", "geoseg", "batch", str(manifest), *flags]
        peak_bytes = 0
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as batch:
            while batch.poll() is None:
                # A process may end between being listed and being measured.
                with suppress(psutil.Error):
                    descendants = psutil.Process().children(recursive=True)
                    resident = sum(process.memory_info().rss for process in descendants)
                    peak_bytes = max(peak_bytes, resident)
                time.sleep(SECONDS_BETWEEN_POLLS)
        if batch.returncode:
            raise SystemExit("the batch failed")
        return time.perf_counter() - start, peak_bytes / 1e6


def print_batch_row(name: str, *flags: str) -> None:
    """Run a batch of each size with the given flags, and print one row of times and memory."""
    seconds, megabytes = zip(*(run_batch(rows, *flags) for rows in ROW_COUNTS), strict=True)
    print_row(name, *(f"{each:.1f}" for each in seconds), *(f"{each:.0f}" for each in megabytes))


def main() -> None:
    """Print the table."""
    print_machine()
    print_heading(
        "batch",
        "Run on",
        *(f"Seconds for {rows} rows" for rows in ROW_COUNTS),
        *(f"Peak MB for {rows} rows" for rows in ROW_COUNTS),
    )
    print_batch_row("1 job", "--jobs", "1")
    print_batch_row("2 jobs", "--jobs", "2")
    with LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        print_batch_row("2 Dask workers", "--scheduler", cluster.scheduler_address)


if __name__ == "__main__":
    main()
