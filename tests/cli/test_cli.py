"""``geoseg segment`` gives the right mask for each flag, and one line for each error."""

import gzip
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import files
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from files import AFFINE, BALL
from numpy.testing import assert_allclose, assert_array_equal
from samples import DISCS, FIRST, MARKER, TWIN

from geoseg import models, segment, solvers
from geoseg._cli import main
from geoseg.io import read, read_labels, write
from geoseg.io._image_files.dicom import series

# a.png shows two discs of 113 pixels, FIRST and TWIN. This command clicks in FIRST.
CLICK = "segment a.png --marker 12,48"


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PIL.Image.fromarray((255 * DISCS).astype(np.uint8)).save("a.png")
    files.nifti("scan.nii.gz")


@pytest.fixture
def geoseg(capfd):
    """A function that runs a command line in this process, and returns its `Run`."""

    def run(command):
        try:
            status = main(command.split(" "))
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capfd.readouterr())

    return run


def test_a_volume_with_its_size_and_overlay(geoseg):
    command = "segment scan.nii.gz --marker 7,15,32 --anti-marker 7,30,8 -o out/mask.nii.gz"
    status, out, err = geoseg(f"{command} --overlay check.png")
    assert (status, err) == (0, "")
    volume = BALL.sum() * np.prod(files.SPACING)
    assert out == f"Volume: {volume:.7g} mm^3 ({BALL.sum()} voxels)\n"
    mask = nibabel.load("out/mask.nii.gz")
    assert_array_equal(mask.get_fdata().T, BALL)
    assert_allclose(mask.affine, AFFINE, atol=1e-5)
    # Each of the overlay's three panels has a red outline.
    red = (read("check.png").array == (255, 0, 0)).all(axis=-1)
    assert all(third.any() for third in np.array_split(red, 3, axis=1))


def test_a_table_json_and_spacing(geoseg):
    Path("points.csv").write_text("x,y\n48,12")
    status, out, _ = geoseg("segment a.png --markers points.csv -o m.tif --spacing 0.5 --json")
    size = {"pixels": 113, "size": 28.25, "unit": "mm^2", "converged": True}
    size["confidence"] = segment(read("a.png").array, MARKER).confidence
    assert (status, json.loads(out)) == (0, {"image": "a.png", "output": "m.tif", **size})
    assert read("m.tif").spacing == (0.5, 0.5)


@pytest.mark.parametrize("box", ["--box 19,55 5,41", "--box -1,41 19,55", "--markers box.csv"])
def test_a_box(geoseg, box):
    Path("box.csv").write_text("x;y;Type\n41;5;Box\n55;19;box\n48;12;marker")
    assert geoseg(f"segment a.png {box} -o m.png").status == 0
    assert_array_equal(read("m.png").array, FIRST)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--box 5,41", "--box: expected 2 arguments"),
        ("--box 5 19", "--box: (5) must be row,column"),
        ("--box 50,1 60,9", "is outside the shape (40, 64)"),
        ("--box 5,41 19,55 --marker 28,14", "the marker (28, 14) is outside the box"),
        ("--markers half.csv", "half.csv: line 2: a box is two opposite corners, not 1"),
        ("--markers box.csv --box 1,1 9,9", "box.csv: it holds a box, and --box gives another"),
        ("--marker 12,48 --anti-markers box.csv", "box.csv: a box belongs in the file of markers"),
    ],
)
def test_a_bad_box_is_one_line(geoseg, options, cause):
    Path("half.csv").write_text("row,col,type\n5,41,box")
    Path("box.csv").write_text("row,col,type\n5,41,box\n19,55,box")
    status, _, err = geoseg(f"segment a.png -o m.png {options}")
    assert status != 0
    assert cause in err
    assert err.count("\n") == 1


def test_a_prior_is_corrected(geoseg):
    write("both.png", FIRST | TWIN)
    assert geoseg("segment a.png --prior both.png --anti-marker 12,48 -o m.png").status == 0
    assert_array_equal(read("m.png").array, TWIN)


def test_the_model_its_solver_and_the_window_reach_the_segmentation(geoseg, monkeypatch):
    # Most settings give the same mask of a clean disc, so record the call as well.
    calls = []

    def recorded_segment(*arguments, **settings):
        calls.append(settings)
        return segment(*arguments, **settings)

    monkeypatch.setattr("geoseg._job.segment", recorded_segment)
    options = "--model geodesic --solver primal-dual --set lam=9,8 --set theta=1 --set max-iter=50"
    assert geoseg(f"{CLICK} -o m.npy {options} --window -100,300 --workers 2").status == 0
    settings = {
        "model": models.Geodesic(lam=(9, 8), theta=1),
        "solver": solvers.PrimalDual(max_iter=50),
        "window": (-100, 300),
        "workers": 2,
    }
    (call,) = calls
    assert {name: call[name] for name in settings} == settings
    assert_array_equal(np.load("m.npy"), segment(read("a.png").array, MARKER, **settings).mask)


def test_a_colour_array_needs_its_axis_named(geoseg):
    np.save("colour.npy", np.stack([DISCS, 1 - DISCS]))
    assert geoseg("segment colour.npy --marker 12,48 --channel-axis 0 -o m.npy").status == 0
    assert_array_equal(np.load("m.npy"), FIRST)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("segment none.png --marker 1,1 -o m.png", "geoseg: none.png: "),
        ("segment new\nline.png --marker 1,1 -o m.png", r"new\nline.png: "),
        ("segment cut.mha --marker 1,1,1 -o m.npy", "cut.mha: it is damaged"),
        (
            "segment a.png --marker 48,12 -o m.png",
            "a.png: --marker: (row, column) = (48, 12) is out",
        ),
        ("segment scan.nii.gz --marker 1,1 -o m.npy", "must be slice,row,column"),
        ("segment scan.nii.gz --marker 1,1,1 -o m.png", "m.png: PNG cannot hold a volume"),
        ("segment a.png --markers none.csv -o m.png", "none.csv: No such file"),
        ("segment a.png -o m.png", "needs --marker"),
        ("segment a.png --marker 1;2 -o m.png", "is not numbers"),
        (f"{CLICK} -o a.png --force", "a.png: it is an input"),
        (f"{CLICK} -o m.png --overlay ./a.png --force", "a.png: it is an input"),
        (f"{CLICK} -o m.png --overlay m.png", "both the mask and the overlay"),
        (f"{CLICK} -o m.png --overlay m.txt", "m.txt: a picture's name"),
        (f"{CLICK} -o cut.mha", "cut.mha: it exists; --force"),
        (f"{CLICK} -o a.png/m.png", "m.png: "),
        (f"{CLICK} -o m.jpg", "m.jpg: JPEG would change"),
        (f"{CLICK} -o m.png --set theta=1", "AutoGeodesic has no theta; it has grow"),
        (f"{CLICK} -o m.png --set grow=9", "grow must be between"),
        (f"{CLICK} -o m.png --model geodesic --set max-iter=none", "max_iter must be"),
        (f"{CLICK} -o m.png --model nothing", "not one of AutoGeodesic"),
        (f"{CLICK} -o m.png --solver aos", "cannot be AOS"),
        (f"{CLICK} -o m.png --spacing 1,2,3", "spacing must be"),
        (f"{CLICK} -o m.png --window 3,1", "low < high"),
    ],
)
def test_a_fault_is_one_line_and_changes_no_file(geoseg, command, cause):
    # cut.mha is a volume whose file has been cut short.
    write("cut.mha", np.random.default_rng(0).integers(9, size=BALL.shape))
    Path("cut.mha").write_bytes(Path("cut.mha").read_bytes()[:-5000])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = geoseg(command)
    assert status != 0
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_bad_arguments_and_a_bad_file_have_different_exit_statuses(geoseg):
    assert geoseg(f"{CLICK} -o m.png --set grow=9").status == 2
    assert geoseg(f"{CLICK} -o m.png --forc").status == 2  # A flag cannot be abbreviated.
    assert geoseg("segment none.png --marker 1,1 -o m.png").status == 1


def test_force_replaces_a_file_but_never_an_input_under_another_name(geoseg):
    Path("m.png").write_text("old")
    assert geoseg(f"{CLICK} -o m.png --force").status == 0
    assert_array_equal(read("m.png").array, FIRST)
    os.link("a.png", "same.png")
    assert "it is an input" in geoseg(f"{CLICK} -o same.png --force").err


def test_a_missing_extra_says_what_to_install():
    # None in sys.modules makes an import fail, as if the library were not installed.
    code = "import sys; sys.modules['tifffile'] = None; from geoseg._cli import main; exit(main())"
    command = [sys.executable, "-c", code, *CLICK.split(), "-o", "m.png"]
    child = subprocess.run(command, capture_output=True, text=True)
    assert child.returncode == 1
    assert child.stderr == "geoseg: geoseg.io needs tifffile: pip install 'geoseg[io]'\n"


@pytest.mark.parametrize("end", ["nrrd", "mha"])
@pytest.mark.smoke
def test_no_path_need_be_ascii_or_fit_the_terminals_encoding(end):
    folder = Path("größe 肝臓").absolute()
    folder.mkdir()
    write(folder / f"肝.{end}", 9 * BALL)
    (folder / "p.csv").write_text("slice,row,col\n7,15,32")
    rows = "".join(f"\n肝.{end},p.csv,臓{n}.{end}" for n in (1, 2))
    (folder / "jobs.csv").write_text(f"image,markers,output{rows}", "utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "TMPDIR": str(folder)}
    for words in (
        ["segment", folder / f"肝.{end}", "--marker", "7,15,32", "-o", folder / f"臓0.{end}"],
        ["batch", folder / "jobs.csv", "--jobs", "2"],
    ):
        subprocess.run([sys.executable, "-m", "geoseg", *words], env=environment, check=True)
    for n in range(3):
        assert_array_equal(read(folder / f"臓{n}.{end}").array, BALL)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_long_work_shows_progress_on_a_terminal_and_ctrl_c_ends_it():
    import signal
    import termios

    screen, child_terminal = os.openpty()
    termios.tcsetwinsize(child_terminal, (24, 80))
    endless = (
        f"{CLICK} -o m.png --model geodesic --set tol=0 --set patience=none --set max_iter=1e12"
    )
    with subprocess.Popen(
        [sys.executable, "-m", "geoseg", *endless.split()],
        stderr=child_terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        os.close(child_terminal)
        seen = b""
        while b"solve" not in seen:
            seen += os.read(screen, 1000)
        child.send_signal(signal.SIGINT)
    os.close(screen)
    assert child.returncode == 130
    assert not Path("m.png").exists()


def test_a_compressed_file_is_read_once(geoseg, monkeypatch):
    # Noise keeps the file much larger than the buffer that reading only its header fills.
    volume = np.tile(1000 * BALL, (4, 4, 4))
    files.nifti("large.nii.gz", volume + np.random.default_rng(0).integers(100, size=volume.shape))
    compressed = Path("large.nii.gz").read_bytes()
    lengths_read = []

    class CountingFile(io.BytesIO):
        def read(self, size=-1):
            data = super().read(size)
            lengths_read.append(len(data))
            return data

    monkeypatch.setattr(gzip, "open", lambda *_: gzip.GzipFile(fileobj=CountingFile(compressed)))
    assert geoseg("segment large.nii.gz --marker 7,15,32 -o mask.npy").status == 0
    assert 1 < sum(lengths_read) / len(compressed) < 1.2


def test_a_folder_is_listed_once(geoseg, monkeypatch):
    Path("series").mkdir()
    for index, pixels in enumerate(BALL):
        files.dicom(f"series/{index}", pixels, (0, 0, 3 * index))
    calls, files_in = [], series.files_in

    def counted_files_in(paths):
        calls.append(paths)
        return files_in(paths)

    monkeypatch.setattr(series, "files_in", counted_files_in)
    assert geoseg("segment series --marker 7,15,32 -o mask.npy").status == 0
    assert len(calls) == 1


@pytest.mark.parametrize("count", [3, 5])
def test_channels_first_in_a_volume(geoseg, count):
    np.save("a.npy", np.array([BALL[..., 30:34]] * count))
    assert geoseg("segment a.npy --channel-axis 0 --marker 7,15,2 -o mask.npy").status == 0
    assert_array_equal(np.load("mask.npy"), BALL[..., 30:34])


def test_a_channel_axis_keeps_a_niftis_geometry_or_is_refused(geoseg):
    files.nifti("a.nii", np.array([BALL] * 2))
    assert geoseg("segment a.nii --channel-axis 0 --marker 7,15,32 -o mask.nii").status == 0
    assert_allclose(nibabel.load("mask.nii").affine, AFFINE, atol=1e-5)
    refused = geoseg("segment a.nii --channel-axis -1 --marker 1,1,1 -o b.nii")
    assert "geometry would be lost" in refused.err


def test_a_spacing_is_in_the_unit_that_the_other_axes_have(geoseg):
    sizes = {"axes": "ZYX", "PhysicalSizeX": 0.7, "PhysicalSizeY": 0.9}
    tifffile.imwrite("a.ome.tif", BALL.astype("u1"), metadata=sizes)
    out = geoseg("segment a.ome.tif --marker 7,15,32 --spacing 3,0.9,0.7 -o mask.tif --json").out
    assert json.loads(out)["unit"] == "µm^3"
    assert read("mask.tif").spacing == pytest.approx((3, 0.9, 0.7))


def test_a_dicom_segmentation_of_one_series_and_phase_serves_as_a_prior(geoseg):
    # The folder holds three volumes. Only the second echo of series 2 shows the ball.
    blank = np.zeros_like(BALL)
    for name, number, echo, volume in ("a", 1, 1, blank), ("b", 2, 1, blank), ("c", 2, 2, BALL):
        tags = {"series": f"1.{number}", "SeriesNumber": number, "EchoNumbers": echo}
        files.dicom_series(Path("scan"), volume, name + "{}", **tags)
    command = "segment scan --series 2 --time 1 --marker 7,15,32"
    assert geoseg(f"{command} -o mask.dcm").status == 0
    assert geoseg(f"{command} --prior mask.dcm -o again.npy").status == 0
    assert_array_equal(np.load("again.npy"), BALL)


def test_one_segment_of_a_prior_is_corrected_and_keeps_its_name(geoseg):
    scan = read("a.png")
    write("both.seg.nrrd", FIRST + 2 * TWIN, scan, names={1: "first", 2: "twin"})
    command = "segment a.png --prior both.seg.nrrd --marker 28,14 -o m.seg.nrrd"
    assert "choose one with --segment: 1 (first), 2 (twin)" in geoseg(command).err
    assert geoseg(f"{command} --segment twin").status == 0
    labels, names = read_labels("m.seg.nrrd", scan)
    assert_array_equal(labels, TWIN)
    assert names == {1: "twin"}
    write("both.png", FIRST + 2 * TWIN)
    assert geoseg("segment a.png --prior both.png --segment 1 --marker 12,48 -o m.npy").status == 0
    assert_array_equal(np.load("m.npy"), FIRST)
    assert "--segment needs --prior" in geoseg(f"{CLICK} --segment 1 -o n.npy").err


@pytest.mark.parametrize(
    ("table", "labels", "names"),
    [
        ("label\n12,48,7\n28,14,2.0\n2,2,0", (7, 2), {2: "Label 2", 7: "Label 7"}),
        ("label\n12,48,Liver\n28,14,肝\n12,49,liver\n2,2,bg", (1, 2), {1: "Liver", 2: "肝"}),
        ("label,name\n12,48,1,liver\n28,14,4,spleen", (1, 4), {1: "liver", 4: "spleen"}),
    ],
)
def test_a_table_with_several_labels_gives_a_label_image(geoseg, table, labels, names):
    Path("p.csv").write_text(f"row,col,{table}", "utf-8")
    status, out, _ = geoseg("segment a.png --markers p.csv -o m.seg.nrrd --json --overlay o.png")
    assert status == 0
    assert [each["pixels"] for each in json.loads(out)["labels"]] == [113, 113]
    written_labels, written_names = read_labels("m.seg.nrrd", read("a.png"))
    assert_array_equal(written_labels, labels[0] * FIRST + labels[1] * TWIN)
    assert written_names == names
    assert read_labels("p.csv", read("a.png"))[0][12, 48] == labels[0]
    assert geoseg("segment a.png --markers p.csv -o m.npy").out.count(": 113 pixels\n") == 2
    assert "cannot go with --marker" in geoseg(f"{CLICK} --markers p.csv -o n.npy").err


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdin")
def test_markers_may_come_from_a_pipe_and_standard_output_may_be_closed():
    words = ["segment", "a.png", "--markers", "/dev/stdin", "-o", "m.npy"]
    child = subprocess.run(
        [sys.executable, "-m", "geoseg", *words],
        input=b"row,col\n12,48",
        stderr=subprocess.PIPE,
        preexec_fn=lambda: os.close(1),
    )
    assert (child.returncode, child.stderr) == (0, b"")
    assert_array_equal(np.load("m.npy"), FIRST)
