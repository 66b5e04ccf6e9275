"""The JSON file beside saved labels, which holds their names, colours, markers and confidence.

docs/napari.md describes it. A change to it needs a new format number, and a migration.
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
from geoseg._napari.image import MAX_READ
from geoseg._napari.marks import Mark, Pixels
from geoseg._napari.plans import Object
from geoseg._napari.session import History
from geoseg.io._errors import errors_naming
from geoseg.io._segments import Names, checked_names

FORMAT = 1
_SETS_OF_PIXELS = "markers", "anti_markers", "painted", "erased"


class Notes(NamedTuple):
    """What a file of labels cannot hold."""

    names: Names
    colours: dict[int, str]  # Each is like #ff8000.
    shapes: list[tuple[int, ...]]  # The labels' shape at each level.
    histories: list[History]


def path_beside(labels: Path) -> Path:
    """Return where the notes on a file of labels are."""
    return labels.absolute().with_name(f"{labels.absolute().name}.geoseg.json")


def read(labels: Path) -> Notes | None:
    """Return the notes on a file of labels, if it has any."""
    if not (path := path_beside(labels)).is_file():
        return None
    with errors_naming(path):
        return decoded(path.read_bytes())


def encoded(notes: Notes) -> bytes:
    """Return the contents of a file of notes."""
    objects = [
        {
            "label": each.object.label,
            "time": each.object.time,
            "level": each.level,
            "confidence": each.confidence,
            "pixels": _runs(each.result),
            "marks": list(map(_mark_as_json, each.marks)),
        }
        for each in notes.histories
    ]
    labels = labels_as_json(notes.names, notes.colours)
    data = {"format": FORMAT, "labels": labels, "shapes": notes.shapes, "objects": objects}
    return json.dumps(data).encode()


def decoded(contents: bytes) -> Notes:
    """Check and return the notes in a file's contents."""
    data = checked_format(contents)
    try:
        shapes = [tuple(map(int, shape)) for shape in data["shapes"]]
        histories = [_history(each, shapes) for each in data["objects"]]
        return Notes(*labels_from_json(data["labels"]), shapes, histories)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"it is damaged ({error!r}); move it away to go on without it") from None


def checked_format(contents: bytes) -> dict[str, Any]:
    """Parse one of the plugin's JSON files, and refuse any but format 1."""
    data = json.loads(contents)
    found = data.get("format") if isinstance(data, dict) else None
    if found != FORMAT:
        raise ValueError(f"its format is {found!r}, but this version of geoseg reads {FORMAT}")
    return dict(data)


def labels_as_json(names: Names, colours: dict[int, str]) -> list[dict[str, Any]]:
    """List each label that has a name or a colour."""
    return [
        {"label": label, "name": names.get(label), "colour": colours.get(label)}
        for label in sorted(names | colours)
    ]


def labels_from_json(entries: list[dict[str, Any]]) -> tuple[Names, dict[int, str]]:
    """Return the names and the colours in such a list."""
    names = checked_names({each["label"]: each["name"] for each in entries if each.get("name")})
    colours = {int(each["label"]): each["colour"] for each in entries if each.get("colour")}
    for colour in colours.values():
        if not re.fullmatch("#[0-9a-fA-F]{6}", colour):
            raise ValueError(f"the colour {colour!r} is not like #ff8000")
    return names, colours


def _runs(pixels: Pixels) -> list[list[int]]:
    """Return the first flat index and the length of each run of consecutive pixels."""
    starts = np.flatnonzero(np.diff(pixels, prepend=-2) != 1)
    return list(np.transpose([pixels[starts], np.diff(starts, append=len(pixels))]).tolist())


def _pixels(runs: list[list[int]], size: int) -> Pixels:
    firsts, lengths = np.array(runs, np.intp).reshape(-1, 2).T
    ends = firsts + lengths
    is_in_order = (firsts >= np.append(0, ends[:-1])).all() and (ends > firsts).all()
    if not is_in_order or ends.max(initial=0) > size or lengths.sum() > 128 * MAX_READ:
        raise ValueError("it has runs of pixels that overlap, or lie outside the labels")
    return np.asarray(np.arange(lengths.sum()) + np.repeat(ends - lengths.cumsum(), lengths))


def _mark_as_json(mark: Mark) -> dict[str, Any]:
    return {
        "path": mark.path.tolist(),
        **{name: _runs(getattr(mark, name)) for name in _SETS_OF_PIXELS},
        "box": None if mark.box is None else mark.box.tolist(),
        "model": type(mark.model).__name__,
        "parameters": asdict(mark.model),
        "candidate": mark.candidate,
        "operation": mark.operation,
    }


def _mark(data: dict[str, Any], shape: tuple[int, ...]) -> Mark:
    operation = None
    if data["operation"] is not None:
        name, values = data["operation"]
        if name != operations.SNAP and name not in operations.BY_NAME:
            raise ValueError(f"it has the unknown operation {name!r}")
        operation = operations.Operation(name, tuple(map(float, values)))
    kinds = {name: getattr(models, name) for name in models.__all__}
    sets: dict[str, Any] = {name: _pixels(data[name], math.prod(shape)) for name in _SETS_OF_PIXELS}
    return Mark(
        np.array(data["path"], float).reshape(-1, len(shape)),
        box=None if data["box"] is None else np.array(data["box"], np.intp).reshape(2, len(shape)),
        model=kinds[data["model"]](**data["parameters"]),
        candidate=int(data["candidate"]),
        operation=operation,
        **sets,
    )


def _history(data: dict[str, Any], shapes: list[tuple[int, ...]]) -> History:
    time, level = tuple(map(int, data["time"])), int(data["level"])
    shape = shapes[level][len(time) :]
    if not all(0 <= at < length for at, length in zip(time, shapes[level], strict=False)):
        raise ValueError(f"it has an object at the time {time}, which is outside the labels")
    return History(
        Object(int(data["label"]), time),
        level,
        tuple(_mark(each, shape) for each in data["marks"]),
        _pixels(data["pixels"], math.prod(shape)),
        None if data["confidence"] is None else float(data["confidence"]),
    )
