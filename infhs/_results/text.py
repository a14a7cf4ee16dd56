"""Tables as plain text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from infhs._support.terminal import printable

QUESTIONS = "Does the model predict?", "Did the co-data help?", "Which findings hold?"


class Text(str):
    """A string that a console or notebook shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


def format_cell(value: Any, digits: int = 4) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else printable(str(value))


def round_label(value: float) -> str:
    """A year as it is, a distance in full, and a p-value as it is usually written."""
    if value == 0 or 1e-3 <= abs(value) < 1e9:
        return f"{value:,.10g}" if abs(value) >= 1e4 else f"{value:.10g}"
    return np.format_float_scientific(value, trim="-", exp_digits=1)


def format_table(columns: Mapping[str, Any], max_rows: int) -> str:
    """The first column to the left and the rest to the right. No rows give no text."""
    length = len(next(iter(columns.values())))
    if length == 0:
        return ""
    aligned: list[list[str]] = []
    for name, values in columns.items():
        cells = [name, *map(format_cell, values[:max_rows])]
        width = max(map(len, cells))
        aligned.append([cell.rjust(width) if aligned else cell.ljust(width) for cell in cells])
    lines = ["  ".join(row) for row in zip(*aligned, strict=True)]
    if length > max_rows:
        lines.append(f"... and {length - max_rows} more")
    return "\n".join(lines)


def format_answers(*answers: str) -> str:
    """A line for each of the first `QUESTIONS`."""
    return "\n".join(map("{} {}".format, QUESTIONS, answers))
