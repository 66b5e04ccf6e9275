"""The JSON file beside saved labels, which holds their names, colours, edits and confidence.

docs/napari.md describes the file. A change to its format needs a new format number, and a
migration. The file lists an object's edits under the key "marks".
"""

import json
import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from geoseg import models
from geoseg._napari import operations
from geoseg._napari.edits import Edit
from geoseg._napari.objects import ObjectId
from geoseg._napari.operations import Operation
from geoseg._napari.pixels import Pixels
from geoseg._napari.segmenting import MAX_READ_PIXELS
from geoseg._napari.session import History
from geoseg.io._errors import errors_naming
from geoseg.io._segments import Names, checked_names

# This is the format number of each of the plugin's JSON files.
FORMAT = 1

# These fields of an `Edit` are sets of pixels. The file stores them as runs, under the same names.
_PIXEL_FIELDS = "markers", "anti_markers", "painted", "erased"
# A set of pixels is refused if it is larger than this. A few bytes of runs can describe any number
# of pixels, so a damaged file could otherwise exhaust memory.
_MAX_DECODED_PIXELS = 128 * MAX_READ_PIXELS


class Sidecar(NamedTuple):
    """The information about a label image that the image's own file cannot hold."""

    names: Names
    # Each colour is written as in "#ff8000".
    colours: dict[int, str]
    # These are the shapes of the labels' levels, the finest first.
    shapes: list[tuple[int, ...]]
    histories: list[History]


def path_beside(labels_path: Path) -> Path:
    """Return the path of the sidecar that belongs to a file of labels."""
    labels_path = labels_path.absolute()
    return labels_path.with_name(f"{labels_path.name}.geoseg.json")


def read(labels_path: Path) -> Sidecar | None:
    """Read the sidecar of a file of labels, if it has one."""
    path = path_beside(labels_path)
    if not path.is_file():
        return None
    with errors_naming(path):
        return decode(path.read_bytes())


def encode(sidecar: Sidecar) -> bytes:
    """Return the contents of a sidecar's file."""
    data = {
        "format": FORMAT,
        "labels": labels_to_json(sidecar.names, sidecar.colours),
        "shapes": sidecar.shapes,
        "objects": [_history_to_json(history) for history in sidecar.histories],
    }
    return json.dumps(data).encode()


def decode(contents: bytes) -> Sidecar:
    """Check the contents of a sidecar's file, and return the sidecar."""
    data = parse_json(contents)
    try:
        shapes = [tuple(map(int, shape)) for shape in data["shapes"]]
        histories = [_history_from_json(entry, shapes) for entry in data["objects"]]
        names, colours = labels_from_json(data["labels"])
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"it is damaged ({error!r}); move it away to go on without it") from None
    return Sidecar(names, colours, shapes, histories)


def parse_json(contents: bytes) -> dict[str, Any]:
    """Parse one of the plugin's JSON files, and refuse one whose format is not `FORMAT`."""
    data = json.loads(contents)
    found = data.get("format") if isinstance(data, dict) else None
    if found != FORMAT:
        raise ValueError(f"its format is {found!r}, but this version of geoseg reads {FORMAT}")
    return dict(data)


def labels_to_json(names: Names, colours: dict[int, str]) -> list[dict[str, Any]]:
    """Return an entry for each label that has a name or a colour."""
    return [
        {"label": label, "name": names.get(label), "colour": colours.get(label)}
        for label in sorted(names | colours)
    ]


def labels_from_json(entries: list[dict[str, Any]]) -> tuple[Names, dict[int, str]]:
    """Return the names and the colours in the entries that `labels_to_json` makes."""
    names = checked_names({each["label"]: each["name"] for each in entries if each.get("name")})
    colours = {int(each["label"]): each["colour"] for each in entries if each.get("colour")}
    for colour in colours.values():
        if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
            raise ValueError(f"the colour {colour!r} is not like #ff8000")
    return names, colours


def _history_to_json(history: History) -> dict[str, Any]:
    return {
        "label": history.object_id.label,
        "time": history.object_id.time,
        "level": history.level,
        "confidence": history.confidence,
        "pixels": _pixels_to_runs(history.pixels),
        "marks": [_edit_to_json(edit) for edit in history.edits],
    }


def _history_from_json(data: dict[str, Any], shapes: list[tuple[int, ...]]) -> History:
    time = tuple(map(int, data["time"]))
    level = int(data["level"])
    if not 0 <= level < len(shapes):
        raise ValueError(f"it has an object on level {level}, which the labels do not have")
    if not all(0 <= index < length for index, length in zip(time, shapes[level], strict=False)):
        raise ValueError(f"it has an object at the time {time}, which is outside the labels")
    spatial_shape = shapes[level][len(time) :]
    return History(
        ObjectId(int(data["label"]), time),
        level,
        edits=tuple(_edit_from_json(entry, spatial_shape) for entry in data["marks"]),
        pixels=_pixels_from_runs(data["pixels"], spatial_shape),
        confidence=None if data["confidence"] is None else float(data["confidence"]),
    )


def _edit_to_json(edit: Edit) -> dict[str, Any]:
    return {
        "path": edit.path.tolist(),
        **{name: _pixels_to_runs(getattr(edit, name)) for name in _PIXEL_FIELDS},
        "box": None if edit.box is None else edit.box.tolist(),
        "model": type(edit.model).__name__,
        "parameters": asdict(edit.model),
        "candidate": edit.candidate,
        "operation": edit.operation,
    }


def _edit_from_json(data: dict[str, Any], shape: tuple[int, ...]) -> Edit:
    operation = _operation_from_json(data["operation"])
    # Only a public model may be named, and not any other attribute of the module.
    model_classes = {name: getattr(models, name) for name in models.__all__}
    pixel_fields: dict[str, Any] = {
        name: _pixels_from_runs(data[name], shape) for name in _PIXEL_FIELDS
    }
    return Edit(
        np.array(data["path"], float).reshape(-1, len(shape)),
        box=None if data["box"] is None else np.array(data["box"], np.intp).reshape(2, len(shape)),
        model=model_classes[data["model"]](**data["parameters"]),
        candidate=int(data["candidate"]),
        operation=operation,
        **pixel_fields,
    )


def _operation_from_json(data: list[Any] | None) -> Operation | None:
    if data is None:
        return None
    name, values = data
    if name != operations.SNAP and name not in operations.BY_NAME:
        raise ValueError(f"it has the unknown operation {name!r}")
    return Operation(name, tuple(map(float, values)))


def _pixels_to_runs(pixels: Pixels) -> list[list[int]]:
    """Return the first flat index and the length of each run of consecutive pixels."""
    # A run starts at each index that is not 1 more than the one before. Prepending -2 makes the
    # first index start a run, even if it is 0.
    run_starts = np.flatnonzero(np.diff(pixels, prepend=-2) != 1)
    lengths = np.diff(run_starts, append=len(pixels))
    return list(np.transpose([pixels[run_starts], lengths]).tolist())


def _pixels_from_runs(runs: list[list[int]], shape: tuple[int, ...]) -> Pixels:
    """Check some runs of pixels, and expand them to flat indices."""
    starts, lengths = np.array(runs, np.intp).reshape(-1, 2).T
    stops = starts + lengths
    previous_stops = np.append(0, stops[:-1])
    is_in_order = (starts >= previous_stops).all() and (stops > starts).all()
    is_inside = stops.max(initial=0) <= math.prod(shape)
    if not is_in_order or not is_inside:
        raise ValueError("it has runs of pixels that overlap, or lie outside the labels")
    if lengths.sum() > _MAX_DECODED_PIXELS:
        raise ValueError(f"it has an object of more than {_MAX_DECODED_PIXELS:,} pixels")
    # A pixel's flat index is its position in the set, plus all the gaps before its run.
    skipped = stops - lengths.cumsum()
    return np.asarray(np.arange(lengths.sum()) + np.repeat(skipped, lengths))
