"""``geoseg tune``."""

import io
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import fields
from itertools import chain

import numpy as np

from geoseg import Progress, Tuning, _job
from geoseg._batch import manifest
from geoseg._cli.outputs import check_may_write, check_picture
from geoseg._cli.terminal import bar, silence_libraries
from geoseg._tuning.search import Search
from geoseg.io._errors import FileError, one_line
from geoseg.io._files import atomic_write
from geoseg.io._image_files import protected


def run(args: Namespace) -> int:
    """Tune a model on a manifest's cases. Only the flags go to standard output."""
    try:
        search = Search(args.model, dict(args.grid) or None, args.solver)
    except TypeError as error:
        raise ValueError(str(error)) from None
    jobs, rows_without_truth = manifest.read_cases(args.manifest, _job.Options.of(args))
    if args.plot:
        check_picture(args.plot, "--plot")
        named = filter(None, chain(*([*job.named(), job.output] for job in jobs.values())))
        check_may_write(args.plot, [args.manifest, *chain(*map(protected, named))], args.force)

    with silence_libraries() as terminal:
        for line, job in jobs.items():
            try:
                search.add_case(_job.case_to_tune(job))
            except (OSError, TypeError, ValueError) as error:
                raise FileError(f"{args.manifest}: line {line}: {one_line(error)}") from error
        with bar(terminal, total=search.most_models(), unit="model") as progress:

            def show(now: Progress) -> None:
                if now.stage == "tune":
                    progress.update()

            tuning, warning = search.run(args.workers, None if progress.disable else show)

    summary = f"Mean Dice {tuning.scores[tuning.model]:.3f} on {len(jobs)} of "
    summary += f"{len(jobs) + rows_without_truth} rows"
    if tuning.left_out_score is not None:
        summary += f", and {tuning.left_out_score:.3f} with each left out"
    if warning:
        print(f"geoseg: {warning}", file=sys.stderr)
    print(f"{summary}. Give geoseg batch these flags:", file=sys.stderr, flush=True)
    print(shlex.join(_flags(tuning, args)))
    if args.plot:
        atomic_write(args.plot, _picture(tuning, args.plot.suffix.lower()[1:]))
    return 0


def _flags(tuning: Tuning, args: Namespace) -> Iterator[str]:
    """Yield the words of the flags that would give the tuned masks again."""
    yield from ("--model", type(tuning.model).__name__, "--solver", type(tuning.solver).__name__)
    for settings in tuning.model, tuning.solver:
        for field in fields(settings):
            value = getattr(settings, field.name)
            if value != field.default or field.name in tuning.grid:
                yield from ("--set", f"{field.name}={_as_text(value)}")
    for name in "window", "spacing", "channel_axis", "time":
        if (value := getattr(args, name)) is not None:
            yield from (f"--{name.replace('_', '-')}", _as_text(value))
    if args.series is not None:
        yield from ("--series", one_line(args.series))


def _as_text(value: float | tuple[float, ...] | None) -> str:
    if value is None:
        return "none"
    return ",".join(str(number).removesuffix(".0") for number in np.ravel(value).tolist())


def _picture(tuning: Tuning, picture_format: str) -> bytes:
    from matplotlib.figure import Figure

    figure, file = Figure(layout="constrained"), io.BytesIO()
    tuning.plot(figure.subplots())
    figure.savefig(file, format=picture_format, dpi=120)
    return file.getvalue()
