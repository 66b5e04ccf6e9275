"""A folder of numbered pictures, such as slice_001.png, which are stacked into one scan."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from geoseg.io._axes import Axis, AxisKind, check_size
from geoseg.io._image import Image, source_of
from geoseg.io._image_files.pictures import stored_labels
from geoseg.io._scan import Scan

_ENDINGS = ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp"
# The text before the number may say what the number counts, as in cell_t001.tif or cell_ch2.tif.
_PREFIXES: dict[AxisKind, str] = {
    "time": r"[\W_](t|tp|(time|frame)[\W_]?)$",
    "channel": r"[\W_](c|ch|w|channel[\W_]?)$",
}


def files_in(files: list[Path]) -> list[Path]:
    """Return the pictures whose names differ only in their numbers, in numerical order."""
    groups = defaultdict(list)
    for file in files:
        if file.suffix.lower() in _ENDINGS and re.search(r"\d", file.stem):
            groups[re.sub(r"\d+", "#", file.name.lower())].append(file)
    stacks = {pattern: group for pattern, group in groups.items() if len(group) > 1}
    if len(stacks) > 1:
        raise ValueError(f"it holds the stacks {' and '.join(stacks)}; give each a folder")
    return sorted(next(iter(stacks.values()), []), key=_numbers)


def _numbers(file: Path) -> list[int]:
    return list(map(int, re.findall(r"\d+", file.stem)))


def _counter_index(files: list[Path]) -> int:
    """Return the index of the counter among the numbers in each file's name.

    The counter is the only number that differs between the names, and must rise in equal steps.
    """
    # The numbers stay Python's integers, since one such as a timestamp may exceed 64 bits.
    numbers = np.array(list(map(_numbers, files)), object)
    changing = np.flatnonzero((numbers != numbers[0]).any(axis=0))
    if len(changing) != 1:
        raise ValueError(f"{files[0].name} to {files[-1].name} do not differ in just one number")
    gaps = np.diff(numbers[:, changing[0]])
    if gaps.min() != gaps.max():
        before, after = files[gaps.argmax()], files[gaps.argmax() + 1]
        raise ValueError(f"a picture is missing between {before.name} and {after.name}")
    return int(changing[0])


def _counter_kind(file: Path, counter_index: int) -> AxisKind | None:
    """Return the kind of axis that the text before a name's counter implies, if any."""
    # The added underscore lets a prefix match at the very start of the name.
    prefix = re.split(r"\d+", f"_{file.stem.lower()}")[counter_index]
    return next((kind for kind, pattern in _PREFIXES.items() if re.search(pattern, prefix)), None)


def read(files: list[Path], read_one: Callable[[Path], Image]) -> Scan:
    """Stack the pictures along a new first axis, whose step is unknown."""
    kind = _counter_kind(files[0], _counter_index(files))
    first = read_one(files[0])
    check_size(len(files), first.array.size)
    images = [first, *map(read_one, files[1:])]
    expected = first.shape, first.array.dtype, first.spacing
    for file, image in zip(files, images, strict=True):
        if len(image.shape) != 2:
            raise ValueError(f"{file.name} is not one slice; give it by itself")
        if (image.shape, image.array.dtype, image.spacing) != expected:
            raise ValueError(f"{file.name} differs from {files[0].name} in size, type or spacing")

    # A colour picture that happens to be all grey was read with one channel, so it is broadcast.
    planes = np.broadcast_arrays(*(image.array.reshape(*image.shape, -1) for image in images))
    sources = list(map(source_of, images))
    axes = [Axis(kind, len(files)), *sources[0].axes, Axis("channel", planes[0].shape[-1])]
    labels = None
    if any(source.labels is not None for source in sources):
        labels = np.stack(list(map(stored_labels, images)))
    maybe_inverted = all(source.maybe_inverted for source in sources)
    source = sources[0]._replace(labels=labels, maybe_inverted=maybe_inverted)
    return Scan(axes, np.stack(planes), source)
