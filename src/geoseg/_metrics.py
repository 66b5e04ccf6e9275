"""Overlap between masks."""

import numpy as np
from numpy.typing import ArrayLike

from geoseg._core.checks import arrays


def _overlap(a: ArrayLike, b: ArrayLike) -> tuple[int, int]:
    """Return the size of the intersection, and the sum of the two sizes."""
    first = arrays.mask("a", a)
    second = arrays.mask("b", b, first.shape)
    both = np.count_nonzero(first & second)
    return int(both), int(np.count_nonzero(first)) + int(np.count_nonzero(second))


def tanimoto(a: ArrayLike, b: ArrayLike) -> float:
    """Return the Tanimoto (or Jaccard) coefficient ``|a ∩ b|/|a ∪ b|``.

    Parameters
    ----------
    a, b : array_like
        Masks of one shape. Any value but 0 is inside.

    Returns
    -------
    float
        From 0 to 1. Two empty masks score 1.

    Examples
    --------
    >>> import geoseg
    >>> geoseg.tanimoto([[1, 1, 1, 0]], [[0, 1, 1, 1]])
    0.5
    """
    both, sizes = _overlap(a, b)
    return both / (sizes - both) if sizes else 1.0


def dice(a: ArrayLike, b: ArrayLike) -> float:
    """Return the Dice coefficient ``2|a ∩ b|/(|a| + |b|)``.

    Parameters
    ----------
    a, b : array_like
        Masks of one shape. Any value but 0 is inside.

    Returns
    -------
    float
        From 0 to 1. Two empty masks score 1.

    Examples
    --------
    >>> import geoseg
    >>> geoseg.dice([[1, 1, 0]], [[0, 1, 1]])
    0.5
    """
    both, sizes = _overlap(a, b)
    return 2 * both / sizes if sizes else 1.0
