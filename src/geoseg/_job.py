"""One segmentation from files to a file, which the command line and batches share."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from geoseg._inputs.values import Callback
from geoseg._layout import Mask
from geoseg._results import Segmentation
from geoseg._segment import segment
from geoseg.io import Image, _formats, _markers
from geoseg.io._faults import blaming
from geoseg.io._points import Point
from geoseg.models._base import Model
from geoseg.solvers import _Solver


@dataclass(frozen=True)
class Options:
    """How to segment. It holds all that can change a result. A new field needs a default."""

    model: Model
    solver: _Solver | None
    window: tuple[float, ...] | None
    spacing: tuple[float, ...] | None
    channel_axis: int | None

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

    def inputs(self) -> list[Path]:
        """Return every file that is read."""
        files = []
        for path in filter(None, self.named()):
            with blaming(path):
                files += _formats.sources(path)
        return files


@dataclass(frozen=True)
class Done:
    """A job's result, of which nothing has been written yet."""

    image: Image
    markers: Mask
    anti_markers: Mask
    result: Segmentation
    data: bytes  # of the output file

    def summary(self) -> dict[str, Any]:
        """Return the object's size. With no known spacing, it is in pixels."""
        pixels, image = int(np.count_nonzero(self.result.mask)), self.image
        return {
            "pixels": pixels,
            "size": pixels * math.prod(image.spacing) if image.unit else pixels,
            "unit": f"{image.unit}^{len(image.shape)}" if image.unit else "pixels",
            "converged": self.result.converged,
        }


def run(job: Job, callback: Callback | None = None) -> Done:
    """Read, segment and encode."""
    options, stored = job.options, _formats.read(job.image)
    with blaming(job.image):
        if options.channel_axis is not None and stored.channel_axis is None:
            array = np.moveaxis(stored.array, options.channel_axis, -1)
            stored = Image(array, (1.0,) * (array.ndim - 1), -1)
        image = stored
        if options.spacing:
            spacing = options.spacing * (len(stored.shape) if len(options.spacing) == 1 else 1)
            image = replace(stored, spacing=spacing, unit=stored.unit or "mm")
        _formats.check_output(job.output, image)
        markers, anti_markers = _marks(job, stored)
        result = segment(
            image.array,
            markers,
            anti_markers,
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
    like = stored if stored.unit or stored._frame else image
    return Done(
        image, markers, anti_markers, result, _formats.encoded(job.output, result.mask, like)
    )


def _marks(job: Job, image: Image) -> tuple[Mask, Mask]:
    markers, anti_markers = _markers.marked(job.points, image.shape)
    if job.markers:
        inside, outside = _markers.read_markers(job.markers, image)
        markers, anti_markers = markers | inside, anti_markers | outside
    if job.anti_markers:
        anti_markers |= np.logical_or(*_markers.read_markers(job.anti_markers, image))
    return markers, anti_markers


def _prior(path: Path, image: Image) -> Mask:
    labels = _markers.read_labels(path, image)
    with blaming(path):
        if (count := np.count_nonzero(np.unique(labels))) > 1:
            raise ValueError(f"a prior is one object's mask, but it has {count} values besides 0")
    return np.asarray(labels != 0)
