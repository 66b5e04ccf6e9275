"""The keys in released journals still match, so that a finished batch stays finished.

The folder format_1 holds manifests, inputs, masks and journals. An early version of geoseg wrote
the last two by running each line of commands.txt. Never make them again with newer code, since
they would then match whatever that code does.
"""

import csv
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from geoseg import models, solvers
from geoseg._batch.key import describe
from geoseg._cli import main

STORED = Path(__file__).with_name("format_1")


@pytest.mark.parametrize("command", (STORED / "commands.txt").read_text().splitlines())
def test_a_released_batch_resumes_with_every_row_kept(tmp_path, monkeypatch, capfd, command):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "batch", copy_function=shutil.copyfile))
    assert main(["batch", *command.split()]) == 0
    manifest = Path(command.split()[0])
    rows = len(manifest.read_text().splitlines()) - 1
    assert capfd.readouterr().out.startswith(f"0 done, {rows} kept, 0 failed")
    # These journals store no confidence, so the report leaves that column empty.
    report = manifest.with_suffix(".report.csv").read_text("utf-8-sig")
    assert {row["confidence"] for row in csv.DictReader(report.splitlines())} == {""}


def test_the_models_that_the_stored_batch_lacks():
    assert describe(models.Gout()) == "Gout(beta=1000.0, sigma=1.0, reach=2.0, balloon=0.6)"
    expected = "GeodesicActiveContour(beta=1000.0, sigma=1.0, balloon=0.6)"
    assert describe(models.GeodesicActiveContour()) == expected


def test_a_later_field_counts_only_away_from_its_default():
    @dataclass(frozen=True, kw_only=True)
    class PrimalDual(solvers.PrimalDual):
        later: float = 1.0

    assert describe(PrimalDual()) == describe(solvers.PrimalDual())
    assert describe(PrimalDual(later=2)).endswith("threshold=0.5, later=2.0)")
