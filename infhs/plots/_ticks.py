"""Round ticks for an axis that is even in the ranks of its values."""

from collections.abc import Iterator

import numpy as np

from infhs._support.types import Floats

_CHARACTERS = 34  # that fit along half a page
_ENOUGH = 3  # ticks, beyond which none with more digits is added
_MOST_DIGITS = 10


def _label(value: float) -> str:
    """Positions and distances in full, and p-values as they are usually written."""
    if value == 0 or 1e-3 <= abs(value) < 1e9:
        return f"{value:,.{_MOST_DIGITS}g}"
    return np.format_float_scientific(value, trim="-", exp_digits=1)


def _candidates(values: Floats) -> Iterator[list[float]]:
    """From the roundest: 0 and the powers of ten, and then numbers with ever more digits."""
    sizes = values[values != 0]
    powers = 10.0 ** np.round(np.log10(np.abs(sizes)).clip(-300, 300)) * np.sign(sizes)
    yield [0.0, *(float(f"{x:.0e}") for x in powers[::-1])]
    for decimals in range(_MOST_DIGITS):
        yield [float(f"{x:.{decimals}e}") for x in values[::-1]]


def round_ticks(values: Floats) -> dict[str, float]:
    """For rising values that stand at 0, 1, 2 and so on: labels that do not overlap, with their
    places."""
    ticks, character = dict[str, float](), (len(values) - 1) / _CHARACTERS
    # So that distances of up to 999,990 get a tick at 1,000,000.
    low, high = values[0], values[-1] + (values[-1] - values[0]) / 1000
    for candidates in _candidates(values):
        for value in candidates:
            label, at = _label(value), float(np.interp(value, values, np.arange(len(values))))
            if low <= value <= high and all(
                abs(at - place) >= character * ((len(label) + len(other)) / 2 + 1.5)
                for other, place in ticks.items()
            ):
                ticks[label] = at
        if len(ticks) >= _ENOUGH:
            break
    return dict(sorted(ticks.items(), key=lambda tick: tick[1]))
