"""The flags and help of every subcommand, and the checks that need no file.

This module imports no optional library, so ``--help`` always works. Each flag is also described in
docs/cli-reference.md, which a test compares with the help.
"""

import dataclasses
import re
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from geoseg import __version__, models, solvers
from geoseg._cli import argument_types, exit_status
from geoseg._core.checks import values
from geoseg.models._base import accepts, fastest_solver

# This matches a list of numbers whose first is negative, such as -100,300.
_NEGATIVE_LIST = re.compile(r"-[\d.][-+\d.eE]*(,[-+\d.eE ]*)+")

_MAIN_EXAMPLES = """\
examples:
  geoseg segment scan.nii.gz --marker 7,15,32 -o mask.nii.gz
  geoseg batch jobs.csv

Run "geoseg segment --help", and so on, for the flags of one command.
"""

_SEGMENT_DESCRIPTION = """\
Segment one object in an image, write its mask, and print its area or volume.

Say where the object is with a marker (a pixel inside it), a box around it, or
a prior (an earlier mask to correct). A POINT is row,column in a 2-D image and
slice,row,column in a volume, counted from 0.
"""
_SEGMENT_EXAMPLES = """\
examples:
  geoseg segment scan.nii.gz --marker 7,15,32 -o mask.nii.gz
  geoseg segment slice.png --box 5,41 19,55 -o mask.png --overlay check.png
  geoseg segment slice.png --prior mask.png --anti-marker 9,43 -o better.png
"""

_BATCH_DESCRIPTION = """\
Segment every row of a manifest, and write a report on the rows.

A manifest is a CSV table with the columns image and output. Each row also
names a file of markers in the column markers, or gives one click in the
columns row,col or slice,row,col. Paths are relative to the manifest's folder.

Run the same command again to resume: finished rows are kept.
"""
_BATCH_EXAMPLES = """\
examples:
  geoseg batch jobs.csv --jobs 4 --overlay

where jobs.csv holds:
  image,slice,row,col,output
  scans/001.nii.gz,7,15,32,masks/001.nii.gz
"""

_TUNE_DESCRIPTION = """\
Choose the parameters of one of the paper's models, by default lam and theta
of Geodesic, and print them as flags for "geoseg batch". The default model of
"geoseg segment" and "geoseg batch" does not need this step.

The manifest is a CSV table as for "geoseg batch", with one more column, truth,
that names the file of the correct mask. Rows with no truth are skipped.
"""
_TUNE_EXAMPLES = """\
examples:
  geoseg tune jobs.csv --window -160,240 --plot scores.png
  geoseg tune jobs.csv --grid theta=10,100,1000 --grid lam=1,10
"""

_VIEW_DESCRIPTION = """\
Open an image in the napari viewer, where you segment objects by clicking.
With --output, label each scan of a folder in turn.
"""
_VIEW_EXAMPLES = """\
examples:
  geoseg view scan.nii.gz
  geoseg view scans --output labels --names liver,spleen
"""


class _Parser(ArgumentParser):
    """A parser that takes no abbreviated flags, and reports an error in one line."""

    def __init__(self, **options: Any) -> None:  # noqa: ANN401
        # An abbreviation in a user's script would break once a later version added a similar flag.
        super().__init__(**options, allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter)

    def error(self, message: str) -> NoReturn:
        self.exit(exit_status.BAD_ARGUMENTS, f"{self.prog}: {message}\n")


def parse(argv: Sequence[str]) -> Namespace:
    """Parse and check the arguments, or print one line and exit.

    In the result, `model` is a model and `solver` is a solver or None, with ``--set`` applied.
    """
    # argparse takes -100,300 for a flag. A leading space prevents that, and float() ignores it.
    words = [f" {word}" if _NEGATIVE_LIST.fullmatch(word) else word for word in argv]
    parser = _parser()
    args = parser.parse_args(words)
    try:
        if args.command == "segment":
            _check_segment_flags(args)
        elif args.command == "batch":
            _check_batch_flags(args)
        elif args.command == "view":
            _check_view_flags(args)
        if "model" in args:
            _build_model_and_solver(args)
            values.workers(args.workers)
            if args.window:
                values.window(args.window)
    except (TypeError, ValueError) as error:
        parser.error(str(error))
    return args


def _parser() -> ArgumentParser:
    """Build the parser of ``geoseg`` and its subcommands."""
    parser = _Parser(
        prog="geoseg",
        description="Click inside one object in an image or a scan, and get its mask.",
        epilog=_MAIN_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"geoseg {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True)

    segment = commands.add_parser(
        "segment",
        help="segment one image",
        usage="%(prog)s image --marker POINT -o FILE [options]",
        description=_SEGMENT_DESCRIPTION,
        epilog=_SEGMENT_EXAMPLES,
    )
    _add_segment_flags(segment)

    batch = commands.add_parser(
        "batch",
        help="segment many images, listed in a table",
        usage="%(prog)s manifest [options]",
        description=_BATCH_DESCRIPTION,
        epilog=_BATCH_EXAMPLES,
    )
    _add_batch_flags(batch)

    tune = commands.add_parser(
        "tune",
        help="choose the parameters of the paper's model",
        usage="%(prog)s manifest [options]",
        description=_TUNE_DESCRIPTION,
        epilog=_TUNE_EXAMPLES,
    )
    _add_tune_flags(tune)

    view = commands.add_parser(
        "view",
        help="segment by clicking, in the napari viewer",
        usage="%(prog)s [image] [options]",
        description=_VIEW_DESCRIPTION,
        epilog=_VIEW_EXAMPLES,
    )
    _add_view_flags(view)
    return parser


def _add_segment_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "image", type=Path, help="an image file, or a folder of DICOM files or numbered slices"
    )

    prompts = parser.add_argument_group("where the object is")
    prompts.add_argument(
        "--marker",
        type=argument_types.numbers,
        action="append",
        default=[],
        metavar="POINT",
        help="a pixel inside the object; may be repeated",
    )
    prompts.add_argument(
        "--markers",
        type=Path,
        metavar="FILE",
        help="a file of markers: a CSV table, 3D Slicer's .mrk.json, or a painted mask",
    )
    prompts.add_argument(
        "--anti-marker",
        type=argument_types.numbers,
        action="append",
        default=[],
        metavar="POINT",
        help="a pixel outside the object; may be repeated",
    )
    prompts.add_argument(
        "--anti-markers",
        type=Path,
        metavar="FILE",
        help="a file as for --markers, all of whose points are outside the object",
    )
    prompts.add_argument(
        "--box",
        type=argument_types.numbers,
        nargs=2,
        metavar="POINT",
        help="two opposite corners of a box around the object",
    )
    prompts.add_argument(
        "--prior", type=Path, metavar="FILE", help="an earlier mask, which the markers correct"
    )

    outputs = parser.add_argument_group("what to write")
    outputs.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="the mask; its ending, such as .nii.gz or .png, chooses the format (required)",
    )
    outputs.add_argument(
        "--overlay",
        type=Path,
        metavar="FILE",
        help="also draw the mask's outline on the image, as PNG, JPEG, PDF or SVG",
    )
    outputs.add_argument("--json", action="store_true", help="print the result as JSON")
    outputs.add_argument(
        "--force", action="store_true", help="replace outputs that exist, but never an input"
    )

    _add_reading_flags(parser, segment_of="the prior")
    _add_model_flags(parser, for_tuning=False)


def _add_batch_flags(parser: ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, help="the table of images to segment")

    outputs = parser.add_argument_group("what to write")
    outputs.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="the table of results (default: NAME.report.csv for the manifest NAME.csv)",
    )
    outputs.add_argument(
        "--overlay",
        type=Path,
        nargs="?",
        const=True,  # The flag was given with no folder.
        metavar="FOLDER",
        help="also draw each mask's outline, and a web page that shows them all, into a folder "
        "(default: NAME.overlays)",
    )
    outputs.add_argument(
        "--force",
        action="store_true",
        help="also replace outputs that this batch did not write, but never an input",
    )

    where = parser.add_argument_group("where to run").add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=int,
        default=1,
        metavar="N",
        help="rows to run at once on this machine, or -1 for one per processor (default: 1)",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler"
    )

    _add_reading_flags(parser, segment_of="each prior")
    _add_model_flags(parser, for_tuning=False)


def _add_tune_flags(parser: ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, help="the table of images and their correct masks")

    search = parser.add_argument_group("the search")
    search.add_argument(
        "--grid",
        type=argument_types.parameter_values,
        action="append",
        default=[],
        metavar="NAME=V1,V2",
        help="values of a parameter to try; may be repeated (default: a wide search)",
    )
    search.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="also draw the map of scores, as PNG, JPEG, PDF or SVG",
    )
    search.add_argument(
        "--force", action="store_true", help="replace a plot that exists, but never an input"
    )

    _add_reading_flags(parser, segment_of="each truth")
    _add_model_flags(parser, for_tuning=True)


def _add_view_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "image",
        type=Path,
        nargs="?",
        help="an image, or with --output a folder of scans (default: a sample image)",
    )

    one_image = parser.add_argument_group("one image")
    one_image.add_argument(
        "--labels", type=Path, metavar="FILE", help="a mask or a label image to correct"
    )
    _add_choice_flags(one_image, segment_of="the labels")

    study = parser.add_argument_group("a folder of scans")
    study.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help="the folder to save the labels in"
    )
    study.add_argument(
        "--names",
        type=argument_types.names,
        default=[],
        metavar="NAME,NAME",
        help="the objects to label in each scan",
    )


def _add_reading_flags(parser: ArgumentParser, segment_of: str) -> None:
    """Add the flags that say how to read the inputs. `segment_of` is as in `_add_choice_flags`."""
    group = parser.add_argument_group("how to read the inputs")
    group.add_argument(
        "--window",
        type=argument_types.numbers,
        metavar="LOW,HIGH",
        help="clip the intensities to this range, such as -160,240 for soft tissue in CT",
    )
    group.add_argument(
        "--spacing",
        type=argument_types.numbers,
        metavar="[Z,]Y,X",
        help="the size of a pixel, in the file's unit or else in mm (default: the file's)",
    )
    group.add_argument(
        "--channel-axis",
        type=int,
        metavar="AXIS",
        help="the axis of the colour channels, if the file names none",
    )
    _add_choice_flags(group, segment_of)


def _add_choice_flags(group: Any, segment_of: str) -> None:  # noqa: ANN401
    """Add the flags that choose one part of a file: a series, a time point or a segment.

    `group` is an argument group. It is annotated as Any because argparse's class is private.
    `segment_of` names, for the help, the file from which ``--segment`` chooses.
    """
    group.add_argument(
        "--series",
        metavar="NUMBER|UID",
        help="one of several DICOM series, or one scene of a TIFF, counted from 0",
    )
    group.add_argument(
        "--time",
        type=argument_types.time_index,
        metavar="N",
        help="one volume of a time series, or one frame of a cine, counted from 0",
    )
    group.add_argument(
        "--segment",
        metavar="NAME",
        help=f"one of several objects in {segment_of}, by name or label",
    )


def _add_model_flags(parser: ArgumentParser, for_tuning: bool) -> None:
    """Add the flags that choose the model, the solver and their parameters."""
    model_names = argument_types.class_names(models)
    default_model: type = models.AutoGeodesic
    example = "grow=1"
    if for_tuning:
        model_names.remove("AutoGeodesic")  # Only the paper's models can be tuned.
        default_model = models.Geodesic
        example = "mu=0.5"
    solver_names = " or ".join(argument_types.class_names(solvers))
    group = parser.add_argument_group("how to segment")
    group.add_argument(
        "--model",
        type=argument_types.class_in(models),
        default=default_model,
        metavar="NAME",
        help=f"one of {', '.join(model_names)} (default: {default_model.__name__})",
    )
    group.add_argument(
        "--solver",
        type=argument_types.class_in(solvers),
        metavar="NAME",
        help=f"{solver_names} (default: one that suits the model)",
    )
    group.add_argument(
        "--set",
        type=argument_types.parameter,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help=f"a parameter of the model or the solver, such as {example}; may be repeated",
    )
    group.add_argument(
        "--workers",
        type=int,
        default=1,
        metavar="N",
        help="threads for one image, or -1 for one per processor (default: 1)",
    )


def _check_segment_flags(args: Namespace) -> None:
    if not (args.marker or args.markers or args.box or args.prior):
        raise ValueError("segment needs --marker, --markers, --box or --prior")
    if args.segment is not None and not args.prior:
        raise ValueError("--segment needs --prior")


def _check_batch_flags(args: Namespace) -> None:
    if args.jobs < 1 and args.jobs != -1:
        raise ValueError(f"--jobs must be positive, or -1 for every processor, not {args.jobs}")


def _check_view_flags(args: Namespace) -> None:
    if args.segment is not None and not args.labels:
        raise ValueError("--segment needs --labels")
    if args.labels and not args.image:
        raise ValueError("--labels needs its image")
    if args.names and not args.output:
        raise ValueError("--names needs --output")
    is_for_one_image = args.labels or args.series is not None or args.time is not None
    if args.output and (not args.image or is_for_one_image):
        raise ValueError("--output needs a folder of scans, and no --labels, --series or --time")


def _build_model_and_solver(args: Namespace) -> None:
    """Replace the classes in `args.model` and `args.solver` by instances, with ``--set`` applied.

    The solver stays None, which stands for the model's default, if no flag names it or sets one
    of its parameters. Do not replace that None by the default solver: the solver is part of the key
    by which a batch's journal recognises finished rows, so they would all be run again.
    """
    model_class, named_solver = args.model, args.solver
    if args.command == "tune" and named_solver is None:
        named_solver = type(fastest_solver(model_class))
    solver_class = named_solver or accepts(model_class).solvers[0]

    given = dict(args.set)
    model_fields = [field.name for field in dataclasses.fields(model_class)]
    solver_fields = [field.name for field in dataclasses.fields(solver_class)]
    unknown = sorted(given.keys() - {*model_fields, *solver_fields})
    if unknown:
        raise ValueError(
            f"{model_class.__name__} has no {unknown[0]}; it has {', '.join(model_fields)}"
        )

    model_parameters = {name: given[name] for name in model_fields if name in given}
    solver_parameters = {name: given[name] for name in solver_fields if name in given}
    args.model = model_class(**model_parameters)
    if named_solver or solver_parameters:
        args.solver = solver_class(**solver_parameters)
