"""Several objects at once."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg import solvers
from geoseg._inputs import markers as marker_inputs
from geoseg._inputs import values
from geoseg._segment import Segmenter
from geoseg.models._base import Model


def segment_labels(
    image: ArrayLike,
    labels: ArrayLike,
    anti_markers: ArrayLike | None = None,
    *,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    model: Model | None = None,
    solver: solvers._Solver | None = None,
    workers: int = 1,
    callback: values.Callback | None = None,
) -> NDArray[np.integer[Any]]:
    """Grow labelled strokes into objects that do not overlap.

    Each label's strokes are its markers, and anti-markers for every other label. Where two objects
    claim a pixel the smaller takes it, so one may lie within another.

    Parameters
    ----------
    image : array_like
        As in `segment`.
    labels : array_like of int
        Of the image's shape: 0 where nothing is marked, and an object's label on its strokes.
    anti_markers : array_like, optional
        Strokes on the background, which needs none. They stay 0.
    spacing, channel_axis, window, model, solver, workers, callback : optional
        As in `segment`.

    Returns
    -------
    ndarray
        Of the shape and dtype of `labels`, with 0 for the background. Strokes keep their labels.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> rows, columns = np.mgrid[:40, :64]
    >>> image = (np.hypot(rows - 12, columns - 48) <= 6) | (np.hypot(rows - 28, columns - 14) <= 6)
    >>> strokes = np.zeros(image.shape, np.uint8)
    >>> strokes[12, 48], strokes[28, 14] = 3, 7
    >>> found = geoseg.segment_labels(image, strokes)
    >>> int((found == 3).sum()), int((found == 7).sum())
    (113, 113)
    """
    segmenter = Segmenter(
        image,
        spacing=spacing,
        channel_axis=channel_axis,
        window=window,
        model=model,
        solver=solver,
        workers=workers,
    )
    strokes, background = marker_inputs.labelled(labels, anti_markers, segmenter._scene.layout)
    marked = (strokes != 0) | background
    segmenter._model._check_anti_markers(bool(background.any()))
    objects = []
    for label in np.unique(strokes[strokes != 0]):
        own = strokes == label
        others = marked & ~own if segmenter._model._takes_anti_markers else None
        mask = segmenter.segment(own, others, callback=callback).mask
        objects.append((label, np.flatnonzero(mask & ~marked)))
    result = strokes.copy()
    for label, pixels in sorted(objects, key=lambda found: -found[1].size):
        result.flat[pixels] = label
    return result
