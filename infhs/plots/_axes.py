"""What the plots have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from infhs._support.optional import require_extra
from infhs._support.terminal import printable
from infhs._support.types import Floats

_LONGEST_LABEL, _WIDTH = 32, 6.4  # characters, and inches


def new_axes(ax: Any, height: float = 3.6, rows: int = 1) -> Any:
    if ax is not None:
        return ax
    pyplot = require_extra("matplotlib.pyplot", "plots")
    return pyplot.subplots(rows, figsize=(_WIDTH, height), layout="constrained", sharex=True)[1]


def shorten(label: str) -> str:
    label, half = printable(label), _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def forest(ax: Any, labels: Sequence[str], centre: Floats, limits: Floats, null: float) -> Any:
    ax = new_axes(ax, 1.3 + 0.22 * len(labels))
    rows = np.arange(len(labels))
    ax.axvline(null, color="0.7", linewidth=0.8)
    ax.hlines(rows, *limits.T, color="C0")
    ax.plot(centre, rows, "o", color="C0", markersize=4)
    ax.set_yticks(rows, [shorten(label) for label in labels], parse_math=False)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    return ax
