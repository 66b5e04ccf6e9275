"""From a slice's mask to closed contours. A point is (row, column)."""

from collections import defaultdict
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask

# A corner of the pixel grid, or a step between two. Corner (r, c) is at the top left of that pixel.
_Corner: TypeAlias = tuple[int, int]

_UP, _RIGHT, _DOWN, _LEFT = (-1, 0), (0, 1), (1, 0), (0, -1)
# A contour lies this share of a pixel inside the object. Then it never touches itself, and a reader
# that rounds its points to pixels, as rt-utils does, gets pixels of the object.
_INSET = 0.002


def outlines(mask: Mask) -> list[NDArray[np.float64]]:
    """Return one contour for each piece, along the edges of its pixels.

    Each hole is joined to the outside by a very narrow cut, which DICOM calls a keyhole. So a
    reader gets the same pixels whether it unites a slice's contours or takes their exclusive or.
    """
    padded = np.pad(mask, 1)
    # These are the four pixels round each corner.
    above_left, above_right = padded[:-1, :-1], padded[:-1, 1:]
    below_left, below_right = padded[1:, :-1], padded[1:, 1:]
    # Each step keeps the object on its right.
    steps: dict[_Corner, set[_Corner]] = defaultdict(set)
    for step, starts in (
        (_RIGHT, below_right & ~above_right),
        (_DOWN, below_left & ~below_right),
        (_LEFT, above_left & ~below_left),
        (_UP, above_right & ~above_left),
    ):
        for row, column in np.argwhere(starts).tolist():
            steps[row, column].add(step)
    for loop in _loops(steps):
        # From its top left corner, a piece's outline goes right and a hole's goes down.
        row, column = loop[0]
        if not below_right[row, column]:
            while above_left[row, column] and above_right[row, column]:
                steps[row, column].add(_UP)
                row -= 1
                steps[row, column].add(_DOWN)
    return [_inset(np.array(loop)) - 0.5 for loop in _loops(steps)]


def _inset(corners: NDArray[np.intp]) -> NDArray[np.float64]:
    """Move each side of a loop a little to its right, which is into the object."""
    leaving = np.sign(np.roll(corners, -1, axis=0) - corners)
    both = leaving + np.roll(leaving, 1, axis=0)
    return np.asarray(corners + _INSET * both[:, ::-1] * (1, -1))


def _loops(steps: dict[_Corner, set[_Corner]]) -> list[list[_Corner]]:
    """Follow every step once, turning right where possible. Return the corners of each loop."""
    loops, taken = [], set()
    for start in sorted(steps):
        for first in sorted(steps[start]):
            loop, at, step = [start], start, first
            while (at, step) not in taken:
                taken.add((at, step))
                at = at[0] + step[0], at[1] + step[1]
                right, left = (step[1], -step[0]), (-step[1], step[0])
                turn = next(each for each in (right, step, left) if each in steps[at])
                if turn != step:
                    loop.append(at)
                step = turn
            if len(loop) > 1:
                loops.append(loop[:-1])
    return loops
