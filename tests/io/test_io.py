"""Reading images and writing masks, in every format but DICOM."""

import struct
import subprocess
import sys
import zlib
from pathlib import Path

import files
import nibabel
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
from files import AFFINE, BALL, SPACING
from numpy.testing import assert_allclose, assert_array_equal
from samples import DISCS, FIRST, MARKER

from geoseg import segment
from geoseg.io import Image, read, read_labels, read_markers, write

GREY = (255 * DISCS).astype(np.uint8)
VOLUME_ENDINGS = [".nii", ".nii.gz", ".nrrd", ".mha", ".tif", ".ome.tif", ".npy"]


def mask_of(image, marker):
    return segment(image.array, marker, spacing=image.spacing, channel_axis=image.channel_axis).mask


def test_a_nifti_mask_has_its_scans_shape_and_affine(tmp_path):
    scan = read(files.nifti(tmp_path / "scan.nii.gz"))
    assert (scan.spacing, scan.unit) == (pytest.approx(SPACING), "mm")
    write(tmp_path / "mask.nii.gz", mask_of(scan, (7, 15, 32)), like=scan)
    mask = nibabel.load(tmp_path / "mask.nii.gz")
    assert_array_equal(mask.get_fdata().T, BALL)
    assert_allclose(mask.affine, AFFINE, atol=1e-5)


@pytest.mark.parametrize("codes", [(0, 0), (1, 0), (0, 2), (1, 4)])
@pytest.mark.parametrize("unit", ["mm", "micron"])
def test_both_forms_and_the_unit_of_a_nifti_are_kept(tmp_path, codes, unit):
    scan = nibabel.Nifti1Image(BALL.T.astype(np.uint8), AFFINE)
    scan.set_qform(AFFINE, codes[0])
    scan.set_sform(AFFINE[[1, 0, 2, 3]], codes[1])
    scan.header.set_xyzt_units(unit)
    scan.to_filename(tmp_path / "scan.nii")
    image = read(tmp_path / "scan.nii")
    assert image.spacing == pytest.approx(SPACING)
    write(tmp_path / "mask.nii", BALL, like=image)
    ours, theirs = (nibabel.load(tmp_path / name).header for name in ("mask.nii", "scan.nii"))
    for part in "get_qform", "get_sform", "get_best_affine", "get_xyzt_units":
        assert_array_equal(getattr(ours, part)(), getattr(theirs, part)())


def test_a_scaled_nifti_has_real_values_and_its_mask_has_no_scale(tmp_path):
    scan = nibabel.Nifti1Image(1000 * BALL.T.astype(np.int16), AFFINE)
    scan.header.set_slope_inter(0.37, -900)
    scan.to_filename(tmp_path / "scan.nii")
    image = read(tmp_path / "scan.nii")
    assert_allclose(np.unique(image.array), [-900, -530])
    write(tmp_path / "mask.nii", BALL, like=image)
    assert np.unique(nibabel.load(tmp_path / "mask.nii").get_fdata()).tolist() == [0, 1]


@pytest.mark.parametrize("end", [".nrrd", ".mha", ".nhdr", ".mhd"])
@pytest.mark.parametrize("slices", [14, 1])
def test_an_oblique_grid_survives_other_formats(tmp_path, end, slices):
    affine = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(0.3, 0.2, -0.4)) @ AFFINE
    source = sitk.ReadImage(files.nifti(tmp_path / "source.nii", BALL[:slices], affine))
    sitk.WriteImage(source, tmp_path / f"scan{end}")
    image = read(tmp_path / f"scan{end}")
    write(tmp_path / "mask.nii", image.array, like=image)
    assert_allclose(nibabel.load(tmp_path / "mask.nii").affine, affine, atol=1e-4)
    for name in "mask.nrrd", "mask.mha":
        write(tmp_path / name, image.array, like=image)
        assert sitk.ReadImage(tmp_path / name).IsSameImageGeometryAs(source)


@pytest.mark.parametrize("end", VOLUME_ENDINGS)
@pytest.mark.parametrize("top", [1, 300, 70000, -5])
@pytest.mark.parametrize("shape", [(3, 5, 4), (5, 3)])
def test_labels_and_spacing_come_back_whole(tmp_path, end, top, shape):
    labels = top * np.random.default_rng(0).integers(2, size=shape)
    like = Image(labels, (2, 0.25, 0.5)[-len(shape) :], unit="µm")
    write(tmp_path / f"größe{end}", labels, like)
    found = read(tmp_path / f"größe{end}")
    assert_array_equal(found.array, labels)
    assert found.channel_axis is None
    if end != ".npy":
        assert (found.spacing, found.unit) == (pytest.approx(like.spacing), "µm")


@pytest.mark.parametrize("labels", [FIRST, FIRST * 7, FIRST * 700.0])
def test_png_holds_masks_and_labels(tmp_path, labels):
    write(tmp_path / "mask.PNG", labels)
    assert_array_equal(read(tmp_path / "mask.PNG").array, labels)


def test_tags_tell_three_slices_from_three_colours(tmp_path):
    tifffile.imwrite(tmp_path / "grey.tif", np.stack([GREY] * 3), photometric="minisblack")
    tifffile.imwrite(tmp_path / "rgb.tif", np.dstack([GREY] * 3), photometric="rgb")
    for name, marker, shape in ("grey", (1, *MARKER), (3, 40, 64)), ("rgb", MARKER, (40, 64)):
        image = read(tmp_path / f"{name}.tif")
        write(tmp_path / "mask.tif", mask_of(image, marker), like=image)
        with tifffile.TiffFile(tmp_path / "mask.tif") as mask:
            assert mask.asarray().shape == shape
            assert mask.pages.first.samplesperpixel == 1


def test_an_imagej_stack_and_its_mask_are_calibrated(tmp_path):
    metadata = {"axes": "ZYX", "spacing": 2, "unit": "micron"}
    stack = BALL.astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    image = read(tmp_path / "a.tif")
    assert (image.spacing, image.unit) == ((2, 0.25, 0.25), "µm")
    write(tmp_path / "mask.tif", BALL, like=image)
    with tifffile.TiffFile(tmp_path / "mask.tif") as mask:
        assert mask.pages.first.resolution == (4, 4)
        assert (mask.imagej_metadata["spacing"], mask.imagej_metadata["unit"]) == (2, "um")


def test_ome_channels_go_last_and_its_units_are_reconciled(tmp_path):
    data = np.arange(2 * 5 * 6 * 7, dtype=np.uint16).reshape(2, 5, 6, 7)
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.4, "PhysicalSizeZ": 300}
    metadata = {"axes": "CZYX", "PhysicalSizeZUnit": "nm", **sizes}
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata=metadata, compression="lzw")
    image = read(tmp_path / "a.ome.tif")
    assert_array_equal(image.array, np.moveaxis(data, 0, -1))
    assert (image.spacing, image.channel_axis) == (pytest.approx((0.3, 0.4, 0.5)), -1)


def test_a_stack_written_page_by_page_is_one_volume(tmp_path):
    for plane in BALL:
        tifffile.imwrite(tmp_path / "a.tif", plane.astype(np.uint8), append=True)
    assert_array_equal(read(tmp_path / "a.tif").array, BALL)


def test_a_jpeg_on_its_side_is_read_as_shown(tmp_path):
    exif = PIL.Image.Exif()
    exif[0x0112] = 6
    PIL.Image.fromarray(np.rot90(GREY)).save(tmp_path / "a.jpg", exif=exif, quality=95)
    assert_array_equal(mask_of(read(tmp_path / "a.jpg"), MARKER), FIRST)


def test_png_keeps_16_bits_and_loses_its_palette_and_alpha(tmp_path):
    deep = np.random.default_rng(0).integers(2**16, size=(4, 5, 3), dtype=np.uint16)
    sitk.WriteImage(sitk.GetImageFromArray(deep, isVector=True), tmp_path / "deep.png")
    assert_array_equal(read(tmp_path / "deep.png").array, deep)
    for mode in "P", "RGBA", "LA":
        PIL.Image.fromarray(GREY).convert(mode).save(tmp_path / "a.png")
        assert_array_equal(read(tmp_path / "a.png").array, GREY)


@pytest.mark.parametrize("end", [*VOLUME_ENDINGS, ".png"])
@pytest.mark.parametrize("share", [0, 0.02, 0.6])
def test_a_file_cut_short_is_refused_by_name(tmp_path, end, share):
    path, noise = tmp_path / f"cut{end}", np.random.default_rng(0).integers(255, size=BALL.shape)
    write(path, noise[0] if end == ".png" else noise)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"cut\."):
        read(path)


def huge(path):
    """Write a small file, and have its header claim 2**32 values or more."""
    write(path, FIRST * 7 if path.suffix == ".png" else BALL * 7)
    data = bytearray(path.read_bytes())
    if path.suffix == ".nii":
        struct.pack_into("=3h", data, 42, *[30000] * 3)
    elif path.suffix == ".png":
        struct.pack_into(">2I", data, 16, 70000, 70000)
        struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    elif path.suffix == ".tif":
        tifffile.imwrite(path, GREY, metadata=None)
        with tifffile.TiffFile(path, mode="r+") as file:
            for name in "ImageWidth", "ImageLength":
                file.pages.first.tags[name].overwrite(70000)
        return
    data = data.replace(b"64 40 14", b"9999 9999 99").replace(
        b"14, 40, 64), }  ", b"99,9999,9999), }"
    )
    path.write_bytes(data)


@pytest.mark.parametrize("end", [".nii", ".nrrd", ".mha", ".tif", ".png", ".npy"])
def test_a_header_over_the_limit_is_refused(tmp_path, end):
    huge(tmp_path / f"huge{end}")
    with pytest.raises(ValueError, match=r"huge.*claims [\d,]+ values, over the limit"):
        read(tmp_path / f"huge{end}")


def test_what_is_not_one_regular_grid_is_refused(tmp_path):
    sheared = AFFINE.copy()
    sheared[0, 2] = 1
    tifffile.imwrite(
        tmp_path / "t.ome.tif", np.zeros((2, 5, 6, 7), "u1"), metadata={"axes": "TZYX"}
    )
    np.save(tmp_path / "objects.npy", np.array([[None]]))
    (tmp_path / "notes.txt").write_text("hello")
    for path, cause in [
        (files.nifti(tmp_path / "sheared.nii", affine=sheared), "sheared"),
        (files.nifti(tmp_path / "cine.nii", np.stack([BALL] * 2)), "series of 2 volumes"),
        (tmp_path / "t.ome.tif", "series of 2 volumes"),
        (tmp_path / "objects.npy", "Object arrays"),
        (tmp_path / "notes.txt", "not DICOM"),
    ]:
        with pytest.raises(ValueError, match=f"{path.name}: .*{cause}"):
            read(path)
    with pytest.raises(FileNotFoundError, match=r"none\.nii"):
        read(tmp_path / "none.nii")


@pytest.mark.parametrize(
    ("name", "mask", "cause"),
    [
        ("a.jpg", BALL, "JPEG would change"),
        ("a.gif", BALL, "must end in"),
        ("a.dcm", BALL, "the image is not a DICOM scan"),
        ("a.png", BALL, "cannot hold a volume"),
        ("a.nii", FIRST, "has the shape"),
        ("a.nii", BALL / 2, "whole numbers"),
        ("scan.nii", BALL, "never overwritten"),
    ],
)
def test_a_write_that_would_lose_something_is_refused(tmp_path, name, mask, cause):
    scan = read(files.nifti(tmp_path / "scan.nii"))
    before = (tmp_path / "scan.nii").read_bytes()
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        write(tmp_path / name, mask, like=scan)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("nameless", [True, False])
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, monkeypatch, nameless):
    def full(_):
        raise OSError(28, "No space left on device")

    if not nameless:
        monkeypatch.delattr("os.O_TMPFILE", raising=False)
    write(tmp_path / "a.npy", FIRST)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.npy"):
        write(tmp_path / "a.npy", BALL)
    assert [np.load(path).shape for path in tmp_path.iterdir()] == [FIRST.shape]


NIBABEL = Path(nibabel.__file__).parent / "tests/data"


@pytest.mark.parametrize("path", sorted(NIBABEL.glob("*.nii*")), ids=lambda path: path.name)
def test_nibabels_own_files(tmp_path, path):
    theirs = nibabel.load(path)
    if not isinstance(theirs, nibabel.Nifti1Image):
        with pytest.raises(ValueError, match="CIFTI"):
            read(path)
        return
    expected = np.nan_to_num(theirs.get_fdata().T)
    ours = read(path, time=1 if expected.ndim == 4 else None)
    assert_allclose(ours.array, expected[1] if expected.ndim == 4 else expected, rtol=1e-6)
    write(tmp_path / "mask.nii", ours.array > 0, like=ours)
    assert_array_equal(nibabel.load(tmp_path / "mask.nii").affine, theirs.affine)


def test_a_missing_extra_says_what_to_install():
    code = "import sys; sys.modules['SimpleITK'] = None; import geoseg.io"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "needs SimpleITK: pip install 'geoseg[io]'" in error


@pytest.mark.parametrize("name", ["a.nii.gz", "a.Nii.GZ"])
def test_a_nifti_is_not_confused_with_its_neighbour(tmp_path, name):
    write(tmp_path / name, 99 * BALL)
    write(tmp_path / "a.nii", 7 * BALL)
    assert read(tmp_path / name).array.max() == 99


def test_a_pair_in_upper_case(tmp_path):
    nibabel.Nifti1Pair(BALL.T.astype("u1"), AFFINE).to_filename(tmp_path / "A.IMG")
    assert_array_equal(read(tmp_path / "A.IMG").array, BALL)


def test_a_coronal_2d_nifti_keeps_its_shape_and_place(tmp_path):
    affine = AFFINE[[0, 2, 1, 3]]
    scan = read(files.nifti(tmp_path / "a.nii.gz", FIRST, affine))
    write(tmp_path / "mask.nii", scan.array, like=scan)
    mask = nibabel.load(tmp_path / "mask.nii")
    assert_array_equal(mask.get_fdata().T, FIRST)
    assert_allclose(mask.affine, affine, atol=1e-5)


def test_the_nrrd_mask_of_a_nifti_in_microns_lies_on_it_in_itk(tmp_path):
    scan = nibabel.Nifti1Image(BALL.T.astype("u1"), AFFINE)
    scan.header.set_xyzt_units("micron")
    scan.to_filename(tmp_path / "a.nii")
    write(tmp_path / "m.nrrd", BALL, like=read(tmp_path / "a.nii"))
    ours, theirs = (sitk.ReadImage(tmp_path / name) for name in ("m.nrrd", "a.nii"))
    assert ours.IsSameImageGeometryAs(theirs)


def test_nrrds_units_and_sequences(tmp_path):
    start = "NRRD0004\ntype: uchar\nencoding: ascii\nspace dimension: 2\n"
    plain = (
        'dimension: 2\nsizes: 2 2\nspace directions: (2,0) (0,2)\nspace units: "microns" "microns"'
    )
    (tmp_path / "a.nrrd").write_text(f"{start}{plain}\n\n1 2 3 4\n")
    assert read(tmp_path / "a.nrrd").unit == "µm"
    cine = (
        "dimension: 3\nsizes: 2 2 1\nspace directions: none (1,0) (0,1)\nkinds: list domain domain"
    )
    (tmp_path / "a.nrrd").write_text(f"{start}{cine}\n\n1 2 3 4\n")
    assert read(tmp_path / "a.nrrd", time=1).array.tolist() == [[2, 4]]


def test_a_plain_stack_cut_between_pages_is_refused(tmp_path):
    first, *rest = (PIL.Image.fromarray(plane.astype("u1")) for plane in BALL)
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        end = file.pages[7].offset
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:end])
    with pytest.raises(ValueError, match="missing"):
        read(tmp_path / "a.tif")


@pytest.mark.parametrize("end", [".png", ".tif"])
def test_a_palette_is_colours_in_an_image_and_labels_in_a_mask(tmp_path, end):
    picture = PIL.Image.fromarray(np.array([[0, 1], [2, 0]], "u1"))
    picture.putpalette([0, 0, 0, 0, 200, 200, 90, 0, 0])
    picture.save(tmp_path / f"a{end}")
    image = read(tmp_path / f"a{end}")
    assert (image.array[0, 1] > 0).tolist() == [False, True, True]
    assert [mask.argmax() for mask in read_markers(tmp_path / f"a{end}", image)] == [1, 2]


def test_each_16_bit_colour_of_a_mask_is_an_object_of_its_own(tmp_path):
    colours = [[0, 0, 0], [257, 0, 0], [0, 1, 0]], [[0, 0, 0], [1, 0, 65535], [2, 0, 65535]]
    tifffile.imwrite(tmp_path / "a.tif", np.array(colours, np.uint16), photometric="rgb")
    labels, _ = read_labels(tmp_path / "a.tif", Image(np.zeros((2, 3)), (1, 1)))
    assert not labels[:, 0].any()
    assert len(np.unique(labels)) == 5
