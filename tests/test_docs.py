"""The examples on every page of the manual work, and its links lead somewhere.

The language of a code block says how it is checked. The first three kinds run in the order of the
page, in an empty folder, and share that folder and their Python variables.

pycon
    It runs as a doctest.
python
    It runs, and must not raise.
console
    Each line that starts with "$ " runs in bash and must succeed. Any lines after it are its
    output, in which "..." matches any text.
sh
    It installs something, opens a window or needs the reader's own files, so it does not run. Its
    geoseg commands must parse, and its make targets must exist.
c, cpp, cython, cmake
    It must be an excerpt from a file in examples/, since CI builds and runs those.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from geoseg._cli import arguments

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
RUNNABLE = "pycon", "python", "console"
COMPILED = "c", "cpp", "cython", "cmake"


def blocks(page, *languages):
    """Return the language and the text of each of a page's code blocks in those languages."""
    pattern = r"^(?P<indent> *)```(?P<language>\S*).*?\n(?P<text>.*?)^ *```$"
    found = re.finditer(pattern, page.read_text("utf-8"), flags=re.M | re.S)
    return [
        (block["language"], re.sub(f"^{block['indent']}", "", block["text"], flags=re.M))
        for block in found
        if block["language"] in languages
    ]


def each_page_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def run_doctest(text, variables, name):
    test = doctest.DocTestParser().get_doctest(text, variables, name, name, 0)
    results = doctest.DocTestRunner().run(test, clear_globs=False)
    assert results.attempted
    assert not results.failed
    variables.update(test.globs)


def run_console(text):
    if sys.platform == "win32" or not shutil.which("bash"):
        pytest.skip("the examples are written for bash")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    before, *entries = re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.M)
    assert not before, "a console block starts with a command"
    for entry in entries:
        command, _, expected = entry.partition("\n")
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        assert done.returncode == 0, (command, done.stdout)
        if expected.strip():
            flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
            matches = doctest.OutputChecker().check_output(expected, done.stdout, flags)
            assert matches, (command, done.stdout)


@pytest.mark.unsanitized
@each_page_with(*RUNNABLE)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for language, text in blocks(page, *RUNNABLE):
        if language == "pycon":
            run_doctest(text, variables, page.name)
        elif language == "python":
            exec(compile(text, page.name, "exec"), variables)
        else:
            run_console(text)


@each_page_with("sh")
def test_the_commands_that_cannot_run_are_well_formed(page):
    makefile = (ROOT / "Makefile").read_text("utf-8")
    targets = " ".join(re.findall(r"^\.PHONY: (.*)", makefile, flags=re.M)).split()
    for _, text in blocks(page, "sh"):
        for line in text.replace("\\\n", "").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["geoseg"]:
                arguments._parser().parse_args(words[1:])
            elif words[:1] == ["make"] and "-C" not in words:
                assert {word for word in words[1:] if "=" not in word} <= set(targets)


@each_page_with(*COMPILED)
def test_compiled_code_is_quoted_from_the_examples(page):
    files = [file for file in ROOT.glob("examples/*/*") if file.is_file()]
    sources = [" ".join(file.read_text("utf-8", errors="replace").split()) for file in files]
    for _, text in blocks(page, *COMPILED):
        assert any(" ".join(text.split()) in source for source in sources), text


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text("utf-8"), flags=re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        if target.startswith("https://"):
            continue
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", prose(path).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
