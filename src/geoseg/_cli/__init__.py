"""The command line."""

import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from io import TextIOWrapper

from geoseg._cli import arguments
from geoseg._core.extras import MissingExtraError, needs


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    _open_closed_streams()
    if isinstance(sys.stdout, TextIOWrapper):  # on Windows, a pipe's encoding lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = arguments.parse(sys.argv[1:] if argv is None else argv)
        # Qt's event loop would not see the exception, so a signal must still end the viewer.
        with nullcontext() if args.command == "view" else _stop_signals_interrupt():
            return _run(args)
    except KeyboardInterrupt:
        with suppress(OSError):  # After SIGHUP the terminal is gone.
            print("geoseg: interrupted", file=sys.stderr)
        return 130


def _open_closed_streams() -> None:
    """Open any closed standard stream, or the next file to be opened would take its place."""
    for number, name in enumerate(["stdin", "stdout", "stderr"]):
        try:
            os.fstat(number)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
            os.set_inheritable(number, True)
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(number, "r" if name == "stdin" else "w", closefd=False))


@contextmanager
def _stop_signals_interrupt() -> Iterator[None]:
    """Have SIGTERM and SIGHUP, which schedulers send, act as Ctrl-C does."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # A signal that is ignored, as under nohup, stays so.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    def interrupt(*_: object) -> None:
        # A second signal must not stop the report from being written.
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _run(args: Namespace) -> int:
    try:
        with needs("napari" if args.command == "view" else "io", f"geoseg {args.command}"):
            from geoseg.io._errors import one_line

            command = import_module(f"{__name__}.{args.command}")
    except MissingExtraError as error:
        print(f"geoseg: {error}", file=sys.stderr)
        return 1
    try:
        status = int(command.run(args))
        sys.stdout.flush()
        return status
    except (OSError, ValueError, MemoryError, MissingExtraError) as error:
        if isinstance(error, BrokenPipeError):  # Python would report it again when it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"geoseg: {one_line(error)}", file=sys.stderr)
        return 1
