"""No input is ever replaced, and a write that fails leaves the old file and says so."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import files
import numpy as np
import pytest
from files import BALL
from samples import DISCS

from geoseg._cli import main
from geoseg.io import read, write

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's signals, pipes or limits")
# These headers, of MetaImage and NRRD, lack only the names of their data files.
MHD = "NDims = 3\nDimSize = 64 40 2\nElementType = MET_UCHAR\nElementDataFile = "
NHDR = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 64 40 2\nencoding: raw\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", DISCS)
    np.save("other.npy", DISCS)
    Path("p.csv").write_text("row,col\n12,48")


def contents():
    """Return the bytes of every file, except a batch's manifest, report and journal."""
    found = (path for path in Path().rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in found if not path.name.startswith("jobs.")}


def batch(*rows, flags=()):
    """Run a batch of these rows, and return its exit status."""
    Path("jobs.csv").write_text("\n".join(["image,markers,output", *rows]))
    return main(["batch", "jobs.csv", *flags])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o masks/../scan.npy", "it is an input"),
        ("-o a/b/../../scan.npy --force", "it is an input"),
        ("-o masks/../other.npy", "it exists"),
        ("-o m.png --overlay masks/../m.png", "both the mask and the overlay"),
    ],
)
def test_a_path_through_a_missing_folder_is_checked_where_it_leads(capfd, flags, cause):
    before = contents()
    assert main(["segment", "scan.npy", "--markers", "p.csv", *flags.split()]) == 1
    assert cause in capfd.readouterr().err
    assert contents() == before


def test_write_and_batches_check_such_a_path_too():
    before = contents()
    with pytest.raises(ValueError, match="it is an input"):
        write("masks/../scan.npy", DISCS > 0, like=read("scan.npy"))
    assert batch("scan.npy,p.csv,masks/../scan.npy", flags=["--force"]) == 1
    assert batch("scan.npy,p.csv,masks/../other.npy") == 1
    assert batch("scan.npy,p.csv,m.npy", flags=["--force", "--report", "x/../p.csv"]) == 1
    assert contents() == before


@pytest.mark.parametrize(
    ("row", "victim"),
    [
        ("other.npy,,m.npy", "other.npy"),
        ("scan.npy,other.npy,", "other.npy"),
        ("a,b.npy,other.npy,m.npy", "other.npy"),
        ("stacks,p.csv,m.npy", "stacks/a1.png"),
    ],
)
def test_the_inputs_of_a_bad_row_are_kept(capfd, row, victim):
    for name in "a1", "a2", "b1", "b2":
        write(f"stacks/{name}.png", DISCS > 2)
    before = contents()
    assert batch(f"scan.npy,p.csv,{victim}", row, flags=["--force"]) == 1
    assert "which is an input of line 3" in capfd.readouterr().err
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a.mhd", MHD + "s%d.npy\n"),
        ("a.mhd", MHD + "s%d.npy 1\n"),
        ("a.mha", MHD + "LIST 2D\ns1.npy\ns2.npy\n"),
        ("a.nrrd", NHDR + "data file: s%d.npy 1 2 1\n"),
        ("a.nhdr", NHDR + "Data File: LIST\ns1.npy\ns2.npy\n"),
    ],
)
def test_every_data_file_of_a_header_is_kept(name, header):
    Path(name).write_text(header)
    for number in 1, 2:
        np.full((40, 64), number, np.uint8).tofile(f"s{number}.npy")
    scan = read(name)
    assert scan.array[:, 0, 0].tolist() == [1, 2]
    with pytest.raises(ValueError, match="it is an input"):
        write("s2.npy", scan.array, like=scan)


def test_both_files_of_an_ome_tiff_are_kept_and_watched(capfd):
    files.ome_tiff_in_two_files(Path(), BALL)
    Path("p.csv").write_text("slice,row,col\n6,15,32")
    assert batch("first.ome.tif,p.csv,second.ome.tif", flags=["--force"]) == 1
    assert batch("first.ome.tif,p.csv,m.npy") == 0
    first = Path("first.ome.tif").read_bytes()
    # Change only slices that are in the second file.
    changed = BALL.copy()
    changed[8:] = False
    files.ome_tiff_in_two_files(Path(), changed)
    assert Path("first.ome.tif").read_bytes() == first
    capfd.readouterr()
    assert batch("first.ome.tif,p.csv,m.npy") == 0
    assert capfd.readouterr().out.startswith("1 done")


@posix
@pytest.mark.parametrize("end", [".nrrd", ".seg.nrrd", ".mha", ".nii.gz", ".tif"])
def test_a_disk_that_fills_at_any_point_gives_an_error(end):
    import resource

    labels, path = np.random.default_rng(0).integers(3, size=BALL.shape), Path(f"m{end}")
    write(path, labels)
    whole, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    # A limit on the size of files stands in for a disk with this many bytes of room.
    for room in 10, 200, 4096, len(whole) // 4096 * 4096, len(whole) - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match=path.name):
                write(path, labels)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert path.read_bytes() == whole


@posix
def test_only_an_ordinary_file_is_replaced(capfd):
    os.mkfifo("pipe.npy")
    assert main(["segment", "scan.npy", "--markers", "p.csv", "-o", "pipe.npy", "--force"]) == 1
    assert batch("scan.npy,p.csv,m.npy", flags=["--report", "pipe.npy", "--force"]) == 1
    assert capfd.readouterr().err.count("it is a device or a pipe") == 2
    assert Path("pipe.npy").is_fifo()


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_batch_that_a_scheduler_stops_writes_its_report(name):
    number = getattr(signal, name)
    rows = (f"scan.npy,p.csv,out/{n}.npy" for n in range(3000))
    Path("jobs.csv").write_text("\n".join(["image,markers,output", *rows]))
    with subprocess.Popen(
        [sys.executable, "-m", "geoseg", "batch", "jobs.csv"],
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as child:
        while not Path("out/1.npy").exists() and child.poll() is None:
            time.sleep(0.01)
        child.send_signal(number)
    report = Path("jobs.report.csv").read_text("utf-8-sig")
    assert child.returncode == 130
    assert '"done"' in report
    assert '"waiting"' in report
