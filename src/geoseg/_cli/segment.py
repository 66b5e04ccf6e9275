"""``geoseg segment``."""

import io
import json
from argparse import Namespace
from itertools import chain
from pathlib import Path

from geoseg import Progress, _job
from geoseg._cli.terminal import bar, silence_libraries
from geoseg._core.extras import needs
from geoseg.io._errors import FileError
from geoseg.io._files import atomic_write, identity, refuse_inputs, would_replace
from geoseg.io._image_files import check_output
from geoseg.io._marker_files.marks import Point

_PICTURES = "png", "jpg", "jpeg", "pdf", "svg"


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
        picture = _overlay(result, args.overlay, args.window) if args.overlay else None
    atomic_write(args.output, result.data)
    if picture:
        atomic_write(args.overlay, picture)

    summary = result.summary()
    if args.json:
        print(json.dumps({"image": str(args.image), "output": str(args.output), **summary}))
        return 0
    size = f"{summary['pixels']} {'pixels' if len(result.image.shape) == 2 else 'voxels'}"
    if result.image.unit:
        size = f"{summary['size']:.7g} {summary['unit']} ({size})"
    warning = "" if summary["converged"] else "; the solver did not converge"
    line = f"{'Area' if len(result.image.shape) == 2 else 'Volume'}: {size}{warning}"
    print(line.replace("µ", "u"))
    return 0


def _check_outputs(job: _job.Job, inputs: list[Path], overlay: Path | None, force: bool) -> None:
    """Find every error that can be found before the work."""
    check_output(job.output)
    if overlay:
        with needs("plot", "--overlay"):
            import matplotlib  # noqa: F401
        if overlay.suffix.lower()[1:] not in _PICTURES:
            raise FileError(
                f"{overlay}: an overlay's name must end in one of {', '.join(_PICTURES)}"
            )
        if identity(overlay) == identity(job.output):
            raise FileError(f"{overlay}: it cannot be both the mask and the overlay")
    for output in filter(None, [job.output, overlay]):
        refuse_inputs(output, inputs)
        if (would_replace(output) or output.is_symlink()) and not force:
            raise FileError(f"{output}: it exists; --force replaces it")


def _overlay(result: _job.Result, path: Path, window: tuple[float, ...] | None) -> bytes:
    from matplotlib.figure import Figure

    count = 1 if len(result.image.shape) == 2 else 3
    figure, file = Figure(figsize=(5 * count + 1, 5), layout="constrained"), io.BytesIO()
    result.segmentation.plot(
        result.image.array,
        result.markers,
        result.anti_markers,
        spacing=result.image.spacing,
        channel_axis=result.image.channel_axis,
        window=window,
        axes=figure.subplots(1, count),
    )
    figure.savefig(file, format=path.suffix.lower()[1:], dpi=120, bbox_inches="tight")
    return file.getvalue()
