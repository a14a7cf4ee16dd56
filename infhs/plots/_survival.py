"""Kaplan and Meier's curves by predicted risk."""

from dataclasses import replace
from typing import Any

import numpy as np

from infhs._data.leaks import ranks
from infhs._data.outcome import Response
from infhs._models.families.risk_sets import RiskSets, risk_sets_of
from infhs._support.types import Floats, Indices

_GROUPS = {"low risk": "C0", "middle": "C2", "high risk": "C3"}
_TABLE_TOP, _ROW_HEIGHT = 42, 12  # in points below the axis


def _thirds(response: Response, risk: Floats) -> Indices:
    """Within each stratum, as only there are risks compared."""
    third = np.empty(len(risk), np.int64)
    for rows in (x.rows for x in risk_sets_of(response)):
        third[rows] = ranks(risk[rows]) * len(_GROUPS) // len(rows)
    return third


def _curve(ax: Any, group: Response, colour: str, label: str) -> None:
    time, sets = group.values, RiskSets(group, np.arange(len(group.values)))
    survival = np.append(1, np.cumprod(1 - sets.nelson_aalen()))
    times = np.concatenate([[0], sets.times, [time.max()]])
    ax.step(times, np.append(survival, survival[-1]), where="post", color=colour, label=label)
    censored = sets.event == 0
    ax.plot(time[censored], survival[sets.end[censored]], "|", color=colour, markersize=6)


def _write_below(ax: Any, text: str, time: float | None, row: int, **style: Any) -> None:
    """At that time, or as the row's heading."""
    x, place, shift = (0, "axes fraction", -18) if time is None else (time, "data", 0)
    ax.annotate(
        text,
        (x, 0),
        (shift, -_TABLE_TOP - _ROW_HEIGHT * row),
        xycoords=(place, "axes fraction"),
        textcoords="offset points",
        ha="right" if time is None else "center",
        fontsize=9,
        annotation_clip=False,
        **style,
    )


def draw_survival(ax: Any, response: Response, risk: Floats) -> None:
    """The numbers at risk stand below the axis, and serve as the legend."""
    third, last = _thirds(response, risk), response.values.max()
    ax.set(xlim=(0, 1.03 * last), ylim=(0, 1.03), xlabel="time (a tick marks a censored sample)")
    ax.locator_params(axis="x", nbins=7)
    ticks = [x for x in ax.get_xticks() if 0 <= x <= 1.03 * last]
    _write_below(ax, "at risk", None, 0)
    for row, k in enumerate(np.unique(third), 1):
        name, colour = list(_GROUPS.items())[k]
        group = replace(response.take(third == k), stratum=None)
        _curve(ax, group, colour, name)
        _write_below(ax, name, None, row, color=colour)
        for time in ticks:
            count = np.count_nonzero((group.late_entry() < time) & (time <= group.values))
            _write_below(ax, str(count), time, row, color=colour)
    within = " within strata" * (response.stratum is not None)
    ax.set(ylabel="fraction without an event", title=f"Survival by third of predicted risk{within}")
