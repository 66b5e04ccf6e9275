"""One segmentation from files to a file, which the command line and batches share."""

import io
import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from geoseg._core.drawing import draw
from geoseg._core.extras import needs
from geoseg._core.progress import Callback
from geoseg._segment import Segmenter, grow_labels, segment
from geoseg._solver_base import Solver
from geoseg.io import Image, _image_files, _marker_files, _segments
from geoseg.io._errors import FileError, errors_naming
from geoseg.io._files import Folder, resolved
from geoseg.io._image import axes_of, source_of
from geoseg.io._marker_files.labels import labels_on
from geoseg.io._marker_files.marks import Marks, Point, marked
from geoseg.io._scan import Choice
from geoseg.io._segments import Labels, Names
from geoseg.models._base import Model


@dataclass(frozen=True)
class Options:
    """How to segment. It holds all that can change a result. A new field needs a default."""

    model: Model
    solver: Solver | None
    window: tuple[float, ...] | None
    spacing: tuple[float, ...] | None
    channel_axis: int | None
    series: str | None = None
    time: int | None = None
    segment: str | None = None

    @classmethod
    def of(cls, source: object) -> Self:
        """Take the attributes of these names from any object."""
        return cls(*(getattr(source, field.name) for field in fields(cls)))


@dataclass(frozen=True)
class Job:
    """What to segment."""

    image: Path
    output: Path
    options: Options
    workers: int = 1
    markers: Path | None = None
    anti_markers: Path | None = None
    prior: Path | None = None
    points: tuple[Point, ...] = ()

    def named(self) -> list[Path | None]:
        """Return the inputs as they were given."""
        return [self.image, self.markers, self.anti_markers, self.prior]

    def inputs(self) -> dict[Path, list[Path]]:
        """Return the files that are read for each input. That opens every file of a folder."""
        return {path: _image_files.sources(path) for path in filter(None, self.named())}


class Drawing(NamedTuple):
    """What an overlay shows."""

    image: Image
    marks: Marks
    labels: NDArray[Any]  # This is a boolean mask, unless the markers are of several objects.


@dataclass(frozen=True)
class Result:
    """A job's result, of which nothing has been written yet."""

    drawing: Drawing
    converged: bool
    confidence: float | None
    data: bytes | Folder  # The contents of the output.

    def summary(self) -> dict[str, Any]:
        """Return the size of the object, or of each. With no known spacing, it is in pixels."""
        image, marks, labels = self.drawing

        def size_of(mask: NDArray[Any]) -> dict[str, float]:
            pixels = int(np.count_nonzero(mask))
            size = pixels * math.prod(image.spacing) if image.unit else pixels
            return {"pixels": pixels, "size": size}

        summary: dict[str, Any] = {
            **size_of(labels),
            "unit": f"{image.unit}^{len(image.shape)}" if image.unit else "pixels",
            "converged": self.converged,
            "confidence": self.confidence,
        }
        if marks.objects:
            summary["labels"] = [
                {"label": label, "name": name, **size_of(labels == label)}
                for label, name in marks.objects.names.items()
            ]
        return summary


def run(job: Job, callback: Callback | None = None, files: list[Path] | None = None) -> Result:
    """Read, segment and encode. `files` are those of the image, if they have just been listed."""
    options, (stored, image) = job.options, _read_image(job, files)
    settings: dict[str, Any] = {"window": options.window, "workers": job.workers}
    settings |= {"model": options.model, "solver": options.solver}
    with errors_naming(job.image):
        output_format, _ = _image_files.check_output(job.output, image)
        marks = _read_markers(job, stored)
        labels: NDArray[Any]
        if marks.objects:
            strokes, names = marks.objects
            labels, converged, confidence = grow_labels(
                Segmenter(image, **settings), strokes, marks.anti_markers, callback
            )
        else:
            prior, names = None, {}
            if job.prior:
                prior, names = _one_mask(job.prior, "prior", stored, options.segment)
            found = segment(
                image,
                marks.markers,
                marks.anti_markers,
                box=marks.box,
                prior=prior,
                callback=callback,
                **settings,
            )
            labels, converged, confidence = found.mask, found.converged, found.confidence
    # To lie on its scan, a mask needs the spacing that the file has, even if that is wrong.
    like = stored if stored.unit or source_of(stored).frame else image
    kept: Names = {label: name for label, name in names.items() if not _segments.is_default(name)}
    data = _image_files.encoded(job.output, labels, like, kept if output_format.holds_names else {})
    return Result(Drawing(image, marks, labels), converged, confidence, data)


def _read_image(job: Job, files: list[Path] | None) -> tuple[Image, Image]:
    """Return the image as its file has it, and with any spacing that the options give."""
    options = job.options
    choice = Choice(options.series, options.time, options.channel_axis)
    stored = _image_files.read_chosen(job.image, choice, files)
    if not options.spacing:
        return stored, stored
    spacing = options.spacing * (len(stored.shape) if len(options.spacing) == 1 else 1)
    with errors_naming(job.image):
        return stored, replace(stored, spacing=spacing, unit=axes_of(stored)[-1].unit or "mm")


def _read_markers(job: Job, image: Image) -> Marks:
    markers, anti_markers, box, objects = marked(job.points, image.shape)
    if job.markers:
        stored = _marker_files.read_marks(job.markers, image, several_objects=True)
        if box and stored.box:
            raise FileError(f"{job.markers}: it holds a box, and --box gives another")
        if stored.objects and (markers.any() or box or stored.box or job.prior):
            raise FileError(
                f"{job.markers}: it has labels for its objects, so it cannot go with --marker, a "
                "box or a prior, which are for one object"
            )
        markers, anti_markers = markers | stored.markers, anti_markers | stored.anti_markers
        box, objects = box or stored.box, stored.objects
    if job.anti_markers:
        stored = _marker_files.read_marks(job.anti_markers, image, several_objects=True)
        if stored.box:
            raise FileError(f"{job.anti_markers}: a box belongs in the file of markers")
        anti_markers |= stored.markers | stored.anti_markers
    return Marks(markers, anti_markers, box, objects)


def _one_mask(path: Path, role: str, image: Image, wanted: str | None) -> Labels:
    """Return the mask of the one object in a file, and its name under the label 1."""
    array, names = labels_on(path, image, wanted)
    found = {value: names.get(value, "") for value in np.unique(array).tolist() if value}
    if len(found) > 1:
        objects = {
            label: name for label, name in found.items() if not _segments.is_background(name)
        }
        if len(objects) != 1:
            raise FileError(
                f"{path}: a {role} is one object's mask, but it has {len(found)} values besides 0; "
                f"choose one with --segment: {_segments.listing(found)}"
            )
        found = objects
    elif not found and len(names) == 1:  # An empty segment keeps its name too.
        found = names
    return Labels(np.isin(array, list(found)), {1: next(iter(found.values()), "")})


def case_to_tune(job: Job) -> dict[str, Any]:
    """Read a case for `tune`, from a job whose `output` is the mask that is wanted."""
    stored, image = _read_image(job, None)
    with errors_naming(job.image):
        marks = _read_markers(job, stored)
    if marks.objects:
        raise FileError(f"{job.markers}: it marks several objects, but a case has one")
    return {
        "image": image,
        "markers": marks.markers,
        "anti_markers": marks.anti_markers,
        "box": marks.box,
        "prior": _one_mask(job.prior, "prior", stored, None).array if job.prior else None,
        "window": job.options.window,
        "truth": _one_mask(job.output, "truth", stored, job.options.segment).array,
    }


def drawing_of_output(job: Job) -> Drawing:
    """Read what an overlay shows, for a job whose output has been written already."""
    stored, image = _read_image(job, None)
    with errors_naming(job.image):
        labels = labels_on(resolved(job.output), stored).array
        return Drawing(image, _read_markers(job, stored), labels)


def check_can_draw(flag: str = "--overlay") -> None:
    """Say what to install, before any work, if a flag's pictures cannot be drawn."""
    with needs("plot", flag):
        import matplotlib  # noqa: F401


def overlay(drawing: Drawing, window: tuple[float, ...] | None, picture_format: str) -> bytes:
    """Draw the outlines and the markers over the image, in one of matplotlib's formats."""
    check_can_draw()
    from matplotlib.figure import Figure

    count = 1 if len(drawing.image.shape) == 2 else 3
    figure, file = Figure(figsize=(5 * count + 1, 5), layout="constrained"), io.BytesIO()
    draw(
        drawing.labels,
        drawing.image,
        spacing=None,
        channel_axis=None,
        window=window,
        markers=drawing.marks.markers,
        anti_markers=drawing.marks.anti_markers,
        axes=figure.subplots(1, count),
    )
    figure.savefig(file, format=picture_format, dpi=120, bbox_inches="tight")
    return file.getvalue()
