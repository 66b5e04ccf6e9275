"""``geoseg batch`` survives bad rows and killed processes, and redoes only what has changed."""

import csv
import json
import os
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from html.parser import HTMLParser
from pathlib import Path

import files
import numpy as np
import psutil
import pytest
from emulators import needs_dask
from numpy.testing import assert_array_equal
from samples import DISCS, FIRST, TWIN

from geoseg._batch.journal import Journal
from geoseg._cli import main
from geoseg.io import read, write
from geoseg.io._image_files import sources

# A long batch has this many rows, and these flags make each row slow enough to interrupt.
ROWS = 30
SLOW = "--model", "geodesic", "--set", "max_iter=40"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    np.save("data/a.npy", DISCS)
    Path("data/first.csv").write_text("row,col\n12,48")
    Path("data/twin.csv").write_text("row,col\n28,14")


def write_manifest(*rows, header="image,markers,output", encoding="utf-8"):
    Path("data/jobs.csv").write_text("\n".join([header, *rows]), encoding=encoding)


def batch(*options):
    return main(["batch", "data/jobs.csv", *options])


def report(column="status"):
    """Return one column of the report."""
    with Path("data/jobs.report.csv").open(encoding="utf-8-sig", newline="") as file:
        return [row[column] for row in csv.DictReader(file)]


def wait_until(condition):
    """Poll a condition. Give up after about two minutes, so that a fault cannot hang the tests."""
    for _ in range(60000):
        if condition():
            return
        time.sleep(0.002)
    raise TimeoutError


def test_a_bad_row_loses_that_row_alone(capfd):
    write_manifest(
        "a.npy,first.csv,out/1.npy",
        "none.npy,first.csv,out/2.npy",
        "a.npy,,out/3.npy",
        "a.npy,first.csv,out/4,5.npy",
        "first.csv,first.csv,out/5.npy",
        r"a.npy,twin.csv,out\6.npy",
    )
    assert batch("--jobs", "2") == 1
    assert report() == ["done", "failed", "failed", "failed", "failed", "done"]
    assert report("pixels") == ["113", "", "", "", "", "113"]
    assert sorted(path.name for path in Path("data/out").iterdir()) == ["1.npy", "6.npy"]
    assert_array_equal(np.load("data/out/6.npy"), TWIN)
    # Each error reads "geoseg: line N: cause".
    faults = sorted(capfd.readouterr().err.splitlines())
    assert [fault.split(":")[1] for fault in faults] == [f" line {n}" for n in (3, 4, 5, 6)]


def test_a_row_with_a_box_and_its_confidence():
    Path("data/box.csv").write_text("row,col,type\n21,7,box\n35,21,box")
    write_manifest("a.npy,box.csv,1.npy")
    assert batch() == 0
    assert_array_equal(np.load("data/1.npy"), TWIN)
    confidence = report("confidence")
    assert 0.5 < float(*confidence) <= 1
    assert batch() == 0
    assert (report(), report("confidence")) == (["kept"], confidence)


def test_a_second_run_redoes_only_what_changed():
    write_manifest("a.npy,first.csv,1.npy", "a.npy,twin.csv,2.npy", "a.npy,first.csv,3.npy")
    assert batch() == 0
    Path("data").rename("moved")
    assert main(["batch", "moved/jobs.csv", "--workers", "2"]) == 0
    Path("moved").rename("data")
    assert report() == ["kept"] * 3
    Path("data/twin.csv").write_text("row,col\n12,48")
    Path("data/3.npy").unlink()
    assert batch() == 0
    assert report() == ["kept", "done", "done"]
    assert_array_equal(np.load("data/2.npy"), FIRST)
    assert batch("--set", "grow=0.1") == 0
    assert report() == ["done"] * 3


def test_a_file_that_the_batch_did_not_write_needs_force():
    write_manifest("a.npy,first.csv,1.npy", "a.npy,twin.csv,2.npy")
    Path("data/1.npy").write_text("somebody's")
    assert batch() == 1
    Path("data/2.npy").write_text("edited")
    assert batch() == 1
    assert [Path(f"data/{n}.npy").read_text() for n in (1, 2)] == ["somebody's", "edited"]
    assert batch("--force") == 0
    assert report() == ["done"] * 2


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ("out/../1.npy", "line 2 and line 3 have the same output"),
        ("a.npy", "which is an input of line"),
        ("jobs.csv", "which is the manifest"),
    ],
)
def test_clashing_outputs_are_refused_before_any_work(capfd, output, cause):
    write_manifest("a.npy,first.csv,1.npy", f"a.npy,twin.csv,{output}")
    before = set(Path("data").iterdir())
    assert batch("--force") == 1
    assert cause in capfd.readouterr().err
    assert set(Path("data").iterdir()) == before


def test_a_spreadsheets_manifest_is_read_in_the_code_page_that_finds_its_files(capfd):
    Path("data/a.npy").rename("data/größe.npy")
    header = "My jobs;;\n;;\nOutput;IMAGE;Markers"
    write_manifest("größe mask.npy; größe.npy ;first.csv", header=header, encoding="cp850")
    assert batch() == 0
    assert_array_equal(np.load("data/größe mask.npy"), FIRST)
    write_manifest("first.csv,first.csv,é.npy", encoding="cp1252")
    assert batch() == 1
    assert "line 2 has a name in an unknown encoding" in capfd.readouterr().err


def test_names_in_the_report_stay_text():
    names = ["=1+1.npy", "@a.npy", "-1.npy", "007", "Mar-1", "plain.npy"]
    write_manifest(*(f"{name},first.csv,{n}.npy" for n, name in enumerate(names)))
    batch()
    assert report("image") == [f"./{name}" for name in names[:-1]] + names[-1:]


def test_the_journal_admits_one_batch_and_no_later_format(capfd):
    write_manifest("a.npy,first.csv,1.npy")
    assert batch() == 0
    with closing(sqlite3.connect("data/jobs.csv.journal", isolation_level=None)) as database:
        database.execute("BEGIN EXCLUSIVE")
        assert batch() == 1
        database.execute("PRAGMA user_version = 2")
        database.execute("COMMIT")
    assert batch() == 1
    first, second = capfd.readouterr().err.splitlines()
    assert "another batch is running" in first
    assert "not a journal of this version" in second


def start_long_batch(*options):
    """Start a long batch in another process, and return the process once some rows are done."""
    np.save("data/a.npy", np.pad(DISCS, [(0, 500)] * 2, "edge"))
    write_manifest(*(f"a.npy,first.csv,out/{n}.npy" for n in range(ROWS)))
    command = [sys.executable, "-m", "geoseg", "batch", "data/jobs.csv", *SLOW, *options]
    child = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: len(list(Path("data/out").glob("*.npy"))) >= 3)
    return child


def count_masks():
    """Check that every mask of a long batch is complete, and return their number."""
    masks = [np.load(path) for path in Path("data/out").glob("*.npy")]
    assert all(mask[12, 48] and mask.shape == (540, 564) for mask in masks)
    return len(masks)


def is_alive(process):
    try:
        return process.is_running() and process.status() != "zombie"
    except psutil.NoSuchProcess:  # The process ended between the two calls.
        return False


@pytest.mark.unsanitized
def test_a_killed_batch_leaves_no_part_and_no_worker_and_goes_on():
    child = start_long_batch("--jobs", "2")
    workers = child.children()
    child.kill()
    child.wait()
    wait_until(lambda: not any(map(is_alive, workers)))
    finished = count_masks()
    assert finished < ROWS
    # Only Linux can write a file that has no name yet. Elsewhere, a hidden part may be left.
    if sys.platform == "linux":
        assert all(np.load(path).size for path in Path("data/out").iterdir())
    assert batch(*SLOW, "--jobs", "2") == 0
    assert (report().count("kept"), count_masks()) == (finished, ROWS)


def test_a_kill_between_the_record_and_the_file_loses_nothing(monkeypatch):
    write_manifest("a.npy,first.csv,1.npy")
    assert batch() == 0
    Path("data/first.csv").write_text("row,col\n28,14")
    with monkeypatch.context() as patch:
        patch.setattr("geoseg._batch.journal.atomic_write", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            batch()
    assert batch() == 0
    assert_array_equal(np.load("data/1.npy"), TWIN)


def workers_of(process):
    """Return a batch's workers, without the resource tracker that multiprocessing also starts."""
    return [child for child in process.children() if "spawn_main" in " ".join(child.cmdline())]


@pytest.mark.unsanitized
def test_a_killed_worker_loses_its_row_alone():
    child = start_long_batch("--jobs", "2")
    workers = workers_of(child)
    # A suspended worker is sure to hold a row once the other worker has finished several more.
    workers[0].suspend()
    count = count_masks()
    wait_until(lambda: count_masks() >= count + 4)
    workers[0].kill()
    assert child.wait() == 1
    assert (report().count("failed"), count_masks()) == (1, ROWS - 1)
    assert batch(*SLOW) == 0
    assert count_masks() == ROWS


def is_blocked(process):
    """Tell whether a process has stopped using the processor."""
    before = process.cpu_times()
    time.sleep(0.5)
    return process.cpu_times() == before


@pytest.mark.unsanitized
def test_a_worker_killed_while_it_sends_its_result_does_not_stop_the_batch():
    child = start_long_batch("--jobs", "2")
    workers = workers_of(child)
    # A mask is larger than a pipe holds, so with no reader a worker blocks partway through one.
    child.suspend()
    for worker in workers:
        wait_until(partial(is_blocked, worker))
        worker.kill()
    child.resume()
    try:
        child.wait(600)
    except psutil.TimeoutExpired:
        child.kill()
        raise
    assert ROWS - report().count("failed") == count_masks() >= ROWS - 2


def test_the_series_and_the_time_are_columns():
    np.save("data/cine.npy", [0 * DISCS, DISCS])
    for number, pixels in (1, 0 * FIRST), (2, 9 * FIRST):
        files.dicom(f"data/{number}.dcm", pixels, (0, 0, 0), f"1.{number}", SeriesNumber=number)
    rows = "cine.npy,first.csv,1.npy,,1.0", ".,first.csv,2.npy,2,", "cine.npy,first.csv,3.npy,,noon"
    write_manifest(*rows, header="image,markers,output,Series,Time")
    assert batch() == 1
    assert report("pixels") == ["113", "113", ""]
    write_manifest(rows[0].replace("1.0", "0"), rows[1], header="image,markers,output,series,time")
    assert batch() == 0
    assert report() == ["done", "kept"]


@pytest.mark.parametrize("column", ["series", "time", "segment"])
def test_a_whole_number_that_may_have_a_thousands_separator_is_refused(column):
    rows = "a.npy;first.csv;a.npy;1.npy;2,000", "a.npy;first.csv;a.npy;2.npy;2.000"
    write_manifest(*rows, header=f"image;markers;prior;output;{column}")
    assert batch() == 1
    assert report("message") == [
        f"{column} is {cell}, which may be 2 or 2000; write it with digits alone"
        for cell in ("2,000", "2.000")
    ]


@pytest.mark.parametrize("cell", ["2 000", "2\u00a0000", "2\u202f000,00", "2'000", "2’000"])
def test_a_whole_number_may_have_its_digits_grouped(cell):
    for number, pixels in (2, 0 * FIRST), (2000, 9 * FIRST):
        files.dicom(f"data/{number}.dcm", pixels, (0, 0, 0), f"1.{number}", SeriesNumber=number)
    write_manifest(f".;first.csv;1.npy;{cell}", header="image;markers;output;series")
    assert batch() == 0
    assert_array_equal(np.load("data/1.npy"), FIRST)


def test_a_change_in_numbered_data_files_is_seen():
    Path("data/a.mhd").write_text(
        "NDims = 3\nDimSize = 64 40 2\nElementType = MET_UCHAR\nElementDataFile = s%02d.raw 1 2 1\n"
    )
    Path("data/p.csv").write_text("slice,row,col\n1,12,48")
    write_manifest("a.mhd,p.csv,1.npy")
    for second in FIRST, FIRST | TWIN:
        FIRST.tofile("data/s01.raw")
        second.tofile("data/s02.raw")
        assert (batch(), report()) == (0, ["done"])


def test_reading_the_manifests_own_folder_keeps_the_lock():
    # Closing any descriptor of the journal, as a search for DICOM files might, drops a POSIX lock.
    write_manifest("a.npy,first.csv,1.npy")
    with closing(Journal(Path("data/jobs.csv.journal"), False)):
        sources(Path("data"))
        command = sys.executable, "-m", "geoseg", "batch", "data/jobs.csv"
        assert b"another batch" in subprocess.run(command, capture_output=True).stderr


@needs_dask
@pytest.mark.filterwarnings("ignore")
@pytest.mark.unsanitized
def test_a_cluster_finishes_the_rows_of_a_killed_worker():
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())
        child = start_long_batch("--scheduler", cluster.scheduler_address)
        psutil.Process(victim).kill()
        assert child.wait() == 0
        assert count_masks() == ROWS
        write_manifest(
            "a.npy,first.csv,out/0.npy", "first.csv,first.csv,x.npy", "a.npy,twin.csv,y.npy"
        )
        assert batch(*SLOW, "--scheduler", cluster.scheduler_address) == 1
        assert report() == ["kept", "failed", "done"]


@pytest.mark.parametrize("end", ["dcm", "rtstruct.dcm"])
def test_a_segmentation_may_be_written_beside_its_slices(end):
    files.dicom_series(Path("data/scan"))
    Path("data/p.csv").write_text("slice,row,col\n7,15,32")
    write_manifest(f"scan,p.csv,scan/mask.{end}")
    assert (batch(), report()) == (0, ["done"])
    assert (batch(), report()) == (0, ["kept"])


def test_a_row_may_give_its_click_in_columns():
    np.save("data/ball.npy", files.BALL)
    rows = ["a.npy;;12;48,2;1.npy", "ball.npy;7;15;32;2.npy", "a.npy;;12;left;3.npy"]
    write_manifest(*rows, "a.npy;;12;;4.npy", header="image;z;y;x;output")
    assert batch() == 1
    assert report("message") == [
        "",
        "",
        "x must be a number, not 'left'",
        "it has no markers, and its click has no x",
    ]
    assert_array_equal(np.load("data/1.npy"), FIRST)
    write_manifest("a.npy;;28;14;1.npy", rows[1], header="image;slice;row;col;output")
    assert (batch(), report()) == (0, ["done", "kept"])
    assert_array_equal(np.load("data/1.npy"), TWIN)


def test_columns_of_a_click_or_a_segment_mean_nothing_to_a_row_that_cannot_use_them():
    write_manifest("a.npy,first.csv,1.npy")
    assert batch() == 0
    write_manifest("a.npy,first.csv,1.npy,B,7,VII", header="image,markers,output,row,col,segment")
    assert (batch(), report()) == (0, ["kept"])


def test_the_segment_is_a_column():
    write("data/both.seg.nrrd", FIRST + 2 * TWIN, names={1: "first", 2: "twin"})
    rows = "a.npy,twin.csv,1.npy,both.seg.nrrd,2.0", "a.npy,first.csv,2.npy,both.seg.nrrd,"
    write_manifest(*rows, header="image,markers,output,prior,segment")
    assert batch("--segment", "first") == 0
    assert_array_equal([np.load("data/1.npy"), np.load("data/2.npy")], [TWIN, FIRST])


def test_the_report_holds_no_control_character():
    write_manifest("a\x1b[2J.npy,first.csv,1.npy")
    batch()
    assert report("image") == [r"a\x1b[2J.npy"]


class Page(HTMLParser):
    """The tags, the pictures and the text of a web page."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag == "img":
            self.pictures.append(dict(attributes)["src"])

    def handle_data(self, data):
        self.text += data


def test_the_page_shows_the_least_confident_first_and_names_stay_text():
    name = "<script>alert(1)</script>&amp;"
    Path("data/named.csv").write_text(f"row,col,label\n12,48,{name}")
    write_manifest(
        *(f"a.npy,{n}.csv,{n}.npy" for n in ("first", "twin", "named")), "<u>.npy,first.csv,x"
    )
    assert batch() == 1
    # Give the masks known confidences, by editing the journal.
    with closing(sqlite3.connect("data/jobs.csv.journal", isolation_level=None)) as database:
        for path, summary in database.execute("SELECT path, summary FROM written").fetchall():
            confidence = {b"first.npy": 0.9, b"twin.npy": None, b"named.npy": 0.2}.get(path)
            changed = json.dumps(json.loads(summary) | {"confidence": confidence})
            database.execute("UPDATE written SET summary = ? WHERE path = ?", (changed, path))
    assert (batch("--overlay"), report()) == (1, ["kept", "kept", "kept", "failed"])
    page = Page("data/jobs.overlays/index.html")
    assert [picture.split("_")[0] for picture in page.pictures] == ["named", "first", "twin"]
    assert name in page.text
    assert "<u>.npy" in page.text
    assert not {"script", "u"} & page.tags
    for picture in page.pictures:
        assert (read(f"data/jobs.overlays/{picture}").array == (255, 0, 0)).all(axis=-1).any()


def test_a_picture_follows_its_row_and_replaces_no_other_file(capfd):
    write_manifest("a.npy,first.csv,1.npy")
    assert batch("--overlay", "checks") == 0
    (picture,) = Path("checks").glob("*.png")
    before = picture.read_bytes()
    Path("data/first.csv").write_text("row,col\n28,14")
    assert batch() == 0  # This makes a new mask, and leaves the picture of the old one.
    assert batch("--overlay", "checks") == 0
    assert picture.read_bytes() != before
    Path("checks/index.html").write_text("mine")
    assert batch("--overlay", "checks") == 1
    assert Path("checks/index.html").read_text() == "mine"
    write_manifest("a.npy,first.csv,1.npy", f"../{picture},first.csv,2.npy")
    assert batch("--overlay", "checks", "--force") == 1
    assert "which is an input of line 3" in capfd.readouterr().err
