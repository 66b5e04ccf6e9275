import gc
from dataclasses import replace
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pydicom.fileset
import pytest
from files import BALL, dicom, dicom_series, item
from numpy.testing import assert_allclose, assert_array_equal

from geoseg import smooth
from geoseg.io import read, read_markers, write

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
        ([(0, z / 3, z) for z in (0, 3, 6)], r"gantry tilt of 18\.4°; resample"),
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
def test_a_slice_that_does_not_match_the_others_is_refused(tmp_path, tags, cause):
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
    with pytest.raises(ValueError, match=r"a\.dcm: its pixels \(.*(JPEG XL|4\.110).*pip install"):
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
        theirs = (
            pydicom.pixels.apply_color_lut(theirs, data) // 256
        )  # We reduce the palette to 8 bits.
    theirs = theirs * float(data.get("DoseGridScaling", 1))
    lossy = (
        data.file_meta.TransferSyntaxUID.is_compressed or "YBR" in data.PhotometricInterpretation
    )
    assert abs(ours - theirs).mean() <= (1 if lossy else 1e-6)


def enhanced(path, heights):
    """Save an enhanced file. Each frame stores 10, and has its height plus 1 as its slope."""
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
    assert_allclose(image._source.grid.affine(), np.diag([0.7, 0.9, 2, 1]))


@pytest.mark.parametrize(
    ("heights", "cause"),
    [((0, 2, 0, 2), "2 volumes"), ((0, 2, 0), "phase"), ((0, 2, 8), "missing")],
)
def test_irregular_frames_are_refused(tmp_path, heights, cause):
    with pytest.raises(ValueError, match=cause):
        read(enhanced(tmp_path / "a", heights))


def test_an_x_ray_has_its_calibrated_spacing(tmp_path):
    kind = pydicom.uid.DigitalXRayImageStorageForPresentation
    path = dicom(tmp_path / "a", np.eye(4), (0, 0, 0), SOPClassUID=kind, ImagerPixelSpacing=[2, 2])
    assert read(path).spacing == (0.9, 0.7)


@pytest.mark.parametrize(("signed", "bits"), [(0, 16), (0, 12), (1, 16), (1, 12)])
@pytest.mark.parametrize("slope", [1, 2, 0.5])
def test_monochrome1_has_its_real_values(tmp_path, signed, bits, slope):
    tags = {"PixelRepresentation": signed, "BitsStored": bits, "HighBit": bits - 1}
    tags |= {"PhotometricInterpretation": "MONOCHROME1"}
    tags |= {"RescaleSlope": slope, "RescaleIntercept": -1024}
    stored = np.array([[0, 100], [1000, -5 * signed]])
    assert_array_equal(
        read(dicom(tmp_path / "a", stored, (0, 0, 0), **tags)).array, slope * stored - 1024
    )


def test_a_modality_table_takes_the_place_of_the_slope(tmp_path):
    (table,) = item()
    table.add_new("LUTDescriptor", "US", [3, 5, 16])
    table.add_new("LUTData", "US", [10, 20, 70])
    path = dicom(tmp_path / "a", [[4, 5], [6, 9]], (0, 0, 0), ModalityLUTSequence=[table])
    assert read(path).array.tolist() == [[10, 10], [20, 70]]


def test_float_pixels_and_any_ending(tmp_path):
    data = pydicom.dcmread(dicom(tmp_path / "a", np.eye(3), (0, 0, 0)))
    del data.PixelData, data.BitsStored, data.HighBit, data.PixelRepresentation
    data.BitsAllocated, data.FloatPixelData = 32, (np.eye(3, dtype="<f4") / 4).tobytes()
    data.save_as(tmp_path / "a.img")
    assert_array_equal(read(tmp_path / "a.img").array, np.eye(3) / 4)


def test_lossless_jpeg_which_pydicom_cannot_decode_alone(tmp_path):
    stored = (3000 * BALL[7] + 5).astype(np.uint16)
    tags = {"RescaleIntercept": -9, "RescaleSlope": 2, "PhotometricInterpretation": "MONOCHROME1"}
    data = pydicom.dcmread(dicom(tmp_path / "a", stored, (0, 0, 0), PixelRepresentation=0, **tags))
    packed = imagecodecs.ljpeg_encode(stored, bitspersample=16)
    data.PixelData = pydicom.encaps.encapsulate([bytes(packed)])
    data["PixelData"].VR, data.file_meta.TransferSyntaxUID = "OB", pydicom.uid.JPEGLossless
    data.save_as(tmp_path / "a")
    assert_array_equal(read(tmp_path / "a").array, 2 * stored.astype(int) - 9)


@pytest.mark.parametrize(
    ("tags", "step"),
    [
        ({}, None),
        ({"FrameTime": 33, "FrameIncrementPointer": 0x00181063, "SpacingBetweenSlices": 2}, None),
        ({"SpacingBetweenSlices": 2}, 2),
        ({"GridFrameOffsetVector": list(range(0, 56, 4))}, 4),
    ],
)
def test_frames_have_a_length_between_them_only_if_the_file_gives_one(tmp_path, tags, step):
    image = read(dicom(tmp_path / "a", BALL, (0, 0, 0), **tags))
    assert_array_equal(image.array, BALL)
    assert (image.spacing, image.unit) == ((step or 0.7, 0.9, 0.7), step and "mm")


def test_one_frame_of_an_ultrasound_cine_has_its_regions_spacing(tmp_path):
    units = {"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3}
    regions = item(PhysicalDeltaX=0.03, PhysicalDeltaY=0.02, **units)
    path = dicom(
        tmp_path / "a", BALL, (0, 0, 0), PixelSpacing=None, SequenceOfUltrasoundRegions=regions
    )
    image = read(path, time=7)
    assert_array_equal(image.array, BALL[7])
    assert (image.spacing, image.unit) == (pytest.approx((0.2, 0.3)), "mm")


def test_a_mosaic_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match=r"mosaic.*dcm2niix"):
        read(dicom(tmp_path / "a", np.eye(8), (0, 0, 0), ImageType=["ORIGINAL", "MOSAIC"]))


def test_what_is_not_a_slice_is_left_out(tmp_path):
    dicom_series(tmp_path)
    (tmp_path / "copy").write_bytes(b"resaved".ljust(128) + (tmp_path / "3").read_bytes()[128:])
    (tmp_path / "index.dat").write_bytes(b"\2\0 not DICOM")
    dicom(tmp_path / "dose", BALL[:2, :5], (0, 0, 0), "1.9", Modality="RTDOSE")
    dicom(tmp_path / "scout", np.eye(5), (0, 0, 0), ImageType=["ORIGINAL", "LOCALIZER"])
    assert_array_equal(read(tmp_path).array, BALL)
    assert read(tmp_path, series="1.9").shape == (2, 5, 64)


# pydicom leaves a temporary folder for the garbage collector to remove.
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_disc_is_read_from_its_root(tmp_path):
    tags = {"PatientID": "0", "StudyDate": "20200101", "StudyTime": "12", "StudyID": "1"}
    disc = pydicom.fileset.FileSet()
    for path in dicom_series(tmp_path / "slices", SeriesNumber=1, **tags).iterdir():
        disc.add(path)
    disc.write(tmp_path / "disc")
    del disc
    gc.collect()
    for name in "disc", "disc/DICOMDIR":
        assert_array_equal(read(tmp_path / name).array, BALL)


def test_a_series_is_chosen_by_its_number_or_uid(tmp_path):
    for n in 2, 7:
        dicom_series(tmp_path, n * BALL, f"{n}-{{}}", series=f"1.5.{n}", SeriesNumber=n)
    assert [read(tmp_path, series=s).array.max() for s in (2, "7", "1.5.2")] == [2, 7, 2]
    for wanted, held in (None, "2 series"), (3, "no series 3"):
        with pytest.raises(ValueError, match=rf"{held}; .*--series: 2 \(CT, 14 files, 1.5.2\); 7"):
            read(tmp_path, series=wanted)


@pytest.mark.parametrize("tag", ["TemporalPositionIdentifier", "EchoTime", "TriggerTime"])
def test_phases_are_ordered_by_their_tags(tmp_path, tag):
    for name, value in zip("abc", (100, 9, 20), strict=True):
        dicom_series(tmp_path, value * BALL, name + "{}", **{tag: value})
    for time, value in enumerate([9, 20, 100]):
        assert_array_equal(read(tmp_path, time=time).array, value * BALL)
    with pytest.raises(ValueError, match="3 volumes; choose one from 0 to 2 with time= or --time"):
        read(tmp_path)


def test_imagej_counts_slices_by_their_numbers(tmp_path):
    (table := tmp_path / "a.csv").write_text(" ,Area,X,Y,Slice\n1,0,22.75,13.95,2")
    scan = read(dicom_series(tmp_path / "scan"))
    assert np.argwhere(read_markers(table, scan)[0]).tolist() == [[12, 15, 32]]
    dicom(tmp_path / "scan/dose", BALL[0], (0, 0, 0), "1.9", Modality="RTDOSE")
    with pytest.raises(ValueError, match="Slice may count every image"):
        read_markers(table, read(tmp_path / "scan"))


@pytest.mark.parametrize("tag", ["AcquisitionNumber", "DiffusionBValue"])
def test_no_volume_of_a_series_gets_a_slice_of_another(tmp_path, tag):
    for t, z in np.ndindex(2, 3):
        swapped = t ^ (z == 1)
        tags = {"TriggerTime": 10 * z + swapped, "InstanceNumber": 3 * swapped + z, tag: t}
        dicom(tmp_path / f"{t}{z}", np.full((2, 2), 100 * t + z), (0, 0, z), **tags)
    assert read(tmp_path, time=1).array[:, 0, 0].tolist() == [100, 101, 102]


def test_frames_that_run_against_the_normal_keep_their_order(tmp_path):
    image = read(dicom(tmp_path / "a", BALL[3:], (0, 0, 9), SpacingBetweenSlices=-2))
    assert_array_equal(image.array, BALL[3:])
    assert_allclose(image._source.grid.affine()[2], [0, 0, -2, 9])


@pytest.mark.parametrize("end", [".dcm", ".nii", ".nrrd", ".tif"])
def test_a_cines_mask_serves_each_frame_but_a_frames_mask_not_the_cine(tmp_path, end):
    path = dicom(tmp_path / "cine", BALL, (0, 0, 0), StudyInstanceUID="1.2")
    cine, frame = read(path), read(path, time=6)
    write(tmp_path / f"cine{end}", BALL, cine)
    assert_array_equal(read_markers(tmp_path / f"cine{end}", frame)[0], BALL[6])
    write(tmp_path / f"frame{end}", BALL[6], frame)
    if end == ".dcm":  # Only a Segmentation says which frame it is of.
        markers, _ = read_markers(tmp_path / "frame.dcm", cine)
        assert_array_equal(markers, BALL & (np.arange(len(BALL)) == 6)[:, None, None])
    else:
        with pytest.raises(ValueError, match="has the shape"):
            read_markers(tmp_path / f"frame{end}", cine)


@pytest.mark.parametrize(
    ("mapping", "expected"),
    [
        ({"RealWorldValueSlope": 0.25, "RealWorldValueIntercept": -5.0}, [-4.5, -4.25]),
        ({"RealWorldValueLUTData": [9.0, 0.5, 7.0], "RealWorldValueFirstValueMapped": 1}, [0.5, 7]),
    ],
)
@pytest.mark.parametrize("enhanced", [False, True])
def test_a_real_world_mapping_takes_the_place_of_the_rescaling(
    tmp_path, mapping, expected, enhanced
):
    tags = {"RealWorldValueMappingSequence": item(**mapping)}
    tags = {"SharedFunctionalGroupsSequence": item(**tags)} if enhanced else tags
    path = dicom(tmp_path / "a", [[2, 3], [2, 3]], (0, 0, 0), RescaleSlope=100, **tags)
    assert read(path).array[0].tolist() == expected


@pytest.mark.parametrize("stated", [("SS", -32000), ("US", 2**16 - 32000)])
def test_padding_does_not_set_the_range_of_intensity(tmp_path, stated):
    data = pydicom.dcmread(dicom(tmp_path / "a", [[-32000, 10], [20, 30]], (0, 0, 0)))
    data.add_new("PixelPaddingValue", *stated)
    data.RescaleIntercept = -1000
    data.save_as(tmp_path / "a")
    scan = read(tmp_path / "a")
    assert scan.array[0, 0] == -33000
    assert smooth(scan, sweeps=0).tolist() == [[0, 0], [0.5, 1]]
    shifted = replace(scan, array=scan.array + 5000)
    assert_array_equal(smooth(shifted, sweeps=0), smooth(shifted.array, sweeps=0))


def test_an_ultrasound_volume_is_placed_in_its_own_coordinates(tmp_path):
    shared = item(PlaneOrientationVolumeSequence=item(ImageOrientationVolume=[1, 0, 0, 0, 1, 0]))
    own = [
        item(PlanePositionVolumeSequence=item(ImagePositionVolume=[0, 0, 3 * z]))[0]
        for z in range(len(BALL))
    ]
    tags = {"SharedFunctionalGroupsSequence": shared, "PerFrameFunctionalGroupsSequence": own}
    scan = read(dicom(tmp_path / "a", BALL, (), ImageOrientationPatient=None, **tags))
    assert (scan.spacing, scan.unit) == (pytest.approx((3, 0.9, 0.7)), "mm")


@pytest.mark.parametrize("name", ["!first", "~last"])
def test_the_planning_picture_of_a_reformat_is_left_out(tmp_path, name):
    tags = {"ImageOrientationPatient": [1, 0, 0, 0, 0, -1]}
    dicom(dicom_series(tmp_path) / name, np.ones((9, 9)), (0, 0, 0), **tags)
    assert_array_equal(read(tmp_path).array, BALL)
