"""DICOM Segmentations, RT Structure Sets and 3D Slicer's .seg.nrrd."""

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
from pydicom.sr.codedict import codes
from skimage.measure import points_in_poly

from geoseg.io import read, read_labels, read_markers, write

LABELS = 3 * BALL + 700 * np.roll(BALL, (3, 15), (0, 1)) * ~BALL
LESION = BALL & (np.arange(len(BALL)) > 7)[:, None, None]
FLIPPED = np.array([[0.7, 0, 0, 31], [0, 0.9, 0, -12], [0, 0, -3, 119], [0, 0, 0, 1]])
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
    assert_array_equal(read_labels(tmp_path / f"a{end}", scan)[0], labels)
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
    monkeypatch.setattr("geoseg.io._image_files.dicom.segmentation_writer._MOST_BITS", 0)
    labels = BALL * np.isin(np.arange(len(BALL)), (5, 7, 9))[:, None, None]
    write(tmp_path / "a.dcm", labels, scan)
    data = pydicom.dcmread(tmp_path / "a.dcm")
    assert data.NumberOfFrames == 3
    del data.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].SpacingBetweenSlices
    data.save_as(tmp_path / "b.dcm")
    for name in "a.dcm", "b.dcm":
        assert_array_equal(read_labels(tmp_path / name, scan)[0], labels)


@pytest.mark.parametrize("time", [None, 7])
def test_a_cine_is_referred_to_by_its_frames(tmp_path, time):
    cine = read(files.dicom(tmp_path / "cine", BALL, (0, 0, 0), StudyInstanceUID="1.2"), time=time)
    write(tmp_path / "a.dcm", cine.array, cine)
    assert_array_equal(read_labels(tmp_path / "a.dcm", cine)[0], cine.array)
    frames = pydicom.dcmread(tmp_path / "a.dcm").PerFrameFunctionalGroupsSequence
    sources = (each.DerivationImageSequence[0].SourceImageSequence[0] for each in frames)
    assert sorted(each.ReferencedFrameNumber for each in sources) == (
        [8] if time else [*range(1, 15)]
    )


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs Debian's dicom3tools")
@pytest.mark.parametrize("end", [".dcm", ".rtstruct.dcm"])
@pytest.mark.parametrize("anonymised", [False, True])
def test_a_validator_finds_no_error(tmp_path, end, anonymised):
    data = pydicom.dcmread(SHIPPED / "CT_small.dcm")
    if anonymised:
        invalid = {"PatientBirthDate": "00000000", "StudyDate": "XXXX", "StudyTime": "999999"}
        invalid |= {"PatientSex": "U", "PatientAge": "old", "NumberOfFrames": 1}
        with pydicom.config.disable_value_validation():
            for name, value in invalid.items():
                data.pop(name, None)
                setattr(data, name, value)
    data.save_as(tmp_path / "scan.dcm")
    scan, path = read(tmp_path / "scan.dcm"), tmp_path / f"a{end}"
    write(path, (scan.array > 0) * 1 + (scan.array > 300), scan, names={1: "Größe", 3: "none"})
    said = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr
    assert ("Segmentation" if end == ".dcm" else "RTStructureSet") in said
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


NAMED = [".seg.nrrd", ".nrrd", ".dcm", ".rtstruct.dcm", ".zarr"]


@pytest.mark.parametrize("end", NAMED)
def test_names_come_back_as_text_on_their_own_labels(tmp_path, scan, end):
    names = {3: 'kinds: a:=b "肝" <i>%20', 5: "empty", 700: "Label 3"}
    write(tmp_path / f"a{end}", LABELS, scan, names=names)
    labels, found = read_labels(tmp_path / f"a{end}", scan)
    assert_array_equal(labels, LABELS)
    assert found == names


@pytest.mark.parametrize(
    ("end", "names", "cause"),
    [
        (".seg.nrrd", {3: "a\nSegment0_Layer:=1"}, "line break"),
        (".seg.nrrd", {3: " a"}, "with a space"),
        (".seg.nrrd", {0: "air"}, "must be at least 1"),
        (".dcm", {3: "left\\right"}, "DICOM cannot hold the name"),
        (".rtstruct.dcm", {3: "x" * 65}, "DICOM cannot hold the name"),
        (".nii.gz", {3: "liver"}, r"NIfTI holds no names.*\.seg\.nrrd"),
    ],
)
def test_a_name_that_would_change_or_be_lost_is_refused(tmp_path, scan, end, names, cause):
    with pytest.raises(ValueError, match=cause):
        write(tmp_path / f"a{end}", LABELS, scan, names=names)


def test_a_backslash_in_slicers_name_is_no_escape(tmp_path, scan):
    write(tmp_path / "a.seg.nrrd", BALL, scan, names={1: r"a\nb\\c"})
    assert read_labels(tmp_path / "a.seg.nrrd", scan)[1] == {1: r"a\nb\\c"}


def overlapping(folder, end, scan):
    """Save BALL as the segment `organ`, and its upper part as `lesion` as well."""
    path, masks = folder / f"both{end}", {"organ": BALL, "lesion": LESION}
    if end == ".seg.nrrd":
        keys = "".join(
            f"Segment{n}_Name:={name}\nSegment{n}_Layer:={n}\nSegment{n}_LabelValue:=1\n"
            for n, name in enumerate(masks)
        )
        header = (
            "NRRD0004\ntype: uchar\ndimension: 4\nsizes: 2 64 40 14\nspace: LPS\nencoding: raw\n"
            "space directions: none (0.7,0,0) (0,0.9,0) (0,0,3)\nspace origin: (31,-12,80)\n"
            f"kinds: list domain domain domain\n{keys}\n"
        )
        path.write_bytes(header.encode() + np.stack([BALL, LESION], -1).tobytes())
    elif end == ".dcm":
        by_highdicom(path, folder / "scan", np.stack([BALL, LESION], -1), masks)
    else:
        write(path, 2 * LESION, scan, names={1: "organ", 2: "lesion"})
        data = pydicom.dcmread(path)
        write(path, BALL, scan)
        data.ROIContourSequence[0] = pydicom.dcmread(path).ROIContourSequence[0]
        data.save_as(path)
    return path


def by_highdicom(path, folder, pixels, names, kind="BINARY"):
    """Save a Segmentation without its empty frames."""
    sources = [pydicom.dcmread(folder / str(n)) for n in range(len(pixels))]
    for source in sources:
        source.update(dict.fromkeys(["PatientID", "PatientBirthDate", "PatientSex", "StudyID"], ""))
        source.update(dict.fromkeys(["AccessionNumber", "StudyDate", "StudyTime"], ""))
        source.PatientName = "A^B"
    tissue = codes.SCT.Tissue
    segments = [
        highdicom.seg.SegmentDescription(n, name, tissue, tissue, "MANUAL")
        for n, name in enumerate(names, 1)
    ]
    details = "1.4", 2, "1.5", 1, "maker", "model", "1", "1"
    highdicom.seg.Segmentation(sources, pixels, kind, segments, *details).save_as(path)
    return path


@pytest.mark.parametrize("end", [".seg.nrrd", ".dcm", ".rtstruct.dcm"])
def test_one_of_segments_that_overlap_is_chosen_by_name_or_label(tmp_path, scan, end):
    path = overlapping(tmp_path, end, scan)
    with pytest.raises(ValueError, match=r"organ and lesion overlap.*1 \(organ\), 2 \(lesion\)"):
        read_labels(path, scan)
    for segment in "lesion", "LESION", 2, "2":
        labels, names = read_labels(path, scan, segment=segment)
        assert_array_equal(labels, 2 * LESION)
        assert names == {2: "lesion"}
    with pytest.raises(ValueError, match="it has no segment 'heart'"):
        read_labels(path, scan, segment="heart")


def test_a_segment_that_could_be_either_of_two_is_refused(tmp_path, scan):
    write(tmp_path / "a.seg.nrrd", LABELS, scan, names={3: "700"})
    with pytest.raises(ValueError, match="may be any of"):
        read_labels(tmp_path / "a.seg.nrrd", scan, segment="700")


@pytest.mark.parametrize("stated", [3, 5, None])
def test_each_frame_of_a_sparse_segmentation_lies_at_its_own_position(tmp_path, stated):
    mask = np.zeros((42, 4, 4), bool)
    mask[[0, 21, 40], 1] = True
    scan = read(files.dicom_series(tmp_path / "scan", mask))
    data = pydicom.dcmread(by_highdicom(tmp_path / "a.dcm", tmp_path / "scan", mask, ["organ"]))
    data.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0].SpacingBetweenSlices = stated
    data.save_as(tmp_path / "a.dcm")
    assert_array_equal(read_labels(tmp_path / "a.dcm", scan)[0], mask)
    if stated == 3:
        assert_array_equal(read(tmp_path / "a.dcm").array, mask[:41])
    else:
        with pytest.raises(ValueError, match="read it with its scan"):
            read(tmp_path / "a.dcm")


def test_a_label_maps_padding_value_is_its_background(tmp_path, scan):
    path = by_highdicom(tmp_path / "a.dcm", tmp_path / "scan", BALL, ["organ"], "LABELMAP")
    data = pydicom.dcmread(path)
    data.PixelData = np.where(data.pixel_array, 1, 2).astype(np.uint8).tobytes()
    data.SegmentSequence[0].SegmentNumber = data.PixelPaddingValue = 2
    data.save_as(path)
    labels, names = read_labels(path, scan)
    assert_array_equal(labels, BALL)
    assert names == {1: "organ"}


@pytest.mark.parametrize("names", [{1: "Background", 2: "tumour"}, {2: "Segment_2", 1: "bg"}])
def test_a_segments_name_says_that_it_is_background(tmp_path, scan, names):
    far = np.roll(BALL, 20, 1)
    write(tmp_path / "a.seg.nrrd", far + 2 * BALL, scan, names=names)
    assert_array_equal(read_markers(tmp_path / "a.seg.nrrd", scan), [BALL, far])
    write(tmp_path / "a.seg.nrrd", far + 2 * BALL, scan)
    assert_array_equal(read_markers(tmp_path / "a.seg.nrrd", scan), [far, BALL])
    write(tmp_path / "a.seg.nrrd", far + 2 * BALL, scan, names={1: "liver", 2: "spleen"})
    with pytest.raises(ValueError, match="it marks several objects"):
        read_markers(tmp_path / "a.seg.nrrd", scan)


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_contours_keep_every_hole_and_island_on_an_oblique_scan(tmp_path, share):
    mask, axes = np.random.default_rng(0).random((1, 30, 40)) < share, [0, 0.6, 0.8, 1, 0, 0]
    scan = read(files.dicom_series(tmp_path / "scan", mask, ImageOrientationPatient=axes))
    write(tmp_path / "a.rtstruct.dcm", mask[0], scan)
    assert_array_equal(read_labels(tmp_path / "a.rtstruct.dcm", scan)[0], mask[0])
    # Another reader may unite the contours, so no hole may be a contour of its own.
    covered, centres = np.zeros(mask.size, int), np.argwhere(np.ones(mask.shape[1:]))
    for contour in (
        pydicom.dcmread(tmp_path / "a.rtstruct.dcm").ROIContourSequence[0].ContourSequence
    ):
        points = np.reshape(contour.ContourData, (-1, 3)) - (31, -12, 80)
        points = points @ np.transpose([axes[3:], axes[:3]]) / (0.9, 0.7)
        covered += points_in_poly(centres, points)
        assert mask[0, *points.round().astype(int).T].all()
    assert_array_equal(covered, mask.ravel())


def test_another_programs_contours_may_be_nested_and_go_through_pixels(tmp_path, scan):
    def square(first, last, height=101, kind="CLOSED_PLANAR"):
        corners = (first, first), (first, last), (last, last), (last, first)
        points = [v for x, y in corners for v in (31 + 0.7 * x, -12 + 0.9 * y, height)]
        return files.item(ContourGeometricType=kind, ContourData=np.round(points, 4).tolist())[0]

    def found(*contours, like=scan):
        data.ROIContourSequence[0].ContourSequence = list(contours)
        data.save_as(path)
        return read_labels(path, like)[0]

    write(path := tmp_path / "a.rtstruct.dcm", BALL, scan)
    data, ring = pydicom.dcmread(path), np.zeros(BALL.shape, bool)
    ring[7, 2:11, 2:11], ring[7, 5:8, 5:8] = True, False
    assert_array_equal(found(square(2, 10), square(4, 8), square(20, 30, kind="OPEN_PLANAR")), ring)
    nifti = read(files.nifti(tmp_path / "scan.nii", BALL[::-1], np.diag([-1, -1, 1, 1]) @ FLIPPED))
    assert_array_equal(found(square(2, 10), square(4, 8), like=nifti), ring[::-1])
    for height, cause in (102.5, "does not lie on one of"), (200, "beyond the image's slices"):
        with pytest.raises(ValueError, match=cause):
            found(square(2, 10, height))
    data.StructureSetROISequence[0].ReferencedFrameOfReferenceUID = "1.9"
    with pytest.raises(ValueError, match="another frame of reference"):
        found(square(2, 10))
