"""Errors whose messages say which file is at fault."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


class FileError(ValueError):
    """An error in a file, whose message starts with its path."""


@contextmanager
def errors_naming(path: PathLike) -> Iterator[None]:
    """Add a file's path to any error that is raised inside the block.

    MemoryError and the operating system's errors keep their types. Any other error but ImportError
    becomes a FileError, since decoders raise all kinds of exception for a damaged file. If blocks
    are nested, the innermost path is kept.
    """
    try:
        yield
    except (FileError, ImportError):
        raise
    except MemoryError as error:
        if isinstance(error.__cause__, MemoryError):  # An inner block has added its path.
            raise
        raise MemoryError(f"{path}: there is not enough memory for it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            if isinstance(error.__cause__, OSError):  # An inner block has added its path.
                raise
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
        raise FileError(f"{path}: {str(error) or type(error).__name__}") from error


def one_line(error: BaseException | str) -> str:
    """Return an error's message, with line breaks and terminal control characters escaped."""
    if isinstance(error, OSError) and error.filename:
        text = f"{os.fsdecode(error.filename)}: {error.strerror}"
    else:
        text = str(error) or type(error).__name__
    return "".join(each if each.isprintable() else escaped(each) for each in text)


def escaped(character: str) -> str:
    """Return a character as Python spells it in an ASCII string literal, without the quotes."""
    return ascii(character)[1:-1]
