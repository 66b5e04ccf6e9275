"""What the terminal shows during the work: a progress bar, and nothing from other libraries."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from tqdm import tqdm

_STDOUT, _STDERR = 1, 2  # These are file descriptors.
# Work that ends sooner than this shows no bar, which would only flicker.
_SECONDS_BEFORE_BAR = 0.5


@contextmanager
def silence_libraries() -> Iterator[TextIO]:
    """Discard all that is printed, and yield a stream that still reaches standard error.

    The file descriptors are redirected, and not only `sys.stdout` and `sys.stderr`, because
    libraries such as ITK print their warnings from C++.
    """
    for stream in sys.stdout, sys.stderr:
        stream.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (_STDOUT, _STDERR)}
    with (
        open(os.devnull, "w") as null_device,  # noqa: PTH123
        open(
            saved[_STDERR], "w", buffering=1, errors="backslashreplace", closefd=False
        ) as terminal,
    ):
        try:
            for descriptor in saved:
                os.dup2(null_device.fileno(), descriptor)
            yield terminal
        finally:
            for stream in sys.stdout, sys.stderr, terminal:
                stream.flush()
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)


def progress_bar(terminal: TextIO, **options: Any) -> Any:  # noqa: ANN401
    """Return a tqdm bar that shows only on a terminal, and only for long work."""
    # With disable=None, tqdm disables itself if its file is not a terminal.
    return tqdm(file=terminal, disable=None, delay=_SECONDS_BEFORE_BAR, leave=False, **options)
