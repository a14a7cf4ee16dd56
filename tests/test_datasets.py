import numpy as np
import pytest

from infhs.datasets import simulate


@pytest.mark.parametrize(
    ("scheme", "signals", "nulls"), [("G2", 20, 80), ("G3", 20, 10), ("G4", 30, 0)]
)
def test_schemes_mark_the_papers_counts(scheme, signals, nulls):
    data = simulate(50, 500, scheme=scheme, seed=0)
    group = data.codata["group"]
    assert (group[data.support].sum(), group.sum()) == (signals, signals + nulls)


def test_schemes_share_their_data():
    none, random = (simulate(50, 500, scheme=scheme, seed=1) for scheme in ("G0", "G1"))
    assert np.array_equal(none.y, random.y)
    assert np.array_equal(none.codata, [np.ones((500, 1))])
    assert random.codata["group"].sum() == 100


def test_blocks_have_the_correlation_asked_for():
    data = simulate(5000, 6, correlation=0.9, block_size=3, family="probit", seed=0)
    expected = 0.9 * np.kron(np.eye(2), np.ones((3, 3))) + 0.1 * np.eye(6)
    np.testing.assert_allclose(np.corrcoef(data.X.T), expected, atol=0.05)
    assert set(data.y) == {0, 1}
