"""One segmentation that starts from files: the work of ``geoseg segment``, or of a row of a batch.

A `Job` names the files and the options. `run` reads the files, segments the image and returns the
bytes of the mask's file, and `draw_overlay` returns those of a picture. Nothing here writes to
disk: the caller does, so a job can run in another process or on another machine.
"""

import io
import math
from argparse import Namespace
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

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

# A summary holds the figures of a result. `--json` prints it and a batch's journal stores it, so
# its keys are fixed. `Result.summary` makes one.
Summary: TypeAlias = dict[str, Any]

PICTURE_DPI = 120
# An overlay has one square panel for a slice, or three for a volume. A margin widens the figure.
_PANEL_INCHES = 5
_MARGIN_INCHES = 1


@dataclass(frozen=True)
class Options:
    """Every setting that can change a result. Each field has the name of its flag.

    A batch's journal key includes the names and values of these fields. So never rename one, and
    give a new one a default that keeps the results as they are (see `_batch.key`).

    Attributes
    ----------
    model, solver, window
        These are as in `geoseg.segment`.
    spacing : tuple of float or None
        The spacing to use in place of the file's. One number applies to every axis.
    channel_axis : int or None
        The axis of the channels, for a file that names none.
    series, time
        These choose one image from a file or a folder, as in `geoseg.io.read`.
    segment : str or None
        The name or the label of one segment of the prior or, when tuning, of the truth.
    """

    model: Model
    solver: Solver | None
    window: tuple[float, ...] | None
    spacing: tuple[float, ...] | None
    channel_axis: int | None
    series: str | None = None
    time: int | None = None
    segment: str | None = None

    @classmethod
    def from_arguments(cls, args: Namespace) -> Self:
        """Take each field from the parsed flag of the same name."""
        return cls(**{field.name: getattr(args, field.name) for field in fields(cls)})


@dataclass(frozen=True)
class Job:
    """The files and the settings of one segmentation.

    Attributes
    ----------
    image : Path
        The file or the folder to segment.
    output : Path
        The mask to make. Its ending chooses the format.
    options : Options
        The settings that can change the result.
    workers : int
        The number of threads, which does not change the result.
    markers, anti_markers, prior : Path or None
        The files of prompts.
    points : tuple of Point
        The markers, anti-markers and corners of a box that flags or a manifest's columns give.
    """

    image: Path
    output: Path
    options: Options
    workers: int = 1
    markers: Path | None = None
    anti_markers: Path | None = None
    prior: Path | None = None
    points: tuple[Point, ...] = ()

    def input_paths(self) -> list[Path | None]:
        """Return the inputs' paths, with None for any not given. Journal keys need this order."""
        return [self.image, self.markers, self.anti_markers, self.prior]

    def list_input_files(self) -> dict[Path, list[Path]]:
        """Return the files that each input consists of, such as the slices in a DICOM folder.

        This opens every file of a folder, so pass the image's list on to `run`.
        """
        return {path: _image_files.sources(path) for path in self.input_paths() if path}


class Drawing(NamedTuple):
    """What an overlay shows: an image, its prompts and its result."""

    image: Image
    marks: Marks
    # This is a boolean mask, or a label image if the markers are of several objects.
    labels: NDArray[Any]


@dataclass(frozen=True)
class Result:
    """A job's result, of which nothing has been written yet.

    Attributes
    ----------
    drawing : Drawing
        The image, the prompts and the mask or label image.
    converged, confidence
        These are as in `geoseg.Segmentation`. For several objects, they are the worst values.
    data : bytes or Folder
        The contents of the output, which is a folder for OME-Zarr.
    """

    drawing: Drawing
    converged: bool
    confidence: float | None
    data: bytes | Folder

    def summary(self) -> Summary:
        """Return the result's figures. If the image has no unit, sizes are counts of pixels."""
        image, marks, labels = self.drawing

        def measure(mask: NDArray[Any]) -> dict[str, float]:
            pixels = int(np.count_nonzero(mask))
            size = pixels * math.prod(image.spacing) if image.unit else pixels
            return {"pixels": pixels, "size": size}

        summary: Summary = {
            **measure(labels),
            "unit": f"{image.unit}^{len(image.shape)}" if image.unit else "pixels",
            "converged": self.converged,
            "confidence": self.confidence,
        }
        if marks.objects:
            summary["labels"] = [
                {"label": label, "name": name, **measure(labels == label)}
                for label, name in marks.objects.names.items()
            ]
        return summary


def run(
    job: Job, callback: Callback | None = None, image_files: list[Path] | None = None
) -> Result:
    """Read a job's inputs, segment its image and encode the mask.

    `image_files` are the files of the image, if the caller has listed them already.
    """
    options = job.options
    stored, image = _read_image(job, image_files)
    settings: dict[str, Any] = {
        "model": options.model,
        "solver": options.solver,
        "window": options.window,
        "workers": job.workers,
    }
    labels: NDArray[Any]
    with errors_naming(job.image):
        output_format, _ = _image_files.check_output(job.output, image)
        marks = _read_marks(job, stored)
        if marks.objects:
            strokes, names = marks.objects
            labels, converged, confidence = grow_labels(
                Segmenter(image, **settings), strokes, marks.anti_markers, callback
            )
        else:
            prior, names = None, {}
            if job.prior:
                prior, names = _read_one_object(job.prior, "prior", stored, options.segment)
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

    # A viewer places the scan by the geometry in its file, even if --spacing corrects that. The
    # mask needs the same geometry to lie on the scan.
    file_has_geometry = stored.unit or source_of(stored).grid
    like = stored if file_has_geometry else image
    names_to_write = _without_default_names(names) if output_format.holds_names else {}
    data = _image_files.encoded(job.output, labels, like, names_to_write)
    return Result(Drawing(image, marks, labels), converged, confidence, data)


def _without_default_names(names: Names) -> Names:
    """Drop the names that are empty or were made up by a program, such as "Label 2"."""
    return {label: name for label, name in names.items() if not _segments.is_default(name)}


def _read_image(job: Job, image_files: list[Path] | None = None) -> tuple[Image, Image]:
    """Return the image twice: as its file stores it, and with the spacing of the options.

    Files of markers and masks are placed on the first, and the second is segmented.
    """
    options = job.options
    choice = Choice(options.series, options.time, options.channel_axis)
    stored = _image_files.read_chosen(job.image, choice, image_files)
    if not options.spacing:
        return stored, stored
    spacing = options.spacing
    if len(spacing) == 1:
        spacing = spacing * len(stored.shape)
    with errors_naming(job.image):
        # `stored.unit` is None if the file lacks the spacing between slices, even if it gives a
        # unit within each slice. So the unit is taken from the last axis, that of the columns.
        unit = axes_of(stored)[-1].unit or "mm"
        return stored, replace(stored, spacing=spacing, unit=unit)


def _read_marks(job: Job, image: Image) -> Marks:
    """Combine a job's own points with its files of markers and of anti-markers."""
    markers, anti_markers, box, objects = marked(job.points, image.shape)
    if job.markers:
        in_file = _marker_files.read_marks(job.markers, image, several_objects=True)
        if box and in_file.box:
            raise FileError(f"{job.markers}: it holds a box, and --box gives another")
        if in_file.objects and (markers.any() or box or in_file.box or job.prior):
            raise FileError(
                f"{job.markers}: it has labels for its objects, so it cannot go with --marker, a "
                "box or a prior, which are for one object"
            )
        markers = markers | in_file.markers
        anti_markers = anti_markers | in_file.anti_markers
        box = box or in_file.box
        objects = in_file.objects
    if job.anti_markers:
        in_file = _marker_files.read_marks(job.anti_markers, image, several_objects=True)
        if in_file.box:
            raise FileError(f"{job.anti_markers}: a box belongs in the file of markers")
        # Every point in this file is an anti-marker, whatever the file calls it.
        anti_markers |= in_file.markers | in_file.anti_markers
    return Marks(markers, anti_markers, box, objects)


def _read_one_object(path: Path, role: str, image: Image, segment_name: str | None) -> Labels:
    """Return the boolean mask of the one object in a file, and its name under the label 1.

    `role` is what an error message calls the file. `segment_name` chooses among several objects.
    """
    array, names = labels_on(path, image, segment_name)
    present = {label: names.get(label, "") for label in np.unique(array).tolist() if label != 0}
    if len(present) > 1:
        objects = {
            label: name for label, name in present.items() if not _segments.is_background(name)
        }
        if len(objects) != 1:
            raise FileError(
                f"{path}: a {role} is one object's mask, but it has {len(present)} values besides "
                f"0; choose one with --segment: {_segments.listing(present)}"
            )
    elif not present and len(names) == 1:
        objects = names  # A segment with no pixels still has its name.
    else:
        objects = present
    name = next(iter(objects.values()), "")
    return Labels(np.isin(array, list(objects)), {1: name})


def read_tuning_case(job: Job) -> dict[str, Any]:
    """Read a case for `geoseg.tune`. Here the job's `output` is the correct mask, and is read."""
    stored, image = _read_image(job)
    with errors_naming(job.image):
        marks = _read_marks(job, stored)
    if marks.objects:
        raise FileError(f"{job.markers}: it marks several objects, but a case has one")
    prior = None
    if job.prior:
        prior = _read_one_object(job.prior, "prior", stored, segment_name=None).array
    return {
        "image": image,
        "markers": marks.markers,
        "anti_markers": marks.anti_markers,
        "box": marks.box,
        "prior": prior,
        "window": job.options.window,
        "truth": _read_one_object(job.output, "truth", stored, job.options.segment).array,
    }


def read_drawing(job: Job) -> Drawing:
    """Read what an overlay shows, for a job whose mask has been written already."""
    stored, image = _read_image(job)
    with errors_naming(job.image):
        labels = labels_on(resolved(job.output), stored).array
        return Drawing(image, _read_marks(job, stored), labels)


def check_can_draw(flag: str) -> None:
    """Raise an error that says what to install for `flag`, if matplotlib is missing."""
    with needs("plot", flag):
        import matplotlib  # noqa: F401


def draw_overlay(drawing: Drawing, window: tuple[float, ...] | None, file_format: str) -> bytes:
    """Draw the outlines and the markers on the image, and return the contents of a picture file."""
    check_can_draw("--overlay")
    from matplotlib.figure import Figure

    panels = 1 if len(drawing.image.shape) == 2 else 3
    inches = _PANEL_INCHES * panels + _MARGIN_INCHES, _PANEL_INCHES
    figure = Figure(figsize=inches, layout="constrained")
    draw(
        drawing.labels,
        drawing.image,
        spacing=None,
        channel_axis=None,
        window=window,
        markers=drawing.marks.markers,
        anti_markers=drawing.marks.anti_markers,
        axes=figure.subplots(1, panels),
    )
    file = io.BytesIO()
    figure.savefig(file, format=file_format, dpi=PICTURE_DPI, bbox_inches="tight")
    return file.getvalue()
