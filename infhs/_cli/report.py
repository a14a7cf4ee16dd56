"""One HTML page, with its pictures inside it."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from importlib.util import find_spec
from typing import Any

from infhs import plots
from infhs._results.base import Result
from infhs._results.selection import Selection
from infhs._results.text import format_cell
from infhs._support.reporting import note
from infhs._support.terminal import printable

_TOP = 20
_MOST_ROWS = 200
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .7rem; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere }
img { width: 640px; max-width: 100% } pre { overflow-x: auto } .warning { color: #a40000 }
"""


def _table(columns: Mapping[str, Any]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    rows = [
        "".join(f"<td>{escape(format_cell(cell))}</td>" for cell in row)
        for row in zip(*(values[:_MOST_ROWS] for values in columns.values()), strict=True)
    ]
    hidden = len(next(iter(columns.values()))) - len(rows)
    body = "".join(f"<tr>{row}</tr>\n" for row in [head, *rows])
    return f"<table>{body}</table>" + (f"<p>… and {hidden:,} more</p>" if hidden else "")


def _picture(draw: Callable[..., Any], caption: str, rows: int = 10) -> str:
    if find_spec("matplotlib") is None:
        return ""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(6.4, 1.3 + 0.22 * rows), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(ax=figure.subplots())
        figure.savefig(image, format="png", dpi=140)
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{caption}" src="data:image/png;base64,{data}">'


def report_html(
    result: Result, selection: Selection | None, outcome: str, cautions: list[str]
) -> bytes:
    if find_spec("matplotlib") is None:
        note("the report has no pictures; install matplotlib, or infhs's 'plots' extra")
    top = result.ranking()[:_TOP]
    parts = [f"<h1>infhs report</h1><p>{escape(outcome)}</p>"]
    parts += [f'<p class="warning">{escape(printable(text))}</p>' for text in cautions]
    parts += [f"<pre>{escape(result.summary(0))}</pre>", "<h2>Features</h2>"]
    parts += [_picture(partial(plots.plot_coefficients, result, _TOP), "Coefficients", len(top))]
    parts += [_table(result.table(features=top))]
    if effects := min(len(result.codata_names), _TOP):
        parts += ["<h2>Co-data</h2>"]
        parts += [_picture(partial(plots.plot_codata, result, _TOP), "Co-data effects", effects)]
        parts += [_table(result.codata_table())]
    if selection is not None:
        parts += [f"<h2>Selection</h2><p>{escape(selection.summary().splitlines()[0])}</p>"]
        if selection.path is not None:
            parts += [_picture(partial(plots.plot_dss_path, selection), "DSS path")]
        parts += [
            _table({"feature": selection.selected_names, "coef": selection.coef[selection.support]})
        ]
    parts += [
        "<h2>Convergence</h2>",
        _picture(partial(plots.plot_convergence, result), "Convergence"),
    ]
    head = f'<meta charset="utf-8"><title>infhs report</title><style>{_STYLE}</style>'
    body = "\n".join(parts)
    page = f'<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>'
    return f"<!DOCTYPE html>\n{page}\n".encode()
