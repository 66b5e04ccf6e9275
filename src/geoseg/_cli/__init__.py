"""The ``geoseg`` command.

`main` parses the arguments, imports the module of this package that has the subcommand's name, and
calls that module's `run`. The import is late so that ``--help`` works without the optional
dependencies. `main` also turns each expected error into one line on standard error and an exit
status.
"""

import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from io import TextIOWrapper

from geoseg._cli import arguments, exit_status
from geoseg._core.extras import MissingExtraError, needs


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or else in `sys.argv`, and return the exit status."""
    _reopen_closed_streams()
    if isinstance(sys.stdout, TextIOWrapper):
        # On Windows a pipe uses a legacy code page, which cannot encode every file name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = arguments.parse(sys.argv[1:] if argv is None else argv)
        if args.command == "view":
            # The other commands turn SIGTERM and SIGHUP into a KeyboardInterrupt, which Qt's event
            # loop would not see. So here those signals keep their default action, and end the
            # viewer.
            return _run_subcommand(args)
        with _stop_signals_as_ctrl_c():
            return _run_subcommand(args)
    except KeyboardInterrupt:
        with suppress(OSError):  # After SIGHUP the terminal is gone.
            print("geoseg: interrupted", file=sys.stderr)
        return exit_status.INTERRUPTED


def _reopen_closed_streams() -> None:
    """Attach the null device to any standard stream that the parent process closed.

    Otherwise the next file to be opened would get that stream's descriptor, and whatever is
    printed would go into the file.
    """
    for descriptor, name in enumerate(["stdin", "stdout", "stderr"]):
        try:
            os.fstat(descriptor)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
            os.set_inheritable(descriptor, True)
        if getattr(sys, name) is None:
            mode = "r" if name == "stdin" else "w"
            setattr(sys, name, os.fdopen(descriptor, mode, closefd=False))


def _catchable_stop_signals() -> list[signal.Signals]:
    """Return those of SIGTERM and SIGHUP that may be given a handler."""
    if threading.current_thread() is not threading.main_thread():
        return []  # Python lets only the main thread set a handler.
    # Windows has no SIGHUP.
    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # A signal that is already handled, or ignored as under nohup, is left alone.
    return [number for number in signals if signal.getsignal(number) == signal.SIG_DFL]


@contextmanager
def _stop_signals_as_ctrl_c() -> Iterator[None]:
    """Make SIGTERM and SIGHUP raise KeyboardInterrupt, as Ctrl-C does.

    A job scheduler or a closing terminal sends them, and a batch must still write its report.
    """
    signals = _catchable_stop_signals()

    def interrupt(*_: object) -> None:
        # A second signal must not stop the report from being written.
        for number in signals:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in signals:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)


def _run_subcommand(args: Namespace) -> int:
    """Import and run a subcommand, and print any expected error as one line."""
    extra = "napari" if args.command == "view" else "io"
    try:
        with needs(extra, f"geoseg {args.command}"):
            from geoseg.io._errors import one_line

            subcommand = import_module(f"{__name__}.{args.command}")
    except MissingExtraError as error:
        print(f"geoseg: {error}", file=sys.stderr)
        return exit_status.FAILURE
    try:
        status = int(subcommand.run(args))
        sys.stdout.flush()  # A full disk or a closed pipe must raise here, where it is reported.
        return status
    except (OSError, ValueError, MemoryError, MissingExtraError) as error:
        if isinstance(error, BrokenPipeError):
            # Python flushes standard output again at exit, and would report the same error twice.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"geoseg: {one_line(error)}", file=sys.stderr)
        return exit_status.FAILURE
