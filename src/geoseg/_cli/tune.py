"""``geoseg tune``: choose a model's parameters from known masks, and print them as flags.

Only the flags go to standard output, so that a shell can pass them on to ``geoseg batch``.
"""

import io
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path

import numpy as np

from geoseg import Progress, Tuning, _job
from geoseg._batch import manifest
from geoseg._cli import exit_status
from geoseg._cli.outputs import check_may_write, check_picture, picture_format
from geoseg._cli.terminal import progress_bar, silence_libraries
from geoseg._tuning.search import Search
from geoseg.io._errors import FileError, one_line
from geoseg.io._files import atomic_write
from geoseg.io._image_files import protected


def run(args: Namespace) -> int:
    """Run the subcommand, and return the exit status."""
    try:
        search = Search(args.model, dict(args.grid) or None, args.solver)
    except TypeError as error:
        # A flag's value had the wrong type. `main` reports a ValueError in one line, but would not
        # do so for a TypeError.
        raise ValueError(str(error)) from None
    options = _job.Options.from_arguments(args)
    jobs, rows_without_truth = manifest.read_cases(args.manifest, options)
    if args.plot:
        check_picture(args.plot, "--plot")
        check_may_write(args.plot, [args.manifest, *_input_files(jobs.values())], args.force)

    with silence_libraries() as terminal:
        for line, job in jobs.items():
            try:
                search.add_case(_job.read_tuning_case(job))
            except (OSError, TypeError, ValueError) as error:
                raise FileError(f"{args.manifest}: line {line}: {one_line(error)}") from error
        with progress_bar(terminal, total=search.most_models(), unit="model") as bar:

            def show(progress: Progress) -> None:
                if progress.stage == "tune":  # This stage is reported once for each model.
                    bar.update()

            tuning, warning = search.run(args.workers, None if bar.disable else show)

    if warning:
        print(f"geoseg: {warning}", file=sys.stderr)
    scores = _describe_scores(tuning, len(jobs), len(jobs) + rows_without_truth)
    print(f"{scores}. Give geoseg batch these flags:", file=sys.stderr, flush=True)
    print(shlex.join(_flags_for_batch(tuning, args)))
    if args.plot:
        atomic_write(args.plot, _draw_scores(tuning, picture_format(args.plot)))
    return exit_status.SUCCESS


def _input_files(jobs: Iterable[_job.Job]) -> list[Path]:
    """Return every file that the cases read. A case's `output` is its truth, which is read too."""
    files = []
    for job in jobs:
        for path in [*job.input_paths(), job.output]:
            if path:
                files += protected(path)
    return files


def _describe_scores(tuning: Tuning, rows_used: int, rows: int) -> str:
    text = f"Mean Dice {tuning.scores[tuning.model]:.3f} on {rows_used} of {rows} rows"
    if tuning.left_out_score is not None:
        text += f", and {tuning.left_out_score:.3f} with each left out"
    return text


def _flags_for_batch(tuning: Tuning, args: Namespace) -> list[str]:
    """Return the command-line arguments that make ``geoseg batch`` reproduce the tuned masks."""
    words = ["--model", type(tuning.model).__name__, "--solver", type(tuning.solver).__name__]
    for settings in tuning.model, tuning.solver:
        for field in fields(settings):
            value = getattr(settings, field.name)
            if value != field.default or field.name in tuning.grid:
                words += ["--set", f"{field.name}={_format_value(value)}"]
    # --segment is left out. Here it chooses an object from the file of true masks, but in a batch
    # it chooses one from the prior.
    reading_flags = {
        "--window": args.window,
        "--spacing": args.spacing,
        "--channel-axis": args.channel_axis,
        "--time": args.time,
    }
    for flag, value in reading_flags.items():
        if value is not None:
            words += [flag, _format_value(value)]
    if args.series is not None:
        words += ["--series", one_line(args.series)]
    return words


def _format_value(value: float | tuple[float, ...] | None) -> str:
    """Write a value as a flag takes it, with all of its digits."""
    if value is None:
        return "none"
    return ",".join(str(number).removesuffix(".0") for number in np.ravel(value).tolist())


def _draw_scores(tuning: Tuning, file_format: str) -> bytes:
    """Return the contents of a picture file that shows the map of scores."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    tuning.plot(figure.subplots())
    file = io.BytesIO()
    figure.savefig(file, format=file_format, dpi=_job.PICTURE_DPI)
    return file.getvalue()
