"""Importing optional dependencies, with an error that names the extra to install."""

from collections.abc import Iterator
from contextlib import contextmanager


class MissingExtraError(ModuleNotFoundError):
    """A feature needs a library that is not installed."""


@contextmanager
def needs(extra: str, feature: str) -> Iterator[None]:
    """Wrap a feature's imports, so that a missing library raises `MissingExtraError`.

    `extra` is the name in ``pip install 'geoseg[extra]'``, and `feature` starts the message.
    """
    try:
        yield
    except MissingExtraError:
        # A nested `needs` has already named the right extra.
        raise
    except ModuleNotFoundError as error:
        library = str(error.name).partition(".")[0]
        raise MissingExtraError(
            f"{feature} needs {library}: pip install 'geoseg[{extra}]'", name=error.name
        ) from error
