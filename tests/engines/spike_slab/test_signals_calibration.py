import itertools

import numpy as np
import pytest

from infhs._models.families import FAMILIES
from own_prior import trial

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]


def trials(family, features, replicates):
    cases = itertools.product(features, (0, 0.9, 0.99), range(replicates))
    return np.array([trial(family, 100, p, r, k) for k, (p, r, _) in enumerate(cases)])


def excess(found):
    """Of the mean probability over the fraction that is true, with its standard error. The
    features of one data set err together, so the data sets are the units."""
    count, said, true = found.transpose(2, 0, 1)
    gap = (said - true).sum(axis=0) / count.sum(axis=0)
    return gap, np.linalg.norm(said - true - gap * count, axis=0) / count.sum(axis=0)


@pytest.mark.parametrize("features", [(1, 3, 10), (100,), (2000,)], ids=str)
def test_probabilities_come_true(features):
    gap, error = excess(trials("gaussian", features, 30))
    assert (np.abs(gap) < 0.02 + 3 * error).all()
    assert gap[-1] < 0.05


@pytest.mark.parametrize("family", [x for x in FAMILIES if x != "gaussian"])
def test_other_families_are_not_too_sure(family):
    """They enter through normal sites, so their posterior is not exactly the model's."""
    found = np.vstack([trials(family, (1, 10, 100), 30), trials(family, (2000,), 8)])
    gap, error = excess(found)
    assert (gap < 0.02 + 3 * error).all()
    assert gap[-1] < 0.05
    assert found[:, -1, 0].sum() >= 60
