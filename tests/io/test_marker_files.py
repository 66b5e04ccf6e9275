import json
import tracemalloc

import files
import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile
from files import AFFINE, BALL
from numpy.testing import assert_array_equal

from geoseg.io import Image, read, read_labels, read_markers, write
from geoseg.io._marker_files import read_marks

SLICE, VOLUME = Image(np.zeros((40, 64)), (1, 1)), Image(BALL, (1, 1, 1))
CLEAN = "x,y,anti,größe\n48.2,12,0,1\n14,28,1,2\n"
EXPECTED = [[[12, 48]], [[28, 14]]]


@pytest.fixture
def points(tmp_path):
    def points(text, like=SLICE, name="points.csv"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return [np.argwhere(mask).tolist() for mask in read_markers(tmp_path / name, like)]

    return points


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        *(CLEAN.replace(",", separator) for separator in [";", "\t", "|", " ", ", "]),
        *(CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\n\n,,,\n"]),
        CLEAN.upper(),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("48.2", '"48,2"'),
        f"Points x y of the spleen, by hand\n\n{CLEAN}",
        f"sep=,\n{CLEAN}# the end",
        "Row,Col,Is anti-marker\n12,48,\n28,14,TRUE",
        "column,row,type\n48,12,marker\n14,28,background",
        "index,axis-0,axis-1,label\n0,12.0,48.0,1.0\n1,28.0,14.0,0.0",
        ",x,y,foreground\n0,48,12,yes\n1,14,28,no",
        " ,Label,Area,Mean,X,Y,anti\n1,a.png,0,9,47.833,12.500,0\n2,a.png,0,9,14.000,28.167,1",
    ],
)
def test_every_spelling_gives_the_same_points(points, text):
    assert points(text) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "slice,row,col\n7,15,32",
        "x,y,z\n32,15,7",
        "index,axis-0,axis-1,axis-2\n0,7,15,32",
        " ,Area,X,Y,Slice\n1,0,32.5,15.5,8",
    ],
)
def test_points_in_a_volume(points, text):
    assert points(text, VOLUME) == [[[7, 15, 32]], []]


@pytest.mark.parametrize("row", ["1,0,33.950,11.250", "1,0,33.600,10.800", "1,0,48.5,12.5"])
def test_imagej_measures_in_the_images_unit_unless_its_scale_was_removed(points, row):
    calibrated = Image(SLICE.array, (0.9, 0.7), unit="mm")
    assert points(f" ,Area,X,Y\n{row}", calibrated) == [[[12, 48]], []]


def test_rs_row_numbers_are_not_imagejs_and_a_scale_needs_no_unit(points):
    scaled = Image(SLICE.array, (0.5, 0.5))
    assert points('"","x","y"\n"1",6,7', scaled)[0] == [[7, 6]]
    assert points(" ,X,Y\n1,3.25,4.25", scaled)[0] == [[8, 6]]


def test_a_thousands_separator_is_read_only_where_it_is_certain(points):
    wide = Image(np.zeros((20, 2000)), (1, 1))
    assert points("x;y\n1.234;5,2", wide)[0] == [[5, 1234]]
    assert points("x;y\n1.234;5.2", wide)[0] == [[5, 1]]
    with pytest.raises(ValueError, match=r"line 2: x is 1\.234, which may be a decimal or 1234"):
        points("x;y\n1.234;5", wide)


@pytest.mark.parametrize(
    ("text", "like", "cause"),
    [
        ("\n12,48", SLICE, "line 2 is not a header"),
        ("", SLICE, "it is empty"),
        ("x,y\n", SLICE, "no markers"),
        ("x,y,row,col\n1,2,3,4", SLICE, "line 1: the points may be row,col or y,x"),
        ("x,y,X\n1,2,3", SLICE, "line 1 has two columns named x"),
        ("x,y\n48,2,12,0", SLICE, "line 2: it has more cells"),
        ("x,y\n1,2\n\n3,nan", SLICE, "line 4: y must be a number, not 'nan'"),
        ("x,y\n1", SLICE, "line 2: y must be a number"),
        ("x,y\n12,48", SLICE, r"line 2: \(row, column\) = \(48, 12\) is outside"),
        ("x,y,label\n1,2,2", SLICE, "line 2: label is '2'"),
        ("x,y,anti\n1,2,0\n1,2,1", SLICE, "line 3: .* both"),
        ("x,y\n1,2", VOLUME, "line 1: the points are y,x, but"),
        ("x,y,z\n1,2,3", SLICE, "line 2: .* outside"),
        ("x,y,slice\n1,2,3", VOLUME, "line 1: a slice beside x and y may count from 0"),
        (b"PK\3\4", SLICE, "save it as CSV"),
    ],
)
def test_an_unclear_table_is_refused_with_its_line(points, text, like, cause):
    with pytest.raises(ValueError, match=rf"points\.csv: .*{cause}"):
        points(text, like)


@pytest.mark.parametrize(("system", "signs"), [("RAS", (1, 1, 1)), ("LPS", (-1, -1, 1))])
def test_slicers_points_are_in_patient_coordinates(points, tmp_path, system, signs):
    scan = read(files.nifti(tmp_path / "scan.nii"))
    controls = [
        {"label": label, "position": ((AFFINE @ [*voxel[::-1], 1])[:3] * signs).tolist()}
        for label, voxel in [("F-1", (7, 15, 32)), ("AntiPoints-2", (1, 2, 3))]
    ]
    controls.append({"position": [0, 0, 0], "positionStatus": "undefined"})
    text = json.dumps({"markups": [{"coordinateSystem": system, "controlPoints": controls}]})
    assert points(text, scan, "a.mrk.json") == [[[7, 15, 32]], [[1, 2, 3]]]
    for bad, like, cause in (text, VOLUME, "patient coordinates"), ("[]", scan, "not a markups"):
        with pytest.raises(ValueError, match=cause):
            points(bad, like, "a.mrk.json")


def test_a_mask_image_of_markers(tmp_path):
    def found(labels):
        write(tmp_path / "a.png", labels)
        return [np.argwhere(mask).tolist() for mask in read_markers(tmp_path / "a.png", SLICE)]

    labels = np.zeros(SLICE.shape, int)
    labels[12, 48] = 1
    assert found(255 * labels) == [[[12, 48]], []]
    labels[28, 14] = 2
    assert found(labels) == EXPECTED
    for bad, cause in (3 * labels, "2 values besides 0"), (labels.T, "has the shape"):
        with pytest.raises(ValueError, match=cause):
            found(bad)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 0, 2)])
@pytest.mark.parametrize("part", [np.s_[:, 39::-1, 13::-1], np.s_[20:45, 25:3:-1, 3:12]])
def test_a_mask_may_be_stored_flipped_permuted_or_cropped(tmp_path, order, part):
    scan = read(files.nifti(tmp_path / "scan.nii"))
    mask = nibabel.load(tmp_path / "scan.nii").slicer[part]
    mask.as_reoriented(np.c_[order, [1, 1, 1]]).to_filename(tmp_path / "mask.nii")
    assert_array_equal(read_markers(tmp_path / "mask.nii", scan)[0], BALL)


@pytest.mark.parametrize("affine", [abs(AFFINE), AFFINE * [1, 1, 2, 1], AFFINE * [1, 1.05, 1, 1]])
def test_a_mask_on_another_grid_is_refused(tmp_path, affine):
    scan = read(files.nifti(tmp_path / "scan.nii"))
    with pytest.raises(ValueError, match="origin, spacing or direction"):
        read_markers(files.nifti(tmp_path / "other.nii", np.roll(BALL, -4, 0), affine), scan)


FCSV = (
    "# Markups fiducial file version = 4.11\n# CoordinateSystem = {}\n# columns = id,x,y,z,label\n"
)


@pytest.mark.parametrize(
    "text",
    [
        FCSV.format("LPS") + "1,53.4,-25.5,101,F-1\n2,33.1,-13.8,83,BG-1",
        FCSV.format(0).upper() + "1,-53.4,25.5,101,F-1\n2,-33.1,13.8,83,Outside wall",
        "label,l,p,s,defined\nF,53.4,-25.5,101,1\nanti,33.1,-13.8,83,1\nG,0,0,0,0",
        "label\tr\ta\ts\nF\t-53,4\t25,5\t101\nanti\t-33,1\t13,8\t83",
    ],
)
def test_slicers_tables(points, tmp_path, text):
    scan = read(files.nifti(tmp_path / "scan.nii"))
    assert points(text, scan) == [[[7, 15, 32]], [[1, 2, 3]]]


@pytest.mark.parametrize("position", ['[1, "2", 3]', "[1, null, 3]", "[1, 2]", "[1, NaN, 3]"])
def test_a_position_that_is_not_three_numbers_is_refused_with_its_point(points, position):
    with pytest.raises(ValueError, match="point 1: its position must be three numbers"):
        points(f'{{"markups": [{{"controlPoints": [{{"position": {position}}}]}}]}}', name="a.json")


def test_slicer_ignores_a_nrrds_unit(points, tmp_path):
    write(tmp_path / "a.nrrd", BALL, Image(BALL, (3, 2, 1), unit="µm"))
    text = '{"markups": [{"controlPoints": [{"position": [32, 30, 21]}]}]}'
    assert points(text, read(tmp_path / "a.nrrd"), "a.json")[0] == [[7, 15, 32]]


@pytest.mark.parametrize(
    ("options", "row"),
    [
        ({"resolution": (300, 300), "resolutionunit": "inch"}, "0.162,0.042"),
        ({"resolution": (300, 300), "resolutionunit": "inch"}, "48.3,11.9"),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, "48,12"),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um", "xorigin": 50}}, "-1,6"),
    ],
)
def test_imagej_measures_by_a_tiffs_resolution_and_origin(points, tmp_path, options, row):
    tifffile.imwrite(tmp_path / "a.tif", SLICE.array.astype("u1"), **options)
    assert points(f" ,Area,X,Y\n1,0,{row}", read(tmp_path / "a.tif"))[0] == [[12, 48]]


def test_only_imagejs_capitals_make_a_table_its_own(points):
    scaled = Image(SLICE.array, (2, 2), unit="µm")
    assert points("x,y,area\n48.2,12.1,113", scaled)[0] == [[12, 48]]
    assert points("Y,X,Area, \n25,97,0,1", scaled)[0] == [[12, 48]]
    for text in " ,area,x,y\n1,0,49,13", "AREA,X,Y\n0,49,13":
        with pytest.raises(ValueError, match="in pixels, or ImageJ's"):
            points(text, scaled)


@pytest.mark.parametrize("text", [" ,Area,X,Y\n1,0,4,5", "index,axis-0,axis-1\n0,5,4"])
def test_a_viewers_points_on_a_turned_picture_are_refused(points, tmp_path, text):
    exif = PIL.Image.Exif()
    exif[0x0112] = 3
    PIL.Image.new("L", (9, 9)).save(tmp_path / "a.jpg", exif=exif)
    with pytest.raises(ValueError, match="stored turned"):
        points(text, read(tmp_path / "a.jpg"))


@pytest.mark.parametrize(
    "text",
    ["index,axis-0,axis-1,axis-2,axis-3\n0,1,7,15,32", " ,Area,X,Y,Slice,Frame\n1,0,32,15,8,2"],
)
def test_a_viewers_points_must_be_on_the_time_that_was_chosen(points, tmp_path, text):
    tifffile.imwrite(
        tmp_path / "a.tif", np.uint8([BALL] * 2), imagej=True, metadata={"axes": "TZYX"}
    )
    assert points(text, read(tmp_path / "a.tif", time=1))[0] == [[7, 15, 32]]
    with pytest.raises(ValueError, match=r"line 2: .*time 0"):
        points(text, read(tmp_path / "a.tif", time=0))


def test_naparis_shapes(points, tmp_path):
    def table(kind):
        rows = (f"0,{kind},{n},{at}\n" for n, at in enumerate(["4,40", "4,43", "6,43", "6,40"]))
        return "index,shape-type,vertex-index,axis-0,axis-1\n" + "".join(rows)

    assert [len(points(table(kind))[0]) for kind in ("polygon", "path")] == [12, 9]
    for kind, cause in ("ellipse", "napari's ellipse"), ("rectangle", "holds a box"):
        with pytest.raises(ValueError, match=cause):
            points(table(kind))
    assert read_marks(tmp_path / "points.csv", SLICE).box == ((4, 40), (6, 43))


# ImageJ 1.53t gave each X and Y for a point at (19.625, 9.875), whose pixel it read as (20, 10).
@pytest.mark.parametrize(
    ("description", "per_unit", "unit", "row"),
    [
        ("ImageJ=1.53t\n", 1, "none", "0,19.625,9.875"),
        ("ImageJ=1.53t\n", 1, "none", "4,20.75,10.75"),  # This is the centroid of an area.
        ("ImageJ=1.53t\ninverty=true\n", 1, "none", "0,19.625,29.125"),
        (
            "ImageJ=1.53t\nunit=um\ninverty=true\nyorigin=30\nxorigin=3\n",
            2,
            "none",
            "0,8.312,10.062",
        ),
        ("ImageJ=1.53t\nunit=um\n", 20000, "centimeter", "0,9.812,4.938"),
        ("ImageJ=1.53t\nunit=cm\n", 20000, "centimeter", "0,9.812,4.938"),
        ("ImageJ=\n", 20000, "centimeter", "0,0.000981,0.000494"),
        (None, 5000, "centimeter", "0,39.25,19.75"),
        (None, 4, "millimeter", "0,19.625,9.875"),
        (None, 2, "none", "0,9.812,4.938"),
    ],
)
def test_imagejs_point_is_on_the_pixel_that_it_measured(
    points, tmp_path, description, per_unit, unit, row
):
    tags = {"resolution": (per_unit, per_unit), "resolutionunit": unit}
    path = files.plain_tiff(tmp_path / "a.tif", np.zeros((40, 40), "u1"), description, **tags)
    assert points(f" ,Area,X,Y\n1,{row}", read(path))[0] == [[10, 20]]


def test_imagejs_point_with_too_few_decimals_is_refused(points):
    with pytest.raises(ValueError, match="too few decimals"):
        points(" ,Area,X,Y\n1,0,0.010,0.005", Image(SLICE.array, (5e-4, 5e-4), unit="mm"))


def test_imagej_measures_in_pixels_where_dicom_has_only_a_nominal_spacing(points, tmp_path):
    tags = {"PixelSpacing": None, "NominalScannedPixelSpacing": [0.5, 0.5]}
    scan = read(files.dicom(tmp_path / "a.dcm", SLICE.array, (0, 0, 0), **tags))
    assert points(" ,Area,X,Y\n1,0,10,16", scan)[0] == [[16, 10]]


def test_slicer_5s_fcsv_is_read_without_its_unplaced_points(points, tmp_path):
    scan, header = read(files.nifti(tmp_path / "scan.nii")), FCSV.format("LPS").strip()
    rows = "1,53.4,-25.5,101,F-1,node,2,0", "2,0,0,0,F-2,,0,0", "3,33.1,-13.8,83,F-3,,1,0"
    assert points("\n".join([f"{header},associatedNodeID", *rows]), scan) == [[[7, 15, 32]], []]
    with pytest.raises(ValueError, match="line 4: it has more cells"):
        points(f"{header},associatedNodeID\n1,53,4,-25.5,101,F-1,node,2,0", scan)


def test_slicers_unit_and_status_are_read_or_refused(points, tmp_path):
    write(tmp_path / "a.nrrd", BALL, Image(BALL, (3, 2, 1), unit="µm"))

    def found(status):
        point = {"position": [32, 30, 21], "positionStatus": status}
        text = json.dumps({"markups": [{"coordinateUnits": "um", "controlPoints": [point]}]})
        return points(text, read(tmp_path / "a.nrrd"), "a.json")[0]

    assert found("defined") == found("Defined") == [[7, 15, 32]]
    with pytest.raises(ValueError, match="point 1: its status is 'placed'"):
        found("placed")


@pytest.mark.parametrize("dtype", ["i2", "u1"])
def test_seeds_that_were_scaled_into_their_scans_type_are_still_1_and_2(tmp_path, dtype):
    scan, seeds = read(files.nifti(tmp_path / "scan.nii")), BALL + 2.0 * np.roll(BALL, 20, 1)
    nibabel.Nifti1Image(seeds.T, AFFINE, dtype=dtype).to_filename(tmp_path / "seeds.nii")
    assert 1 not in read(tmp_path / "seeds.nii").array
    assert_array_equal(read_markers(tmp_path / "seeds.nii", scan), [seeds == 1, seeds == 2])


def test_a_long_table_takes_little_memory(points):
    text = "slice,row,col\n" + "".join(f"1,{n % 40},{n % 64}\n" for n in range(10_000))
    like = Image(np.zeros((2, 40, 64)), (1, 1, 1))
    tracemalloc.start()
    try:
        assert len(points(text, like)[0]) == 320
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2**20 + 20 * len(text)  # A file is read a megabyte at a time.


def test_a_name_is_one_object_however_its_accents_are_encoded(tmp_path):
    composed, decomposed = "l\u00e9sion", "le\u0301sion"
    path = tmp_path / "points.csv"
    path.write_text(f"row,col,label\n1,1,{composed}\n2,2,{decomposed}\n3,3,foie", "utf-8")
    labels, names = read_labels(path, SLICE)
    assert names == {1: composed, 2: "foie"}
    assert labels[2, 2] == 1
    assert read_labels(path, SLICE, segment=decomposed)[1] == {1: composed}
