"""The words and numbers by which files say that a value is missing."""

import re
from collections.abc import Sequence

import numpy as np

from infhs._data.storage.base import NUMERIC_CODES
from infhs._support.types import Floats

_CODES = frozenset(["", ".", "na", "n/a", "nan", "null", "#n/a", "<na>", "'--"])
# As TCGA and cBioPortal write them.
_BRACKETED = re.compile(
    r"\[(not [a-z ]+|unknown|discrepancy|pending|completed|missing|n/?a)\]", re.IGNORECASE
)
# These can be labels too: "-" is a strand, and "none" a treatment.
_VAGUE = re.compile(
    r"-+|[–—?]+|n\.?[ad]\.?|none|missing|unk(nown)?"
    r"|not[ _](available|applicable|reported|evaluated|assessed|done|determined|known|collected)",
    re.IGNORECASE,
)
_SPREADSHEET_ERROR = re.compile(r"#(NUM!|DIV/0!|VALUE!|REF!|NAME\?|NULL!|SPILL!|CALC!)")
# As surveys write them: 7, 8 and 9, or 97, 98 and 99, and so on.
_HIGH_CODES: list[float] = [10**k - less for k in range(1, 7) for less in (1, 2, 3)]
_HIGH_CODES += [77, 88, 777, 888, 7777, 8888, 99.9, 999.9]


def is_bracketed_code(cell: str) -> bool:
    return _BRACKETED.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    """Whatever else its column holds."""
    return cell.strip().casefold() in _CODES or ("[" in cell and is_bracketed_code(cell))


def is_missing_number(cell: str) -> bool:
    """In a column of numbers."""
    return is_missing(cell) or _VAGUE.fullmatch(cell.strip()) is not None


def first_spreadsheet_error(cells: Sequence[object]) -> int | None:
    """A formula that failed is neither a label nor a value that was never measured."""
    texts = ((k, cell) for k, cell in enumerate(cells) if isinstance(cell, str) and "#" in cell)
    return next((k for k, cell in texts if _SPREADSHEET_ERROR.fullmatch(cell.strip())), None)


def numeric_code(values: Floats) -> float | None:
    """The lowest value, if it is a usual code for a missing one and lies apart from the rest."""
    lowest = np.fmin.reduce(values, initial=np.inf)
    if lowest not in NUMERIC_CODES or not len(rest := values[values > lowest]):
        return None
    if rest.min() >= 0:
        # Small whole numbers could be differences, of which just one is negative.
        lone = np.count_nonzero(values == lowest) == 1 and -lowest < rest.std()
        return None if lone else float(lowest)
    fractions = np.mean(rest != rest.round()) > 0.5
    return float(lowest) if fractions and rest.min() - lowest > 2 * rest.std() else None


def stray_code(values: Floats) -> float | None:
    """The highest value, if it is a usual code for a missing one and far beyond the rest."""
    highest = np.fmax.reduce(values, initial=-np.inf)
    if highest not in _HIGH_CODES:
        return None
    # A survey can have several, such as 8 for "refused" and 9 for "unknown".
    others = [code for code in _HIGH_CODES if highest / 2 < code < highest]
    if len(rest := values[(values < highest) & ~np.isin(values, others)]) < 5:
        return None
    return float(highest) if highest - rest.max() > 2 * np.ptp(rest) > 0 else None
