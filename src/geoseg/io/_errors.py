"""Errors that name their file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


class FileError(ValueError):
    """An error in a file, whose message starts with its path."""


@contextmanager
def errors_naming(path: PathLike) -> Iterator[None]:
    """Name a file in any error. Decoders raise all kinds of exception for a damaged one."""
    try:
        yield
    except (FileError, ImportError):
        raise
    except MemoryError as error:
        if isinstance(error.__cause__, MemoryError):  # it names its file already
            raise
        raise MemoryError(f"{path}: there is not enough memory for it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            if isinstance(error.__cause__, OSError):  # it names its file already
                raise
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
        raise FileError(f"{path}: {str(error) or type(error).__name__}") from error


def one_line(error: BaseException | str) -> str:
    """Describe an error, with no character that could break the line or drive a terminal."""
    if isinstance(error, OSError) and error.filename:
        text = f"{os.fsdecode(error.filename)}: {error.strerror}"
    else:
        text = str(error) or type(error).__name__
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
