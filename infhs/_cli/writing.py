"""Tables as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from infhs._support.terminal import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.startswith(_FORMULA_STARTS) + printable(cell)


def csv_text(columns: Mapping[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    cells = (x.tolist() if isinstance(x, np.ndarray) else x for x in columns.values())
    writer.writerows(zip(*(map(_inert, column) for column in cells), strict=True))
    return text.getvalue()


def csv_bytes(columns: Mapping[str, Any]) -> bytes:
    text = csv_text(columns)
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
