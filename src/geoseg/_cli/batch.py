"""``geoseg batch``: segment every row of a manifest, and write the report."""

from argparse import Namespace
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from geoseg import _job
from geoseg._batch import manifest, page, pools, report, schedule
from geoseg._batch.journal import Journal
from geoseg._batch.manifest import Entry
from geoseg._cli import exit_status
from geoseg._cli.terminal import progress_bar, silence_libraries
from geoseg._core.checks import values
from geoseg.io._errors import FileError, one_line


@dataclass
class _BatchFiles:
    """The files that a batch writes besides its masks.

    Attributes
    ----------
    journal, report : Path
        The journal and the CSV report.
    page : Path or None
        The web page that shows the overlays. It is None without ``--overlay``.
    overlays : dict
        For each line of the manifest that gets an overlay, the overlay's path.
    """

    journal: Path
    report: Path
    page: Path | None = None
    overlays: dict[int, Path] = field(default_factory=dict)

    def by_description(self) -> dict[str, Path]:
        """Return every path, keyed by the phrase that describes it in an error message."""
        paths = {"the journal": self.journal, "the report": self.report}
        if self.page:
            paths["the folder of overlays"] = self.page.parent
            paths["the page"] = self.page
        for line, path in self.overlays.items():
            paths[f"the overlay of line {line}"] = path
        return paths

    def written_last(self) -> list[Path]:
        """Return the files that describe the whole batch, and are written when it stops."""
        return [self.report, self.page] if self.page else [self.report]


def run(args: Namespace) -> int:
    """Run the subcommand, and return the exit status, which is a failure if any row failed."""
    entries = manifest.read(args.manifest, _job.Options.from_arguments(args), args.workers)
    files = _choose_files(args, entries)
    manifest.check_outputs(args.manifest, entries, files.by_description())
    outcomes = {entry.line: report.Outcome(entry, "waiting") for entry in entries}

    with closing(Journal(files.journal, args.force)) as journal, silence_libraries() as terminal:
        for path in files.written_last():
            journal.check_may_replace(path)
        pool = _open_pool(args, terminal)
        try:
            with closing(pool), progress_bar(terminal, total=len(entries), unit="row") as bar:
                for outcome in schedule.run_rows(entries, files.overlays, journal, pool):
                    outcomes[outcome.entry.line] = outcome
                    if outcome.status == "failed":
                        _warn(terminal, f"line {outcome.entry.line}: {outcome.message}")
                    bar.update()
        except ConnectionError as error:
            message = f"{error}; see {files.report}, and run again to go on"
            raise ConnectionError(message) from error
        finally:
            # The report is written even after Ctrl-C or the loss of a cluster.
            rows = list(outcomes.values())
            journal.write(files.report, report.encode(rows))
            if files.page:
                journal.write(files.page, page.encode(args.manifest, rows))

    counts = Counter(outcome.status for outcome in outcomes.values())
    totals = f"{counts['done']} done, {counts['kept']} kept, {counts['failed']} failed"
    paths = " and ".join(str(path) for path in files.written_last())
    print(one_line(f"{totals}; see {paths}"))
    return exit_status.FAILURE if counts["failed"] else exit_status.SUCCESS


def _choose_files(args: Namespace, entries: list[Entry]) -> _BatchFiles:
    """Choose the paths of the batch's own files. Their defaults come from the manifest's name."""
    report_path = args.report or args.manifest.with_suffix(".report.csv")
    journal_path = args.manifest.with_name(f"{args.manifest.name}.journal")
    files = _BatchFiles(journal_path, report_path.absolute())
    if not args.overlay:
        return files

    _job.check_can_draw("--overlay")
    if args.overlay is True:  # The flag was given with no folder.
        folder = args.manifest.with_suffix(".overlays").absolute()
    else:
        folder = args.overlay.absolute()
    if folder.is_file():
        raise FileError(f"{folder}: it is a file, but a batch's --overlay is a folder")
    files.page = folder / page.FILE_NAME
    for entry in entries:
        if entry.job:
            files.overlays[entry.line] = folder / page.overlay_name(entry)
    return files


def _open_pool(args: Namespace, terminal: TextIO) -> pools.Pool:
    if args.scheduler:
        return pools.DaskPool(args.scheduler, warn=lambda text: _warn(terminal, text))
    if args.jobs == -1:
        return pools.LocalPool(values.workers(-1))  # This is the number of processors.
    return pools.LocalPool(args.jobs)


def _warn(terminal: TextIO, text: str) -> None:
    """Print one line above the progress bar."""
    tqdm.write(f"geoseg: {one_line(text)}", terminal)
