"""Numbers such as -999 that stand for missing expression, by the rules for any outcome."""

from pathlib import Path

import numpy as np

from infhs._data.missing import numeric_code, stray_code
from infhs._support.checks import preview
from infhs._support.reporting import note
from infhs._support.types import Floats


def without_missing_codes(expression: Floats, genes: list[str], path: Path) -> Floats:
    """It has a row for each gene."""
    low = np.array([numeric_code(values) or np.nan for values in expression])
    high = np.array([stray_code(values) or np.nan for values in expression])
    for code in np.unique(low[~np.isnan(low)]):
        note(
            f"{path}: {code:g} looks like a code for a missing value, and is read as one in "
            f"{preview([genes[k] for k in np.flatnonzero(low == code)])}; if it is a value, pass "
            "--missing NA"
        )
    for code in np.unique(high[~np.isnan(high)]):
        note(
            f"{path}: {code:g} stands far apart in "
            f"{preview([genes[k] for k in np.flatnonzero(high == code)])}, as a code for a missing "
            f"value does, but is fitted as a number; if it is one, pass --missing {code:g}"
        )
    return np.where(expression == low[:, None], np.nan, expression)
