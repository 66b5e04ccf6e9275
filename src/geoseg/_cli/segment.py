"""``geoseg segment``: segment one image, write its mask and print the object's size."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from geoseg import Progress, _job
from geoseg._cli import exit_status
from geoseg._cli.outputs import check_may_write, check_picture, picture_format
from geoseg._cli.terminal import progress_bar, silence_libraries
from geoseg.io import Image
from geoseg.io._errors import FileError, one_line
from geoseg.io._files import atomic_write, identity
from geoseg.io._image_files import check_output
from geoseg.io._marker_files.marks import Point
from geoseg.io._segments import listing


def run(args: Namespace) -> int:
    """Run the subcommand, and return the exit status."""
    job = _job_from(args)
    input_files = job.list_input_files()
    _check_outputs(job, args.overlay, input_files, args.force)

    with (
        silence_libraries() as terminal,
        progress_bar(terminal, bar_format="{desc} [{elapsed}]") as bar,
    ):

        def show(progress: Progress) -> None:
            bar.set_description_str(f"{progress.stage}: {progress.iteration:,}", refresh=False)
            bar.update()

        callback = None if bar.disable else show
        result = _job.run(job, callback, image_files=input_files[job.image])
        if args.overlay:
            picture = _job.draw_overlay(result.drawing, args.window, picture_format(args.overlay))

    # Nothing is written until both files are ready, so an error in drawing leaves no mask.
    atomic_write(args.output, result.data)
    if args.overlay:
        atomic_write(args.overlay, picture)

    summary = result.summary()
    if args.json:
        print(json.dumps({"image": str(args.image), "output": str(args.output), **summary}))
    else:
        _print_sizes(summary, result.drawing.image)
    return exit_status.SUCCESS


def _job_from(args: Namespace) -> _job.Job:
    points = [Point("--marker", at, anti=False) for at in args.marker]
    points += [Point("--anti-marker", at, anti=True) for at in args.anti_marker]
    if args.box:
        points += [Point("--box", at, anti=False, corner=True) for at in args.box]
    return _job.Job(
        image=args.image,
        output=args.output,
        options=_job.Options.from_arguments(args),
        workers=args.workers,
        markers=args.markers,
        anti_markers=args.anti_markers,
        prior=args.prior,
        points=tuple(points),
    )


def _check_outputs(
    job: _job.Job, overlay: Path | None, input_files: dict[Path, list[Path]], force: bool
) -> None:
    """Refuse a mask or an overlay that could not, or must not, be written."""
    check_output(job.output)
    if overlay:
        check_picture(overlay, "--overlay")
        if identity(overlay) == identity(job.output):
            raise FileError(f"{overlay}: it cannot be both the mask and the overlay")

    inputs = list(input_files)
    for files in input_files.values():
        inputs += files
    check_may_write(job.output, inputs, force)
    if overlay:
        check_may_write(overlay, inputs, force)


def _print_sizes(summary: _job.Summary, image: Image) -> None:
    """Print the size of the whole mask, and then that of each object if there are several."""
    if len(image.shape) == 2:
        measure, elements = "Area", "pixels"
    else:
        measure, elements = "Volume", "voxels"
    unit = summary["unit"].replace("µ", "u")  # Not every terminal's encoding has µ.

    def describe_size(part: dict[str, Any]) -> str:
        count = f"{part['pixels']} {elements}"
        if not image.unit:
            return count
        return f"{part['size']:.7g} {unit} ({count})"

    warning = "" if summary["converged"] else "; the solver did not converge"
    print(f"{measure}: {describe_size(summary)}{warning}")
    for part in summary.get("labels", ()):
        name = listing({part["label"]: part["name"]})
        print(one_line(f"  {name}: {describe_size(part)}"))
