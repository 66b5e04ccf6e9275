"""The journal: an SQLite file beside the manifest that records each file a batch has written.

Its one table, `written`, has these columns. They are a stored format, and must not change.

path
    The file's path, relative to the journal's folder, as bytes.
digest
    The SHA-256 of the file's contents.
job
    The key of the job that made the file, which is a digest of the job's inputs and options (see
    `_batch.key`). It is empty for the batch's CSV report and for its web page of overlays.
summary
    A mask's size, confidence and other measures, as JSON. It is ``{}`` for any other file.

A file is recorded before it is written. So even if a batch is killed, every file that it wrote has
a record. A record whose file was never written does no harm, because a record is ignored unless
the file on disk has the record's digest.
"""

import json
import os
import sqlite3
from pathlib import Path

from geoseg._batch.key import data_digest, output_digest
from geoseg._job import Summary
from geoseg.io._errors import FileError, errors_naming
from geoseg.io._files import Folder, atomic_write, resolved, would_replace

# SQLite's header holds these two numbers, as its application_id and its user_version.
_APPLICATION_ID = int.from_bytes(b"gseg")
_FORMAT_VERSION = 1
_CREATE_TABLE = "CREATE TABLE written (path, digest, job, summary, UNIQUE (path, digest, job))"
# Another batch holds its lock until it ends, so there is no use in waiting long.
_LOCK_TIMEOUT_SECONDS = 1


class Journal:
    """The open journal of one manifest. It is locked, so only one batch can use it at a time.

    With `force`, files that the journal has no record of may be replaced.
    """

    def __init__(self, path: Path, force: bool) -> None:
        self._folder = path.absolute().parent
        self._force = force
        with errors_naming(path):
            if not os.access(self._folder, os.W_OK):
                raise ValueError(
                    "a batch keeps this journal beside its manifest, but cannot write there"
                )
            # With isolation_level=None, each statement is committed as soon as it has run.
            self._database = sqlite3.connect(
                path, timeout=_LOCK_TIMEOUT_SECONDS, isolation_level=None
            )
            try:
                self._lock_and_prepare()
            except BaseException as error:
                self.close()
                if getattr(error, "sqlite_errorname", None) == "SQLITE_BUSY":
                    raise ValueError("another batch is running on this manifest") from error
                raise

    def _lock_and_prepare(self) -> None:
        """Take the lock. Then create the table in a new file, or check an old file's format."""
        execute = self._database.execute
        # In this mode SQLite keeps the lock after COMMIT, until the connection closes.
        execute("PRAGMA locking_mode = EXCLUSIVE")
        execute("BEGIN EXCLUSIVE")
        (application_id,) = execute("PRAGMA application_id").fetchone()
        (format_version,) = execute("PRAGMA user_version").fetchone()
        is_new = not execute("SELECT * FROM sqlite_master").fetchall()
        if is_new:
            execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            execute(f"PRAGMA user_version = {_FORMAT_VERSION}")
            execute(_CREATE_TABLE)
        elif (application_id, format_version) != (_APPLICATION_ID, _FORMAT_VERSION):
            raise ValueError("it is not a journal of this version of geoseg")
        execute("COMMIT")

    def close(self) -> None:
        """Close the file, which releases the lock."""
        self._database.close()

    def look_up(self, path: Path, job_key: str) -> Summary | None:
        """Return the recorded summary if this job made the file now at `path`, and else None.

        This also refuses a file that `check_may_replace` would refuse.
        """
        summaries = self._checked_records(path)
        if job_key not in summaries:
            return None
        summary: Summary = json.loads(summaries[job_key])
        return summary

    def check_may_replace(self, path: Path) -> None:
        """Unless forced, refuse a file that this batch did not write, or that has been edited."""
        self._checked_records(path)

    def write(
        self, path: Path, data: bytes | Folder, job_key: str = "", summary: Summary | None = None
    ) -> None:
        """Record a file, and then write it."""
        # Another program may have made a file there while the job ran.
        self.check_may_replace(path)
        record = self._stored_path(path), data_digest(data), job_key, json.dumps(summary or {})
        with errors_naming(path):
            self._database.execute("INSERT OR REPLACE INTO written VALUES (?, ?, ?, ?)", record)
        atomic_write(path, data)

    def _checked_records(self, path: Path) -> dict[str, str]:
        """Return the JSON summary, by job key, of each record that matches the file on disk.

        Raise FileError if the file exists and no record matches, unless the batch is forced.
        """
        if not would_replace(path):
            return {}
        query = "SELECT job, summary FROM written WHERE path = ? AND digest = ?"
        digest = output_digest(resolved(path))
        records = dict(self._database.execute(query, (self._stored_path(path), digest)))
        if not records and not self._force:
            raise FileError(f"{path}: it is not as this batch wrote it; --force replaces it")
        return records

    def _stored_path(self, path: Path) -> bytes:
        """Return a path relative to the journal, so that the whole folder can be moved."""
        try:
            return os.fsencode(os.path.relpath(path, self._folder))
        except ValueError:  # On Windows, a file on another drive has no relative path.
            return os.fsencode(path)
