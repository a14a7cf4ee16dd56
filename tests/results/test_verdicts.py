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
    assert re.fullmatch(rf"Effects are about \S+ times larger \(.*\) at {place} values.", verdict)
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
    assert verdicts_by_source(effects)["p"].endswith("at low values.")


def test_a_shared_curve_is_against_the_features_mean_factor():
    values, gamma = np.random.default_rng(0).exponential(size=5000), np.array([-2, -1, 3.0])
    columns, curve = curve_columns(values)
    found, slope = curve.against_mean(gamma)
    assert_allclose(found, curve.basis @ gamma - np.log(np.exp(gamma @ columns).mean()), atol=0.1)
    moved = [curve.against_mean(gamma + 1e-6 * step)[0] for step in np.eye(3)]
    assert_allclose((moved - found).T / 1e-6, slope, atol=1e-4)


def test_a_summary_says_when_covariates_have_let_the_coefficients_run_off():
    data = infhs.datasets.simulate(70, 80, n_signals=4, family="probit", seed=4)
    covariates = np.random.default_rng(4).normal(size=(70, 2))
    plain, adjusted = (
        infhs.fit(data.X, data.y, data.codata, family="probit", covariates=x)
        for x in (None, covariates)
    )
    assert np.abs(adjusted.coef).max() > 4 * np.abs(plain.coef).max()
    assert ["separates the two classes" in x.summary() for x in (plain, adjusted)] == [False, True]
