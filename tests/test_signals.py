import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import infhs
from infhs._core.runtime.team import Team
from infhs._families import FAMILIES
from infhs._selection.signals import sampler
from infhs._selection.signals.placement import placement_of
from infhs.datasets import simulate


def with_a_twin(seed, n=150, p=60, r=0.99):
    """Feature 0 has the effect, and 1 is nearly the same."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    X[:, 1] = r * X[:, 0] + np.sqrt(1 - r * r) * X[:, 1]
    return X, 0.7 * X[:, 0] + rng.normal(size=n)


def find(X, y, codata=None, **options):
    return infhs.find_signals(infhs.fit_ep(X, y, codata, **options), X, y)


@pytest.mark.parametrize("freedom", [0, 12])
def test_probabilities_are_those_of_enumerating_every_model(freedom):
    rng, n, p, slots = np.random.default_rng(0), 12, 4, 2
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    y, eigenvalues = 0.6 * X[:, 0] + rng.normal(size=n), rng.exponential(size=n)
    levels, level_prior = np.array([0, 1.0]), np.array([0.6, 0.4])
    placement = placement_of(np.zeros(p), np.arange(p), 0)
    model = sampler.SparseModel(X, y, eigenvalues, levels, level_prior, freedom, placement)
    chain = sampler.EffectSampler(model, np.empty(0, np.int64), rng, Team())
    chain.place, chain.size, chain.most = chain.place[:slots], chain.size[:slots], slots
    chain._update_placement()
    chain._update_dense([0, 1])
    chain.run(8000, record=True)

    members, log_posterior = [], []
    options = [None, *itertools.product(range(p), range(len(sampler.SIZES)))]
    for level, state in itertools.product(range(2), itertools.product(options, repeat=slots)):
        used = [x for x in state if x]
        if len({j for j, _ in used}) < len(used):
            continue
        K, prior = np.diag(1 + levels[level] * eigenvalues), np.log(level_prior[level])
        for k, (j, size) in enumerate(used):
            K += chain.all_sizes[level, size] * np.outer(X[:, j], X[:, j])
            urn = sampler.SIZE_PRIOR + np.bincount([x for _, x in used[:k]], minlength=8)
            prior += chain.log_birth[k] + np.log(urn[size] / urn.sum() / p)
        quadratic = y @ np.linalg.solve(K, y)
        misfit = freedom * np.log(quadratic) if freedom else quadratic
        log_posterior.append(prior - (np.linalg.slogdet(K)[1] + misfit) / 2)
        members.append(np.isin(np.arange(p), [j for j, _ in used]))
    exact = special.softmax(log_posterior) @ members
    assert exact.max() > 0.2
    assert_allclose(chain.swaps.sum(axis=0) / chain.scans, exact, atol=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_finds_its_effects(family):
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(200, 250)), rng.normal(size=200)
    eta = X[:, 3] - X[:, 7] + age
    y = eta + rng.normal(size=200)
    if family == "cox":
        y = np.column_stack([rng.exponential(np.exp(-eta)), rng.random(200) < 0.8])
    elif family == "poisson":
        y = rng.poisson(np.exp(eta / 2))
    elif FAMILIES[family].has_classes:
        y = y > 0
    fit = infhs.fit_ep(X, y, family=family, covariates=age)
    signals = infhs.find_signals(fit, X, y, covariates=age)
    assert sorted(x.tolist() for x in signals.sets[:2]) == [[3], [7]]
    assert_allclose(signals.effect[[3, 7]], fit.coef[[3, 7]], rtol=0.3)


@pytest.mark.parametrize("p", [20, 300, 2500], ids=["tall", "wide", "screened"])
def test_copies_share_a_set_and_its_probability(p):
    X, y = with_a_twin(0, p=p, r=1)
    X[:, 2] = 5
    signals = find(X, y)
    assert sorted(signals.sets[0]) == [0, 1]
    assert_allclose(signals.probability[:3], [0.5, 0.5, 0], atol=0.06)
    assert_allclose(signals.purity[0], 1)


def test_codata_tells_copies_apart():
    data = simulate(100, 400, n_signals=15, seed=0)
    strongest, unmarked = np.abs(data.coef).argmax(), np.flatnonzero(data.codata["group"] == 0)
    copy = np.setdiff1d(unmarked, data.support)[0]
    data.X[:, copy], data.codata["group"][strongest] = data.X[:, strongest], 1
    probability = find(data.X, data.y, data.codata).probability
    assert probability[strongest] > 0.9 > 0.1 > probability[copy]


def test_sets_and_intervals_are_not_sure_of_the_wrong_twin():
    covered, held = [], []
    for seed in range(30):
        X, y = with_a_twin(seed)
        fit = infhs.fit_ep(X, y)
        limits, truth = fit.interval()[:2], np.array([0.7, 0])
        held += ((limits[:, 0] < truth) & (truth < limits[:, 1]))[limits.prod(axis=1) > 0].tolist()
        covered += [0 in x for x in infhs.find_signals(fit, X, y).sets]
    assert len(covered) >= 27
    assert held.count(False) <= 3
    assert stats.binom.cdf(sum(covered), len(covered), 0.95) > 0.01


def test_noise_gives_no_findings():
    found = np.zeros(3)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(60, 200)), rng.normal(size=60)
        fit = infhs.fit_ep(X, y)
        signals, dss = infhs.find_signals(fit, X, y), infhs.select_dss(fit, X)
        found += [len(x) > 0 for x in (signals.sets, signals.select().support, dss.support)]
        assert len(dss.support) or "no better than the intercept" in dss.summary()
    assert found.max() <= stats.binom.ppf(0.99, 20, 0.05)


def test_selection_is_the_longest_list_within_the_rate():
    data = simulate(80, 200, n_signals=12, seed=0)
    signals = find(data.X, data.y, data.codata)
    for fdr in (0.01, 0.05, 0.2):
        kept = signals.select(fdr).support
        false, following = 1 - signals.probability[kept], 1 - np.delete(signals.probability, kept)
        assert false.mean() <= fdr
        assert following.min() >= 0.5 or np.append(false, following.min()).mean() > fdr


def test_estimators_and_many_fits_select_by_it():
    data = simulate(80, 100, n_signals=4, seed=0)
    expected = find(data.X, data.y).select(0.05).support
    model = infhs.InfHSRegressor(selection="fdr", fdr=0.05).fit(data.X, data.y)
    fits = infhs.fit_many({"a": (data.X, data.y, None)}, selection="fdr", fdr=0.05, n_jobs=1)
    assert_array_equal(model.selection_.support, expected)
    assert_array_equal(fits.selections["a"].support, expected)


def test_other_data_than_the_fits_are_refused():
    X, y = with_a_twin(0)
    fit = infhs.fit_ep(X, y)
    for other, name in (((X + 1, y), "X"), ((X[1:], y[1:]), "X"), ((X, y[::-1]), "y")):
        with pytest.raises(ValueError, match=f"this {name} differs"):
            infhs.find_signals(fit, *other)
    with pytest.raises(TypeError, match="fit_ep"):
        infhs.find_signals(infhs.fit_vb(X, y), X, y)


def test_signals_are_named_saved_and_drawn(tmp_path):
    X, y = with_a_twin(0)
    signals = find(pd.DataFrame(X).add_prefix("snp"), y)
    signals.save(tmp_path / "signals.npz")
    copy = infhs.load(tmp_path / "signals.npz")
    assert copy.summary() == signals.summary()
    assert "snp0" in copy.set_table()["features"][0]
    assert_array_equal(copy.probability, signals.probability)
    assert infhs.plots.plot_signals(copy).has_data()
