"""The web page that shows the overlay of every row of a batch, the least confident first."""

import hashlib
import html
import math
import re
from pathlib import Path

from geoseg._batch.manifest import Entry
from geoseg._batch.report import Outcome
from geoseg._job import Summary
from geoseg.io._errors import one_line
from geoseg.io._segments import listing

FILE_NAME = "index.html"

# An overlay's name has at most this many characters of its mask's name, to keep paths short.
_MAX_STEM_LENGTH = 60
# It also has this many hexadecimal digits of a digest, to tell masks with similar names apart.
_DIGEST_LENGTH = 12

_HEAD = """<!DOCTYPE html>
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


def overlay_name(entry: Entry) -> str:
    """Name a row's overlay after its mask, in characters that suit any file system and URL."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(entry.output).name).strip("_")
    stem = stem[:_MAX_STEM_LENGTH] or "mask"
    digest = hashlib.sha256(entry.output.encode(errors="backslashreplace")).hexdigest()
    return f"{stem}-{digest[:_DIGEST_LENGTH]}.png"


def encode(manifest: Path, outcomes: list[Outcome]) -> bytes:
    """Return the contents of the page. It has no script, and needs only the overlays beside it."""
    finished = [(outcome.entry, outcome.summary) for outcome in outcomes if outcome.summary]
    finished.sort(key=lambda pair: _confidence_for_sorting(pair[1]))
    unfinished = [outcome for outcome in outcomes if not outcome.summary]

    parts = [
        _HEAD.format(title=html.escape(one_line(manifest.name))),
        "<p>The least confident masks come first. Markers are green, and anti-markers pink.",
    ]
    if unfinished:
        parts.append(f'<a href="#unfinished">Rows with no mask: {len(unfinished)}.</a>')
    parts += ["</p>", "<main>"]
    parts += [_figure(entry, summary) for entry, summary in finished]
    parts.append("</main>")
    if unfinished:
        parts += ['<h2 id="unfinished">Rows with no mask</h2>', "<ul>"]
        parts += [_list_item(outcome) for outcome in unfinished]
        parts.append("</ul>")
    parts.append("</html>\n")
    return "\n".join(parts).encode()


def _confidence_for_sorting(summary: Summary) -> float:
    """Return a mask's confidence, or infinity if it has none, so that such a mask comes last."""
    confidence = summary.get("confidence")
    return math.inf if confidence is None else float(confidence)


def _figure(entry: Entry, summary: Summary) -> str:
    """Return the HTML of a finished row: its overlay and a caption."""
    confidence = summary.get("confidence")
    heading = "No confidence" if confidence is None else f"Confidence {confidence:.2f}"
    unit = summary["unit"].replace("^2", "²").replace("^3", "³")
    details = [f"line {entry.line}", f"{summary['size']:.7g} {unit}", entry.output]
    details += [listing({part["label"]: part["name"]}) for part in summary.get("labels", ())]
    if not summary.get("converged", True):
        details.append("the solver did not converge")
    overlay = overlay_name(entry)
    return (
        f'<figure><a href="{overlay}"><img src="{overlay}" loading="lazy" '
        f'alt="The outline for line {entry.line}"></a>\n'
        f"<figcaption><b>{heading}</b> {_escape(entry.image)}<br>\n"
        f"<small>{' · '.join(map(_escape, details))}</small></figcaption></figure>"
    )


def _list_item(outcome: Outcome) -> str:
    """Return the HTML of a row that has no mask, with the cause."""
    entry = outcome.entry
    cause = outcome.message or outcome.status
    return f"<li>Line {entry.line}, {_escape(entry.image)}: {_escape(cause)}</li>"


def _escape(text: str) -> str:
    """Return HTML that shows a user's text literally."""
    if not text:
        return ""
    # <bdi> keeps a right-to-left name from reordering the words around it.
    return f"<bdi>{html.escape(one_line(text))}</bdi>"
