"""Tracing the outlines of a 2-D mask as closed contours, for RT Structure Sets.

The method is crack following. Each edge between a pixel of the object and one of the background
becomes a step from one corner of the pixel grid to the next, directed so that the object is on its
right. Following the steps gives closed loops. Each hole is then joined to the boundary above it by
a cut of two opposite steps, and following the steps again gives one loop for each connected
component. Points are (row, column).
"""

from collections import defaultdict
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoseg._core.layout import Mask

# Corner (r, c) of the pixel grid is at the top left of pixel (r, c).
_Corner: TypeAlias = tuple[int, int]
# A step is the change of (row, column) from one corner to the next.
_Step: TypeAlias = tuple[int, int]

_UP, _RIGHT, _DOWN, _LEFT = (-1, 0), (0, 1), (1, 0), (0, -1)
# A contour lies this fraction of a pixel inside the object. Then it never touches itself, and a
# reader that rounds its points to pixels, as rt-utils does, gets pixels of the object.
_INSET = 0.002


def outlines(mask: Mask) -> list[NDArray[np.float64]]:
    """Return one contour for each connected component, along the edges of its pixels.

    Each hole is joined to the outside by a very narrow cut, which DICOM calls a keyhole. So a
    reader gets the same pixels whether it unites a slice's contours or takes their exclusive or.
    """
    padded = np.pad(mask, 1)
    # These are the four pixels around each corner.
    above_left, above_right = padded[:-1, :-1], padded[:-1, 1:]
    below_left, below_right = padded[1:, :-1], padded[1:, 1:]
    steps: dict[_Corner, set[_Step]] = defaultdict(set)
    for step, starts in (
        (_RIGHT, below_right & ~above_right),
        (_DOWN, below_left & ~below_right),
        (_LEFT, above_left & ~below_left),
        (_UP, above_right & ~above_left),
    ):
        for row, column in np.argwhere(starts).tolist():
            steps[row, column].add(step)

    for loop in _follow_steps(steps):
        # A loop starts at the top left corner of the first pixel that it encloses.
        row, column = loop[0]
        is_hole = not below_right[row, column]
        if is_hole:
            # Cut upwards through the object, until the cut meets another boundary.
            while above_left[row, column] and above_right[row, column]:
                steps[row, column].add(_UP)
                row -= 1
                steps[row, column].add(_DOWN)
    # In the result, pixel centres have integer coordinates, so corner (r, c) is (r - 0.5, c - 0.5).
    return [_inset(np.array(loop)) - 0.5 for loop in _follow_steps(steps)]


def _inset(corners: NDArray[np.intp]) -> NDArray[np.float64]:
    """Move each side of a loop a little to its right, which is into the object."""
    leaving = np.sign(np.roll(corners, -1, axis=0) - corners)
    arriving = np.roll(leaving, 1, axis=0)
    # A quarter turn to the right takes the direction (r, c) to (c, -r).
    inwards = (leaving + arriving)[:, ::-1] * (1, -1)
    return np.asarray(corners + _INSET * inwards)


def _follow_steps(steps: dict[_Corner, set[_Step]]) -> list[list[_Corner]]:
    """Follow every step once, turning right where possible. Return the corners of each loop."""
    loops, taken = [], set()
    for start in sorted(steps):
        for first_step in sorted(steps[start]):
            loop, corner, step = [start], start, first_step
            while (corner, step) not in taken:
                taken.add((corner, step))
                corner = corner[0] + step[0], corner[1] + step[1]
                right, left = (step[1], -step[0]), (-step[1], step[0])
                next_step = next(each for each in (right, step, left) if each in steps[corner])
                if next_step != step:
                    loop.append(corner)
                step = next_step
            if len(loop) > 1:
                loops.append(loop[:-1])  # The last corner repeats the first.
    return loops
