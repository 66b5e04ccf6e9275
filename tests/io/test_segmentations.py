"""DICOM Segmentations and 3D Slicer's .seg.nrrd."""

import shutil
import subprocess
from pathlib import Path

import files
import highdicom
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from files import BALL
from numpy.testing import assert_array_equal

from geoseg.io import read, write
from geoseg.io._marker_files.labels import read_labels

LABELS = 3 * BALL + 700 * np.roll(BALL, (3, 15), (0, 1)) * ~BALL
SHIPPED = Path(pydicom.__file__).parent / "data/test_files"


@pytest.fixture
def scan(tmp_path):
    return read(
        files.dicom_series(
            tmp_path / "scan", PatientName="Größe", SpecificCharacterSet="ISO_IR 100"
        )
    )


@pytest.mark.parametrize("end", [".dcm", ".seg.nrrd"])
@pytest.mark.parametrize("labels", [BALL, LABELS, 0 * BALL])
def test_labels_come_back(tmp_path, scan, end, labels):
    write(tmp_path / f"a{end}", labels, scan)
    assert_array_equal(read_labels(tmp_path / f"a{end}", scan), labels)
    found = read(tmp_path / f"a{end}")
    assert_array_equal(found.array, labels)
    assert (found.spacing, found.unit) == (pytest.approx(scan.spacing), "mm")


def test_a_segmentation_refers_to_its_slices(tmp_path, scan):
    write(tmp_path / "a.dcm", LABELS, scan)
    found = highdicom.seg.segread(tmp_path / "a.dcm")
    sources = [pydicom.dcmread(tmp_path / f"scan/{n}").SOPInstanceUID for n in range(len(BALL))]
    pixels = found.get_pixels_by_source_instance(sources, combine_segments=True)
    assert_array_equal(np.array([0, 3, 700])[pixels], LABELS)
    assert [each.SegmentLabel for each in found.SegmentSequence] == ["Label 3", "Label 700"]
    assert (found.PatientName, found.FrameOfReferenceUID) == ("Größe", "1.3")


def test_empty_slices_that_are_left_out_are_filled_in(tmp_path, scan, monkeypatch):
    monkeypatch.setattr("geoseg.io._image_files.dicom.segmentation._MOST_BITS", 0)
    labels = BALL * np.isin(np.arange(len(BALL)), (5, 7, 9))[:, None, None]
    write(tmp_path / "a.dcm", labels, scan)
    data = pydicom.dcmread(tmp_path / "a.dcm")
    assert data.NumberOfFrames == 3
    del data.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].SpacingBetweenSlices
    data.save_as(tmp_path / "b.dcm")
    for name in "a.dcm", "b.dcm":
        assert_array_equal(read_labels(tmp_path / name, scan), labels)


@pytest.mark.parametrize("time", [None, 7])
def test_a_film_is_referred_to_by_its_frames(tmp_path, time):
    film = read(files.dicom(tmp_path / "film", BALL, (0, 0, 0), StudyInstanceUID="1.2"), time=time)
    write(tmp_path / "a.dcm", film.array, film)
    assert_array_equal(read_labels(tmp_path / "a.dcm", film), film.array)
    frames = pydicom.dcmread(tmp_path / "a.dcm").PerFrameFunctionalGroupsSequence
    sources = (each.DerivationImageSequence[0].SourceImageSequence[0] for each in frames)
    assert sorted(each.ReferencedFrameNumber for each in sources) == (
        [8] if time else [*range(1, 15)]
    )


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs Debian's dicom3tools")
def test_a_validator_finds_no_error(tmp_path):
    scan = read(SHIPPED / "CT_small.dcm")
    write(tmp_path / "a.dcm", (scan.array > 0) * 1 + (scan.array > 300), scan)
    said = subprocess.run(["dciodvfy", tmp_path / "a.dcm"], capture_output=True, text=True).stderr
    assert "Segmentation" in said
    assert "Error" not in said


def test_slicers_keys_name_each_label(tmp_path, scan):
    write(tmp_path / "a.seg.nrrd", LABELS, scan)
    found = sitk.ReadImage(tmp_path / "a.seg.nrrd")
    assert [found.GetMetaData(f"Segment{n}_LabelValue") for n in range(2)] == ["3", "700"]
    assert found.GetOrigin() == (31, -12, 80)


@pytest.mark.parametrize("shift", [20, 1])
def test_slicers_layers_are_joined_unless_they_overlap(tmp_path, shift):
    layers = np.stack([BALL, np.roll(BALL, shift, 1)], -1).astype(np.uint8)
    header = (
        "NRRD0004\ntype: uchar\ndimension: 4\nsizes: 2 64 40 14\nspace: LPS\nencoding: raw\n"
        "space directions: none (1,0,0) (0,1,0) (0,0,1)\nkinds: list domain domain domain\n"
        "Segment0_ID:=a\n\n"
    )
    (tmp_path / "a.seg.nrrd").write_bytes(header.encode() + layers.tobytes())
    if shift == 1:
        with pytest.raises(ValueError, match="overlap"):
            read(tmp_path / "a.seg.nrrd")
    else:
        assert_array_equal(read(tmp_path / "a.seg.nrrd").array, layers @ [1, 2])
