"""``geoseg segment``."""

import json
from argparse import Namespace
from itertools import chain
from pathlib import Path
from typing import Any

from geoseg import Progress, _job
from geoseg._cli.outputs import check_may_write, check_picture
from geoseg._cli.terminal import bar, silence_libraries
from geoseg.io._errors import FileError, one_line
from geoseg.io._files import atomic_write, identity
from geoseg.io._image_files import check_output
from geoseg.io._marker_files.marks import Point
from geoseg.io._segments import listing


def run(args: Namespace) -> int:
    """Segment one image, and print the object's size."""
    points = [Point("--marker", at, False) for at in args.marker]
    points += [Point("--anti-marker", at, True) for at in args.anti_marker]
    points += [Point("--box", at, False, corner=True) for at in args.box or ()]
    files = args.markers, args.anti_markers, args.prior
    job = _job.Job(
        args.image, args.output, _job.Options.of(args), args.workers, *files, tuple(points)
    )
    inputs = job.inputs()
    _check_outputs(job, list(chain(inputs, *inputs.values())), args.overlay, args.force)

    with (
        silence_libraries() as terminal,
        bar(terminal, bar_format="{desc} [{elapsed}]") as progress,
    ):

        def show(now: Progress) -> None:
            progress.set_description_str(f"{now.stage}: {now.iteration:,}", refresh=False)
            progress.update()

        result = _job.run(job, None if progress.disable else show, inputs[job.image])
        if args.overlay:
            picture = _job.overlay(result.drawing, args.window, args.overlay.suffix.lower()[1:])
    atomic_write(args.output, result.data)
    if args.overlay:
        atomic_write(args.overlay, picture)

    summary, image = result.summary(), result.drawing.image
    if args.json:
        print(json.dumps({"image": str(args.image), "output": str(args.output), **summary}))
        return 0
    measure, counted = ("Area", "pixels") if len(image.shape) == 2 else ("Volume", "voxels")

    def size(part: dict[str, Any]) -> str:
        count = f"{part['pixels']} {counted}"
        unit = summary["unit"].replace("µ", "u")
        return f"{part['size']:.7g} {unit} ({count})" if image.unit else count

    warning = "" if summary["converged"] else "; the solver did not converge"
    print(f"{measure}: {size(summary)}{warning}")
    for part in summary.get("labels", ()):
        print(one_line(f"  {listing({part['label']: part['name']})}: {size(part)}"))
    return 0


def _check_outputs(job: _job.Job, inputs: list[Path], overlay: Path | None, force: bool) -> None:
    """Find every error that can be found before the work."""
    check_output(job.output)
    if overlay:
        check_picture(overlay, "--overlay")
        if identity(overlay) == identity(job.output):
            raise FileError(f"{overlay}: it cannot be both the mask and the overlay")
    for output in filter(None, [job.output, overlay]):
        check_may_write(output, inputs, force)
