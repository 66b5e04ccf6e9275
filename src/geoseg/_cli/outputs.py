"""Checks on the files that a command will write. They run first, so that no work is wasted."""

from pathlib import Path

from geoseg import _job
from geoseg.io._errors import FileError
from geoseg.io._files import refuse_inputs, would_replace

_PICTURE_FORMATS = "png", "jpg", "jpeg", "pdf", "svg"


def picture_format(path: Path) -> str:
    """Return matplotlib's name for the format that a path's ending asks for."""
    return path.suffix.lower().removeprefix(".")


def check_picture(path: Path, flag: str) -> None:
    """Refuse the picture that `flag` asks for, if matplotlib is missing or the ending is wrong."""
    _job.check_can_draw(flag)
    if picture_format(path) not in _PICTURE_FORMATS:
        endings = ", ".join(_PICTURE_FORMATS)
        raise FileError(f"{path}: a picture's name must end in one of {endings}")


def check_may_write(output: Path, inputs: list[Path], force: bool) -> None:
    """Refuse an output that would replace a file. `force` allows that, except for an input."""
    refuse_inputs(output, inputs)
    # A broken symbolic link counts as a file that exists.
    exists = would_replace(output) or output.is_symlink()
    if exists and not force:
        raise FileError(f"{output}: it exists; --force replaces it")
