"""Checks of the files that a command will write, which it makes before the work."""

from pathlib import Path

from geoseg import _job
from geoseg.io._errors import FileError
from geoseg.io._files import refuse_inputs, would_replace

_PICTURES = "png", "jpg", "jpeg", "pdf", "svg"


def check_picture(path: Path, flag: str) -> None:
    """Refuse a picture that could not be drawn."""
    _job.check_can_draw(flag)
    if path.suffix.lower()[1:] not in _PICTURES:
        raise FileError(f"{path}: a picture's name must end in one of {', '.join(_PICTURES)}")


def check_may_write(output: Path, inputs: list[Path], force: bool) -> None:
    """Refuse to replace an input, and without `force` any other file."""
    refuse_inputs(output, inputs)
    if (would_replace(output) or output.is_symlink()) and not force:
        raise FileError(f"{output}: it exists; --force replaces it")
