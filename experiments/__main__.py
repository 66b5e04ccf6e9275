"""Rerun the paper's experiments, and write their figures and tables to a folder."""

import argparse
import time
from pathlib import Path

from experiments import cases, comparison, distances, robustness, scans
from experiments.report import Report


def main() -> None:
    """Run every experiment."""
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("output", type=Path, help="the folder to write to")
    parser.add_argument(
        "--cases", type=Path, help="a folder of .npz files, each with the arrays image and truth"
    )
    parser.add_argument("--limit", type=int, default=12, help="use at most this many of --cases")
    arguments = parser.parse_args()
    user_cases = cases.load(arguments.cases, arguments.limit) if arguments.cases else []
    report = Report(arguments.output)
    start = time.perf_counter()

    distances.euclidean_and_geodesic(report)
    distances.noise(report)
    distances.euclidean_weight(report)
    distances.blurred_edge(report)
    comparison.models_side_by_side(report, [cases.heart(), cases.knee()])
    comparison.parameter_maps(report, [cases.knee(), cases.circles()])
    robustness.epsilon2(report, [cases.knee(), cases.circles()])
    robustness.real_images(report)
    robustness.initialisations(report)
    robustness.marker_sets(report)
    if user_cases:
        scans.initialisations_and_markers(report, user_cases)
        scans.tuned_models(report, user_cases)
    print(f"Wrote {report.path} in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
