"""The key under which the journal records a job. Journals on disk depend on its every character."""

import hashlib
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path

from geoseg._job import Job
from geoseg.io._errors import errors_naming
from geoseg.io._files import Folder, files_under
from geoseg.io._image_files import sources

_COST = "sweeps beta diffusion fidelity cost_floor"
_DISTANCE = f"{_COST} euclidean_weight anti_decay"
# The fields that format 1 always lists, in its order. Any other counts only if it is not at its
# default, so a new option does not make a finished batch run again.
_LISTED = {
    "Options": "model solver window spacing channel_axis",
    "AOS": "tol max_iter threshold tau zeta patience epsilon epsilon2",
    "PrimalDual": "tol max_iter threshold",
    "AutoGeodesic": "grow",
    "BadshahChen": "lam mu beta sigma reach",
    "ChanVese": "lam mu",
    "ConvexChanVese": "lam mu",
    "Geodesic": f"lam mu {_DISTANCE} theta",
    "GeodesicActiveContour": "beta sigma balloon",
    "Gout": "beta sigma reach balloon",
    "Liu": "beta sigma reach lam mu mu2",
    "LiuGeodesic": f"lam mu {_DISTANCE} sigma reach theta",
    "Nguyen": f"{_COST} lam mu alpha components",
    "RadaChen": "lam mu beta sigma reach gamma",
    "RadaChenGeodesic": f"{_DISTANCE} lam mu sigma reach gamma theta",
    "SpencerChen": "lam mu theta beta",
}


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file."""
    with errors_naming(path):
        if path.exists() and not path.is_file():
            raise ValueError("a batch reads each input twice, so it cannot be a pipe or a device")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def data_digest(data: bytes | Folder) -> str:
    """Return the digest of an output that is about to be written."""
    if isinstance(data, bytes):
        return hashlib.sha256(data).hexdigest()
    return data_digest(
        str(sorted((name, data_digest(each)) for name, each in data.items())).encode()
    )


def output_digest(path: Path) -> str:
    """Return the same digest for an output on disk."""
    if not path.is_dir():
        return file_digest(path)
    with errors_naming(path):
        files = files_under(path)
        return data_digest({file.relative_to(path).as_posix(): file.read_bytes() for file in files})


def describe(value: object, name: str | None = None) -> str:
    """Write out options, a model or a solver. The name of the last two is their public class's."""
    if not is_dataclass(value):
        return repr(value)
    name = name or type(value).__name__
    listed = _LISTED.get(name, "").split()
    changed = {each.name for each in fields(value) if getattr(value, each.name) != each.default}
    names = listed + sorted(changed - set(listed))
    return f"{name}({', '.join(f'{n}={describe(getattr(value, n))}' for n in names)})"


def job_key(job: Job, digest: Callable[[Path], str] = file_digest) -> str:
    """Return a digest of the contents of a job's inputs, of its options and of its click."""
    digests = [list(map(digest, sources(path))) if path else None for path in job.named()]
    text = f"{digests} {describe(job.options, 'Options')}"
    if job.points:
        text += f" {[point.at for point in job.points]}"
    return hashlib.sha256(text.encode()).hexdigest()
