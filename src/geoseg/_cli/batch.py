"""``geoseg batch``."""

from argparse import Namespace
from collections import Counter
from contextlib import closing

from tqdm import tqdm

from geoseg import _job
from geoseg._batch import manifest, pools, report, schedule
from geoseg._batch.journal import Journal
from geoseg._cli.terminal import bar, silence_libraries
from geoseg._core.checks import values
from geoseg.io._errors import one_line


def run(args: Namespace) -> int:
    """Work through a manifest, and write the report. Return 1 if any row failed."""
    entries = manifest.read(args.manifest, _job.Options.of(args), args.workers)
    table = (args.report or args.manifest.with_suffix(".report.csv")).absolute()
    record = args.manifest.with_name(f"{args.manifest.name}.journal")
    manifest.check_outputs(args.manifest, entries, {"the journal": record, "the report": table})
    jobs = values.workers(-1) if args.jobs == -1 else args.jobs
    outcomes = {entry.line: report.Outcome(entry, "waiting") for entry in entries}

    with closing(Journal(record, args.force)) as journal, silence_libraries() as terminal:
        journal.finished(table, "")  # refuse a file that is not ours before the work

        def say(text: str) -> None:
            tqdm.write(f"geoseg: {one_line(text)}", terminal)

        pool: pools.Pool = (
            pools.Cluster(args.scheduler, say) if args.scheduler else pools.Local(jobs)
        )
        try:
            with closing(pool), bar(terminal, total=len(entries), unit="row") as progress:
                for outcome in schedule.outcomes(entries, journal, pool):
                    outcomes[outcome.entry.line] = outcome
                    if outcome.status == "failed":
                        say(f"line {outcome.entry.line}: {outcome.message}")
                    progress.update()
        except ConnectionError as error:
            raise ConnectionError(f"{error}; see {table}, and run again to go on") from error
        finally:
            journal.write(table, report.encoded(list(outcomes.values())), "", {})
    counts = Counter(outcome.status for outcome in outcomes.values())
    line = f"{counts['done']} done, {counts['kept']} kept, {counts['failed']} failed; see {table}"
    print(one_line(line))
    return int(counts["failed"] > 0)
