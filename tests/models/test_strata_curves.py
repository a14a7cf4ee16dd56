"""What a Cox fit predicts where its strata differ, also from the files of an earlier release."""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import infhs

SAVED = Path(__file__).parents[1] / "saved"
TIMES = np.array([0.1, 0.7, 3.0])


def batches(n, p, shift, effect=0.8, seed=0):
    """Three strata, whose features' means lie `shift` sds apart. Only feature 0 has an effect."""
    rng, stratum = np.random.default_rng(seed), np.arange(n) % 3
    within = rng.normal(size=(n, p))
    time = rng.exponential(size=n) * np.exp(-effect * within[:, 0] - (stratum - 1) / 2)
    y = np.column_stack([time, rng.random(n) < 0.8])
    return within + shift * rng.normal(size=(3, p))[stratum], y, stratum


def breslow(y, stratum, score):
    """Each sample's curve, by counting."""
    time, risk, same = y[:, 0], np.exp(score), stratum[:, None] == stratum
    steps = y[:, 1] / ((same & (time >= time[:, None])) @ risk)
    return np.exp(-risk[:, None] * (same * steps @ (time[:, None] <= TIMES)))


def assert_near_breslow(curves, y, stratum, score):
    """Each stratum's mean curve is within Greenwood's largest standard error, 0.5 / sqrt(n)."""
    for own in (stratum == k for k in np.unique(stratum)):
        gap = (curves - breslow(y, stratum, score))[own].mean(axis=0)
        assert np.abs(gap).max() < 0.5 / np.sqrt(own.sum())


@pytest.mark.parametrize("fit", [infhs.fit_ep, infhs.fit])
@pytest.mark.parametrize("p", [5, 320])
@pytest.mark.parametrize("shift", [0, 3])
def test_curves_are_breslows_also_after_a_selection(fit, p, shift):
    X, y, stratum = batches(300, p, shift)
    result = fit(X, y, family="cox", strata=stratum)
    models = [result, infhs.select_top(result, 1), infhs.select_dss(result, X)]
    for model in models + ([result.signals.select()] if fit is infhs.fit else []):
        curves = model.predict_survival(X, TIMES, strata=stratum)
        assert_near_breslow(curves, y, stratum, model.predict(X))


def test_a_covariate_that_only_repeats_the_strata_changes_no_curve():
    X, y, stratum = batches(150, 4, 0)
    with pytest.warns(infhs.InputWarning, match="constant within each stratum"):
        result = infhs.fit_ep(X, y, family="cox", strata=stratum, covariates=stratum)
    curves = result.predict_survival(X, TIMES, stratum, strata=stratum)
    assert_near_breslow(curves, y, stratum, result.predict(X, stratum))


def test_a_level_without_events_leaves_the_others_curves_alone():
    X, y, stratum = batches(150, 4, 0)
    rare = np.arange(150) == np.argmax(y[:, 0] * (1 - y[:, 1]))
    result = infhs.fit_ep(X, y, family="cox", strata=stratum, covariates=rare * 1.0)
    curves = result.predict_survival(X, TIMES, rare * 1.0, strata=stratum)
    assert_near_breslow(curves, y, stratum, result.predict(X, rare * 1.0))


@pytest.mark.parametrize("seed", range(8))
def test_gaps_in_the_follow_up_leave_the_average_samples_hazard_known(seed):
    X, y, wave = batches(90, 3, 0, seed=seed)
    y[:, 0] += 100 * wave
    result = infhs.fit_ep(X, y, family="cox", entry=100.0 * wave)
    # The intercept is the mean of 14 periods' log hazards, each known from one event or more.
    assert result.intercept_sd < 2 / np.sqrt(14)


def test_how_the_strata_differ_is_no_gain_of_the_features():
    gains = [
        infhs.fit_ep(X, y, family="cox", strata=stratum, standardize=False).held_out_gain
        for X, y, stratum in (batches(150, 5, shift) for shift in (0, 5))
    ]
    assert gains[1] == pytest.approx(gains[0], abs=2)  # which is the least gain that counts


@pytest.mark.parametrize("has_strata", [False, True])
def test_held_out_risk_scores_of_noise_are_at_chance(has_strata):
    """Their intercept once moved against each sample's own outcome."""
    scores = [
        infhs.fit_ep(X, y, family="cox", strata=stratum if has_strata else None).loo_scores
        for X, y, stratum in (batches(60, 80, 0, effect=0, seed=k) for k in range(12))
    ]
    found = np.array([x["concordance"] for x in scores])
    assert abs(found.mean() - 0.5) < 3 * found.std(ddof=1) / np.sqrt(len(found))


@pytest.fixture(scope="module")
def study():
    """The data of the saved fits, which took its first 4 features or all 70."""
    with np.load(SAVED / "strata-data.npz") as data:
        return tuple(data[name] for name in ("X", "y", "age", "stratum"))


def saved_curves(model, study):
    X, _, age, stratum = study
    return model.predict_survival(X[:, : len(model.coef)], TIMES, age, strata=stratum)


@pytest.mark.parametrize("name", ["tall-3.npz", "tall-shared-3.npz", "tall-3.pickle", "wide-3.npz"])
def test_an_earlier_releases_fit_gives_the_corrected_curves(name, study, tmp_path):
    path, (X, y, age, stratum) = SAVED / f"strata-{name}", study
    old = infhs.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    X, curves = X[:, : len(old.coef)], saved_curves(old, study)
    assert_near_breslow(curves, y, stratum, old.predict(X, age))
    # Its evidence was too low as well, so the new fit is given the same weight of no effects.
    refit = partial(infhs.fit_ep, X, y, family="cox", covariates=age, strata=stratum)
    before, now = (logit(max(x.model_weights["no effects"], 1e-9)) for x in (old, refit()))
    new = refit(null_probability=expit(before - now))
    assert new.model_weights == pytest.approx(old.model_weights, abs=0.01)
    assert np.abs(curves - saved_curves(new, study)).max() < 0.5 / np.sqrt(30)
    old.save(tmp_path / "again.npz", training_data=False)
    again = infhs.load(tmp_path / "again.npz").with_training_data(X, age)
    assert_allclose(saved_curves(again, study), curves)


def test_an_earlier_releases_fit_that_holds_too_little_says_so(study):
    old, (X, y, age, stratum) = infhs.load(SAVED / "strata-wide-shared-3.npz"), study
    with pytest.raises(ValueError, match="needs the training data"):
        saved_curves(old, study)
    with pytest.warns(UserWarning, match="earlier release saved this fit with strata"):
        curves = saved_curves(old.with_training_data(X, age), study)
    assert_near_breslow(curves, y, stratum, old.predict(X, age))


def test_named_strata_are_matched_by_name(tmp_path):
    X, y, stratum = batches(150, 3, 0)
    strata = {"late": stratum == 2, "male": np.arange(150) < 70}
    infhs.fit_ep(X, y, family="cox", strata=strata).save(tmp_path / "model.npz")
    model = infhs.select_top(infhs.load(tmp_path / "model.npz"), 1)
    expected = model.predict_survival(X, TIMES, strata=strata)
    assert_allclose(
        model.predict_survival(X, TIMES, strata=dict(reversed(strata.items()))), expected
    )
    with pytest.warns(infhs.InputWarning, match="came from 'late', 'male', and these come from"):
        renamed = model.predict_survival(X, TIMES, strata=dict(enumerate(strata.values())))
    assert_allclose(renamed, expected)


def test_doubt_of_any_effect_leaves_the_samplers_data_alone():
    X, y, _ = batches(60, 80, 0, effect=0.4)
    even, doubtful = (infhs.fit(X, y, family="cox", null_probability=x) for x in (0.5, 0.99))
    assert_allclose(doubtful.sample_sites["y"], even.sample_sites["y"])
    assert doubtful.signals.probability.sum() < even.signals.probability.sum()
