"""docs/cli-reference.md and the examples in ``--help`` agree with the program."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from cli import help_text
from samples import DISCS

from geoseg._cli import arguments, main

REFERENCE = Path(__file__).parents[2] / "docs/cli-reference.md"
COMMANDS = help_text.commands()


def section(heading):
    """Return the text from a heading of the reference to the next heading."""
    text = REFERENCE.read_text("utf-8")
    _, below = re.split(rf"^#+ {re.escape(heading)}\n", text, flags=re.MULTILINE)
    return re.split(r"^#+ ", below, flags=re.MULTILINE)[0]


def names_in_table(heading):
    """Return the first word of each piece of code in the first column of a section's table."""
    names = []
    for first_cell in re.findall(r"^\| (.*?) \|", section(heading), flags=re.MULTILINE):
        names += [code.split()[0] for code in re.findall(r"`([^`]+)`", first_cell)]
    return names


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_has_every_argument_and_no_other(command):
    documented = {"-h", "--help", *names_in_table(f"geoseg {command}")}
    if "(#shared-flags)" in section(f"geoseg {command}"):
        documented.update(names_in_table("Shared flags"))
    assert documented == {name for names in help_text.arguments_of(command) for name in names}


def test_the_reference_has_every_command_and_the_flags_before_it():
    flags = [name for names in help_text.arguments_of() for name in names]
    assert set(flags) <= set(names_in_table("Commands"))
    for command in COMMANDS:
        assert f"`geoseg {command}`" in section("Commands")


def test_the_reference_has_every_json_key_and_report_column(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", DISCS)
    Path("points.csv").write_text("row,col,label\n12,48,first\n28,14,twin")
    assert main(["segment", "a.npy", "--markers", "points.csv", "-o", "m.npy", "--json"]) == 0
    assert names_in_table("JSON output") == list(json.loads(capfd.readouterr().out))

    Path("jobs.csv").write_text("image,markers,output\nmissing.npy,points.csv,n.npy")
    assert main(["batch", "jobs.csv"]) == 1
    header = Path("jobs.report.csv").read_text("utf-8-sig").splitlines()[0]
    assert names_in_table("Report columns") == header.split(",")


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_the_examples_in_the_help_parse(command):
    examples = help_text.examples_of(*command)
    assert examples
    for example in examples:
        arguments.parse(example.split()[1:])
