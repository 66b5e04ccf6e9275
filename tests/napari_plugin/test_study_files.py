"""The scans of a study, and the file that remembers it."""

import files
import numpy as np
import pytest

from geoseg._napari.study import Study


@pytest.fixture
def scans(tmp_path):
    (folder := tmp_path / "scans").mkdir()
    for name in "a10.npy", "a9.npy":
        np.save(folder / name, np.eye(4))
    (folder / "README.txt").write_text("Not a scan")
    return folder


def test_each_file_folder_and_series_is_a_scan_with_its_own_labels(scans):
    files.nifti(scans / "A9.nii.gz")
    files.dicom_series(scans / "b")
    files.dicom_series(scans, name="slice{}", series="1.2.7")
    files.dicom(scans / "xray.dcm", np.eye(4), (0, 0, 0), "1.2.8")
    (scans / "labels").mkdir()
    found = [(scan.stem, scan.series) for scan in Study(scans, scans / "labels").scans]
    others = ["A9", "a9_2", "a10", "b", "xray"]
    assert found == [("1.2.7", "1.2.7"), *((stem, None) for stem in others)]


def test_a_scan_keeps_its_labels_when_others_come_and_go(scans, tmp_path):
    study = Study(scans, tmp_path / "labels")
    study.add_names(["liver", "spleen"])
    study.current, study.scans[0].is_done = study.scans[1], True
    study.save()
    (scans / "a9.npy").rename(tmp_path / "a9.npy")
    files.nifti(scans / "a9.nii")
    Study(scans, tmp_path / "labels").save()
    (tmp_path / "a9.npy").rename(scans / "a9.npy")
    study = Study(scans, tmp_path / "labels")
    study.add_names(["kidney", "liver"])
    assert [(s.stem, s.is_done) for s in study.scans] == [
        ("a9_2", False),
        ("a9", True),
        ("a10", False),
    ]
    assert (study.current.name, study.names) == ("a10.npy", {1: "liver", 2: "spleen", 3: "kidney"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("", "", None),
        ('"format": 1', '"format": 2', "study.json: its format is 2"),
        ('"nine"', '"../scans/a9"', "not the name of a file"),
        ('"scans"', '"other"', "damaged"),
    ],
)
def test_a_study_of_format_1_is_read_and_a_bad_one_is_refused(scans, tmp_path, old, new, message):
    text = """{"format": 1, "labels": [{"label": 1, "name": "liver", "colour": "#ff8000"}],
        "current": "a9.npy", "scans": {"a9.npy": {"labels": "nine", "done": true}}}"""
    (tmp_path / "study.json").write_text(text.replace(old, new))
    if message:
        with pytest.raises(ValueError, match=message):
            Study(scans, tmp_path)
    else:
        study = Study(scans, tmp_path)
        assert (study.colours, study.current.stem) == ({1: "#ff8000"}, "nine")


def test_labels_never_go_among_the_scans(scans):
    with pytest.raises(ValueError, match="a folder of their own"):
        Study(scans, scans / "missing" / "..")
