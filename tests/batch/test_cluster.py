"""Batches on a real Dask scheduler and workers, started as the docs start them."""

import csv
import re
import socket
import subprocess
import sys
from concurrent.futures import wait
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from emulators import needs_dask
from samples import DISCS

from geoseg._batch import pools
from geoseg._cli import main

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.unsanitized, needs_dask]

# Each worker runs this first. Opening one file kills it, and opening another kills the scheduler.
PRELOAD = """
import os, psutil, sys

def watch(event, arguments):
    if event == "open" and str(arguments[0]).endswith("fatal.npy"):
        os._exit(1)
    if event == "open" and str(arguments[0]).endswith("last.npy") and psutil.pid_exists({0}):
        psutil.Process({0}).kill()

sys.addaudithook(watch)
"""


class Cluster:
    """A scheduler on a free port of this machine, and the workers that a test adds."""

    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = str(free.getsockname()[1])
        self.processes = []
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.start("scheduler", "--port", self.port)

    def start(self, *words):
        local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"
        command = sys.executable, "-m", "dask", *words, *local
        self.processes.append(psutil.Popen(command, stderr=subprocess.DEVNULL))

    def add_workers(self, *options):
        Path("preload.py").write_text(PRELOAD.format(self.processes[0].pid))
        self.start("worker", self.address, "--nthreads", "1", "--preload", "preload.py", *options)

    def batch(self, *images):
        """Run a row for each image, and return the exit status and each row's status."""
        rows = "".join(f"{image}.npy,p.csv,{n}.npy\n" for n, image in enumerate(images))
        Path("jobs.csv").write_text(f"image,markers,output\n{rows}")
        status = main(["batch", "jobs.csv", "--scheduler", self.address])
        with Path("jobs.report.csv").open(encoding="utf-8-sig") as file:
            return status, [row["status"] for row in csv.DictReader(file)]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "good", "fatal", "last":
        np.save(name, DISCS)
    Path("p.csv").write_text("row,col\n12,48")
    cluster = Cluster()
    yield cluster
    for parent in cluster.processes:
        with suppress(psutil.NoSuchProcess):
            for process in parent, *parent.children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        parent.wait()


def test_a_row_that_kills_its_worker_fails_alone(cluster):
    cluster.add_workers()
    assert cluster.batch("fatal", "good", "good") == (1, ["failed", "done", "done"])


def test_a_batch_with_no_worker_left_says_so(cluster, capfd, monkeypatch):
    cluster.add_workers("--no-nanny")
    # Run one batch first, since the cluster may take longer to start than the timeout set below.
    assert cluster.batch("good") == (0, ["done"])
    Path("0.npy").unlink()
    capfd.readouterr()
    monkeypatch.setattr("geoseg._batch.pools._TIMEOUT_SECONDS", 5)
    status, rows = cluster.batch("good", "good", "good", "fatal")
    assert (status, rows[0], rows[-1]) == (1, "done", "waiting")
    assert re.search(r"waiting for one\r?\n.*no worker left.*\n$", capfd.readouterr().err)


def test_leaving_a_cluster_ends_the_wait_for_every_job(cluster):
    # A wait that outlives the client keeps the process from ending. It is a race, so try it often.
    for _ in range(5):
        pool = pools.DaskPool(cluster.address, print)
        futures = [pool.submit(None) for _ in range(64)]  # With no worker, none of them starts.
        pool.close()
        assert not wait(futures, timeout=30).not_done


def test_a_batch_goes_on_after_its_scheduler_stopped(cluster, capfd):
    cluster.add_workers()
    images = *["good"] * 4, "last", *["good"] * 4
    status, rows = cluster.batch(*images)
    assert (status, rows[0], rows[-1]) == (1, "done", "waiting")
    assert "failed" not in rows
    assert re.fullmatch(
        r"(.*waiting for one\r?\n)?geoseg: .* has stopped; .*\n", capfd.readouterr().err
    )
    assert main(["batch", "jobs.csv"]) == 0
