"""SimpleITK's and nibabel's images, as the scan that a mask lies on."""

from pathlib import Path
from typing import Any, TypeAlias

import nibabel
import numpy as np
import SimpleITK as sitk
from nibabel.spatialimages import SpatialImage

from geoseg.io._axes import Axis, Frame, spacing_of
from geoseg.io._image import Image, Source
from geoseg.io._image_files import nifti

Like: TypeAlias = Image | sitk.Image | SpatialImage


def as_like(like: Like) -> tuple[Image, bool]:
    """Return a scan's geometry, and whether its own arrays have the reverse of our axes."""
    if isinstance(like, Image):
        return like, False
    if isinstance(like, sitk.Image):
        return _of_simpleitk(like), False
    if isinstance(like, SpatialImage):
        return _of_nibabel(like), True
    raise TypeError(
        f"like must be an Image, or an image of SimpleITK or nibabel, not {type(like).__name__}"
    )


def _without_pixels(axes: list[Axis], frame: Frame, files: tuple[Path, ...] = ()) -> Image:
    """Return an image on some axes, x first, whose array takes no memory."""
    source = Source(frame, axes=tuple(axes[::-1]), files=files)
    spacing, unit = spacing_of(source.axes)
    array = np.broadcast_to(np.uint8(0), [axis.length for axis in source.axes])
    return Image(array, spacing, None, unit, _source=source)


def _of_simpleitk(image: sitk.Image) -> Image:
    # ITK measures in millimetres. A fourth axis is time, which a mask does not have.
    count, all_axes = min(image.GetDimension(), 3), image.GetDimension()
    direction = np.reshape(image.GetDirection(), (all_axes, all_axes))[:count, :count]
    spacing, origin = image.GetSpacing()[:count], image.GetOrigin()[:count]
    frame = Frame(spacing, origin, tuple(direction.ravel().tolist()), ("mm",) * count)
    steps = zip(image.GetSize(), spacing, strict=False)
    return _without_pixels([Axis("space", n, step, "mm") for n, step in steps], frame)


def _of_nibabel(image: Any) -> Image:  # noqa: ANN401
    # A new image gives a header that agrees with the affine, in the form that NIfTI stores.
    is_nifti = isinstance(image.header, nibabel.Nifti1Header)
    kind = nibabel.Nifti2Image if isinstance(image.header, nibabel.Nifti2Header) else None
    shape = image.shape[:3]
    header = (kind or nibabel.Nifti1Image)(
        np.broadcast_to(np.uint8(0), shape), image.affine, image.header if is_nifti else None
    ).header
    frame = nifti.frame_of(header)
    names = (holder.filename for holder in image.file_map.values())
    files = tuple(Path(name).absolute() for name in names if name)
    return _without_pixels(nifti.space_axes(header, frame, shape), frame, files)
