from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning

import infhs
from common import tuned
from infhs._engines.spike_slab.tuning import SpikeSlabTuning
from infhs._models.families import FAMILIES
from infhs.datasets import simulate


def with_a_twin(seed, n=150, p=60, r=0.99):
    """Feature 0 has the effect, and 1 is nearly the same."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    X[:, 1] = r * X[:, 0] + np.sqrt(1 - r * r) * X[:, 1]
    return X, 0.7 * X[:, 0] + rng.normal(size=n)


def find(X, y, codata=None, **options):
    return infhs.find_signals(infhs.fit_ep(X, y, codata, **options), X, y)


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
    # Both copies may hold an effect, and a run of the usual length errs by 0.005.
    long_run = {"fewest_scans": 10_000}
    data = simulate(100, 400, n_signals=15, seed=0)
    strongest, unmarked = np.abs(data.coef).argmax(), np.flatnonzero(data.codata["group"] == 0)
    copy = np.setdiff1d(unmarked, data.support)[0]
    data.X[:, copy], data.codata["group"][strongest] = data.X[:, strongest], 1
    probability = tuned.fit(data.X, data.y, data.codata, tuning=long_run).signals.probability
    assert probability[strongest] > 0.9 > 0.1 > probability[copy]


def test_a_small_marked_group_is_not_taken_on_trust():
    marked, probabilities = {"marked": np.arange(200) < 4}, []
    for rng in map(np.random.default_rng, range(10)):
        X = rng.normal(size=(100, 200))
        probabilities.append(
            find(X, X[:, :3].sum(axis=1) + rng.normal(size=100), marked).probability[3]
        )
    assert np.mean(probabilities) < 0.35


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


@pytest.mark.parametrize("r", [0.9, 0.99])
def test_one_effect_among_ten_linked_features_gives_one_true_set(r):
    found = []
    for rng in map(np.random.default_rng, range(20)):
        X = np.sqrt(r) * rng.normal(size=(400, 1)) + np.sqrt(1 - r) * rng.normal(size=(400, 10))
        signals = find(X, 0.6 * X[:, 4] + rng.normal(size=400))
        assert (signals.set_probability >= 0.95).all()
        found += [4 in members for members in signals.sets]
    assert 18 <= len(found) <= 21
    assert stats.binom.cdf(sum(found), len(found), 0.95) > 0.01


def test_two_effects_in_one_block_get_a_set_each():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(600, 2)) + 1.5 * rng.normal(size=(600, 1)), 6, axis=1)
    X += 0.1 * rng.normal(size=X.shape)
    sets = find(X, (X[:, 0] + X[:, 6]) / 3 + rng.normal(size=600)).sets
    assert sorted({*members // 6} for members in sorted(sets, key=min)) == [{0}, {1}]


@pytest.mark.parametrize("p", [1, 2, 5])
def test_every_one_of_a_few_features_can_have_an_effect(p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, p))
    signals = find(X, X.sum(axis=1) + rng.normal(size=80))
    assert signals.probability.min() > 0.95
    assert len(signals.sets) == p


def test_the_diabetes_data_have_their_known_effects():
    data = load_diabetes(as_frame=True)
    model = infhs.InfHSRegressor(selection="fdr").fit(data.data, data.target)
    assert {"bmi", "s5", "bp"} <= set(model.selection_.selected_names)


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


@pytest.mark.parametrize("p", [8, 90], ids=["tall", "wide"])
def test_another_order_or_other_covariates_are_refused(p):
    rng = np.random.default_rng(0)
    X, (y, age) = stats.zscore(rng.normal(size=(40, p))), rng.normal(size=(2, 40))
    fit, swapped = infhs.fit_ep(X, y, covariates=age), [1, 0, *range(2, p)]
    for other in (rng.permutation(X), X[:, ::-1], X[:, swapped]):
        with pytest.raises(ValueError, match="this X differs"):
            infhs.find_signals(fit, other, y, covariates=age)
    for other in (age[::-1], age + 1):
        with pytest.raises(ValueError, match="covariates differs"):
            infhs.find_signals(fit, X, y, covariates=other)
    single = infhs.find_signals(fit, X.astype(np.float32), y, covariates=age)
    assert_allclose(
        single.probability, infhs.find_signals(fit, X, y, covariates=age).probability, atol=0.05
    )


def test_a_file_of_an_earlier_format_is_checked_too():
    X, y = with_a_twin(0, n=40)
    old = replace(infhs.fit_ep(X, y), design_digest=None)
    assert infhs.find_signals(old, X, y).probability[:2].sum() > 0.5
    with pytest.raises(ValueError, match="not the training data"):
        infhs.find_signals(old, X[::-1], y)


def test_signals_are_named_saved_and_drawn(tmp_path):
    X, y = with_a_twin(0)
    signals = find(pd.DataFrame(X).add_prefix("snp"), y)
    signals.save(tmp_path / "signals.npz")
    copy = infhs.load(tmp_path / "signals.npz")
    assert copy.summary() == signals.summary()
    assert "snp0" in copy.set_table()["features"][0]
    assert_array_equal(copy.probability, signals.probability)
    assert infhs.plots.plot_signals(copy).has_data()


@pytest.mark.filterwarnings("ignore:the spike-and-slab sampler did not converge")
def test_a_run_goes_on_until_its_chains_agree_and_warns_if_it_may_not(monkeypatch):
    """With 30 effects in 100 samples, a chain often stays for long with one set of them. The
    longer run settles over half of those fits, and which they are depends on the processor."""
    short = SpikeSlabTuning(most_doublings=0)
    for module in ("averaging.run", "spike_slab.find"):
        monkeypatch.setattr(f"infhs._engines.{module}.SpikeSlabTuning", lambda: short)
    studies = (simulate(100, 1000, seed=seed) for seed in range(80))
    hard = list(islice((x for x in studies if not infhs.fit(x.X, x.y).converged), 20))
    with pytest.warns(ConvergenceWarning, match="another seed"):
        result = infhs.fit(hard[0].X, hard[0].y)
    with pytest.warns(ConvergenceWarning, match="another seed"):
        infhs.find_signals(result, hard[0].X, hard[0].y, seed=0)
    monkeypatch.undo()
    assert sum(infhs.fit(x.X, x.y).converged for x in hard) >= 5


@pytest.mark.parametrize("difference", [0, 0.02])
def test_copies_that_are_selected_together_share_their_effect(difference):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1100, 50))
    X[:, 1] = X[:, 0] + difference * rng.normal(size=1100)
    y = 2 * X[:, 0] + X[:, 2:10].sum(axis=1) + rng.normal(size=1100)
    selection = infhs.fit(X[:100], y[:100]).signals.select(fdr=0.6)
    assert {0, 1} <= set(selection.support)
    assert selection.coef[:2].sum() == pytest.approx(2, abs=0.35)


def test_an_empty_selection_points_to_the_sets():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 30))
    X[:, :8] = X[:, :1]
    selection = infhs.fit(X, X[:, 0] + rng.normal(size=100)).signals.select()
    assert len(selection.support) == 0
    assert "see the credible sets" in selection.summary()


@pytest.mark.parametrize("seed", range(3))
def test_no_chain_is_trapped_with_the_most_effects_where_every_feature_has_one(seed):
    data = simulate(150, 200, n_signals=200, correlation=0.8, seed=seed)
    result = infhs.fit(data.X, data.y)
    assert result.converged
    assert result.signals.probability.sum() < 20


@pytest.mark.parametrize("shape", [(60, 3000), (530, 700), (900, 400)])
def test_the_chains_and_their_shared_couplings_give_the_same_bits_on_any_threads(shape):
    data = simulate(*shape, n_signals=8, correlation=0.8, seed=0)
    one, many = (infhs.fit(data.X, data.y, data.codata, n_threads=k) for k in (1, 3))
    for field in ("coef", "coef_sd", "inclusion", "loo"):
        np.testing.assert_array_equal(getattr(one, field), getattr(many, field))
    assert [x.tolist() for x in one.signals.sets] == [x.tolist() for x in many.signals.sets]
