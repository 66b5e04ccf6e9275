"""PNG, JPEG and BMP, through Pillow. Their dots per inch are for printers, and are ignored."""

import io
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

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

# These are the offsets of two bytes in a PNG's first chunk, IHDR.
_PNG_BIT_DEPTH, _PNG_COLOUR_TYPE = 24, 25
_PNG_GREY = 0
# The EXIF orientation 1 is upright, and the other seven turn or flip the picture.
_TURNED_ORIENTATIONS = range(2, 9)
# Black paint on a transparent background marks an object, and gets this label. The lower labels
# are taken: 0 is the background and, when the mask is read as markers, 1 means a marker and 2 an
# anti-marker.
_BLACK_PAINT_LABEL = 3
# The labels of colours are multiples of this, so that none of them is 1, 2 or 3.
_COLOUR_LABEL_STEP = 4


class _Decoded(NamedTuple):
    """A picture's pixels, before its transparency is applied."""

    # This is (row, column, channel), without alpha.
    colours: NDArray[Any]
    # This is (row, column), and is 0 where the picture is transparent.
    alpha: NDArray[Any]
    palette_indices: NDArray[Any] | None
    # This says whether an EXIF orientation turned or flipped the picture.
    turned: bool


def _colour_labels(colours: NDArray[Any]) -> NDArray[np.float64]:
    """Give each colour a label of its own. Black gets 0, and the labels 1 to 3 are never used."""
    # Each channel is one digit of a number, whose base exceeds any 8-bit or 16-bit value.
    base = 2.0**8 if colours.dtype.itemsize == 1 else 2.0**16
    return np.asarray(_COLOUR_LABEL_STEP * (colours @ base ** np.arange(colours.shape[-1])))


def stored_labels(image: Image) -> NDArray[Any]:
    """Return the labels that an image stands for when it is read as a mask."""
    if (labels := source_of(image).labels) is not None:
        return labels
    return image.array if image.channel_axis is None else _colour_labels(image.array)


def painted_labels(colours: NDArray[Any], alpha: NDArray[Any]) -> NDArray[Any] | None:
    """Return the labels of a mask that was painted on a transparent background.

    Transparent pixels get 0, and each colour of paint gets a label of its own. Return None if no
    pixel is transparent.
    """
    if alpha.all():
        return None
    is_painted = alpha > 0
    has_black_paint = not colours[is_painted].any(axis=-1).all()
    if has_black_paint:
        # Black paint would get the background's label, 0, so every paint's label is offset.
        return np.where(is_painted, _colour_labels(colours) + _BLACK_PAINT_LABEL, 0)
    is_grey = (colours == colours[..., :1]).all()
    return np.where(is_painted, colours[..., 0] if is_grey else _colour_labels(colours), 0)


def _open(file: BinaryIO, start: bytes) -> PIL.Image.Image:
    """Open and check a picture without decoding it.

    `start` holds the file's first bytes, which identify its format.
    """
    # PIL.Image.open refuses large pictures that geoseg accepts, and its limit can be raised only
    # through a global variable. So each format's class is called directly.
    picture: PIL.Image.Image
    if start.startswith(b"\x89PNG"):
        # Decoding alone does not verify the checksums of the pixels.
        PngImageFile(file).verify()
        file.seek(0)
        picture = PngImageFile(file)
    elif start.startswith(b"BM"):
        picture = BmpImageFile(file)
    else:
        picture = JpegImageFile(file)
    check_size(*picture.size, len(picture.getbands()))
    if isinstance(picture, PngImageFile) and picture.is_animated:
        raise ValueError("it is an animated PNG; save its frames as a TIFF stack")
    return picture


def _decode(path: Path) -> _Decoded:
    with path.open("rb") as file:
        start = file.read(_PNG_COLOUR_TYPE + 1)
        file.seek(0)
        picture = _open(file, start)
        is_png = isinstance(picture, PngImageFile)
        # A PNG with no alpha channel may name one colour as transparent.
        transparent = picture.info.get("transparency")
        indices, turned = None, False
        if is_png and start[_PNG_BIT_DEPTH] == 16 and start[_PNG_COLOUR_TYPE] != _PNG_GREY:
            # Pillow would keep only 8 bits of each channel.
            array = itk.pixels(itk.read_header(path, "PNGImageIO"))
        else:
            turned = picture.getexif().get(ExifTags.Base.Orientation, 1) in _TURNED_ORIENTATIONS
            picture = ImageOps.exif_transpose(picture)
            if picture.mode == "P":
                indices = np.array(picture)
            if picture.mode in ("P", "PA", "CMYK", "YCbCr"):
                picture = picture.convert("RGBA")
            elif is_png and picture.mode == "L" and transparent is not None:
                # Pillow scales 2-bit and 4-bit grey to 8 bits, but leaves `transparent` unscaled.
                transparent *= 255 // (2 ** start[_PNG_BIT_DEPTH] - 1)
            array = np.array(picture.convert("L") if picture.mode == "1" else picture)

    colours = array.reshape(*array.shape[:2], -1)
    if colours.shape[-1] in (2, 4):
        colours, alpha = colours[..., :-1], colours[..., -1]
    elif transparent is not None:
        alpha = (colours != transparent).any(axis=-1)
    else:
        alpha = np.ones(colours.shape[:2], bool)
    if picture.mode == "1":
        colours = colours // 255
    return _Decoded(colours, alpha, indices, turned)


def _index_0_is_background(indices: NDArray[Any], array: NDArray[Any], alpha: NDArray[Any]) -> bool:
    """Tell whether a palette's index 0 is transparent, or is black in a wholly opaque picture."""
    if alpha.all():
        return not array[indices == 0].any()
    return not alpha[indices == 0].any()


def read(path: Path, choice: Choice) -> Scan:
    """Read a picture as a viewer shows it: upright, and black where it is transparent."""
    colours, alpha, indices, turned = _decode(path)
    array = colours * (alpha[..., None] > 0)
    labels: NDArray[Any] | None
    if indices is not None and _index_0_is_background(indices, array, alpha):
        labels = indices
    else:
        labels = painted_labels(colours, alpha)
    is_grey = (array == array[..., :1]).all()
    if is_grey:
        array = array[..., :1]
    rows, columns, channels = array.shape
    axes = [Axis("space", rows), Axis("space", columns), Axis("channel", channels)]
    return Scan(axes, array, Source(labels=labels, turned=turned))


def check_scan(like: Image) -> None:
    """Refuse a volume, which a PNG cannot hold."""
    if len(like.shape) == 3:
        raise ValueError("PNG cannot hold a volume; use .nii.gz, .nrrd or .tif")


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Encode labels as an 8-bit or 16-bit PNG, or a mask as a 1-bit one in black and white."""
    if labels.dtype not in (bool, np.uint8, np.uint16):
        raise ValueError("PNG holds only labels from 0 to 65535; use .nii.gz, .nrrd or .tif")
    file = io.BytesIO()
    PIL.Image.fromarray(labels).save(file, "PNG")
    return file.getvalue()
