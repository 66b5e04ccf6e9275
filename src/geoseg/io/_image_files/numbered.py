"""A folder of numbered pictures, each a plane of one scan."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from geoseg.io._axes import Axis, check_size
from geoseg.io._image import Image, source_of
from geoseg.io._image_files.pictures import stored_labels
from geoseg.io._scan import Scan

_ENDINGS = ".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp"
# The word before the number says what it counts.
_WORDS: dict[Any, str] = {
    "time": r"[\W_](t|tp|(time|frame)[\W_]?)$",
    "channel": r"[\W_](c|ch|w|channel[\W_]?)$",
}


def files_in(files: list[Path]) -> list[Path]:
    """Return the pictures whose names differ only in their numbers, in the order of those."""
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


def read(files: list[Path], read_one: Callable[[Path], Image]) -> Scan:
    """Stack the pictures. No file says how far apart they are."""
    numbers = np.array(list(map(_numbers, files)), object)
    changing = np.flatnonzero((numbers != numbers[0]).any(axis=0))
    if len(changing) != 1:
        raise ValueError(f"{files[0].name} to {files[-1].name} do not differ in just one number")
    gaps = np.diff(numbers[:, changing[0]])
    if gaps.min() != gaps.max():
        first, second = files[gaps.argmax() :][:2]
        raise ValueError(f"a picture is missing between {first.name} and {second.name}")
    first_image = read_one(files[0])
    check_size(len(files), first_image.array.size)
    images = [first_image, *map(read_one, files[1:])]
    for file, image in zip(files, images, strict=True):
        if len(image.shape) != 2:
            raise ValueError(f"{file.name} is not one slice; give it by itself")
        if len({(each.shape, each.array.dtype, each.spacing) for each in (image, first_image)}) > 1:
            raise ValueError(f"{file.name} differs from {files[0].name} in size, type or spacing")
    # A colour picture that happens to be all grey is read as grey.
    planes = np.broadcast_arrays(*(each.array.reshape(*each.shape, -1) for each in images))
    before = re.split(r"\d+", f"_{files[0].stem.lower()}")[changing[0]]
    kind = next((kind for kind, words in _WORDS.items() if re.search(words, before)), None)
    sources = list(map(source_of, images))
    axes = [Axis(kind, len(files)), *sources[0].axes, Axis("channel", planes[0].shape[-1])]
    source = sources[0]._replace(labels=None, maybe_inverted=all(s.maybe_inverted for s in sources))
    if any(each.labels is not None for each in sources):
        source = source._replace(labels=np.stack(list(map(stored_labels, images))))
    return Scan(axes, np.stack(planes), source)
