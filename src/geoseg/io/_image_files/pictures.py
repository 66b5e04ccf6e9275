"""PNG and JPEG, through Pillow. Their dots per inch are for printers, and are ignored."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import ImageOps
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from geoseg.io._image import Image, check_size
from geoseg.io._image_files import itk


def read(path: Path) -> Image:
    """Read a picture as a viewer shows it: upright, and black where it is transparent."""
    with path.open("rb") as file:
        head = file.read(26)
        file.seek(0)
        png = head.startswith(b"\x89PNG")
        # Pillow's `open` has a smaller limit of its own, which only a global can change.
        picture: PIL.Image.Image = PngImageFile(file) if png else JpegImageFile(file)
        check_size(*picture.size, len(picture.getbands()))
        if png and getattr(picture, "is_animated", False):
            raise ValueError("it is an animated PNG; save its frames as a TIFF stack")
        indices = None
        if png and head[24] == 16 and head[25]:  # Pillow would keep only 8 bits of each channel
            array = itk.pixels(itk.opened(path, "PNGImageIO"))
        else:
            picture = ImageOps.exif_transpose(picture)
            if picture.mode == "P":
                indices = np.array(picture)
            if picture.mode in ("P", "PA", "CMYK", "YCbCr"):
                picture = picture.convert("RGBA")
            array = np.array(picture)
    if array.ndim == 3 and array.shape[-1] in (2, 4):
        array = array[..., :-1] * (array[..., -1:] > 0)
    if array.ndim == 3 and (array == array[..., :1]).all():
        array = array[..., 0]
    if array.dtype == bool:
        array = (array.view(np.uint8) > 0).astype(np.uint8)  # Pillow's True is the byte 255
    if indices is not None and array[indices == 0].any():  # then 0 is not the background
        indices = None
    return Image(array, (1.0, 1.0), -1 if array.ndim == 3 else None, _indices=indices)


def encode(labels: NDArray[Any], like: Image, end: str) -> bytes:
    """Store a mask with one bit, which viewers show as black and white, and labels with 8 or 16."""
    if labels.dtype not in (bool, np.uint8, np.uint16):
        raise ValueError("PNG holds only labels from 0 to 65535; use .nii.gz, .nrrd or .tif")
    file = io.BytesIO()
    PIL.Image.fromarray(labels).save(file, "PNG")
    return file.getvalue()
