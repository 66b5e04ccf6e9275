"""PNG, JPEG and BMP, through Pillow. Their dots per inch are for printers, and are ignored."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import ExifTags, ImageOps
from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from geoseg.io._axes import Axis, check_size
from geoseg.io._image import Image, Source, source_of
from geoseg.io._image_files import itk
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names


def colour_labels(array: NDArray[Any]) -> NDArray[np.float64]:
    """Give each colour but black a label, though never 1 or 2."""
    return np.asarray(array @ 257.0 ** np.arange(1, array.shape[-1] + 1))


def stored_labels(image: Image) -> NDArray[Any]:
    """Return what an image means as a mask."""
    if (labels := source_of(image).labels) is not None:
        return labels
    return image.array if image.channel_axis is None else colour_labels(image.array)


def painted_labels(colours: NDArray[Any], alpha: NDArray[Any]) -> NDArray[Any] | None:
    """Return a layer's labels, in which even black paint counts. An opaque picture has none."""
    if alpha.all():
        return None
    if colours[alpha > 0].any(axis=-1).all():
        grey = (colours == colours[..., :1]).all()
        return np.where(alpha > 0, colours[..., 0] if grey else colour_labels(colours), 0)
    return np.where(alpha > 0, colour_labels(colours) + 3, 0)


def read(path: Path, choice: Choice) -> Scan:
    """Read a picture as a viewer shows it: upright, and black where it is transparent."""
    with path.open("rb") as file:
        head = file.read(26)
        file.seek(0)
        png = head.startswith(b"\x89PNG")
        # Pillow's `open` has a smaller limit of its own, which only a global can change.
        kind = PngImageFile if png else BmpImageFile if head.startswith(b"BM") else JpegImageFile
        if png:  # Decoding alone skips the checksums of the pixels.
            PngImageFile(file).verify()
            file.seek(0)
        picture: PIL.Image.Image = kind(file)
        check_size(*picture.size, len(picture.getbands()))
        if png and getattr(picture, "is_animated", False):
            raise ValueError("it is an animated PNG; save its frames as a TIFF stack")
        labels, turned, clear = None, False, picture.info.get("transparency")
        if png and head[24] == 16 and head[25]:  # Pillow would keep only 8 bits of each channel
            array = itk.pixels(itk.opened(path, "PNGImageIO"))
        else:
            turned = picture.getexif().get(ExifTags.Base.Orientation, 1) in range(2, 9)
            picture = ImageOps.exif_transpose(picture)
            if picture.mode == "P":
                labels = np.array(picture)
            if picture.mode in ("P", "PA", "CMYK", "YCbCr"):
                picture = picture.convert("RGBA")
            elif png and picture.mode == "L" and clear is not None:
                clear *= 255 // (2 ** head[24] - 1)  # as Pillow stretches the pixels
            array = np.array(picture.convert("L") if picture.mode == "1" else picture)
    array = array.reshape(*array.shape[:2], -1)
    if array.shape[-1] in (2, 4):
        array, alpha = array[..., :-1], array[..., -1]
    else:
        alpha = np.ones(array.shape[:2], bool) if clear is None else (array != clear).any(axis=-1)
    array = array // 255 if picture.mode == "1" else array
    painted, array = painted_labels(array, alpha), array * (alpha[..., None] > 0)
    if labels is None or array[labels == 0].any() or alpha[labels == 0].any() > alpha.all():
        labels = painted  # there is no palette, or its 0 is not the background
    array = array[..., :1] if (array == array[..., :1]).all() else array
    axes = [*(Axis("space", n) for n in array.shape[:2]), Axis("channel", array.shape[2])]
    return Scan(axes, array, Source(labels=labels, turned=turned))


def check_scan(like: Image) -> None:
    """Refuse a volume."""
    if len(like.shape) == 3:
        raise ValueError("PNG cannot hold a volume; use .nii.gz, .nrrd or .tif")


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store a mask with one bit, which viewers show as black and white, and labels with 8 or 16."""
    if labels.dtype not in (bool, np.uint8, np.uint16):
        raise ValueError("PNG holds only labels from 0 to 65535; use .nii.gz, .nrrd or .tif")
    file = io.BytesIO()
    PIL.Image.fromarray(labels).save(file, "PNG")
    return file.getvalue()
