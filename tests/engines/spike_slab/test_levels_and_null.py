"""Findings at another level, and under another prior probability of no effects."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import infhs
from infhs._models.families import FAMILIES


def linked_study(family):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(120, 15)), 10, axis=1) + 0.15 * rng.normal(size=(120, 150))
    return X, FAMILIES[family].simulate(rng, 0.8 * X[:, 0] - 0.6 * X[:, 50], 1.0)


@pytest.mark.parametrize("seed", [None, 3])
@pytest.mark.parametrize("family", ["gaussian", "probit", "cox"])
def test_another_level_changes_the_sets_alone(family, seed, tmp_path):
    X, y = linked_study(family)
    infhs.fit(X, y, family=family, seed=seed).save(tmp_path / "model.npz")
    result = infhs.load(tmp_path / "model.npz")
    narrow, same = (infhs.find_signals(result, X, y, level=x) for x in (0.6, 0.95 - 1e-12))
    assert_array_equal(narrow.probability, result.signals.probability)
    assert_array_equal(narrow.effect, result.signals.effect)
    assert len(same.sets) == len(result.signals.sets) > 0
    assert_array_equal(np.concatenate(same.sets), np.concatenate(result.signals.sets))
    for members in result.signals.sets:
        assert any(set(x) < set(members) for x in narrow.sets)


def test_a_result_of_an_earlier_release_keeps_its_probabilities_too():
    X, y = linked_study("gaussian")
    result = replace(infhs.fit(X, y), sampler_inputs=None)
    narrow = infhs.find_signals(result, X, y, level=0.6)
    assert_array_equal(narrow.probability, result.signals.probability)
    assert len(narrow.sets) >= 2


def test_the_seed_of_the_fit_repeats_its_run():
    X, y = linked_study("probit")
    result = infhs.fit(X, y, family="probit", seed=7)
    again, other = (infhs.find_signals(result, X, y, seed=x).probability for x in (7, 8))
    assert_allclose(again, result.signals.probability, atol=1e-9)
    assert (other != again).any()


def test_a_file_without_training_data_holds_no_outcomes(tmp_path):
    X, y = linked_study("gaussian")
    infhs.fit(X, y).save(tmp_path / "model.npz", training_data=False)
    assert infhs.load(tmp_path / "model.npz").sampler_inputs.observations is None


def findings_of_fit(X, y, **options):
    return infhs.fit(X, y, **options).signals


def findings_of_ep(X, y, **options):
    return infhs.find_signals(infhs.fit_ep(X, y, **options), X, y)


def findings_of_another_run(X, y, **options):
    return infhs.find_signals(infhs.fit(X, y, **options), X, y, seed=1)


@pytest.mark.parametrize("find", [findings_of_fit, findings_of_ep, findings_of_another_run])
@pytest.mark.parametrize("p", [200, 4000])
def test_doubt_removes_weak_findings_and_leaves_strong_ones(find, p):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(60, p)), rng.normal(size=60)
    even, doubtful = (find(X, noise, null_probability=x) for x in (0.5, 0.999))
    assert doubtful.probability.sum() < even.probability.sum() / 5
    assert find(X, 2 * X[:, 0] + noise, null_probability=0.999).probability[0] > 0.99


def test_equal_counts_with_unequal_exposures_have_findings():
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(150, 10)), np.full(150, 2)
    result = infhs.fit_ep(X, y, family="poisson", offset=np.log(rng.gamma(2, size=150)) - X[:, 3])
    assert infhs.find_signals(result, X, y).probability[3] > 0.99
