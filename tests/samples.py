"""Images and Hypothesis strategies that several test files use."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage

from geoseg import polygon

MARKER = (12, 48)


def ball(shape, centre, radius, spacing=1.0):
    offsets = (np.moveaxis(np.indices(shape), 0, -1) - centre) * np.asarray(spacing)
    return (offsets**2).sum(axis=-1) <= radius**2


FIRST, TWIN = ball((40, 64), MARKER, 6), ball((40, 64), (28, 14), 6)
DISCS = np.where(FIRST | TWIN, 0.8, 0.2)
DISCS.flags.writeable = False

ELLIPSE, TWIN_ELLIPSE = (ball((96, 128), (48, x), 20, (20 / 28, 1)) for x in (38, 90))
ELLIPSES = (ELLIPSE | TWIN_ELLIPSE) + np.random.default_rng(0).normal(0, 0.1, ELLIPSE.shape)
ELLIPSES.flags.writeable = False
_TURN = np.linspace(0, 2 * np.pi, 8, endpoint=False)
OUTLINE = polygon(np.c_[48 + 25 * np.sin(_TURN), 38 + 17 * np.cos(_TURN)], ELLIPSE.shape)
OUTSIDE = [(4, x) for x in range(5, 120)] + [(y, 90) for y in range(30, 66)]

# Odd and even lengths, unequal spacing, and sizes on both sides of the kernels' blocks and strips.
GRIDS = [
    ((37, 50), (1.0, 1.0)),
    ((34, 141), (2.5, 0.9)),
    ((9, 20, 23), (3.0, 0.7, 0.9)),
    ((12, 7, 134), (1.0, 1.3, 2.0)),
    ((1, 45), (0.1, 1.0)),
    ((45, 1), (2.0, 1.0)),
    ((14, 1, 19), (1.0, 0.2, 1.5)),
    ((2, 2, 2), (1.0, 2.0, 3.0)),
]


def blob(shape, seed=0, noise=0.05):
    """A noisy bright ellipsoid, and its centre."""
    centre = tuple(n // 2 for n in shape)
    inside = ball(shape, centre, 0.3, 1 / np.array(shape))
    return inside + np.random.default_rng(seed).normal(0, noise, shape), centre


def noisy(inside, noise=0.1, seed=0):
    return inside + np.random.default_rng(seed).normal(0, noise, inside.shape)


def textured(shape, rng):
    return ndimage.gaussian_filter(rng.normal(size=shape), 2) + 0.02 * rng.normal(size=shape)


def marked(shape, *points):
    mask = np.zeros(shape, bool)
    for point in points:
        mask[point] = True
    return mask


def assert_close(actual, expected, tolerance):
    """Compare relative to the largest value."""
    assert actual.shape == expected.shape
    assert abs(actual - expected).max() <= tolerance * abs(expected).max()


@st.composite
def grids(draw, longest=12):
    """A shape, a spacing, and a generator for the values on it."""
    shape = tuple(draw(st.lists(st.integers(1, longest), min_size=2, max_size=3)))
    spacing = tuple(draw(st.floats(0.25, 4)) for _ in shape)
    return shape, spacing, np.random.default_rng(draw(st.integers(0, 2**32)))


def scattered(shape, rng, most=4):
    mask = np.zeros(shape, bool)
    mask.flat[rng.integers(mask.size, size=rng.integers(1, most + 1))] = True
    return mask
