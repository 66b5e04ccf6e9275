"""`refine` and `track`, which move a rough mask onto its object in one image or in a series."""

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

# A tracked object is gone if either of two conditions holds. Both limits were chosen on real
# volumes. The first is that the new mask's confidence, times its Dice score with the previous mask,
# is below this.
_MIN_AGREEMENT = 0.4
# The second is that the object's median intensity changes by more than this share of the object's
# contrast with its surroundings.
_MAX_INTENSITY_CHANGE = 0.5

# The contrast is measured in the object's bounding box, widened on each side by this share of its
# length. The extra pixels make sure that a tiny object has some surroundings too.
_SURROUNDINGS_SHARE = 0.25
_SURROUNDINGS_PIXELS = 2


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
        The object, as the default model finds it.

    See Also
    --------
    segment : Change only the clicked pieces of a mask, which is given as the ``prior``.
    track : Refine a mask from each frame of a series to the next.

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

    Each frame's mask comes from applying `refine` to the mask of the adjacent frame that is nearer
    to `start`. So the object should move by less than about half its radius from one frame to the
    next. The object counts as gone on the first frame in which no clear object lies under the
    previous mask, or in which that object's intensity has changed greatly.

    Parameters
    ----------
    frames : array_like, geoseg.io.Image or SimpleITK image
        Slices or volumes along the first axis, such as time points or the slices of a volume.
    mask : array_like
        The object's mask on frame `start`. It is returned unchanged for that frame.
    start : int
        The index of that frame. A negative index counts from the end.
    spacing : float or array_like, optional
        The distance between pixels along each axis of a frame. It may also start with the distance
        between frames, which is ignored.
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
    shape = series.shape
    if channel_axis is not None:
        series = _with_channels_last(series, channel_axis)
        channel_axis, shape = -1, series.shape[:-1]
    if len(shape) not in (3, 4) or shape[0] == 0:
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
    layout = frame(start).layout
    given = _rough_mask(mask, layout)
    masks = np.zeros(shape, bool)
    masks[start].reshape(layout.dims)[given.box] = given.mask

    forwards, backwards = range(start, len(series)), range(start, -1, -1)
    for indices in forwards, backwards:
        # The results stop early if the object disappears, which leaves the later masks empty.
        results = follow(map(frame, indices), masks[start], executor)
        for index, result in zip(indices[1:], results, strict=False):
            masks[index] = result.mask
    return masks


def follow(
    frames: Iterator[arrays.CheckedImage], mask: Mask, executor: Executor
) -> Iterator[Segmentation]:
    """Yield the object in each frame after the first, until the object is gone.

    `mask` is the object's mask in the first frame, and must not be empty.
    """
    previous = next(frames)
    for frame in frames:
        found = refined(frame, Patch.of(mask.reshape(frame.layout.dims)), executor)
        if (found.confidence or 0) * dice(found.mask, mask) < _MIN_AGREEMENT:
            return
        if _intensity_has_changed(previous.channels_last, mask, frame.channels_last[found.mask]):
            return
        yield found
        previous, mask = frame, found.mask


def _intensity_has_changed(frame: NDArray[Any], mask: Mask, new_values: NDArray[Any]) -> bool:
    """Tell whether an object's intensity has changed by a large share of its contrast.

    `frame`, whose channels are last, and `mask` show the object before the change. `new_values` has
    one row for each of the object's pixels afterwards. The contrast is the mean absolute difference
    between the object's median and its surroundings.
    """
    box = []
    for indices in np.nonzero(mask):
        start, stop = indices.min(), indices.max() + 1
        margin = int(_SURROUNDINGS_SHARE * (stop - start)) + _SURROUNDINGS_PIXELS
        box.append(slice(max(start - margin, 0), stop + margin))
    surroundings = frame[*box][~mask[*box]].astype(float)
    if len(surroundings) == 0:
        return False
    median = np.median(frame[mask].astype(float), axis=0)
    new_median = np.median(new_values.astype(float), axis=0)
    contrast = abs(surroundings - median).mean()
    return bool(abs(new_median - median).mean() > _MAX_INTENSITY_CHANGE * contrast)


def _with_channels_last(series: NDArray[Any], channel_axis: int) -> NDArray[Any]:
    """Check the `channel_axis` of a series of frames, and move that axis to the end."""
    axis = values.count("channel_axis", channel_axis, low=-series.ndim)
    if axis >= series.ndim or axis % series.ndim == 0:
        raise ValueError(
            f"channel_axis is {axis}, but frames is {series.ndim}-D, and its first axis "
            "counts the frames"
        )
    return np.moveaxis(series, axis, -1)


def _rough_mask(mask: ArrayLike, layout: Layout) -> Patch:
    """Check the `mask` of `refine` or `track`, and return it as a patch."""
    patch = arrays.prior(mask, layout, "mask")
    if patch.mask.size == 0:
        raise ValueError("mask is empty, so there is no object to start from")
    return patch
