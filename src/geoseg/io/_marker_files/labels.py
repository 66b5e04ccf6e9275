"""A mask or labels from a file, on the pixels of their image."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoseg.io import _image_files
from geoseg.io._errors import errors_naming
from geoseg.io._image import Image, source_of
from geoseg.io._image_files.pictures import colour_labels
from geoseg.io._scan import Choice


def read_labels(path: Path, like: Image) -> NDArray[Any]:
    """Read a mask or a label image. Its pixels must be some or all of the image's, in any order."""
    time = source_of(like).time
    with errors_naming(path):
        image = _image_files.read_chosen(path, Choice(time=time, time_is_optional=True))
        labels, frames = _as_labels(image), (source_of(image).frame, source_of(like).frame)
        ours, theirs = frames
        if not (ours and theirs and ours.units[0] and theirs.units[0]):
            if image.shape != like.shape:
                raise ValueError(f"it has the shape {image.shape}, but the image has {like.shape}")
            return labels
        # 3D Slicer ignores a scan's unit, and so saves its masks in the scan's own numbers.
        for a, b in (ours.in_unit("mm"), theirs.in_unit("mm")), (ours, theirs):
            to_image = np.linalg.solve(b.affine(), a.affine())
            # A DICOM Segmentation may leave out its empty slices.
            skips = any(p.header.get("Modality") == "SEG" for p in source_of(image).planes[:1])
            if (placed := _placed(labels, to_image, like.shape, skips)) is not None:
                return placed
        # A film's frames, or slices an unknown distance apart, are placed by their order alone.
        unplaced = None in ours.units + theirs.units
        if unplaced and image.shape == like.shape:
            return labels
        raise ValueError("its origin, spacing or direction is not the image's; resample it")


def _as_labels(image: Image) -> NDArray[Any]:
    source = source_of(image)
    if source.labels is not None:
        return source.labels
    if image.channel_axis is not None:
        return colour_labels(image.array)
    if not source.maybe_inverted or len(values := np.unique(image.array)) != 2:
        return image.array
    frame = np.concatenate(
        [image.array[..., [0, -1], :].ravel(), image.array[..., [0, -1]].ravel()]
    )
    if frame.min() != frame.max():
        raise ValueError(
            "it stores white as 0, so its object may be the white pixels or the black ones; save "
            "it as PNG, or with black as 0"
        )
    return np.asarray(image.array == values[int(frame[0] == values[0])], np.uint8)


def _placed(
    labels: NDArray[Any], to_image: NDArray[Any], shape: tuple[int, ...], skips: bool
) -> NDArray[Any] | None:
    """Flip, permute and shift labels onto an image, if a 4×4 matrix does no more than that."""
    labels, dims = labels.reshape((1, *labels.shape)[-3:]).T, (*shape[::-1], 1)[:3]
    used = np.append(np.greater(labels.shape, 1), True)  # an axis of one pixel may point anywhere
    whole = np.rint(to_image)[:3] * used
    corners = np.transpose(
        [(*at, 1) for at in itertools.product(*((0, n - 1) for n in labels.shape))]
    )
    steps = abs(whole[:, :3])
    if abs((to_image[:3] - whole) @ corners).max() >= 0.5 or (steps > 0).sum(axis=1).max() > 1:
        return None
    if not (
        (steps.sum(axis=0) == used[:3]) | ((steps > 0).sum(axis=0) == 1) & [False, False, skips]
    ).all():
        return None
    inside = np.nonzero(labels)
    at = whole.astype(np.int32)[:, :3] @ np.array(inside, np.int32) + whole[:, 3:].astype(np.int32)
    if ((at < 0) | (at >= np.reshape(dims, (3, 1)))).any():
        return None
    result = np.zeros(dims[::-1], labels.dtype)
    result[tuple(at[::-1])] = labels[inside]
    return result.reshape(shape)
