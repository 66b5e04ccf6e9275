"""From a rough mask to the object that it covers, in one image or through a series."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geoseg._core.checks import arrays, values
from geoseg._core.checks.images import ImageLike, own_description
from geoseg._core.layout import Layout, Mask
from geoseg._core.patches import Patch
from geoseg._core.progress import Callback
from geoseg._ext import Executor
from geoseg._metrics import dice
from geoseg._results import Segmentation
from geoseg.models._auto.model import refined

# A tracked object is gone once its confidence times its Dice score with its last mask is below the
# first of these, or its median changes by more than the second as a share of its contrast. Both
# were chosen on real volumes.
_LEAST_AGREEMENT = 0.4
_MOST_CHANGE = 0.5


def refine(
    image: ImageLike,
    mask: ArrayLike,
    *,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
) -> Segmentation:
    """Move the whole boundary of a rough mask onto its object, with no click.

    Parameters
    ----------
    image : array_like, geoseg.io.Image or SimpleITK image
        As in `segment`.
    mask : array_like
        A mask of the image's shape, from another tool, a lasso or an earlier frame. It should cover
        most of one object.
    spacing, channel_axis, window, workers, callback : optional
        As in `segment`.

    Returns
    -------
    Segmentation

    See Also
    --------
    segment : With a ``prior``, changes only the pieces that are clicked.
    track : Refines a mask from each frame of a series to the next.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> disc = np.hypot(*np.mgrid[-40:40, -40:40]) < 20
    >>> rough = np.roll(disc, 5, axis=1)
    >>> round(geoseg.dice(rough, disc), 2), geoseg.dice(geoseg.refine(disc, rough).mask, disc)
    (0.84, 1.0)
    """
    checked = arrays.CheckedImage(image, spacing, channel_axis, window)
    executor = values.executor(values.workers(workers), callback)
    return refined(checked, _rough_mask(mask, checked.layout), executor)


def track(
    frames: ImageLike,
    mask: ArrayLike,
    *,
    start: int = 0,
    spacing: ArrayLike | None = None,
    channel_axis: int | None = None,
    window: ArrayLike | None = None,
    workers: int = 1,
    callback: Callback | None = None,
) -> Mask:
    """Follow an object forwards and backwards through a series, from its mask on one frame.

    Each frame's mask is the neighbouring frame's, after `refine`. So the object should move by less
    than about half its radius from one frame to the next. It counts as gone on the first frame that
    has no clear object there, or one whose intensity is far from that on the frame before.

    Parameters
    ----------
    frames : array_like, geoseg.io.Image or SimpleITK image
        Slices or volumes along the first axis, such as time points or the slices of a volume.
    mask : array_like
        The object on frame `start`. It is returned unchanged for that frame.
    start : int
        The index of that frame. A negative one counts from the end.
    spacing : float or array_like, optional
        The distance between pixels along each axis of a frame. If it has a further, first value for
        the axis of the frames, that is not used.
    channel_axis : int, optional
        The axis of `frames` that holds a colour image's channels.
    window, workers, callback : optional
        As in `segment`.

    Returns
    -------
    ndarray of bool
        One mask for each frame. Once the object is gone, the masks beyond are empty.

    Examples
    --------
    >>> import numpy as np, geoseg
    >>> rows, columns = np.mgrid[:64, :80]
    >>> frames = np.array([np.hypot(rows - 32, columns - 25 - 3 * t) < 12 for t in range(6)])
    >>> frames[5] = False
    >>> geoseg.track(frames, frames[2], start=2).sum(axis=(1, 2)).tolist()
    [437, 437, 437, 437, 437, 0]
    """
    own = own_description(frames)
    series = arrays.real_array("frames", own.array)
    channel_axis = own.channel_axis if channel_axis is None else channel_axis
    if channel_axis is not None:
        axis = values.count("channel_axis", channel_axis, low=-series.ndim)
        if axis >= series.ndim or axis % series.ndim == 0:
            raise ValueError(
                f"channel_axis is {axis}, but frames is {series.ndim}-D, and its first axis "
                "counts the frames"
            )
        series, channel_axis = np.moveaxis(series, axis, -1), -1
    shape = series.shape if channel_axis is None else series.shape[:-1]
    if len(shape) not in (3, 4) or not shape[0]:
        raise ValueError(f"frames must be one or more slices or volumes, but its shape is {shape}")
    start = values.count("start", start, low=-shape[0])
    if start >= shape[0]:
        raise ValueError(f"start is {start}, but there are only {shape[0]} frames")
    spacing = own.spacing if spacing is None else spacing
    if spacing is not None and np.shape(spacing) == (len(shape),):
        spacing = np.asarray(spacing)[1:]
    window = own.window if window is None else window
    executor = values.executor(values.workers(workers), callback)

    def frame(index: int) -> arrays.CheckedImage:
        try:
            return arrays.CheckedImage(series[index], spacing, channel_axis, window)
        except ValueError as error:
            raise ValueError(f"frame {index}: {error}") from None

    start %= len(series)
    layout, masks = frame(start).layout, np.zeros(shape, bool)
    first = _rough_mask(mask, layout)
    masks[start].reshape(layout.dims)[first.box] = first.mask
    for indices in range(start, len(series)), range(start, -1, -1):
        found = follow(map(frame, indices), masks[start], executor)
        for index, result in zip(indices[1:], found, strict=False):
            masks[index] = result.mask
    return masks


def follow(
    frames: Iterator[arrays.CheckedImage], mask: Mask, executor: Executor
) -> Iterator[Segmentation]:
    """Yield the object in each frame after the first, where it has a mask, until it is gone."""
    before = next(frames)
    for frame in frames:
        found = refined(frame, Patch.of(mask.reshape(frame.layout.dims)), executor)
        if (found.confidence or 0) * dice(found.mask, mask) < _LEAST_AGREEMENT:
            return
        if _has_changed(before.channels_last, mask, frame.channels_last[found.mask]):
            return
        yield found
        before, mask = frame, found.mask


def _has_changed(frame: NDArray[Any], mask: Mask, new_values: NDArray[Any]) -> bool:
    """Tell whether some values differ from an object's by much of its contrast in a frame."""
    box = []
    for indices in np.nonzero(mask):
        margin = (indices.max() + 1 - indices.min()) // 4 + 2
        box.append(slice(max(indices.min() - margin, 0), indices.max() + 1 + margin))
    surroundings = frame[*box][~mask[*box]].astype(float)
    if not len(surroundings):
        return False
    value, new_value = (np.median(each.astype(float), axis=0) for each in (frame[mask], new_values))
    return bool(abs(new_value - value).mean() > _MOST_CHANGE * abs(surroundings - value).mean())


def _rough_mask(mask: ArrayLike, layout: Layout) -> Patch:
    patch = arrays.prior(mask, layout, "mask")
    if not patch.mask.size:
        raise ValueError("mask is empty, so there is no object to start from")
    return patch
