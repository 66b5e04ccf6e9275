from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from files import dicom
from numpy.testing import assert_allclose, assert_array_equal

from geoseg.io import read, write

SHIPPED = Path(pydicom.__file__).parent / "data/test_files"


def series(folder, positions, **tags):
    for name, position in zip("cadbefg", positions, strict=False):
        dicom(folder / name, np.full((4, 6), position[2]), position, **tags)
    return folder


def stack(*heights):
    return [(-31, 12, z) for z in heights]


def test_slices_are_sorted_by_position_and_the_mask_lies_on_them(tmp_path):
    (series(tmp_path, stack(9, 6, 3, 0)) / "notes.txt").write_text("not a slice")
    (tmp_path / "outline.dcm").write_bytes((SHIPPED / "rtplan.dcm").read_bytes())
    image = read(tmp_path)
    assert image.array[:, 0, 0].tolist() == [0, 3, 6, 9]
    assert (image.spacing, image.unit) == (pytest.approx((3, 0.9, 0.7)), "mm")
    write(tmp_path / "mask.nii", image.array > 0, like=image)
    ras = [[-0.7, 0, 0, 31], [0, -0.9, 0, -12], [0, 0, 3, 0], [0, 0, 0, 1]]
    assert_allclose(nibabel.load(tmp_path / "mask.nii").affine, ras, atol=1e-5)


def test_a_lone_sagittal_slice_keeps_its_place(tmp_path):
    path = dicom(
        tmp_path / "a", np.eye(4, 6), (1, 2, 3), ImageOrientationPatient=[0, 1, 0, 0, 0, -1]
    )
    image = read(path)
    write(tmp_path / "mask.nii", image.array, like=image)
    assert image.shape == (4, 6)
    corner = nibabel.load(tmp_path / "mask.nii").affine @ [5, 3, 0, 1]
    assert_allclose(corner, [-1, -2 - 5 * 0.7, 3 - 3 * 0.9, 1], atol=1e-5)


def test_each_slice_has_its_own_slope(tmp_path):
    for z, slope in enumerate([1, 0.25]):
        tags = {"RescaleSlope": slope, "RescaleIntercept": -3}
        dicom(tmp_path / f"{z}.dcm", np.full((4, 6), 7), (0, 0, z), **tags)
    assert read(tmp_path).array[:, 0, 0].tolist() == [4.0, -1.25]


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        (stack(0, 3, 9, 12), "slice is missing.* a and d are 6 mm apart"),
        (stack(0, 3, 3), "at one position"),
        ([(0, z / 3, z) for z in (0, 3, 6)], r"gantry tilt of 18\.4°"),
        ([], "no DICOM image"),
    ],
)
def test_an_irregular_series_is_refused(tmp_path, positions, cause):
    with pytest.raises(ValueError, match=cause):
        read(series(tmp_path, positions))


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"series": "1.2.4"}, "2 series"),
        ({"PixelSpacing": [1, 1]}, "pixel spacing of z"),
        ({"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}, "orientation of z"),
    ],
)
def test_a_stranger_among_the_slices_is_refused(tmp_path, tags, cause):
    dicom(series(tmp_path, stack(0, 3)) / "z", np.zeros((4, 6)), stack(6)[0], **tags)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path)


@pytest.mark.parametrize("length", [0, 150, 400, -20])
def test_a_damaged_last_slice_is_not_skipped(tmp_path, length):
    last = dicom(series(tmp_path, stack(0, 3)) / "last.dcm", np.zeros((4, 6)), stack(6)[0])
    last.write_bytes(last.read_bytes()[:length])
    with pytest.raises(ValueError, match=r"last\.dcm"):
        read(tmp_path)


@pytest.mark.parametrize(
    "kind", ["RLE", "jp2klossless", "jpeg_ls_lossless", "bigendian", "implicit"]
)
def test_compressed_slices_are_read(kind):
    expected = pydicom.dcmread(SHIPPED / "MR_small.dcm").pixel_array
    assert_array_equal(read(SHIPPED / f"MR_small_{kind}.dcm").array, expected)


def test_an_unknown_compression_is_named(tmp_path):
    data = (SHIPPED / "MR_small_RLE.dcm").read_bytes()
    old, new = b"UI\x14\x001.2.840.10008.1.2.5\0", b"UI\x18\x001.2.840.10008.1.2.4.110\0"
    (tmp_path / "a.dcm").write_bytes(data.replace(old, new))
    with pytest.raises(ValueError, match=r"a\.dcm: its JPEG XL pixels.*pip install"):
        read(tmp_path / "a.dcm")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.dcm")), ids=lambda path: path.name)
def test_pydicoms_own_files_are_read_as_it_reads_them_or_refused(path):
    try:
        ours = read(path).array
    except ValueError as error:
        ours = str(error)
    if isinstance(ours, str):
        assert path.name in ours
        assert not path.name.startswith(("CT_small", "MR_small", "examples_"))
        return
    data = pydicom.dcmread(path, force=True)
    try:
        theirs = pydicom.pixels.apply_modality_lut(data.pixel_array, data)
    except Exception:
        pytest.skip("pydicom has no decoder for it")
    if data.PhotometricInterpretation == "PALETTE COLOR":
        theirs = pydicom.pixels.apply_color_lut(theirs, data) // 256  # ours has 8 bits
    theirs = theirs * float(data.get("DoseGridScaling", 1))
    lossy = (
        data.file_meta.TransferSyntaxUID.is_compressed or "YBR" in data.PhotometricInterpretation
    )
    assert abs(ours - theirs).mean() <= (1 if lossy else 1e-6)


def item(**tags):
    data = pydicom.Dataset()
    data.update(tags)
    return [data]


def enhanced(path, heights):
    """Each frame stores 10, with its height plus 1 as the slope."""
    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, z]),
            PixelValueTransformationSequence=item(RescaleSlope=z + 1, RescaleIntercept=-z),
        )[0]
        for z in heights
    ]
    shared = item(
        PixelMeasuresSequence=item(PixelSpacing=[0.9, 0.7]),
        PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
    )
    return dicom(
        path,
        np.full((len(heights), 5, 6), 10),
        (0, 0, 0),
        SOPClassUID=pydicom.uid.EnhancedCTImageStorage,
        PerFrameFunctionalGroupsSequence=frames,
        SharedFunctionalGroupsSequence=shared,
    )


@pytest.mark.parametrize("heights", [(0, 2, 4, 6), (6, 4, 2, 0), (4, 0, 2, 6)])
def test_enhanced_frames_are_sorted_and_rescaled_one_by_one(tmp_path, heights):
    image = read(enhanced(tmp_path / "a", heights))
    assert_allclose(image.array[:, 0, 0], [10, 28, 46, 64])
    assert_allclose(image._frame.affine(), np.diag([0.7, 0.9, 2, 1]))


@pytest.mark.parametrize(("heights", "cause"), [((0, 2, 0, 2), "phase"), ((0, 2, 8), "missing")])
def test_irregular_frames_are_refused(tmp_path, heights, cause):
    with pytest.raises(ValueError, match=cause):
        read(enhanced(tmp_path / "a", heights))


def test_an_x_ray_has_its_calibrated_spacing(tmp_path):
    kind = pydicom.uid.DigitalXRayImageStorageForPresentation
    path = dicom(tmp_path / "a", np.eye(4), (0, 0, 0), SOPClassUID=kind, ImagerPixelSpacing=[2, 2])
    assert read(path).spacing == (0.9, 0.7)


@pytest.mark.parametrize(("signed", "bits"), [(0, 16), (0, 12), (1, 16)])  # GDCM refuses (1, 12)
@pytest.mark.parametrize("slope", [1, 2, 0.5])
def test_monochrome1_has_its_real_values(tmp_path, signed, bits, slope):
    tags = {"PixelRepresentation": signed, "BitsStored": bits, "HighBit": bits - 1}
    tags |= {"PhotometricInterpretation": "MONOCHROME1"}
    tags |= {"RescaleSlope": slope, "RescaleIntercept": -1024}
    stored = np.array([[0, 100], [1000, -5 * signed]])
    assert_array_equal(
        read(dicom(tmp_path / "a", stored, (0, 0, 0), **tags)).array, slope * stored - 1024
    )
