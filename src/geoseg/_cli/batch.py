"""``geoseg batch``."""

from argparse import Namespace
from collections import Counter
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from geoseg import _job
from geoseg._batch import manifest, page, pools, report, schedule
from geoseg._batch.journal import Journal
from geoseg._cli.terminal import bar, silence_libraries
from geoseg._core.checks import values
from geoseg.io._errors import FileError, one_line


def run(args: Namespace) -> int:
    """Work through a manifest, and write the report. Return 1 if any row failed."""
    entries = manifest.read(args.manifest, _job.Options.of(args), args.workers)
    table = (args.report or args.manifest.with_suffix(".report.csv")).absolute()
    record = args.manifest.with_name(f"{args.manifest.name}.journal")
    own = {"the journal": record, "the report": table}
    pictures: dict[int, Path] = {}
    if args.overlay:
        _job.check_can_draw()
        folder = args.manifest.with_suffix(".overlays") if args.overlay is True else args.overlay
        folder = folder.absolute()
        if folder.is_file():
            raise FileError(f"{folder}: it is a file, but a batch's --overlay is a folder")
        pictures = {each.line: folder / page.picture_name(each) for each in entries if each.job}
        own |= {"the folder of overlays": folder, "the page": folder / page.NAME}
        own |= {f"the overlay of line {line}": path for line, path in pictures.items()}
    manifest.check_outputs(args.manifest, entries, own)
    summaries = [table, own["the page"]] if args.overlay else [table]
    jobs = values.workers(-1) if args.jobs == -1 else args.jobs
    outcomes = {entry.line: report.Outcome(entry, "waiting") for entry in entries}

    with closing(Journal(record, args.force)) as journal, silence_libraries() as terminal:
        for path in summaries:
            journal.finished(path, "")  # This refuses a file that is not ours, before the work.

        def say(text: str) -> None:
            tqdm.write(f"geoseg: {one_line(text)}", terminal)

        pool: pools.Pool = (
            pools.Cluster(args.scheduler, say) if args.scheduler else pools.Local(jobs)
        )
        try:
            with closing(pool), bar(terminal, total=len(entries), unit="row") as progress:
                for outcome in schedule.outcomes(entries, pictures, journal, pool):
                    outcomes[outcome.entry.line] = outcome
                    if outcome.status == "failed":
                        say(f"line {outcome.entry.line}: {outcome.message}")
                    progress.update()
        except ConnectionError as error:
            raise ConnectionError(f"{error}; see {table}, and run again to go on") from error
        finally:
            rows = list(outcomes.values())
            journal.write(table, report.encoded(rows), "", {})
            if args.overlay:
                journal.write(own["the page"], page.encoded(args.manifest, rows), "", {})
    counts = Counter(outcome.status for outcome in outcomes.values())
    line = f"{counts['done']} done, {counts['kept']} kept, {counts['failed']} failed"
    print(one_line(f"{line}; see {' and '.join(map(str, summaries))}"))
    return int(counts["failed"] > 0)
