"""A Sphinx extension that generates the C reference from the comments in geoseg.h.

It replaces the line `PLACEHOLDER` in a Markdown page with the header's sections, as directives of
Sphinx's C domain. The setting ``c_reference_header`` is the header's path from the source folder.

It reads the comments that open with ``/**``. They hold Markdown, and three of Doxygen's commands:

``@name TITLE``
    This makes the comment start a section. A comment without ``@name`` describes the declaration
    that follows it.
``@param NAMES TEXT``
    This describes a parameter, or several whose names are joined by commas. If it is in a section's
    comment, the parameter is *common*: later functions may take it without describing it again.
``@return TEXT``
    This describes the result.

A public name or a parameter that has no description is an error.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sphinx.application import Sphinx

PLACEHOLDER = "<!-- The entries are generated here from geoseg.h, by c_reference.py. -->"

# These macros are the include guard and the export attribute, which callers do not use.
PRIVATE_MACROS = {"GEOSEG_H", "GEOSEG_API"}

# For each directive of the C domain, this is the role that links to its entries.
ROLES = {"function": "func", "type": "type", "macro": "macro", "enumerator": "enumerator"}

PUBLIC_NAME = r"\b(?:geoseg|GEOSEG)_\w+"


@dataclass
class Comment:
    """The parts of a documentation comment.

    Attributes
    ----------
    title : str
        The title of the section that it starts, or "" if it describes a declaration.
    text : str
        The Markdown before its first parameter.
    parameters : dict
        The description for each tuple of parameter names.
    result : str
        The description of the result, or "".
    """

    title: str = ""
    text: str = ""
    parameters: dict[tuple[str, ...], str] = field(default_factory=dict)
    result: str = ""

    def parameter_names(self) -> set[str]:
        """Return the names of all the parameters that it describes."""
        return {name for names in self.parameters for name in names}


class Declaration(NamedTuple):
    """A declaration in the header.

    Attributes
    ----------
    directive : str
        The directive of the C domain that shows it, which is a key of `ROLES`.
    name : str
        The name that it declares.
    signature : str
        The argument of that directive.
    parameters : list of str
        The names of its parameters, if it is a function or a pointer to one.
    """

    directive: str
    name: str
    signature: str
    parameters: list[str]


class Entry(NamedTuple):
    """A comment, with the declaration that it describes, or None if it starts a section."""

    comment: Comment
    declaration: Declaration | None


def parse_comment(body: str) -> Comment:
    """Parse the text between ``/**`` and ``*/``."""
    without_margin = re.sub(r"^ *\* ?", "", body, flags=re.MULTILINE).strip()
    text, *commands = re.split(r"^@", without_margin, flags=re.MULTILINE)
    comment = Comment(text=text.strip())
    for command in commands:
        keyword, _, rest = command.partition(" ")
        if keyword == "name":
            comment.title, _, text = rest.partition("\n")
            comment.text = text.strip()
        elif keyword == "param":
            names, *words = rest.split()
            comment.parameters[tuple(names.split(","))] = " ".join(words)
        elif keyword == "return":
            comment.result = " ".join(rest.split())
        else:
            raise ValueError(f"the header has the unknown command @{keyword}")
    return comment


def parse_declaration(code: str) -> Declaration:
    """Parse the declaration at the start of some C code."""
    code = " ".join(code.split()).replace("( ", "(")
    name = next(word for word in re.findall(PUBLIC_NAME, code) if word not in PRIVATE_MACROS)
    if code.startswith("#define"):
        return Declaration("macro", name, name, [])
    if enumerator := re.match(r"\w+ = \d+", code):
        return Declaration("enumerator", name, enumerator[0], [])
    if code.startswith("typedef struct"):
        return Declaration("type", name, name, [])

    keyword, _, signature = code.partition(";")[0].partition(" ")
    directive = "type" if keyword == "typedef" else "function"
    # A parameter's name follows a space or an asterisk, in the last pair of parentheses.
    parameters = re.findall(r"[ *](\w+)[,)]", signature.rpartition("(")[2])
    return Declaration(directive, name, signature, parameters)


def parse_header(header: str) -> list[Entry]:
    """Return a header's sections and declarations in order, and check that none lacks a comment."""
    entries = []
    for body, code in re.findall(r"/\*\*(.*?)\*/(.*?)(?=/\*\*|\Z)", header, flags=re.DOTALL):
        comment = parse_comment(body)
        entries.append(Entry(comment, None if comment.title else parse_declaration(code)))

    code = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    described = {entry.declaration.name for entry in entries if entry.declaration}
    missing = set(re.findall(PUBLIC_NAME, code)) - described - PRIVATE_MACROS
    if missing:
        raise ValueError(f"the header has no comment for {', '.join(sorted(missing))}")
    return entries


class Writer:
    """A writer of MyST Markdown for the entries of one header."""

    def __init__(self, entries: list[Entry]) -> None:
        # This maps each public name to the role that links to it.
        self.roles = {
            declaration.name: ROLES[declaration.directive]
            for _, declaration in entries
            if declaration
        }
        # These are the common parameters, which later functions may take without describing them.
        self.common_parameters: set[str] = set()
        # This is a Markdown link to the section that describes the common parameters.
        self.common_link = ""

    def add_links(self, text: str) -> str:
        """Make each public name a link to its entry, except in an indented block of code."""

        def link(match: re.Match[str]) -> str:
            name = match[0]
            if name not in self.roles:
                raise ValueError(f"a comment mentions {name}, which the header does not declare")
            return f"{{c:{self.roles[name]}}}`{name}`"

        lines = []
        for line in text.splitlines():
            is_code = line.startswith("    ")
            lines.append(line if is_code else re.sub(PUBLIC_NAME, link, line))
        return "\n".join(lines)

    def write_section(self, comment: Comment) -> list[str]:
        """Return the lines that open a section, with a table of any common parameters."""
        lines = [f"## {comment.title}", "", self.add_links(comment.text), ""]
        if comment.parameters:
            self.common_parameters = comment.parameter_names()
            title = comment.title.lower()
            self.common_link = f"[{title}](#{title.replace(' ', '-')})"
            lines += ["| Parameter | Meaning |", "|---|---|"]
            for names, text in comment.parameters.items():
                lines.append(f"| `{', '.join(names)}` | {self.add_links(text)} |")
        return lines

    def write_declaration(self, comment: Comment, declaration: Declaration) -> list[str]:
        """Return the lines of one directive, and check that each parameter is described."""
        own = comment.parameter_names()
        common = [name for name in declaration.parameters if name not in own]
        undescribed = set(common) - self.common_parameters
        unknown = own - set(declaration.parameters)
        if undescribed or unknown:
            names = ", ".join(sorted(undescribed | unknown))
            raise ValueError(f"{declaration.name} and its comment disagree about: {names}")

        lines = [f"```{{c:{declaration.directive}}} {declaration.signature}", ""]
        lines += [self.add_links(comment.text), ""]
        for own_names, text in comment.parameters.items():
            lines.append(f"- **{', '.join(own_names)}**: {self.add_links(text)}")
        if common:
            lines.append(f"- **{', '.join(common)}**: See the {self.common_link}.")
        if comment.result:
            lines += ["", f"**Returns:** {self.add_links(comment.result)}"]
        return [*lines, "```"]


def generate_reference(header: str) -> str:
    """Return the MyST Markdown for the whole text of a header."""
    entries = parse_header(header)
    writer = Writer(entries)
    lines = []
    for comment, declaration in entries:
        if declaration is None:
            lines += writer.write_section(comment)
        else:
            lines += writer.write_declaration(comment, declaration)
        lines.append("")
    return "\n".join(lines)


def fill_placeholder(app: "Sphinx", page: str, source: list[str]) -> None:
    """Replace `PLACEHOLDER` in a page with the reference.

    Sphinx passes the page's text as the only item of `source`, so that it can be changed in place.
    """
    if PLACEHOLDER in source[0]:
        header = Path(app.srcdir, app.config.c_reference_header)
        app.env.note_dependency(str(header))
        source[0] = source[0].replace(PLACEHOLDER, generate_reference(header.read_text("utf-8")))


def setup(app: "Sphinx") -> dict[str, bool]:
    """Register the extension with Sphinx."""
    app.add_config_value("c_reference_header", default="", rebuild="env")
    app.connect("source-read", fill_placeholder)
    return {"parallel_read_safe": True}
