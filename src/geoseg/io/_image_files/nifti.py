"""NIfTI and Analyze: the pixels through nibabel, and the grid as ITK places it.

A header can place its grid in two ways, and viewers choose between them differently. So a mask gets
the very fields of its scan, and not what ITK made of them.
"""

import gzip
import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from geoseg.io._axes import MILLIMETRES, Axis, Frame, check_size
from geoseg.io._files import with_existing
from geoseg.io._image import Image, Source, grid_of
from geoseg.io._image_files import itk, streams
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

_PLACEMENT = [
    *["pixdim", "xyzt_units", "qform_code", "sform_code", "quatern_b", "quatern_c", "quatern_d"],
    *["qoffset_x", "qoffset_y", "qoffset_z", "srow_x", "srow_y", "srow_z"],
]
_UNITS = {"m": 1, "mm": 2, "µm": 3}
_LONGEST = 32767  # NIfTI-1 cannot store a longer axis.
# Most files that state no unit are in mm, so a mask that has none says so in its description.
_NO_UNIT = b"geoseg: the spacing has no unit"


def files(path: Path) -> list[Path]:
    """Return a file, and the other half if it is a pair of a header and its pixels."""
    name = path.name.lower().removesuffix(".gz")
    if not name.endswith((".hdr", ".img")):
        return [path]
    stem, ends = path.name[: len(name) - len(".hdr")], (".hdr", ".img", ".hdr.gz", ".img.gz")
    others = (path.with_name(stem + case) for end in ends for case in (end, end.upper()))
    return with_existing(path, others)


def _header(path: Path) -> Any:  # noqa: ANN401
    with streams.opened(path) as file:
        data = file.read(540)
    for kind in nibabel.Nifti2Header, nibabel.Nifti1Header, nibabel.Spm2AnalyzeHeader:
        if kind.may_contain_header(data):
            return kind(data[: kind.sizeof_hdr], check=False)
    raise ValueError("it has no whole NIfTI header")


def frame_of(header: Any) -> Frame:  # noqa: ANN401
    """Return a header's grid, by showing ITK one voxel, which it reads whatever the version."""
    nifti = isinstance(header, nibabel.Nifti1Header)
    small = nibabel.Nifti1Header() if nifti else header.copy()
    small["dim"], small["datatype"], small["bitpix"] = [3, *[1] * 7], 2, 8
    fields = {name: header[name].copy() for name in _PLACEMENT} if nifti else {}
    for name, value in fields.items():
        small[name] = value
    small["pixdim"][1:] = abs(small["pixdim"][1:])
    small["vox_offset"] = 352 * nifti
    with tempfile.TemporaryDirectory() as folder:
        for end in ".nii", ".hdr", ".img":
            Path(folder, f"a{end}").write_bytes(small.binaryblock + bytes(5))
        try:
            reader = itk.opened(Path(folder, "a.nii" if nifti else "a.hdr"), "NiftiImageIO")
        except ValueError as error:
            if "orthonormal" in str(error):
                raise ValueError("its affine is sheared; resample it to a square grid") from error
            raise
    fields |= {"dim": min(int(header["dim"][0]), 3), "version": header.sizeof_hdr}
    unitless = nifti and header["xyzt_units"] & 7 == 0 and header["descrip"] == _NO_UNIT
    grid = itk.frame(reader, range(3), [None if unitless else "mm"] * 3)
    return replace(grid, nifti=fields if nifti else None)


def space_axes(header: Any, grid: Frame, lengths: Sequence[int]) -> list[Axis]:  # noqa: ANN401
    """Return the axes of space, x first, in the header's own unit."""
    code = header["xyzt_units"] & 7 if grid.nifti else 0
    unit = next((name for name, each in _UNITS.items() if each == code), grid.units[0])
    scale = MILLIMETRES[unit] if unit else 1
    steps = zip(lengths, grid.spacing, header["pixdim"][1:], strict=False)
    return [Axis("space", n, step / scale if given else None, unit) for n, step, given in steps]


def read(path: Path, choice: Choice) -> Scan:
    """Read a file, or a pair of a header and its pixels."""
    pair = files(path)
    head, body = (
        next((f for f in pair if e in f.name[-7:].lower()), path) for e in (".hdr", ".img")
    )
    header = _header(head)
    lengths, dtype = [max(n, 1) for n in header.get_data_shape()], header.get_data_dtype()
    shape = (*lengths, 1, 1, 1)[: max(len(lengths), 4)]
    if 3000 <= header.get("intent_code", 0) < 3100:
        raise ValueError("it is CIFTI, which lists vertices and has no grid")
    check_size(*shape[:3], *shape[4:])
    grid = frame_of(header)
    space = space_axes(header, grid, shape)
    colours = math.prod(shape[4:]) * (len(dtype.names) if dtype.names else 1)
    axes = [Axis("time", shape[3]), *space[::-1], Axis("channel", colours)]

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        check_size(len(range(shape[3])[times]), *shape[:3], colours)
        offset = max(int(header["vox_offset"]), (header.sizeof_hdr + 4) * (head == body))
        array = streams.read_volumes(body, offset, dtype, shape, times)
        array = structured_to_unstructured(array) if dtype.names else _real(array, header)
        return np.moveaxis(array, 0, 4).reshape(*array.shape[1:5], -1), Source(grid)

    return Scan(axes, load, Source(grid))


def _real(stored: NDArray[Any], header: Any) -> NDArray[Any]:  # noqa: ANN401
    """Scale the values, and make 0 of those that are not finite, as ITK does."""
    array = np.require(stored, stored.dtype.newbyteorder("="), "W")
    if array.dtype.kind == "f":
        array[~np.isfinite(array)] = 0
    slope, intercept = np.nan_to_num([header["scl_slope"], header["scl_inter"]], True, 0, 0, 0)
    if slope == 0 or (slope, intercept) == (1, 0):
        return array
    return np.asarray(array * np.float64(slope) + intercept, "f8" if array.dtype == "f8" else "f4")


def encode(labels: NDArray[Any], like: Image, end: str, names: Names) -> bytes:
    """Store labels, with the scan's own placement if it was NIfTI too."""
    grid, labels = grid_of(like), labels.astype(np.uint8) if labels.dtype == bool else labels
    if (fields := grid.nifti) is None:
        if None not in grid.units:
            grid = grid.in_unit(like.unit if like.unit in _UNITS else "mm")
        code = _UNITS.get(grid.units[0] or "", 0) if len(set(grid.units)) == 1 else 0
        fields = _placement(grid) | {"xyzt_units": code}
    wide = fields.get("version") == 540 or max(labels.shape) > _LONGEST
    image = (nibabel.Nifti2Image if wide else nibabel.Nifti1Image)(
        labels.T.reshape((*labels.shape[::-1], 1)[: max(fields["dim"], labels.ndim)]),
        None,
        dtype=labels.dtype,
    )
    for name in _PLACEMENT:
        image.header[name] = fields[name]
    if fields["xyzt_units"] & 7 == 0 and set(grid.units) != {"mm"}:
        image.header["descrip"] = _NO_UNIT
    data: bytes = image.to_bytes()
    return gzip.compress(data, 6, mtime=0) if end.endswith(".gz") else data


def is_sheared(grid: Frame) -> bool:
    """Tell whether a grid's axes are not at right angles, as with a tilted gantry."""
    axes = grid.affine()[:3, :3] / np.linalg.norm(grid.affine()[:3, :3], axis=0)
    return not np.allclose(axes.T @ axes, np.eye(3), atol=1e-3)


def _placement(grid: Frame) -> dict[str, Any]:
    """Return the fields that place a grid in both of NIfTI's ways."""
    affine, header = np.diag([-1, -1, 1, 1]) @ grid.affine(), nibabel.Nifti2Header()
    if is_sheared(grid):
        raise ValueError("the image's axes are sheared, which viewers refuse in NIfTI; use .nrrd")
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    return {name: header[name] for name in _PLACEMENT} | {"dim": len(grid.origin)}
