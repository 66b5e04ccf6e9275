"""NIfTI-1, NIfTI-2 and their forerunner Analyze.

nibabel parses the header, and ITK decides the grid's *placement*: its spacing, position and
orientation in the patient. A header can state the placement in two ways, the qform and the sform,
and viewers choose between them differently. So the mask of a NIfTI scan gets exact copies of those
fields, and then lies on its scan in every viewer.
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

from geoseg.io._axes import MILLIMETRES, SWAP_RAS_AND_LPS, Axis, PatientGrid, check_size
from geoseg.io._files import with_existing
from geoseg.io._image import Image, Source, grid_of
from geoseg.io._image_files import itk, streams
from geoseg.io._scan import Choice, Scan
from geoseg.io._segments import Names

# These fields of a header place its grid.
_QFORM = "qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"
_SFORM = "sform_code", "srow_x", "srow_y", "srow_z"
_PLACEMENT = "pixdim", "xyzt_units", *_QFORM, *_SFORM

# The lowest three bits of xyzt_units hold the code of the spatial unit, which is 0 if unknown.
_SPACE_UNIT_BITS = 0b111
_UNIT_CODES = {"m": 1, "mm": 2, "µm": 3}
# A file that states no unit is read as being in mm, as most such files are. So a mask that really
# has no unit is marked with this text in the header's description field.
_NO_UNIT = b"geoseg: the spacing has no unit"

_NIFTI2_HEADER_BYTES = 540
# In a .nii, four bytes that flag any extensions lie between the header and the pixels.
_EXTENSION_FLAG_BYTES = 4
_LONGEST_NIFTI1_AXIS = 32767
_CIFTI_INTENTS = range(3000, 3100)
_PAIR_ENDINGS = ".hdr", ".img", ".hdr.gz", ".img.gz"
# Axes count as perpendicular if the cosine of the angle between them is at most this.
_RIGHT_ANGLE_TOLERANCE = 1e-3


def files(path: Path) -> list[Path]:
    """Return a file, and its partner if it is half of a .hdr and .img pair."""
    name = path.name.lower().removesuffix(".gz")
    if not name.endswith((".hdr", ".img")):
        return [path]
    stem = path.name[: len(name) - len(".hdr")]
    endings = (case for ending in _PAIR_ENDINGS for case in (ending, ending.upper()))
    return with_existing(path, (path.with_name(stem + ending) for ending in endings))


def _half_of_pair(path: Path, ending: str) -> Path:
    """Return the .hdr or the .img of a pair. A .nii is both, and is returned itself."""
    for file in files(path):
        if file.name.lower().endswith((ending, f"{ending}.gz")):
            return file
    return path


def _read_header(path: Path) -> Any:  # noqa: ANN401
    with streams.open_binary(path) as file:
        data = file.read(_NIFTI2_HEADER_BYTES)
    for header_class in nibabel.Nifti2Header, nibabel.Nifti1Header, nibabel.Spm2AnalyzeHeader:
        if header_class.may_contain_header(data):
            return header_class(data[: header_class.sizeof_hdr], check=False)
    raise ValueError("it has no whole NIfTI header")


def patient_grid(header: Any) -> PatientGrid:  # noqa: ANN401
    """Return a header's grid, as ITK places it.

    ITK is given a probe, which is a NIfTI-1 or Analyze file of one voxel with the same placement.
    ITK can always read the probe, whatever the NIfTI version and the pixel type of the real file.
    """
    is_nifti = isinstance(header, nibabel.Nifti1Header)  # Nifti2Header is a subclass.
    if is_nifti:
        fields = {name: header[name].copy() for name in _PLACEMENT}
        probe = nibabel.Nifti1Header()
        for name, value in fields.items():
            probe[name] = value
        probe["vox_offset"] = probe.sizeof_hdr + _EXTENSION_FLAG_BYTES
    else:
        probe = header.copy()
        probe["vox_offset"] = 0
    # The first entry of dim is the number of axes, and the others are their lengths.
    probe["dim"] = [3, 1, 1, 1, 1, 1, 1, 1]
    probe.set_data_dtype(np.uint8)
    probe["pixdim"][1:] = abs(probe["pixdim"][1:])

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in (["a.nii"] if is_nifti else ["a.hdr", "a.img"])]
        for path in paths:
            path.write_bytes(probe.binaryblock + bytes(_EXTENSION_FLAG_BYTES + 1))
        try:
            reader = itk.read_header(paths[0], "NiftiImageIO")
        except ValueError as error:
            if "orthonormal" in str(error):
                raise ValueError("its affine is sheared; resample it to a square grid") from error
            raise

    if not is_nifti:
        return itk.patient_grid(reader, range(3), ["mm"] * 3)
    has_no_unit = _unit_code(header) == 0 and header["descrip"] == _NO_UNIT
    grid = itk.patient_grid(reader, range(3), [None if has_no_unit else "mm"] * 3)
    # `encode` uses these fields to write a mask of this scan. Besides the placement, it needs the
    # number of spatial axes, and the header's size, which tells NIfTI-1 from NIfTI-2.
    fields |= {"dim": min(int(header["dim"][0]), 3), "sizeof_hdr": header.sizeof_hdr}
    return replace(grid, nifti=fields)


def _unit_code(fields: Any) -> int:  # noqa: ANN401
    return int(fields["xyzt_units"] & _SPACE_UNIT_BITS)


def space_axes(header: Any, grid: PatientGrid, lengths: Sequence[int]) -> list[Axis]:  # noqa: ANN401
    """Return the spatial axes, x first, in the header's own unit. ITK's grid is always in mm."""
    code = _unit_code(header) if grid.nifti else 0
    unit = next((name for name, each in _UNIT_CODES.items() if each == code), grid.units[0])
    mm_per_unit = MILLIMETRES[unit] if unit else 1
    # A pixdim of 0 means that the step is unknown, though ITK reports 1.
    return [
        Axis("space", length, step / mm_per_unit if pixdim else None, unit)
        for length, step, pixdim in zip(lengths, grid.spacing, header["pixdim"][1:], strict=False)
    ]


def read(path: Path, choice: Choice) -> Scan:
    """Read a .nii, or either half of a .hdr and .img pair."""
    header_file, pixel_file = _half_of_pair(path, ".hdr"), _half_of_pair(path, ".img")
    header = _read_header(header_file)
    # The shape is (x, y, z, time), and any further axes are channels.
    shape = [max(length, 1) for length in header.get_data_shape()]
    shape += [1] * (4 - len(shape))
    dtype = header.get_data_dtype()
    if int(header.get("intent_code", 0)) in _CIFTI_INTENTS:
        raise ValueError("it is CIFTI, which lists vertices and has no grid")
    check_size(*shape[:3], *shape[4:])
    grid = patient_grid(header)
    # RGB and RGBA pixels have a structured dtype, with one field for each channel.
    channels = math.prod(shape[4:]) * (len(dtype.names) if dtype.names else 1)
    space = space_axes(header, grid, shape)
    axes = [Axis("time", shape[3]), *space[::-1], Axis("channel", channels)]

    def load(times: slice) -> tuple[NDArray[Any], Source]:
        check_size(len(range(shape[3])[times]), *shape[:3], channels)
        earliest = header.sizeof_hdr + _EXTENSION_FLAG_BYTES if header_file == pixel_file else 0
        offset = max(int(header["vox_offset"]), earliest)
        array = streams.read_volumes(pixel_file, offset, dtype, shape, times)
        array = structured_to_unstructured(array) if dtype.names else _rescaled(array, header)
        # Move the channels from the front to the back, and merge them with any RGB fields.
        return np.moveaxis(array, 0, 4).reshape(*array.shape[1:5], -1), Source(grid)

    return Scan(axes, load, Source(grid))


def _rescaled(stored: NDArray[Any], header: Any) -> NDArray[Any]:  # noqa: ANN401
    """Apply the header's slope and intercept. NaN and infinity become 0, as they do in ITK."""
    array = np.require(stored, stored.dtype.newbyteorder("="), requirements="W")
    if array.dtype.kind == "f":
        array[~np.isfinite(array)] = 0
    given = [header["scl_slope"], header["scl_inter"]]
    slope, intercept = np.nan_to_num(given, nan=0, posinf=0, neginf=0)
    # A slope of 0 means that the values are not scaled.
    if slope == 0 or (slope, intercept) == (1, 0):
        return array
    dtype = np.float64 if array.dtype == np.float64 else np.float32
    return np.asarray(array * np.float64(slope) + intercept, dtype)


def encode(labels: NDArray[Any], like: Image, ending: str, names: Names) -> bytes:
    """Store labels, with the scan's own placement if the scan is NIfTI too."""
    if labels.dtype == bool:
        labels = labels.astype(np.uint8)
    grid = grid_of(like)
    fields = grid.nifti
    if fields is None:
        if None not in grid.units:
            grid = grid.in_unit(like.unit if like.unit in _UNIT_CODES else "mm")
        fields = _placement(grid)

    needs_nifti2 = (
        fields.get("sizeof_hdr") == _NIFTI2_HEADER_BYTES or max(labels.shape) > _LONGEST_NIFTI1_AXIS
    )
    image_class = nibabel.Nifti2Image if needs_nifti2 else nibabel.Nifti1Image
    # NIfTI has x first. If the scan's file has a third axis of length 1, the mask gets one too.
    array = labels.T[..., None] if labels.ndim < fields["dim"] else labels.T
    image = image_class(array, affine=None, dtype=labels.dtype)
    for name in _PLACEMENT:
        image.header[name] = fields[name]
    if _unit_code(fields) == 0 and set(grid.units) != {"mm"}:
        image.header["descrip"] = _NO_UNIT
    data: bytes = image.to_bytes()
    # With no timestamp, the same mask always gives the same bytes.
    return gzip.compress(data, compresslevel=6, mtime=0) if ending.endswith(".gz") else data


def is_sheared(grid: PatientGrid) -> bool:
    """Tell whether a grid's axes are not at right angles, as with a tilted gantry."""
    linear = grid.affine()[:3, :3]
    directions = linear / np.linalg.norm(linear, axis=0)
    return not np.allclose(directions.T @ directions, np.eye(3), atol=_RIGHT_ANGLE_TOLERANCE)


def _placement(grid: PatientGrid) -> dict[str, Any]:
    """Return the header fields that place a grid, with a qform and an sform that agree."""
    if is_sheared(grid):
        raise ValueError("the image's axes are sheared, which viewers refuse in NIfTI; use .nrrd")
    affine, header = SWAP_RAS_AND_LPS @ grid.affine(), nibabel.Nifti2Header()
    header.set_qform(affine, "scanner")
    header.set_sform(affine, "scanner")
    has_one_unit = len(set(grid.units)) == 1
    unit_code = _UNIT_CODES.get(grid.units[0] or "", 0) if has_one_unit else 0
    fields = {name: header[name] for name in _PLACEMENT}
    return fields | {"xyzt_units": unit_code, "dim": len(grid.origin)}
