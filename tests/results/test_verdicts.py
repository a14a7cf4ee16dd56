"""What a result says in words is what its numbers say."""

import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import infhs
from infhs._data.codata.curves import curve_columns
from infhs._results.codata_effects import CodataEffects
from infhs._results.codata_verdicts import verdict_on_codata, verdicts_by_source
from infhs._results.validation import Score, _adding_up


@dataclass
class Effects(CodataEffects):
    codata_names: tuple
    gamma: np.ndarray
    gamma_sd: np.ndarray
    codata_curves: dict = field(default_factory=dict)


@pytest.mark.parametrize(
    ("gamma", "sd", "verdict"),
    [
        (np.log(4), np.log(2) / 1.96, "Effects are about 4 times larger (2 to 8) for known=yes."),
        (-np.log(4), np.log(2) / 1.96, "Effects are about 4 times smaller (2 to 8) for known=yes."),
        (np.log(3e4), np.log(1e4) / 1.96, "Effects are at least 3 times larger for known=yes."),
        (8, 7.5, "Not determined"),
        (0.1, 0.1, "It matters little"),
    ],
)
def test_a_label_gets_the_verdict_that_its_interval_bears(gamma, sd, verdict):
    found = verdicts_by_source(Effects(("known=yes",), np.array([gamma]), np.array([sd])))
    assert found["known"].startswith(verdict)


@pytest.mark.parametrize(
    ("shape", "place"),
    [(np.negative, "low"), (np.positive, "high"), (lambda x: x * x - 1, "both low and high")],
)
def test_a_curve_gets_one_verdict_for_its_three_terms(shape, place):
    x = np.linspace(-2, 2, 21)
    curves = {"p": {"value": x, "gamma": shape(x), "sd": 0 * x + 0.2}}
    effects = Effects(("p", "p (both ends)", "p (wave)"), np.ones(3), np.ones(3) / 5, curves)
    (verdict,) = verdicts_by_source(effects).values()
    assert re.fullmatch(
        rf"Effects are about \S+ times larger \(.*\) at {place} values, such as -?2.", verdict
    )
    assert verdict_on_codata(effects).endswith("depend on 'p'.")


@given(st.floats(-1, 1), st.floats(-0.05, 0.05))
def test_a_gain_is_the_difference_of_the_numbers_beside_it(first, gain):
    said = _adding_up(first, first - gain, Score(gain, gain - 0.1, gain + 0.1))
    with_it, without, adds, *_ = map(float, re.findall(r"-?\d\.\d+", said))
    assert with_it - without == pytest.approx(adds, abs=1e-9)
    assert adds == pytest.approx(gain, abs=0.01)


def test_a_curve_can_be_clear_though_each_term_is_in_doubt():
    x = np.linspace(-2, 2, 21)
    curves = {"p": {"value": x, "gamma": -x, "sd": 0.3 + 3 * (x > 1.5)}}
    effects = Effects(("p", "p (both ends)", "p (wave)"), np.ones(3), np.ones(3), curves)
    assert verdicts_by_source(effects)["p"].endswith("at low values, such as -2.")


def test_a_shared_curve_is_against_the_features_mean_factor():
    values, gamma = np.random.default_rng(0).exponential(size=5000), np.array([-2, -1, 3.0])
    columns, curve = curve_columns(values)
    found, slope = curve.against_mean(gamma)
    assert_allclose(found, curve.basis @ gamma - np.log(np.exp(gamma @ columns).mean()), atol=0.1)
    moved = [curve.against_mean(gamma + 1e-6 * step)[0] for step in np.eye(3)]
    assert_allclose((moved - found).T / 1e-6, slope, atol=1e-4)


def test_a_summary_says_when_the_classes_are_separated():
    X = np.random.default_rng(0).normal(size=(300, 20))
    clean, noisy = (X[:, 0] + X[:, 1] + sd * X[:, -1] > 0 for sd in (0, 1))
    summaries = [infhs.fit(X[:, :-1], y, family="probit").summary() for y in (clean, noisy)]
    assert ["separates the two classes" in x for x in summaries] == [True, False]


def test_useless_covariates_leave_the_coefficients_their_size():
    data = infhs.datasets.simulate(70, 80, n_signals=4, family="probit", seed=4)
    covariates = np.random.default_rng(4).normal(size=(70, 2))
    plain, adjusted = (
        infhs.fit(data.X, data.y, data.codata, family="probit", covariates=x)
        for x in (None, covariates)
    )
    assert_allclose(np.abs(adjusted.coef).max(), np.abs(plain.coef).max(), rtol=0.25)


@pytest.mark.parametrize(
    ("z", "effects", "verdict"),
    [
        (1.9, 1, "Not clearly"),
        (2.5, 1, "Probably"),
        (2.7, 1, "Yes"),
        (3.2, 10, "Probably"),
        (3.4, 10, "Yes"),
    ],
)
def test_codata_surely_helped_where_noise_would_say_so_once_in_a_hundred(z, effects, verdict):
    names = tuple(f"kind={k}" for k in range(effects))
    found = Effects(names, np.eye(effects)[0] * z, np.ones(effects))
    assert verdict_on_codata(found).startswith(verdict)


def test_a_curve_that_dips_far_surely_helped_though_each_term_is_in_doubt():
    x = np.linspace(-2, 2, 21)
    for sd, verdict in ((0.3, "Yes"), (0.6, "Probably")):
        curves = {"p": {"value": x, "gamma": -x, "sd": np.full(21, sd)}}
        effects = Effects(("p", "p (both ends)", "p (wave)"), np.ones(3), np.ones(3), curves)
        assert verdict_on_codata(effects).startswith(verdict)


def test_useless_codata_is_not_said_to_help_and_useful_codata_is():
    for seed in range(10):
        data, rng = infhs.datasets.simulate(100, 300, seed=seed), np.random.default_rng(seed)
        useless = {"score": rng.normal(size=300), "kind": rng.choice(list("abc"), 300)}
        assert not infhs.fit_ep(data.X, data.y, useless).verdicts()[1].startswith("Yes")
    assert infhs.fit_ep(data.X, data.y, data.codata).verdicts()[1].startswith("Yes")


@pytest.mark.filterwarnings("ignore:the chains have not converged")
def test_the_papers_prior_does_not_credit_useless_codata():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(70, 150)), rng.normal(size=70)
    fits = [infhs.fit_vb(X, y, {"z": rng.normal(size=150)}) for _ in range(5)]
    fits += [infhs.fit_gibbs(X, y, [np.ones((150, 1))], draws=200, warmup=200, seed=0)]
    assert sum(len(x.clear_codata()) for x in fits) >= 3
    assert all(x.verdicts()[1].startswith("Not ") for x in fits)
