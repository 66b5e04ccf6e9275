"""Naming, choosing and combining the segments of a label image, in any format.

A segment is one object of a label image, with its label and its name.
"""

import colorsys
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.checks import values

# This maps each label to its segment's name.
Names: TypeAlias = dict[int, str]

# These words identify anti-markers. They may be in a table of points, or at the start of the name
# of a point or a segment.
BACKGROUND_WORDS = {"anti", "antimarker", "background", "bg", "negative", "outside", "exclude"}

# A message lists at most this many segments.
_MOST_LISTED = 30
# These are Unicode's categories of control characters, surrogates and line breaks.
_FORBIDDEN_IN_NAMES = "Cc", "Cs", "Zl", "Zp"
# Successive labels differ in hue by the golden angle, so that no two close labels look similar.
_HUE_STEP = 0.382
_SATURATION, _BRIGHTNESS = 0.7, 0.9


class Labels(NamedTuple):
    """A label image, and the names that its file gives to the labels."""

    array: NDArray[Any]
    names: Names


def caseless(name: str) -> str:
    """Return a key for comparing names regardless of letter case and Unicode normalisation."""
    return unicodedata.normalize("NFD", name).casefold()


def is_background(name: str) -> bool:
    """Tell whether the name of a point or a segment starts with a word such as `background`."""
    word = re.split(r"[\W\d_]", name.strip().casefold())[0]
    return word in BACKGROUND_WORDS or word.startswith(("anti", "background"))


def default_name(label: int) -> str:
    """Return the name of a segment that was given none."""
    return f"Label {label}"


def is_default(name: str) -> bool:
    """Tell whether a name is empty or automatic, as our `Label 3` and Slicer's `Segment_3` are."""
    return re.fullmatch(r"((label|segment)[ _]?\d+)?", name, re.IGNORECASE) is not None


def colour_of(label: int) -> tuple[float, float, float]:
    """Return a label's display colour, as red, green and blue from 0 to 1."""
    return colorsys.hsv_to_rgb((_HUE_STEP * label) % 1, _SATURATION, _BRIGHTNESS)


def checked_names(names: object) -> Names:
    """Return a caller's names as a dict, or raise an error.

    Each name must be one line, since a line break would start a new field in a NRRD header.
    """
    if not isinstance(names, Mapping):
        raise TypeError(f"names must map labels to names, as in {{1: 'liver'}}, not {names!r}")
    result = {values.count("a label in names", label, 1): name for label, name in names.items()}
    for label, name in result.items():
        if not isinstance(name, str):
            raise TypeError(f"the name of label {label} must be a string, not {name!r}")
        if not name or name != name.strip():
            raise ValueError(f"the name {name!r} is empty, or starts or ends with a space")
        if any(unicodedata.category(letter) in _FORBIDDEN_IN_NAMES for letter in name):
            raise ValueError(f"the name {name!r} has a line break or a control character")
    return result


def segments_to_write(labels: NDArray[Any], names: Names) -> Names:
    """Return a name for every label that is present or named, in the order of the labels.

    A segmentation needs at least one segment, so an empty mask gets an empty segment 1.
    """
    present = {int(label) for label in np.unique(labels) if label}
    ordered = sorted(present | set(names)) or [1]
    if ordered[0] < 0:
        raise ValueError("a segmentation holds no negative labels; use .nii.gz or .nrrd")
    return {label: names.get(label, default_name(label)) for label in ordered}


def listing(names: Names) -> str:
    """List some segments for a message, as in "1 (liver), 2"."""
    parts = [f"{label} ({name})" if name else str(label) for label, name in names.items()]
    if len(parts) > _MOST_LISTED:
        parts[_MOST_LISTED:] = ["…"]
    return ", ".join(parts) or "none"


def choose(names: Names, wanted: int | str | None) -> Names:
    """Return the one segment whose label or name is `wanted`, or all segments if that is None.

    Letter case is ignored only if nothing matches exactly.
    """
    if wanted is None:
        return names
    text = str(wanted).strip()
    found = {label: name for label, name in names.items() if str(label) == text}
    if isinstance(wanted, str):
        found |= {label: name for label, name in names.items() if name == text}
        if not found:
            key = caseless(text)
            found = {label: name for label, name in names.items() if caseless(name) == key}
    if not found:
        raise ValueError(f"it has no segment {text!r}; it has {listing(names)}")
    if len(found) > 1:
        raise ValueError(f"the segment {text!r} may be any of {listing(found)}; name it otherwise")
    return found


def paint(labels: NDArray[Any], where: Any, new: Any, names: Names) -> None:  # noqa: ANN401
    """Set `labels[where] = new`, but refuse to paint over a different segment.

    `new` is one label, or one for each pixel. `names` is used only in the error message.
    """
    old = labels[where]
    overlap = (old != 0) & (old != new)
    if overlap.any():
        pair = old[overlap][0], np.broadcast_to(new, old.shape)[overlap][0]
        first, second = (names.get(int(label)) or label for label in pair)
        raise ValueError(
            f"its segments {first} and {second} overlap; choose one by its name or label, with "
            f"segment= or --segment: {listing(names)}"
        )
    labels[where] = new
