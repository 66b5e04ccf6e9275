"""Rerun the paper's experiments, and write their figures and tables to a folder."""

import argparse
import time
from pathlib import Path

from experiments import cases, comparison, distances, robustness, scans
from experiments.report import Report


def main() -> None:
    """Run every experiment."""
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--cases", type=Path, help="a folder of .npz files with image and truth")
    parser.add_argument("--limit", type=int, default=12, help="the most cases to take from it")
    args = parser.parse_args()
    given = cases.load(args.cases, args.limit) if args.cases else []
    report, start = Report(args.output), time.perf_counter()

    distances.euclidean_and_geodesic(report)
    distances.noise(report)
    distances.euclidean_weight(report)
    distances.blurred_edge(report)
    comparison.models_side_by_side(report, [cases.heart(), cases.knee()])
    comparison.parameter_maps(report, [cases.knee(), cases.circles()])
    robustness.epsilon2(report, [cases.knee(), cases.circles()])
    robustness.real_images(report)
    robustness.starts(report)
    robustness.marker_sets(report)
    if given:
        scans.starts_and_markers(report, given)
        scans.models(report, given)
    print(f"Wrote {report.path} in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
