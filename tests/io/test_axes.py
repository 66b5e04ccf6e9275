"""Time points, channels, units, and the values that a file's tags imply."""

import files
import nibabel
import numpy as np
import PIL.Image
import pytest
import SimpleITK as sitk
import tifffile
from files import AFFINE, BALL, SPACING
from numpy.testing import assert_allclose, assert_array_equal
from samples import FIRST

from geoseg.io import Image, read, read_markers, write

SERIES = np.array([BALL * n for n in (1, 2, 3)], np.uint8)
SPACE = "space: LPS\nspace origin: (10,20,30)\nspace directions:"
STEPS = "(0.7,0,0) (0,0.9,0) (0,0,3)"


def nrrd(path, array, fields):
    sizes = " ".join(map(str, array.shape[::-1]))
    head = f"NRRD0005\ntype: uchar\ndimension: {array.ndim}\nsizes: {sizes}\n{fields}"
    path.write_bytes(f"{head}\nencoding: raw\n\n".encode() + array.astype("u1").tobytes())
    return path


def itk_series(path):
    image = sitk.GetImageFromArray(SERIES, isVector=False)
    image.SetSpacing((*SPACING[::-1], 40))
    sitk.WriteImage(image, path)


OME = {"axes": "TZYX"} | {f"PhysicalSize{a}": 1e3 * s for a, s in zip("ZYX", SPACING, strict=True)}
WRITERS = {
    "1.nii.gz": lambda path: files.nifti(path, SERIES),
    "2.nii": lambda path: nibabel.Nifti2Image(SERIES.T, AFFINE).to_filename(path),
    "itk.nrrd": itk_series,
    "itk.mha": itk_series,
    "time.nrrd": lambda path: nrrd(
        path, SERIES, f"{SPACE} {STEPS} none\nkinds: space space space time"
    ),
    "bare.nrrd": lambda path: nrrd(path, SERIES, f"{SPACE} {STEPS} none"),
    "nan.nrrd": lambda path: nrrd(path, np.moveaxis(SERIES, 0, -1), "spacings: nan .7 .9 3"),
    "list.nrrd": lambda path: nrrd(
        path, np.moveaxis(SERIES, 0, -1), f"{SPACE} none {STEPS}\nkinds: list domain domain domain"
    ),
    "a.ome.tif": lambda path: tifffile.imwrite(
        path, SERIES, metadata=OME, photometric="minisblack"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_one_volume_of_a_series(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    image = read(path, time=1)
    assert_array_equal(image.array, SERIES[1])
    assert_allclose(np.multiply(image.spacing, {"mm": 1, "µm": 1e-3}[image.unit]), SPACING, 1e-6)
    for time, cause in (None, "from 0 to 2 with time= or --time"), (3, "the times 0 to 2"):
        with pytest.raises(ValueError, match=cause):
            read(path, time=time)
    assert_array_equal(read_markers(path, image)[0], BALL)
    write(tmp_path / "mask.nii", BALL, image)
    assert_array_equal(read_markers(tmp_path / "mask.nii", image)[0], BALL)


def test_a_choice_that_a_file_does_not_offer_is_refused(tmp_path):
    path = files.nifti(tmp_path / "a.nii")
    assert read(path, time=0).shape == BALL.shape
    for choice, cause in (
        ({"time": 1}, "no time axis"),
        ({"series": 1}, "only DICOM"),
        ({"time": -1}, "time must"),
    ):
        with pytest.raises(ValueError, match=cause):
            read(path, **choice)


def test_the_mask_of_a_nifti_2_has_exactly_its_affine(tmp_path):
    affine = AFFINE + np.diag([1e-10, 0, 0, 0])
    nibabel.Nifti2Image(SERIES[0].T, affine).to_filename(tmp_path / "a.nii.gz")
    write(tmp_path / "mask.nii", BALL, read(tmp_path / "a.nii.gz"))
    assert_array_equal(nibabel.load(tmp_path / "mask.nii").affine, affine)


@pytest.mark.parametrize("end", [".tif", ".ome.tif", ".nrrd", ".mha"])
def test_a_cine_has_no_unit_but_its_frames_and_their_masks_do(tmp_path, end):
    metadata = {"axes": "TYX", "unit": "um", "finterval": 9}
    tifffile.imwrite(
        tmp_path / "a.tif", SERIES[0], imagej=True, resolution=(2, 4), metadata=metadata
    )
    cine, frame = read(tmp_path / "a.tif"), read(tmp_path / "a.tif", time=7)
    assert (cine.shape, cine.unit, frame.spacing, frame.unit) == (
        BALL.shape,
        None,
        (0.25, 0.5),
        "µm",
    )
    write(tmp_path / f"mask{end}", BALL, cine)
    mask = read(tmp_path / f"mask{end}")
    assert (mask.spacing[1:], mask.unit, mask._source.axes[-1].unit) == ((0.25, 0.5), None, "µm")


@pytest.mark.parametrize(
    ("fields", "spacing", "unit"),
    [
        ("", (1, 1, 1), None),
        ("spacings: 2 3 nan", (2, 3, 2), None),
        ('spacings: 2 3 40\nunits: "mm" "mm" "ms"', (2, 3, 2), None),
        ('spacings: 2 3 40\nunits: "um" "um" "nm"', (0.04, 3, 2), "µm"),
        (f'{SPACE} {STEPS}\nspace units: "cm" "millimeters" "mm"', (0.3, 0.09, 0.7), "cm"),
    ],
)
@pytest.mark.parametrize("end", [".nrrd", ".tif", ".mha"])
def test_each_axis_of_a_nrrd_has_its_own_unit(tmp_path, fields, spacing, unit, end):
    image = read(nrrd(tmp_path / "a.nrrd", BALL, f"content: a\n{fields}".strip()))
    write(tmp_path / f"mask{end}", BALL, image)
    for each in image, read(tmp_path / f"mask{end}"):
        assert (each.spacing, each.unit) == (pytest.approx(spacing), unit)


@pytest.mark.parametrize(("unit", "millimetres"), [("cm", 10), ("nm", 1e-6)])
def test_a_nifti_mask_converts_a_unit_that_it_lacks(tmp_path, unit, millimetres):
    image = read(
        nrrd(tmp_path / "a.nrrd", BALL, f"{SPACE} {STEPS}\nspace units:" + f' "{unit}"' * 3)
    )
    write(tmp_path / "mask.nii", BALL, image)
    corner = nibabel.load(tmp_path / "mask.nii").affine[:3] @ [1, 1, 1, 1]
    assert_allclose(corner, np.multiply([-10.7, -20.9, 33], millimetres), 1e-6)


def test_escape_codes_in_a_unit_are_text(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", SERIES[0, 0], imagej=True, metadata={"unit": "\x1b[2J"})
    assert read(tmp_path / "a.tif").unit == r"\x1b[2J"


@pytest.mark.parametrize(
    ("dtype", "planar", "kept"),
    [("u2", "separate", 4), ("u2", "contig", 4), ("u1", "separate", 4), ("u1", "contig", 3)],
)
def test_a_fourth_plane_is_alpha_only_in_interleaved_8_bit_colour(tmp_path, dtype, planar, kept):
    array = np.random.default_rng(0).integers(255, size=(5, 6, 4)).astype(dtype)
    stored = array if planar == "contig" else np.moveaxis(array, -1, 0)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", planarconfig=planar)
    assert_array_equal(read(tmp_path / "a.tif").array, array[..., :kept])


@pytest.mark.parametrize(
    ("terms", "expected"), [((-32768, 1), [-32758, -32768]), ((1, 0.5, 2), [206, 1])]
)
def test_imagejs_calibration_of_values(tmp_path, terms, expected):
    metadata = {"cf": len(terms) - 2} | {f"c{n}": float(c) for n, c in enumerate(terms)}
    tifffile.imwrite(tmp_path / "a.tif", 10 * np.eye(2, dtype="u2"), imagej=True, metadata=metadata)
    assert read(tmp_path / "a.tif").array[0].tolist() == expected


def test_a_thumbnail_is_left_out(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(np.zeros((5, 8, 3), "u1"), subfiletype=1, photometric="rgb", metadata=None)
        file.write(SERIES[0, 7], metadata=None)
    assert_array_equal(read(tmp_path / "a.tif").array, BALL[7])


@pytest.mark.parametrize(("mode", "clear"), [("L", 255), ("RGB", (255, 255, 255))])
def test_a_transparent_colour_is_black(tmp_path, mode, clear):
    picture = PIL.Image.fromarray(np.where(FIRST, 100, 255).astype("u1")).convert(mode)
    picture.save(tmp_path / "a.png", transparency=clear)
    assert_array_equal(read(tmp_path / "a.png").array, 100 * FIRST)


MASKS = {
    "matlab.tif": lambda p: tifffile.imwrite(p, ~FIRST, photometric="miniswhite", metadata=None),
    "default.tif": lambda p: tifffile.imwrite(p, FIRST),
    "shown.tif": lambda p: tifffile.imwrite(
        p, 255 * (~FIRST).astype("u1"), photometric="miniswhite"
    ),
    "black.png": lambda p: PIL.Image.fromarray(FIRST[..., None] * np.uint8([0, 0, 0, 255])).save(p),
    "black.tif": lambda p: PIL.Image.fromarray(FIRST[..., None] * np.uint8([0, 0, 0, 255])).save(p),
    "hidden.tif": lambda p: PIL.Image.fromarray(
        FIRST[..., None] * np.uint8([0, 0, 0, 9]) + np.uint8([9, 0, 0, 0])
    ).save(p),
    "a.bmp": lambda p: PIL.Image.fromarray(FIRST).save(p),
}


@pytest.mark.parametrize("name", MASKS)
def test_a_mask_is_what_its_maker_saw(tmp_path, name):
    MASKS[name](tmp_path / name)
    assert_array_equal(read_markers(tmp_path / name, Image(FIRST, (1, 1)))[0], FIRST)


def test_a_mask_that_may_be_inverted_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FIRST[12:])
    with pytest.raises(ValueError, match="white pixels or the black ones"):
        read_markers(tmp_path / "a.tif", Image(FIRST[12:], (1, 1)))


@pytest.mark.parametrize("end", [".tif", ".png", ".bmp"])
def test_a_folder_of_numbered_slices(tmp_path, end):
    for index, pixels in enumerate(SERIES[0]):
        PIL.Image.fromarray(pixels).save(tmp_path / f"day2_z{index}{end}")
    write(tmp_path / "mask.tif", BALL)
    image = read(tmp_path)
    assert_array_equal(image.array, BALL)
    assert image.unit is None
    (tmp_path / f"day2_z9{end}").unlink()
    with pytest.raises(ValueError, match=r"missing between day2_z8.* and day2_z10"):
        read(tmp_path)


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def fail(_):
        raise RuntimeError("Exception thrown in SimpleITK: Failed to allocate memory for image.")

    monkeypatch.setattr(sitk.ImageFileReader, "Execute", fail)
    with pytest.raises(MemoryError, match=r"a\.nrrd: there is not enough memory"):
        read(nrrd(tmp_path / "a.nrrd", BALL, "content: a"))


def test_a_nifti_mask_keeps_the_shape_of_voxels_with_an_unknown_step(tmp_path):
    sizes = {"axes": "ZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", SERIES[0], metadata=sizes)
    write(tmp_path / "mask.nii", BALL, read(tmp_path / "a.ome.tif"))
    assert nibabel.load(tmp_path / "mask.nii").header.get_zooms() == (0.25, 0.5, 0.25)


@pytest.mark.parametrize(("name", "shape"), [("T2w_", (3, 40, 64)), ("a_c", (40, 64))])
def test_the_word_before_a_pictures_number_says_what_it_counts(tmp_path, name, shape):
    for index in range(3):
        PIL.Image.fromarray(SERIES[index, 7]).save(tmp_path / f"{name}{index}.png")
    assert read(tmp_path).shape == shape


@pytest.mark.parametrize("name", MASKS)
def test_a_folder_of_masks_is_read_as_each_would_be_alone(tmp_path, name):
    for index in range(2):
        MASKS[name](tmp_path / f"{index}{name}")
    like = Image(np.array([FIRST] * 2), (1, 1, 1))
    assert_array_equal(read_markers(tmp_path, like)[0], like.array)


@pytest.mark.parametrize("whole", [False, True], ids=["relative", "absolute"])
def test_a_detached_nrrd_series_finds_its_pixels(tmp_path, whole):
    (pixels := np.arange(120, dtype="u1").reshape(2, 3, 4, 5)).tofile(tmp_path / "größe.raw")
    (tmp_path / "a.nhdr").write_text(
        "NRRD0004\ntype: uint8\ndimension: 4\nspace: LPS\nsizes: 5 4 3 2\nencoding: raw\n"
        "space directions: (1,0,0) (0,1,0) (0,0,1) none\nkinds: domain domain domain time\n"
        f"data file: {tmp_path / 'größe.raw' if whole else 'größe.raw'}\n",
        "utf-8",
    )
    assert_array_equal(read(tmp_path / "a.nhdr", time=1).array, pixels[1])
