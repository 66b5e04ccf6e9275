"""One web page with every row's picture, the least confident first."""

import hashlib
import html
import math
import re
from pathlib import Path
from typing import Any

from geoseg._batch.manifest import Entry
from geoseg._batch.report import Outcome
from geoseg.io._errors import one_line
from geoseg.io._segments import listing

NAME = "index.html"

_LONGEST_STEM = 60
_START = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 15px/1.4 system-ui, sans-serif; margin: 1.5rem; overflow-wrap: anywhere }}
main {{ display: flex; flex-wrap: wrap; gap: 1rem; align-items: flex-start }}
figure {{ margin: 0; padding: 0.75rem; border: 1px solid #ccc; border-radius: 6px }}
figcaption {{ width: 0; min-width: 100% }}
img {{ display: block; height: 20rem; min-width: 20rem; max-width: 85vw; object-fit: contain }}
small {{ color: #555 }}
</style>
<h1>{title}</h1>
"""


def picture_name(entry: Entry) -> str:
    """Name a row's picture after its output, in letters that any file system and address take."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(entry.output).name).strip("_")[:_LONGEST_STEM]
    digest = hashlib.sha256(entry.output.encode(errors="backslashreplace")).hexdigest()
    return f"{stem or 'mask'}-{digest[:12]}.png"


def _text(value: object) -> str:
    """Return a user's text as HTML that shows it, whatever it holds."""
    return f"<bdi>{html.escape(one_line(str(value)))}</bdi>" if value != "" else ""


def _confidence(outcome: Outcome) -> float:
    """Return a row's place on the page. One with no confidence comes last."""
    confidence = (outcome.summary or {}).get("confidence")
    return math.inf if confidence is None else float(confidence)


def _figure(outcome: Outcome) -> str:
    entry, confidence = outcome.entry, _confidence(outcome)
    summary: dict[str, Any] = outcome.summary or {}
    rating = "No confidence" if confidence == math.inf else f"Confidence {confidence:.2f}"
    unit = summary["unit"].replace("^2", "²").replace("^3", "³")
    details = [f"line {entry.line}", f"{summary['size']:.7g} {unit}", entry.output]
    details += [listing({each["label"]: each["name"]}) for each in summary.get("labels", ())]
    if not summary.get("converged", True):
        details.append("the solver did not converge")
    picture = picture_name(entry)
    return (
        f'<figure><a href="{picture}"><img src="{picture}" loading="lazy" '
        f'alt="The outline for line {entry.line}"></a>\n'
        f"<figcaption><b>{rating}</b> {_text(entry.image)}<br>\n"
        f"<small>{' · '.join(map(_text, details))}</small></figcaption></figure>"
    )


def _unfinished(outcome: Outcome) -> str:
    entry, cause = outcome.entry, outcome.message or outcome.status
    return f"<li>Line {entry.line}, {_text(entry.image)}: {_text(cause)}</li>"


def encoded(manifest: Path, outcomes: list[Outcome]) -> bytes:
    """Return the page. It has no script, and needs only the pictures beside it."""
    finished = sorted((each for each in outcomes if each.summary), key=_confidence)
    others = [each for each in outcomes if not each.summary]
    parts = [
        _START.format(title=html.escape(one_line(manifest.name))),
        "<p>The least confident masks come first. Markers are green, and anti-markers pink.",
    ]
    if others:
        parts.append(f'<a href="#unfinished">Rows with no mask: {len(others)}.</a>')
    parts += ["</p>", "<main>", *map(_figure, finished), "</main>"]
    if others:
        parts.append('<h2 id="unfinished">Rows with no mask</h2>')
        parts += ["<ul>", *map(_unfinished, others), "</ul>"]
    return "\n".join([*parts, "</html>\n"]).encode()
