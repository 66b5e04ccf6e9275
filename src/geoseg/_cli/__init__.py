"""The command line."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from io import TextIOWrapper

from geoseg._cli import arguments
from geoseg._core.extras import MissingExtraError, needs


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    if isinstance(sys.stdout, TextIOWrapper):  # on Windows, a pipe's encoding lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(arguments.parse(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("geoseg: interrupted", file=sys.stderr)
        return 130


def _run(args: Namespace) -> int:
    try:
        with needs("napari" if args.command == "view" else "io", f"geoseg {args.command}"):
            from geoseg.io._errors import one_line

            command = import_module(f"{__name__}.{args.command}")
    except MissingExtraError as error:
        print(f"geoseg: {error}", file=sys.stderr)
        return 1
    try:
        return int(command.run(args))
    except (OSError, ValueError, MemoryError, MissingExtraError) as error:
        print(f"geoseg: {one_line(error)}", file=sys.stderr)
        return 1
