import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from infhs._data.codata.curves import curve_columns
from infhs.plots._ticks import round_ticks

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (
            RNG.integers(1, 10**6, 300_000),
            ["10", "1000", "100,000", "500,000", "900,000", "1,000,000"],
        ),
        (RNG.normal(size=2000), ["-1", "0", "1"]),
        (np.array([1990, 2000, 2010]), ["1990", "2000", "2010"]),
        (np.arange(3), ["0", "1", "2"]),
    ],
)
def test_they_are_round(values, labels):
    assert list(round_ticks(curve_columns(values * 1.0)[1].values, 64)) == labels


@given(
    st.lists(st.floats(-1e30, 1e30, allow_subnormal=False), min_size=3, max_size=60, unique=True)
)
def test_each_stands_where_its_value_lies(values):
    values = np.sort(values)
    ticks = round_ticks(values, 32)
    assert ticks
    for label, at in ticks.items():
        value = float(label.replace(",", ""))
        assert at == pytest.approx(np.interp(value, values, np.arange(len(values))))
