"""What a batch has written, kept in SQLite beside its manifest.

A file is recorded, by its digest, before it is written. So whenever the batch is killed, each of
its files on disk has a record, and a record with no such file means nothing.
"""

import json
import os
import sqlite3
from pathlib import Path
from typing import Any

from geoseg._batch.key import data_digest, output_digest
from geoseg.io._errors import FileError, errors_naming
from geoseg.io._files import Folder, atomic_write, resolved, would_replace

_FORMAT = 1
_APPLICATION = int.from_bytes(b"gseg")
_TABLE = "CREATE TABLE written (path, digest, job, summary, UNIQUE (path, digest, job))"


class Journal:
    """The record of one manifest. Only one batch can have it open."""

    def __init__(self, path: Path, force: bool) -> None:
        self._folder, self._force = path.absolute().parent, force
        with errors_naming(path):
            if not os.access(self._folder, os.W_OK):
                raise ValueError("a batch keeps this beside its manifest, but cannot write there")
            self._database = sqlite3.connect(path, timeout=1, isolation_level=None)
            try:
                self._lock()
            except BaseException as error:
                self.close()
                if getattr(error, "sqlite_errorname", None) == "SQLITE_BUSY":
                    raise ValueError("another batch is running on this manifest") from error
                raise

    def _lock(self) -> None:
        run = self._database.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        run("BEGIN EXCLUSIVE")
        found = tuple(
            run(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
        )
        if not run("SELECT * FROM sqlite_master").fetchall():
            run(f"PRAGMA application_id = {_APPLICATION}")
            run(f"PRAGMA user_version = {_FORMAT}")
            run(_TABLE)
        elif found != (_APPLICATION, _FORMAT):
            raise ValueError("it is not a journal of this version of geoseg")
        run("COMMIT")

    def close(self) -> None:
        """Let another batch run."""
        self._database.close()

    def _key(self, path: Path) -> bytes:
        """Name a file so that the whole folder can be moved."""
        try:
            return os.fsencode(os.path.relpath(path, self._folder))
        except ValueError:  # on another drive
            return os.fsencode(path)

    def finished(self, path: Path, job: str) -> dict[str, Any] | None:
        """Return the summary if this job made the file there. Refuse a file that is not ours."""
        if not would_replace(path):
            return None
        query = "SELECT job, summary FROM written WHERE path = ? AND digest = ?"
        digest = output_digest(resolved(path))
        records = dict(self._database.execute(query, (self._key(path), digest)))
        if not records and not self._force:
            raise FileError(f"{path}: it is not as this batch wrote it; --force replaces it")
        return json.loads(records[job]) if job in records else None

    def write(self, path: Path, data: bytes | Folder, job: str, summary: dict[str, Any]) -> None:
        """Record a file, and then write it."""
        self.finished(path, job)  # somebody may have made one meanwhile
        record = self._key(path), data_digest(data), job, json.dumps(summary)
        with errors_naming(path):
            self._database.execute("INSERT OR REPLACE INTO written VALUES (?, ?, ?, ?)", record)
        atomic_write(path, data)
