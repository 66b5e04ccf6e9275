"""The named segments of a label image, in any format that has them."""

import colorsys
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks import values

Names: TypeAlias = dict[int, str]

BACKGROUND_WORDS = {"anti", "antimarker", "background", "bg", "negative", "outside", "exclude"}

_MOST_LISTED = 30  # A message lists at most this many segments.
# Unicode's categories of control characters, surrogates and line breaks.
_NOT_ONE_LINE = "Cc", "Cs", "Zl", "Zp"


class Labels(NamedTuple):
    """A label image, and the names that its file gives to the labels."""

    array: NDArray[Any]
    names: Names


def is_background(name: str) -> bool:
    """Tell whether the name of a point or a segment starts with a word such as `background`."""
    word = re.split(r"[\W\d_]", name.strip().casefold())[0]
    return word in BACKGROUND_WORDS or word.startswith(("anti", "background"))


def default_name(label: int) -> str:
    """Return the name of a segment that was given none."""
    return f"Label {label}"


def is_default(name: str) -> bool:
    """Tell whether a name is empty, or one that we or 3D Slicer made up."""
    return re.fullmatch(r"((label|segment)[ _]?\d+)?", name, re.IGNORECASE) is not None


def colour_of(label: int) -> tuple[float, float, float]:
    """Return red, green and blue from 0 to 1, far in hue from those of the next labels."""
    return colorsys.hsv_to_rgb(0.382 * label % 1, 0.7, 0.9)


def checked_names(names: object) -> Names:
    """Check a caller's names. Each is one line, so that it cannot add a field to a header."""
    if not isinstance(names, Mapping):
        raise TypeError(f"names must map labels to names, as in {{1: 'liver'}}, not {names!r}")
    result = {values.count("a label in names", label, 1): name for label, name in names.items()}
    for label, name in result.items():
        if not isinstance(name, str):
            raise TypeError(f"the name of label {label} must be a string, not {name!r}")
        if not name or name != name.strip():
            raise ValueError(f"the name {name!r} is empty, or starts or ends with a space")
        if any(unicodedata.category(letter) in _NOT_ONE_LINE for letter in name):
            raise ValueError(f"the name {name!r} has a line break or a control character")
    return result


def to_write(labels: NDArray[Any], names: Names) -> Names:
    """Return every segment of a file, in order. An empty mask has one, which is empty."""
    found = sorted({int(label) for label in np.unique(labels) if label} | set(names)) or [1]
    if found[0] < 0:
        raise ValueError("a segmentation holds no negative labels; use .nii.gz or .nrrd")
    return {label: names.get(label, default_name(label)) for label in found}


def listing(names: Names) -> str:
    """Describe some segments, for a message."""
    parts = [f"{label} ({name})" if name else str(label) for label, name in names.items()]
    if len(parts) > _MOST_LISTED:
        parts[_MOST_LISTED:] = ["…"]
    return ", ".join(parts) or "none"


def chosen(names: Names, wanted: int | str | None) -> Names:
    """Return the one segment that has a name or a label, or all of them if none is wanted."""
    if wanted is None:
        return names
    text = str(wanted).strip()
    found = {label: name for label, name in names.items() if str(label) == text}
    if isinstance(wanted, str):
        found |= {label: name for label, name in names.items() if name == text}
        alike = {label: name for label, name in names.items() if name.lower() == text.lower()}
        found = found or alike
    if not found:
        raise ValueError(f"it has no segment {text!r}; it has {listing(names)}")
    if len(found) > 1:
        raise ValueError(f"the segment {text!r} may be any of {listing(found)}; name it otherwise")
    return found


def paint(labels: NDArray[Any], where: Any, label: Any, names: Names) -> None:  # noqa: ANN401
    """Set `labels[where]` to one label or to one for each pixel, unless another is there."""
    before = labels[where]
    clash = (before != 0) & (before != label)
    if clash.any():
        pair = before[clash][0], np.broadcast_to(label, before.shape)[clash][0]
        first, second = (names.get(int(each)) or each for each in pair)
        raise ValueError(
            f"its segments {first} and {second} overlap; choose one by its name or label, with "
            f"segment= or --segment: {listing(names)}"
        )
    labels[where] = label
