"""Round ticks for an axis that is spaced by the ranks of its values."""

import numpy as np

from infhs._results.text import round_label
from infhs._support.types import Floats

_WIDEST_GAP = 0.4  # of the axis. A wider one gets a tick that is less round
_MOST_DIGITS = 10


def round_ticks(values: Floats, characters: int) -> dict[str, float]:
    """For rising values that stand at 0, 1, 2 and so on: labels with their places. They do not
    overlap on an axis that is that many characters long."""
    ticks, last = dict[str, float](), len(values) - 1
    # So that distances of up to 999,990 get a tick at 1,000,000.
    high = values[-1] + (values[-1] - values[0]) / 1000

    def add(value: float) -> None:
        label, at = round_label(value), float(np.interp(value, values, np.arange(len(values))))
        if values[0] <= value <= high and all(
            abs(at - place) * characters >= last * ((len(label) + len(other)) / 2 + 1.5)
            for other, place in ticks.items()
        ):
            ticks[label] = at

    sizes = values[values != 0][::-1]
    powers = 10.0 ** np.round(np.log10(np.abs(sizes)).clip(-300, 300)) * np.sign(sizes)
    for value in (0.0, *powers):
        add(float(f"{value:.0e}"))
    for decimals in range(_MOST_DIGITS):
        edges = np.array([0, *sorted(ticks.values()), last])
        for k in np.flatnonzero(np.diff(edges) > _WIDEST_GAP * last):
            for value in values[int(edges[k]) : int(edges[k + 1]) + 1][::-1]:
                add(float(f"{value:.{decimals}e}"))
    return dict(sorted(ticks.items(), key=lambda tick: tick[1]))
