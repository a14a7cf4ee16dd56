"""The pieces of an HTML page that has its pictures inside it."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any

from infhs._results.text import format_cell
from infhs._support.reporting import note
from infhs._support.terminal import printable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 50rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { margin: 2.2rem 0 .4rem; border-bottom: 1px solid #ddd }
.table { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; border-bottom: 1px solid #e4e4e4; text-align: right }
th:first-child, td:first-child { text-align: left; padding-left: 0; overflow-wrap: anywhere }
img { width: 640px; max-width: 100% } code { overflow-wrap: anywhere }
.answer { border-left: 5px solid #999; background: #f5f5f5; padding: .5rem .9rem; margin: .6rem 0 }
.answer b { display: block } .yes { border-color: #1b7f3b } .doubt { border-color: #c98a00 }
.warning { color: #a40000 } .terms { color: #555; font-size: .9em; margin: .3rem 0 }
"""


def escape(text: object) -> str:
    return html.escape(printable(str(text)))


def paragraph(text: object, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>'


def terms(definitions: Mapping[str, str]) -> str:
    lines = (f"<i>{escape(term)}</i>: {escape(meaning)}" for term, meaning in definitions.items())
    return f'<p class="terms">{"<br>".join(lines)}</p>'


def bullets(items: Mapping[str, str], most: int) -> str:
    lines = [f"<b>{escape(name)}</b>: {escape(text)}" for name, text in items.items()]
    lines = lines[:most] + [f"… and {len(lines) - most:,} more"] * (len(lines) > most)
    return f"<ul>{''.join(f'<li>{line}</li>' for line in lines)}</ul>"


def table(columns: Mapping[str, Any], most_rows: int = 50) -> str:
    """Nothing if it has no rows."""
    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    rows = [
        "".join(f"<td>{escape(format_cell(cell, 3))}</td>" for cell in row)
        for row in zip(*(values[:most_rows] for values in columns.values()), strict=True)
    ]
    hidden = len(next(iter(columns.values()))) - len(rows)
    body = "".join(f"<tr>{row}</tr>\n" for row in [head, *rows])
    more = paragraph(f"… and {hidden:,} more") if hidden else ""
    return f'<div class="table"><table>{body}</table></div>{more}' if rows else ""


def picture(draw: Callable[..., Any], caption: str, height: float = 3.2) -> str:
    """Nothing without matplotlib."""
    if find_spec("matplotlib") is None:
        note("the report has no pictures; install matplotlib, or infhs's 'plots' extra")
        return ""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(6.4, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(ax=figure.subplots())
        figure.savefig(image, format="png", dpi=140)
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'


def provenance(run: str, command: str, files: dict[str, object], cautions: list[str]) -> list[str]:
    notes = [x for x in cautions if not x.startswith("Warning")]
    items = "".join(
        f"<li>{escape(x)}</li>" for x in [*(f"{k}: {x}" for k, x in files.items()), *notes]
    )
    return [
        "<h2>How this was made</h2>",
        paragraph(run),
        f"<p><code>{escape(command)}</code></p>",
        f"<ul>{items}</ul>",
    ]


def page(title: str, parts: list[str]) -> bytes:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    body = "\n".join(filter(None, parts))
    html_text = f'<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>'
    return f"<!DOCTYPE html>\n{html_text}\n".encode()
