"""Taking the geometry of a SimpleITK or nibabel image, for the argument `like`."""

from pathlib import Path
from typing import Any, TypeAlias

import nibabel
import numpy as np
import SimpleITK as sitk
from nibabel.spatialimages import SpatialImage

from geoseg.io._axes import Axis, PatientGrid, spacing_of
from geoseg.io._image import Image, Source
from geoseg.io._image_files import nifti

Like: TypeAlias = Image | sitk.Image | SpatialImage


def as_scan(like: Like) -> tuple[Image, bool]:
    """Return an Image on the same grid, and whether `like` has nibabel's reversed order of axes."""
    if isinstance(like, Image):
        return like, False
    if isinstance(like, sitk.Image):
        return _of_simpleitk(like), False
    if isinstance(like, SpatialImage):
        return _of_nibabel(like), True
    raise TypeError(
        f"like must be an Image, or an image of SimpleITK or nibabel, not {type(like).__name__}"
    )


def _without_pixels(axes: list[Axis], grid: PatientGrid, files: tuple[Path, ...] = ()) -> Image:
    """Return an image whose pixels are one broadcast zero, to save memory. `axes` has x first."""
    source = Source(grid, axes=tuple(axes[::-1]), files=files)
    spacing, unit = spacing_of(source.axes)
    array = np.broadcast_to(np.uint8(0), [axis.length for axis in source.axes])
    return Image(array, spacing, None, unit, _source=source)


def _of_simpleitk(image: sitk.Image) -> Image:
    # ITK measures in millimetres. A fourth axis is time, which a mask does not have.
    all_axes = image.GetDimension()
    ndim = min(all_axes, 3)
    direction = np.reshape(image.GetDirection(), (all_axes, all_axes))[:ndim, :ndim]
    spacing, origin = image.GetSpacing()[:ndim], image.GetOrigin()[:ndim]
    grid = PatientGrid(spacing, origin, tuple(direction.ravel().tolist()), ("mm",) * ndim)
    axes = [Axis("space", image.GetSize()[i], spacing[i], "mm") for i in range(ndim)]
    return _without_pixels(axes, grid)


def _of_nibabel(image: Any) -> Image:  # noqa: ANN401
    # The image may not be NIfTI, and its header may disagree with its affine. Making a new NIfTI
    # image from both gives a header that has the affine.
    is_nifti = isinstance(image.header, nibabel.Nifti1Header)
    is_nifti2 = isinstance(image.header, nibabel.Nifti2Header)
    image_class = nibabel.Nifti2Image if is_nifti2 else nibabel.Nifti1Image
    shape = image.shape[:3]
    zeros = np.broadcast_to(np.uint8(0), shape)
    header = image_class(zeros, image.affine, image.header if is_nifti else None).header
    grid = nifti.patient_grid(header)
    names = (holder.filename for holder in image.file_map.values())
    files = tuple(Path(name).absolute() for name in names if name)
    return _without_pixels(nifti.space_axes(header, grid, shape), grid, files)
