"""The commands' arguments. This needs no extra, so `--help` always works."""

import argparse
import dataclasses
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from geoseg import __version__, models, solvers
from geoseg._core.checks import values
from geoseg.models._base import accepts, fastest_solver


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:  # noqa: ANN401
        # An abbreviation would break as soon as a later version added a like flag.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")


def _numbers(text: str) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)):
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers with commas between them")
    return numbers


def _parameter(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    if value.lower() == "none":
        return name, None
    numbers = [int(x) if x.is_integer() else x for x in _numbers(value)]
    return name.replace("-", "_"), numbers[0] if len(numbers) == 1 else tuple(numbers)


def _class_of(module: ModuleType) -> dict[str, Any]:
    """Return the options of a flag that names a class, in any letter case."""
    names = [name for name in module.__all__ if isinstance(getattr(module, name), type)]

    def named(text: str) -> object:
        for name in names:
            if name.lower() == re.sub("[-_]", "", text.lower()):
                return getattr(module, name)
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(names)}")

    return {"type": named, "metavar": "NAME", "help": f"one of {', '.join(names)}"}


def _time(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0")
    return int(text)


def _add_choices(add: Callable[..., object]) -> None:
    add("--segment", metavar="NAME", help="one segment of a file of masks, by name or label")
    add("--series", metavar="NUMBER|UID", help="one DICOM series, or one scene of a TIFF from 0")
    add(
        "--time", type=_time, metavar="N", help="one volume of a series, or frame of a film, from 0"
    )


def _values(text: str) -> tuple[str, tuple[object, ...]]:
    name, value = _parameter(text)
    return name, value if isinstance(value, tuple) else (value,)


def _add_options(parser: argparse.ArgumentParser, model: type = models.AutoGeodesic) -> None:
    parser.add_argument("--force", action="store_true", help="replace files that exist")
    add = parser.add_argument_group("how to segment").add_argument
    add("--model", **_class_of(models), default=model)
    add("--solver", **_class_of(solvers))
    add(
        "--set",
        type=_parameter,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter of the model or the solver, such as grow=1; may be repeated",
    )
    add("--window", type=_numbers, metavar="LOW,HIGH", help="the intensities to clip to")
    add(
        "--spacing",
        type=_numbers,
        metavar="[Z,]Y,X",
        help="in place of the file's; its unit, or mm",
    )
    add("--channel-axis", type=int, metavar="AXIS", help="of colour, if the file names none")
    _add_choices(add)
    add("--workers", type=int, default=1, metavar="N", help="threads for one image; -1 for all")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="geoseg", description="Click inside one object and get its mask.")
    parser.add_argument("--version", action="version", version=f"geoseg {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    segment = commands.add_parser(
        "segment",
        help="segment one image",
        description="Segment one image. A POINT is row,column or slice,row,column, counted from 0.",
    )
    add = segment.add_argument
    add("image", type=Path, help="an image file, or a folder of DICOM or numbered slices")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the mask to write")
    for flag, side in ("marker", "in"), ("anti-marker", "outside"):
        point: dict[str, Any] = {"type": _numbers, "action": "append", "default": []}
        add(
            f"--{flag}",
            **point,
            metavar="POINT",
            help=f"a pixel {side} the object; may be repeated",
        )
        add(f"--{flag}s", type=Path, metavar="FILE", help="a table, a .mrk.json or a mask of them")
    add(
        "--box",
        type=_numbers,
        nargs=2,
        metavar="CORNER",
        help="two opposite corners of a box round the object, each a POINT",
    )
    add("--prior", type=Path, metavar="FILE", help="a mask to correct")
    add(
        "--overlay",
        type=Path,
        metavar="FILE",
        help="also draw the outline, as PNG, JPEG, PDF or SVG",
    )
    add("--json", action="store_true", help="print the result as JSON")
    _add_options(segment)

    batch = commands.add_parser(
        "batch",
        help="segment every row of a table",
        description="Segment every row of a table. A second run goes on where the first stopped.",
    )
    batch.add_argument(
        "manifest", type=Path, help="a table of image, output, and markers or a click"
    )
    batch.add_argument("--report", type=Path, metavar="FILE", help="in place of NAME.report.csv")
    batch.add_argument(
        "--overlay",
        type=Path,
        nargs="?",
        const=True,
        metavar="FOLDER",
        help="also draw each row, and a page of them all; the default folder is NAME.overlays",
    )
    add = batch.add_mutually_exclusive_group().add_argument
    add("--jobs", type=int, default=1, metavar="N", help="processes on this machine; -1 for all")
    add("--scheduler", metavar="ADDRESS", help="run on a Dask cluster")
    _add_options(batch)

    tune = commands.add_parser(
        "tune",
        help="choose the parameters of the paper's model",
        description="Choose λ and θ from images with known masks, and print the flags for a batch.",
    )
    tune.add_argument("manifest", type=Path, help="a table of image, truth, and markers or a click")
    tune.add_argument(
        "--grid",
        type=_values,
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="values of a parameter to try, in place of the wide search; may be repeated",
    )
    tune.add_argument("--plot", type=Path, metavar="FILE", help="also draw the map of scores")
    _add_options(tune, models.Geodesic)

    view = commands.add_parser(
        "view", help="click in napari", description="Open napari on an image."
    )
    view.add_argument(
        "image", type=Path, nargs="?", help="an image, or a folder of scans; by default a sample"
    )
    view.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="label each scan, and save it here"
    )
    view.add_argument(
        "--names",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=[],
        metavar="NAME,NAME",
        help="with --output, the objects to label in each scan",
    )
    view.add_argument("--labels", type=Path, metavar="FILE", help="a mask or labels to correct")
    _add_choices(view.add_argument)
    return parser


def _build(args: argparse.Namespace) -> None:
    """Replace the classes of the model and the solver by instances, and check the other options."""
    given = dict(args.set)
    if args.command == "tune" and not args.solver:
        args.solver = type(fastest_solver(args.model))
    kinds = args.model, args.solver or accepts(args.model).solvers[0]
    names = [[field.name for field in dataclasses.fields(kind)] for kind in kinds]
    if unknown := sorted(given.keys() - {*names[0], *names[1]}):
        raise ValueError(f"{args.model.__name__} has no {unknown[0]}; it has {', '.join(names[0])}")
    ours, theirs = ({n: given[n] for n in each if n in given} for each in names)
    args.model = kinds[0](**ours)
    args.solver = kinds[1](**theirs) if args.solver or theirs else None
    values.workers(args.workers)
    if args.window:
        values.window(args.window)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse and check the arguments, or exit with one line."""
    # argparse would take -100,300 for a flag, but not with a space before it, which numbers allow.
    words = [
        f" {word}" if re.fullmatch(r"-[\d.][-+\d.eE]*(,[-+\d.eE ]*)+", word) else word
        for word in argv
    ]
    parser = _parser()
    args = parser.parse_args(words)
    if args.command == "segment" and not (args.marker or args.markers or args.box or args.prior):
        parser.error("segment needs --marker, --markers, --box or --prior")
    if args.command == "segment" and args.segment is not None and not args.prior:
        parser.error("--segment needs --prior")
    if args.command == "view" and args.segment is not None and not args.labels:
        parser.error("--segment needs --labels")
    if args.command == "view" and args.labels and not args.image:
        parser.error("--labels needs its image")
    if args.command == "view" and args.names and not args.output:
        parser.error("--names needs --output")
    if args.command == "view" and args.output:
        has_choice = args.series is not None or args.time is not None
        if not args.image or args.labels or has_choice:
            parser.error("--output needs a folder of scans, and no --labels, --series or --time")
    if args.command == "batch" and args.jobs < 1 and args.jobs != -1:
        parser.error(f"--jobs must be positive, or -1 for every processor, not {args.jobs}")
    try:
        if "model" in args:
            _build(args)
    except (TypeError, ValueError) as error:
        parser.error(str(error))
    return args
