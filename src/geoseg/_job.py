"""One segmentation from files to a file, which the command line and batches share."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from geoseg._core.layout import Mask
from geoseg._core.progress import Callback
from geoseg._results import Segmentation
from geoseg._segment import segment
from geoseg._solver import Solver
from geoseg.io import Image, _image_files, _marker_files
from geoseg.io._errors import FileError, errors_naming
from geoseg.io._image import axes_of, source_of
from geoseg.io._marker_files.labels import read_labels
from geoseg.io._marker_files.marks import Marks, Point, marked
from geoseg.io._scan import Choice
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


@dataclass(frozen=True)
class Result:
    """A job's result, of which nothing has been written yet."""

    image: Image
    markers: Mask
    anti_markers: Mask
    segmentation: Segmentation
    data: bytes  # of the output file

    def summary(self) -> dict[str, Any]:
        """Return the object's size. With no known spacing, it is in pixels."""
        pixels, image = int(np.count_nonzero(self.segmentation.mask)), self.image
        return {
            "pixels": pixels,
            "size": pixels * math.prod(image.spacing) if image.unit else pixels,
            "unit": f"{image.unit}^{len(image.shape)}" if image.unit else "pixels",
            "converged": self.segmentation.converged,
            "confidence": self.segmentation.confidence,
        }


def run(job: Job, callback: Callback | None = None, files: list[Path] | None = None) -> Result:
    """Read, segment and encode. `files` are those of the image, if they have just been listed."""
    options = job.options
    choice = Choice(options.series, options.time, options.channel_axis)
    image = stored = _image_files.read_chosen(job.image, choice, files)
    with errors_naming(job.image):
        if options.spacing:
            spacing = options.spacing * (len(stored.shape) if len(options.spacing) == 1 else 1)
            image = replace(stored, spacing=spacing, unit=axes_of(stored)[-1].unit or "mm")
        _image_files.check_output(job.output, image)
        markers, anti_markers, box = _read_markers(job, stored)
        result = segment(
            image.array,
            markers,
            anti_markers,
            box=box,
            prior=_prior(job.prior, stored) if job.prior else None,
            spacing=image.spacing,
            channel_axis=image.channel_axis,
            window=options.window,
            model=options.model,
            solver=options.solver,
            workers=job.workers,
            callback=callback,
        )
    # To lie on its scan, a mask needs the spacing that the file has, even if that is wrong.
    like = stored if stored.unit or source_of(stored).frame else image
    return Result(
        image, markers, anti_markers, result, _image_files.encoded(job.output, result.mask, like)
    )


def _read_markers(job: Job, image: Image) -> Marks:
    markers, anti_markers, box = marked(job.points, image.shape)
    if job.markers:
        stored = _marker_files.read_marks(job.markers, image)
        if box and stored.box:
            raise FileError(f"{job.markers}: it holds a box, and --box gives another")
        markers, anti_markers = markers | stored.markers, anti_markers | stored.anti_markers
        box = box or stored.box
    if job.anti_markers:
        stored = _marker_files.read_marks(job.anti_markers, image)
        if stored.box:
            raise FileError(f"{job.anti_markers}: a box belongs in the file of markers")
        anti_markers |= stored.markers | stored.anti_markers
    return Marks(markers, anti_markers, box)


def _prior(path: Path, image: Image) -> Mask:
    labels = read_labels(path, image)
    with errors_naming(path):
        if (count := np.count_nonzero(np.unique(labels))) > 1:
            raise ValueError(f"a prior is one object's mask, but it has {count} values besides 0")
    return np.asarray(labels != 0)
