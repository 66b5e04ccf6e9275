"""The commands and their arguments, as ``--help`` shows them to a user."""

import contextlib
import io
import re

import pytest

from geoseg._cli import main

# Python 3.14 may colour the help.
COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


def help_of(*command):
    """Return what ``geoseg COMMAND --help`` prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit):
        main([*command, "--help"])
    return COLOUR_CODE.sub("", printed.getvalue())


def commands():
    """Return the name of each subcommand, which the usage line lists in braces."""
    return re.search(r"\{(.*?)\}", help_of())[1].split(",")


def arguments_of(*command):
    """Return each argument's names, such as ["image"] or ["-o", "--output"]."""
    listing = help_of(*command).partition("\nexamples:")[0]
    arguments = []
    # An entry is indented by two spaces, and two more spaces separate it from its description.
    for entry in re.findall(r"^  (\S+(?: \S+)*)", listing, flags=re.MULTILINE):
        if entry.startswith("-"):
            arguments.append([spelling.split()[0] for spelling in entry.split(", ")])
        elif not entry.startswith("{"):
            arguments.append([entry])
    return arguments


def examples_of(*command):
    """Return the command lines at the end of the help."""
    examples = help_of(*command).partition("\nexamples:")[2]
    return re.findall(r"^  (geoseg .*)", examples, flags=re.MULTILINE)
