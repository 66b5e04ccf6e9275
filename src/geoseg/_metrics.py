"""Scores of the overlap between two masks."""

import numpy as np
from numpy.typing import ArrayLike

from geoseg._core.checks import arrays


def _count_overlap(a: ArrayLike, b: ArrayLike) -> tuple[int, int]:
    """Return the size of the intersection, and the sum of the two sizes."""
    first = arrays.mask("a", a)
    second = arrays.mask("b", b, first.shape)
    intersection = np.count_nonzero(first & second)
    return int(intersection), int(np.count_nonzero(first)) + int(np.count_nonzero(second))


def tanimoto(a: ArrayLike, b: ArrayLike) -> float:
    """Return the Tanimoto (or Jaccard) coefficient ``|a ∩ b|/|a ∪ b|``.

    Parameters
    ----------
    a, b : array_like
        Two masks of the same shape. Any non-zero value counts as inside.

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
    intersection, total_size = _count_overlap(a, b)
    union = total_size - intersection
    return intersection / union if union else 1.0


def dice(a: ArrayLike, b: ArrayLike) -> float:
    """Return the Dice coefficient ``2|a ∩ b|/(|a| + |b|)``.

    Parameters
    ----------
    a, b : array_like
        Two masks of the same shape. Any non-zero value counts as inside.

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
    intersection, total_size = _count_overlap(a, b)
    return 2 * intersection / total_size if total_size else 1.0
