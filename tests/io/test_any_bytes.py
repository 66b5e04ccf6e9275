"""Whatever bytes our own parsers get, they give a result or one error that we wrote."""

import json
import traceback
from pathlib import Path

import files
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geoseg._batch import manifest
from geoseg._job import Options
from geoseg.io import read
from geoseg.io._marker_files import read_marks
from geoseg.models import AutoGeodesic

HEADERS = [
    "x,y,z",
    "slice,row,col,anti",
    "x,y,z,type",
    ",Area,X,Y,Slice,Frame",
    ",area,x,y,z",
    "axis-0,axis-1,axis-2",
    "index,shape-type,vertex-index,axis-0,axis-1,axis-2",
    "label,l,p,s,defined",
    "x,y,z,associatedNodeID",
    "image,markers,output,time,series,prior",
]
WORDS = [
    "0",
    "1",
    "2",
    "7.5",
    "-3",
    "1,5",
    "1.234",
    "1e99",
    "nan",
    "½",
    "٣",
    '"',
    "#",
    "box",
    "anti",
    "polygon",
    "path",
    "rectangle",
    "a.csv",
    "\x00",
    "..",
]
CELLS = st.sampled_from([*WORDS[:4] * 9, *WORDS, "", "9" * 5000]) | st.text(max_size=3)
KEYS = [
    "markups",
    "controlPoints",
    "position",
    "label",
    "coordinateSystem",
    "coordinateUnits",
    "type",
]
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["LPS", "um", ""]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=8,
)


@st.composite
def tables(draw):
    header = draw(st.sampled_from(HEADERS)).split(",")
    rows = draw(st.lists(st.lists(CELLS, min_size=len(header), max_size=len(header)), max_size=4))
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, [header, *rows]))


@st.composite
def markups(draw):
    points = [{"position": draw(st.lists(st.floats(), min_size=3, max_size=3) | VALUES)}]
    markup = {"controlPoints": points} | draw(st.dictionaries(st.sampled_from(KEYS), VALUES))
    return json.dumps(draw(st.just({"markups": [markup]}) | VALUES))


@st.composite
def damaged(draw, texts):
    data = draw(texts).encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")
    start = draw(st.integers(0, len(data)))
    changed = data[:start] + draw(st.binary(max_size=3)) + data[start + draw(st.integers(0, 3)) :]
    return draw(st.sampled_from([data, data, changed]) | st.binary())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return files.nifti(tmp_path_factory.mktemp("bytes") / "scan.nii").parent


def parsed(path):
    if path.name == "jobs.csv":
        return manifest.read(path, Options(AutoGeodesic(), None, None, None, None), 1)
    return read_marks(path, read(path.with_name("scan.nii")))


@pytest.mark.parametrize(
    ("name", "texts"), [("points.csv", tables()), ("jobs.csv", tables()), ("a.mrk.json", markups())]
)
@settings(max_examples=400, derandomize=True)
@given(data=st.data())
def test_any_bytes(folder, name, texts, data):
    (folder / name).write_bytes(data.draw(damaged(texts)))
    try:
        assert parsed(folder / name)
    except ValueError as error:
        cause, message = error.__cause__, str(error)
    else:
        return
    assert message.startswith(str(folder / name))
    assert len(message) < 1000
    last = traceback.extract_tb(cause.__traceback__)[-1]
    assert "geoseg" in Path(last.filename).parts
    assert last.line.startswith("raise ")


@pytest.mark.parametrize(
    ("name", "text", "limit"),
    [
        ("points.csv", None, "256 MB"),
        ("jobs.csv", None, "256 MB"),
        ("points.csv", 'x,y\n"' + "1" * 200000, "131,072 characters"),
        ("points.csv", "x,y" + "," * 5000, "4096 columns"),
        ("a.mrk.json", "[" * 10**6, "32 levels"),
    ],
    ids=["points", "manifest", "cell", "columns", "nesting"],
)
def test_each_limit_is_named(folder, name, text, limit):
    with (folder / name).open("w") as file:
        file.write(text) if text else file.truncate(300 << 20)
    with pytest.raises(ValueError, match=f"over the limit of {limit}"):
        parsed(folder / name)
