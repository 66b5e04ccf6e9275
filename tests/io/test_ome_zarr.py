import json
from pathlib import Path

import files
import numpy as np
import pytest
import zarr
from files import BALL, SPACING
from numpy.testing import assert_array_equal

from geoseg._cli import main
from geoseg.io import read, read_labels, write

MICRONS = dict.fromkeys("zyx", "micrometer")
VOLUME, LABELS = BALL.astype(np.uint8), {"image-label": {}}


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return read(files.ome_zarr(Path("scan.zarr"), 9 * VOLUME, MICRONS, SPACING, [6, 9, -7]))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_time_channels_and_mixed_units(version):
    axes = {"t": "second", "c": None, "z": "nanometer", "y": "picometer", "x": "picometer"}
    array = np.array([[VOLUME] * 2, [VOLUME, 2 * VOLUME]])
    path = files.ome_zarr(Path("a.zarr"), array, axes, [5, 1, 2, 400, 500], version=version)
    with pytest.raises(ValueError, match="series of 2 volumes"):
        read(path)
    image = read(path, time=1)
    assert_array_equal(image.array, np.moveaxis(array[1], 0, -1))
    assert (image.spacing, image.unit) == (pytest.approx((2000, 400, 500)), "pm")


def test_a_mask_has_its_scans_scale_and_translation(scan):
    write("mask.ome.zarr", BALL, like=scan, names={1: "cell"})
    group = zarr.open_group("mask.ome.zarr", mode="r")
    (image,) = group.attrs["multiscales"]
    scale, translation = image["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], translation["translation"]) == (list(SPACING), [6, 9, -7])
    assert {axis["unit"] for axis in image["axes"]} == {"micrometer"}
    assert_array_equal(group["0"][:], BALL)
    assert read_labels("mask.ome.zarr", scan)[1] == {1: "cell"}


def test_labels_lie_where_their_translation_says(scan):
    files.ome_zarr("crop.zarr", VOLUME[2:, 4:], MICRONS, SPACING, [12, 12.6, -7], **LABELS)
    assert_array_equal(read_labels("crop.zarr", scan)[0], BALL)
    files.ome_zarr("away.zarr", VOLUME, MICRONS, SPACING, [600, 9, -7], **LABELS)
    with pytest.raises(ValueError, match="origin, spacing or direction"):
        read_labels("away.zarr", scan)


def test_a_time_axis_gets_no_unit_of_length():
    axes = {"t": "second", "y": "micrometer", "x": "micrometer"}
    write("mask.zarr", BALL, like=read(files.ome_zarr("cine.zarr", VOLUME, axes, SPACING)))
    (image,) = json.loads(Path("mask.zarr/.zattrs").read_text())["multiscales"]
    assert image["axes"][0] == {"name": "t", "type": "time"}


def test_only_labels_that_hold_no_input_are_replaced(scan, capfd):
    write("mask.zarr", BALL, like=scan)
    write("mask.zarr/inside.npy", BALL)
    for image, output in ("mask.zarr", "mask.zarr"), ("mask.zarr/inside.npy", "mask.zarr"):
        assert main(["segment", image, "--marker", "7,15,32", "-o", output, "--force"]) == 1
        assert "it is an input" in capfd.readouterr().err
    with pytest.raises(ValueError, match="never replaced"):
        write("x/../scan.zarr", BALL)
    write("mask.zarr", 2 * BALL, like=scan)
    assert (read("mask.zarr").array.max(), read("scan.zarr").array.max()) == (2, 9)


def test_a_batch_keeps_its_labels_until_a_chunk_changes(capfd):
    Path("jobs.csv").write_text("image,slice,row,col,output\nscan.zarr,7,15,32,mask.zarr")
    for expected in "1 done", "0 done, 1 kept":
        assert main(["batch", "jobs.csv"]) == 0
        assert capfd.readouterr().out.startswith(expected)
    assert_array_equal(read("mask.zarr").array, BALL)
    zarr.open_array("scan.zarr/s0")[7, 15, 32] = 8
    assert main(["batch", "jobs.csv"]) == 0
    assert capfd.readouterr().out.startswith("1 done")
    zarr.open_array("mask.zarr/0")[0, 0, 0] = 1
    assert main(["batch", "jobs.csv"]) == 1
    assert "not as this batch wrote it" in capfd.readouterr().err
