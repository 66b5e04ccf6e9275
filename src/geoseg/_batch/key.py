"""The digests that a journal stores: of each output, and of the job that made it.

A job's key is the SHA-256 of a text that lists the digests of its input files, its options and its
click. The journal stores each output's digest with the key of the job that made it. A row of the
manifest is finished if its key and the digest of its output on disk both match the journal.

Journals on disk depend on every character of the texts that are hashed here. Any change would make
finished batches run again. The journals in tests/batch/format_1 guard against that.
"""

import hashlib
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path

from geoseg._job import Job
from geoseg.io._errors import errors_naming
from geoseg.io._files import Folder, files_under
from geoseg.io._image_files import sources

_COST_FIELDS = "sweeps beta diffusion fidelity cost_floor"
_DISTANCE_FIELDS = f"{_COST_FIELDS} euclidean_weight anti_decay"
# For each class, these are the fields that a key always lists, in this order. Never add a field
# here, since that would change existing keys. Any other field enters the key only when it differs
# from its default, so that a new option does not make a finished batch run again.
_ALWAYS_LISTED = {
    "Options": "model solver window spacing channel_axis",
    "AOS": "tol max_iter threshold tau zeta patience epsilon epsilon2",
    "PrimalDual": "tol max_iter threshold",
    "AutoGeodesic": "grow",
    "BadshahChen": "lam mu beta sigma reach",
    "ChanVese": "lam mu",
    "ConvexChanVese": "lam mu",
    "Geodesic": f"lam mu {_DISTANCE_FIELDS} theta",
    "GeodesicActiveContour": "beta sigma balloon",
    "Gout": "beta sigma reach balloon",
    "Liu": "beta sigma reach lam mu mu2",
    "LiuGeodesic": f"lam mu {_DISTANCE_FIELDS} sigma reach theta",
    "Nguyen": f"{_COST_FIELDS} lam mu alpha components",
    "RadaChen": "lam mu beta sigma reach gamma",
    "RadaChenGeodesic": f"{_DISTANCE_FIELDS} lam mu sigma reach gamma theta",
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
    """Return the digest of an output in memory. A folder's covers its files' names and digests."""
    if isinstance(data, bytes):
        return hashlib.sha256(data).hexdigest()
    names_and_digests = sorted((name, data_digest(contents)) for name, contents in data.items())
    return data_digest(str(names_and_digests).encode())


def output_digest(path: Path) -> str:
    """Return the digest of an output on disk, which equals the `data_digest` of its contents."""
    if not path.is_dir():
        return file_digest(path)
    with errors_naming(path):
        files = files_under(path)
        return data_digest({file.relative_to(path).as_posix(): file.read_bytes() for file in files})


def describe(value: object, class_name: str | None = None) -> str:
    """Return the text that stands for a value in a key, such as ``AutoGeodesic(grow=0.5)``.

    Options, models and solvers are dataclasses, whose fields are described in turn. `class_name`
    replaces the name of the value's class, so that a private class can be renamed.
    """
    if not is_dataclass(value):
        return repr(value)
    class_name = class_name or type(value).__name__
    always_listed = _ALWAYS_LISTED.get(class_name, "").split()
    changed = {field.name for field in fields(value) if getattr(value, field.name) != field.default}
    names = always_listed + sorted(changed - set(always_listed))
    arguments = ", ".join(f"{name}={describe(getattr(value, name))}" for name in names)
    return f"{class_name}({arguments})"


def job_key(job: Job, digest: Callable[[Path], str] = file_digest) -> str:
    """Return the key of a job. `digest` is `file_digest`, or a cached form of it.

    The key holds the contents of the inputs and not their paths, so moving them redoes no work.
    """
    input_digests: list[list[str] | None] = []
    for path in job.input_paths():
        if path is None:
            input_digests.append(None)
        else:
            input_digests.append([digest(file) for file in sources(path)])
    text = f"{input_digests} {describe(job.options, 'Options')}"
    if job.points:
        text += f" {[point.at for point in job.points]}"
    return hashlib.sha256(text.encode()).hexdigest()
