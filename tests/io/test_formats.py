"""The table of formats, damaged files, and what each format says of units and of series."""

import gzip
import json
import re
import struct
import tracemalloc
from importlib import resources

import files
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from files import AFFINE, BALL
from numpy.testing import assert_allclose, assert_array_equal
from samples import FIRST

from geoseg.io import Image, read, read_labels, write
from geoseg.io._image_files.formats import FORMATS

NOISE = np.random.default_rng(0).integers(4, size=BALL.shape, dtype=np.uint8)
MHD = "NDims = 3\nDimSize = 8 8 4\nElementType = MET_UCHAR\n"


def test_the_plugin_and_the_manual_list_what_the_table_does(request):
    manifest = resources.files("geoseg").joinpath("napari.yaml").read_text()
    assert re.findall(r'"\*(.*?)"', manifest) == [end for f in FORMATS for end in f.napari_opens]
    manual = (request.config.rootpath / "docs/files.md").read_text("utf-8")
    for each in FORMATS:
        assert each.name in manual
        assert not each.writes or f"`{each.writes[0]}`" in manual


@pytest.mark.parametrize("end", [end for each in FORMATS for end in each.writes])
def test_every_format_that_is_written_comes_back(tmp_path, end):
    scan = read(files.dicom_series(tmp_path / "scan", BALL[7:8]))
    write(tmp_path / f"mask{end}", 3 * FIRST, like=scan)
    assert_array_equal(read_labels(tmp_path / f"mask{end}", scan)[0], 3 * FIRST)


def mgz(path, volume):
    nibabel.MGHImage(volume.T.astype(np.int16), AFFINE).to_filename(path)
    return path


@pytest.mark.parametrize("end", [".mha", ".nrrd", ".nii.gz", ".mgz", ".png", ".tif"])
def test_one_changed_bit_never_gives_other_pixels(tmp_path, end):
    path, labels = tmp_path / f"a{end}", NOISE[0] if end == ".png" else NOISE
    mgz(path, labels) if end == ".mgz" else write(path, labels)
    data, refused = path.read_bytes(), 0
    for at in range(len(data) // 2, len(data) - 20, len(data) // 80):
        path.write_bytes(data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :])
        try:
            assert_array_equal(read(path).array, labels)
        except ValueError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize(
    ("data_file", "cause"),
    [
        ("LIST\ns1\ns2\n", "needs 4 data files, but names 2"),
        ("LIST\ns1\ns2\ns3\nshort\n", "ends before the last"),
        ("LIST\ns1\ns2\ns3\nnone\n", "none is missing"),
        ("s%d 1 3 1\n", "needs 4 data files, but names 3"),
        ("s%d 1 4 0\n", "a step of 0"),
        ("s1\n", "ends before the last"),
    ],
)
def test_a_metaimage_that_lacks_pixels_is_refused(tmp_path, data_file, cause):
    for name in "s1", "s2", "s3", "s4", "short":
        (tmp_path / name).write_bytes(bytes(63 if name == "short" else 64))
    (tmp_path / "a.mhd").write_text(f"{MHD}ElementDataFile = {data_file}")
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "a.mhd")


@pytest.mark.parametrize(
    "rest",
    [
        "ElementDataFile = LIST\ns0\ns1\ns2\ns3",
        "ElementDataFile = s%d 0 3\n",
        "HeaderSize = -1\nElementDataFile = LIST 3D\npadded\n",
        "CompressedData = True\nCompressedDataSize = 9\nElementDataFile = packed\n",
    ],
)
def test_every_layout_of_a_metaimage_gives_its_pixels(tmp_path, rest):
    volume = (300 * NOISE[:4, :8, :8].astype(int) - 7).astype(">i2")
    for n, plane in enumerate(volume):
        (tmp_path / f"s{n}").write_bytes(plane.tobytes())
    (tmp_path / "padded").write_bytes(b"start" + volume.tobytes())
    (tmp_path / "packed").write_bytes(b"".join(gzip.compress(each.tobytes()) for each in volume))
    header = MHD.replace("UCHAR", "SHORT") + "ElementByteOrderMSB = True\n"
    (tmp_path / "a.mhd").write_text(header + rest)
    assert_array_equal(read(tmp_path / "a.mhd").array, volume)


@pytest.mark.parametrize("dtype", ["i1", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_a_metaimage_of_any_type_is_read_as_itk_wrote_it(tmp_path, dtype):
    colours = np.stack([NOISE, 3 * BALL], -1).astype(dtype)
    sitk.WriteImage(sitk.GetImageFromArray(colours, isVector=True), tmp_path / "a.mha")
    assert_array_equal(read(tmp_path / "a.mha").array, colours, strict=True)


@pytest.mark.parametrize("end", [".nii", ".nii.gz", ".mgh", ".mha", ".nrrd"])
def test_a_short_file_that_claims_much_is_refused_as_damaged(tmp_path, end):
    header = nibabel.MGHImage.header_class() if end == ".mgh" else nibabel.Nifti1Header()
    header.set_data_shape((1000, 1000, 250))
    data = {
        ".nii.gz": gzip.compress(header.binaryblock),
        ".mha": f"{MHD}ElementDataFile = LOCAL\n".replace("8 8 4", "1000 1000 250").encode(),
        ".nrrd": b"NRRD0004\ntype: uchar\ndimension: 3\nsizes: 1000 1000 250\nencoding: raw\n\n",
    }.get(end, header.binaryblock + bytes(300))
    (tmp_path / f"a{end}").write_bytes(data)
    with pytest.raises(ValueError, match="ends before the last"):
        read(tmp_path / f"a{end}")


def test_dicom_that_claims_many_frames_is_refused_before_they_are_listed(tmp_path):
    path = files.dicom(tmp_path / "a.dcm", FIRST, (0, 0, 0), NumberOfFrames=20_000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="claims 20,000 frames"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_mgz_is_read_and_its_mask_lies_on_it(tmp_path):
    scan = read(mgz(tmp_path / "a.mgz", np.array([NOISE, BALL])), time=1)
    assert_array_equal(scan.array, BALL)
    write(tmp_path / "mask.nii", BALL, like=scan)
    assert_allclose(nibabel.load(tmp_path / "mask.nii").affine, AFFINE, atol=1e-4)


@pytest.mark.parametrize(("end", "package"), [(".czi", "czifile"), (".MRC", "mrcfile")])
def test_an_unsupported_format_names_a_package_that_reads_it(tmp_path, end, package):
    (tmp_path / f"a{end}").write_bytes(b"pixels")
    with pytest.raises(ValueError, match=f"pip install {package}, .* gives an array"):
        read(tmp_path / f"a{end}")


def micro_manager_file(path, planes, position, positions):
    """Save one stage position's stack: a header, then each page, then an index of the pages."""
    summary = {"MicroManagerVersion": "2", "Frames": 1, "Slices": len(planes)}
    text = json.dumps(summary | {"Positions": positions}).encode().ljust(200)
    data, index, note = bytearray(40) + text, b"", b'{"Camera": 1}\0'
    for z, plane in enumerate(planes):
        pixels, start = plane.astype("<u2").tobytes(), len(data)
        end = start + 162 + len(pixels)
        numbers = {256: plane.shape[1], 257: len(plane), 258: 16, 259: 1, 262: 1, 273: start + 162}
        numbers |= {274: 1, 277: 1, 278: len(plane), 279: len(pixels), 284: 1, 296: 1}
        data += struct.pack("<H", 13)
        for tag, value in numbers.items():
            data += struct.pack("<HHII", tag, 4, 1, value)
        following = end + len(note) if z + 1 < len(planes) else 0
        data += struct.pack("<HHIII", 51123, 2, len(note), end, following) + pixels + note
        index += struct.pack("<5I", 0, z, 0, position, start)
    offsets = 54773648, len(data), 483765892, 0, 99384722, 0, 2355492, len(text)
    data[:40] = struct.pack("<2sH9I", b"II", 42, 40 + len(text), *offsets)
    path.write_bytes(data + struct.pack("<II", 3453623, len(planes)) + index)


def test_a_stage_position_is_a_series_and_its_own_file_gives_it(tmp_path):
    paths = [tmp_path / f"run_MMStack_Pos{n}.ome.tif" for n in range(3)]
    for n, path in enumerate(paths):
        micro_manager_file(path, NOISE[2 * n : 2 * n + 2], n, len(paths))
    scan = read(paths[1])
    assert_array_equal(scan.array, NOISE[2:4])
    assert_array_equal(read(paths[1], series=2).array, NOISE[4:6])
    with pytest.raises(ValueError, match="it is an input"):
        write(paths[0], scan.array, like=scan)


def test_a_scene_is_a_series_with_its_own_spacing(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for n, name in enumerate(["left", "right"], 1):
            file.write(NOISE[n], metadata={"Name": name, "PhysicalSizeX": n, "PhysicalSizeY": n})
    with pytest.raises(ValueError, match=r"2 separate images.*from 0 to 1 with series="):
        read(tmp_path / "a.ome.tif")
    for series in 1, "right":
        scene = read(tmp_path / "a.ome.tif", series=series)
        assert_array_equal(scene.array, NOISE[2])
        assert scene.spacing == (2, 2)


CM = {"resolution": (20000, 20000), "resolutionunit": "centimeter"}


@pytest.mark.parametrize("description", ["ImageJ=\nimages=14\n", "ImageJ=1\nimages=14\nunit=cm\n"])
def test_a_stack_with_no_step_between_slices_gets_no_absurd_one(tmp_path, description):
    scan = read(files.plain_tiff(tmp_path / "a.tif", NOISE, description, **CM))
    assert (scan.spacing, scan.unit) == ((5e-5,) * 3, None)


@pytest.mark.parametrize("end", [".tif", ".ome.tif"])
@pytest.mark.parametrize(
    "options",
    [
        CM,
        {"resolution": (300, 150), "resolutionunit": "inch"},
        {**CM, "ome": True, "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}},
        {"resolution": (2, 2), "imagej": True, "metadata": {"unit": "um"}},
    ],
)
def test_a_tiffs_mask_has_its_spacing_here_and_in_itk(tmp_path, options, end):
    paths = tmp_path / "a.tif", tmp_path / f"mask{end}"
    tifffile.imwrite(paths[0], NOISE[0], **options)
    write(paths[1], FIRST, like=read(paths[0]))
    scan, mask = map(read, paths)
    assert (mask.spacing, mask.unit) == (pytest.approx(scan.spacing), scan.unit)
    assert_allclose(*(sitk.ReadImage(path).GetSpacing() for path in paths))


def test_imagej_clips_calibrated_values_at_zero_if_it_says_so(tmp_path):
    text = "ImageJ=1.53t\ncf=0\nc0=-3\nc1=2\nzeroclip=true\n"
    found = read(files.plain_tiff(tmp_path / "a.tif", NOISE[0], text)).array
    assert np.unique(found).tolist() == [0, 1, 3]


def test_imagejs_units_have_javas_escapes(tmp_path):
    write(tmp_path / "a.tif", FIRST, Image(FIRST, (2, 2), unit="Å"))
    assert b"unit=\\u00C5\n" in (tmp_path / "a.tif").read_bytes()
    assert read(tmp_path / "a.tif").unit == "Å"


def test_metaimages_own_unit_is_read_and_written(tmp_path):
    header = f"{MHD}DistanceUnits = um\nElementSpacing = 5 5 5\nElementDataFile = LOCAL\n"
    (tmp_path / "a.mha").write_bytes(header.encode() + bytes(256))
    scan = read(tmp_path / "a.mha")
    assert (scan.spacing, scan.unit) == ((5, 5, 5), "µm")
    write(tmp_path / "mask.mha", scan.array, like=scan)
    assert sitk.ReadImage(tmp_path / "mask.mha").GetMetaData("ITK_VoxelUnits") == "um"


@pytest.mark.parametrize("end", [".nii.gz", ".nrrd", ".mha", ".tif", ".ome.tif", ".zarr"])
def test_a_mask_gains_no_unit_and_an_unknown_unit_stays_text(tmp_path, end):
    for unit in 'mm"<\nElementSpacing = 9 9\nunit=cm', None:
        write(tmp_path / f"a{end}", FIRST, Image(FIRST, (2, 1), unit=unit))
        mask = read(tmp_path / f"a{end}")
        assert mask.spacing == (2, 1)
        assert mask.unit not in ("mm", "cm")
    write(tmp_path / f"b{end}", FIRST, like=mask)
    assert (mask.unit, read(tmp_path / f"b{end}").unit) == (None, None)


@pytest.mark.parametrize("data_file", ["LIST\nv0.raw\nv1.raw", "v%d.raw 0 1 1"])
def test_a_nrrd_series_is_read_from_a_file_for_each_time_point(tmp_path, data_file):
    for time in range(2):
        np.full((3, 4, 5), 7 + time, np.uint8).tofile(tmp_path / f"v{time}.raw")
    (tmp_path / "a.nhdr").write_text(
        "NRRD0004\ntype: uint8\ndimension: 4\nspace: left-posterior-superior\nsizes: 5 4 3 2\n"
        "space directions: (1,0,0) (0,1,0) (0,0,1) none\nkinds: domain domain domain time\n"
        f"encoding: raw\ndata file: {data_file}\n"
    )
    assert_array_equal(read(tmp_path / "a.nhdr", time=1).array, np.full((3, 4, 5), 8))
