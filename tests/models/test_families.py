"""Survival, counts and heavy tails, against statsmodels, mpmath and an exact sampler."""

import io

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import r2_score
from sklearn.model_selection import cross_val_score

import infhs
from engines import ENGINES, short_chains_may_warn
from exact_sampler import posterior_moments
from infhs import InputWarning, ScalePrior, fit_ep
from infhs._models.families.poisson import tilt_counts
from infhs.datasets import simulate
from outcomes import concordance

pytestmark = short_chains_may_warn
SURVIVAL = simulate(60, 80, n_signals=3, family="cox", n_test=20, seed=0)
TIME, EVENT = SURVIVAL.y.T


def censored(rng, predictor, ties=False):
    time, limit = (
        rng.exponential(size=len(predictor)) * np.exp(-predictor),
        rng.exponential(2, len(predictor)),
    )
    seen = np.minimum(time, limit)
    return np.column_stack([np.ceil(5 * seen) if ties else seen, time < limit])


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("effect", [0.3, 2])
def test_cox_on_covariates_alone_agrees_with_statsmodels(effect, ties):
    rng = np.random.default_rng(0)
    C = rng.normal(size=(300, 3)) * [1, 10, 1] + 5
    y = censored(rng, (C - 5) @ [effect, -0.05, 0], ties)
    fit = fit_ep(np.empty((300, 0)), y, family="cox", covariates=C)
    model = sm.PHReg(y[:, 0], C, y[:, 1]).fit()
    assert np.abs((fit.covariate_coef - model.params) / model.bse).max() < 0.1
    assert_allclose(fit.covariate_sd, model.bse, rtol=0.03)
    times = np.quantile(y[:, 0], [0.3, 0.6])
    at_risk = (y[:, :1] >= y[:, 0]).T @ np.exp(C @ model.params)
    hazard = (y[:, 0] <= times[:, None]) @ (y[:, 1] / at_risk)
    expected = np.exp(-np.outer(np.exp(C @ model.params), hazard))
    assert_allclose(fit.predict_survival(np.empty((300, 0)), times, C), expected, atol=0.02)


@pytest.mark.parametrize("level", [-1, 3, 10])
def test_poisson_on_covariates_alone_agrees_with_statsmodels(level):
    rng = np.random.default_rng(0)
    C, offset, none = rng.normal(size=(300, 2)), rng.normal(-20, 1, 300), np.empty((300, 0))
    y = rng.poisson(np.exp(level + 20 + offset + C @ [0.5, -0.2]))
    fit = fit_ep(none, y, family="poisson", covariates=C, offset=offset)
    model = sm.GLM(y, sm.add_constant(C), sm.families.Poisson(), offset=offset).fit()
    assert np.abs(([fit.intercept, *fit.covariate_coef] - model.params) / model.bse).max() < 0.15
    assert_allclose([fit.intercept_sd, *fit.covariate_sd], model.bse, rtol=0.02)
    variance = np.sum(model.model.exog @ model.cov_params() * model.model.exog, axis=1)
    assert_allclose(
        fit.predict(none, C, offset=offset), model.fittedvalues * np.exp(variance / 2), rtol=0.03
    )
    lower, upper = fit.predict_interval(none, C, offset=offset).T
    assert np.mean((lower <= y) & (y <= upper)) > 0.92
    assert np.mean((lower < y) & (y < upper)) < 0.98


@pytest.mark.parametrize("count", [0, 1, 7, 10**6])
@pytest.mark.parametrize(("mean", "variance"), [(0, 1e-6), (-12, 0.5), (2, 1), (9, 0.1), (0, 25)])
def test_a_counts_tilted_moments_match_mpmath(count, mean, variance):
    found = tilt_counts(*np.array([[count], [mean], [variance]], dtype=float))
    with mpmath.workdps(25):
        mode = (
            mean
            + count * variance
            - mpmath.lambertw(variance * mpmath.exp(mean + count * variance))
        )
        points = [
            mode + k / mpmath.sqrt(mpmath.exp(mode) + 1 / variance) for k in (-30, -6, 0, 3, 9)
        ]

        def log_density(z):
            return count * z - mpmath.exp(z) - (z - mean) ** 2 / (2 * variance)

        mass, first, second = (
            mpmath.quad(
                lambda z, k=k: (z - mode) ** k * mpmath.exp(log_density(z) - log_density(mode)),
                points,
                method="gauss-legendre",
            )
            for k in range(3)
        )
        log_norm = log_density(mode) + mpmath.log(mass / mpmath.sqrt(2 * mpmath.pi * variance))
        curvature = (1 - (second / mass - (first / mass) ** 2) / variance) / variance
        exact = [log_norm, (mode + first / mass - mean) / variance, curvature]
    assert_allclose(np.ravel(found), np.array(exact, dtype=float), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("family", ["cox", "poisson", "student"])
def test_agrees_with_an_exact_sampler(family):
    rng, n, p = np.random.default_rng(0), 60, 4
    X = stats.zscore(rng.normal(size=(n, p)))
    predictor, unit, wide = X @ [0.9, -0.6, 0.25, 0], 1.0, [25.0]
    if family == "cox":
        y, wide = censored(rng, predictor), []

        def log_likelihood(beta):
            eta = beta @ X.T
            return (eta - np.log(np.exp(eta) @ (y[:, :1] >= y[:, 0]))) @ y[:, 1]
    elif family == "poisson":
        y = rng.poisson(np.exp(predictor))

        def log_likelihood(x):
            return stats.poisson.logpmf(y, np.exp(x[:, :p] @ X.T + x[:, p:])).sum(axis=1)
    else:
        y, wide = predictor + rng.normal(size=n) + 15 * (np.arange(n) < 3), [1e4, np.inf]

        def log_likelihood(x):
            error, sigma = y / unit - x[:, :p] @ X.T - x[:, p : p + 1], np.exp(x[:, p + 1 :])
            density = 0.95 * stats.t.pdf(error, 6, 0, sigma) + 0.05 * stats.cauchy.pdf(
                error, 0, 20 * sigma
            )
            return np.log(density).sum(axis=1) - 2 * x[:, -1] - 0.1 / sigma[:, 0] ** 2

    fit = fit_ep(
        X,
        y,
        family=family,
        prior=ScalePrior(slab_width=1, slab_df=1e6, dense=False, adaptive=False),
    )
    unit = fit.covariance.scaling.y_scale
    tau_scale = 2 * (1.3 if family == "cox" else 1) / (p * np.sqrt(n))
    mean, sd = (unit * x[:p] for x in posterior_moments(log_likelihood, p, wide, tau_scale, 1))
    assert np.abs((fit.coef - mean) / sd).max() < 0.3
    assert_allclose(fit.coef_sd, sd, rtol=0.2)


def test_cox_holds_out_a_samples_own_time():
    rng = np.random.default_rng(0)
    C, none = rng.normal(size=(80, 2)), np.empty((80, 0))
    y = censored(rng, C[:, 0] / 2)
    fit = fit_ep(none, y, family="cox", covariates=C)
    refits = [
        sm.PHReg(*(np.delete(x, i, 0) for x in (y[:, 0], C, y[:, 1]))).fit() for i in range(80)
    ]
    exact = [(C[i] - C.mean(axis=0)) @ model.params for i, model in enumerate(refits)]
    assert abs(concordance(*y.T, fit.loo) - concordance(*y.T, np.array(exact))) < 0.02


def test_concordance_counts_the_pairs():
    time, event = np.array([[1, 2, 2, 2, 3], [1, 1, 1, 0, 0]], dtype=float)
    assert concordance(time, event, np.array([5, 1, 3, 3, 2.0])) == (4 + 0 + 1.5) / 8


FORMS = {
    "tuple": (TIME, EVENT),
    "table": pd.DataFrame({"months": TIME, "status": EVENT > 0}),
    "structured": np.rec.fromarrays([EVENT > 0, TIME], names="status,time"),
    "cbioportal": {"t": TIME, "e": np.where(EVENT, "1:DECEASED", "0:LIVING")},
    "words": {"t": TIME, "e": np.where(EVENT, "Dead", "Alive")},
    "negated": {"t": TIME, "e": np.where(EVENT, "relapse", "no relapse")},
    "other units": np.column_stack([np.log1p(TIME) * 365, EVENT]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_survival_data(form):
    expected = fit_ep(SURVIVAL.X, SURVIVAL.y, family="cox")
    assert_array_equal(fit_ep(SURVIVAL.X, FORMS[form], family="cox").coef, expected.coef)


def test_rs_coding_of_events_is_noted():
    with pytest.warns(InputWarning, match="2 is an event"):
        fit = fit_ep(SURVIVAL.X, (TIME, EVENT + 1), family="cox")
    assert_array_equal(fit.coef, fit_ep(SURVIVAL.X, SURVIVAL.y, family="cox").coef)


COUNTS = np.arange(60) % 4


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ((TIME, 0 * EVENT), {"family": "cox"}, "no events"),
        ((TIME - TIME[3] - 1, EVENT), {"family": "cox"}, "negative at row"),
        (SURVIVAL.y[:, ::-1], {"family": "cox"}, "swapped"),
        ((TIME, COUNTS), {"family": "cox"}, "code it as 1 for an event"),
        (TIME, {"family": "cox"}, "needs two columns"),
        (SURVIVAL.y, {}, "1-D"),
        (TIME, {"family": "poisson"}, "needs counts"),
        (COUNTS - 1, {"family": "poisson"}, "needs counts"),
        (0 * COUNTS, {"family": "poisson", "offset": TIME}, "constant"),
        (COUNTS, {"family": "poisson", "offset": COUNTS * 1e6}, "log scale"),
        (COUNTS, {"family": "poisson", "offset": COUNTS[1:]}, "offset has 59"),
        (COUNTS, {"offset": COUNTS}, "takes no offset"),
    ],
)
def test_a_wrong_outcome_names_its_cause(y, options, message):
    with pytest.raises(ValueError, match=message):
        fit_ep(SURVIVAL.X, y, **options)


@pytest.mark.parametrize(
    ("fit", "family", "others"),
    [(infhs.fit_vb, "student", "fit_ep .*fit_gibbs"), (infhs.fit_gibbs, "cox", "fit_ep")],
)
def test_an_engine_that_lacks_a_family_names_those_that_have_it(fit, family, others):
    with pytest.raises(ValueError, match=f"use {others}"):
        fit(SURVIVAL.X, TIME, family=family)


@pytest.mark.parametrize("events", [1, 2, 60])
@pytest.mark.parametrize("p", [3, 80])
def test_cox_with_few_events_or_no_censoring(events, p):
    fit = fit_ep(SURVIVAL.X[:, :p], (TIME, np.arange(60) < events), family="cox")
    curves = fit.predict_survival(SURVIVAL.X[:, :p], [0, *np.sort(TIME), np.inf])
    assert np.isfinite([*fit.coef, *fit.loo, fit.log_evidence]).all()
    assert_allclose(curves[:, 0], 1)
    assert (np.diff(curves) <= 0).all()
    assert curves.min() >= 0


def test_survival_through_selection_saving_estimators_and_many_fits(tmp_path):
    X, y, codata, new = SURVIVAL.X, FORMS["structured"], SURVIVAL.codata, SURVIVAL.X_test
    fit = infhs.fit(X, y, codata, family="cox")
    chosen = infhs.select_dss(fit, X)
    assert set(chosen.support) & set(SURVIVAL.support)
    assert_array_equal(fit.table()["hazard_ratio"], np.exp(fit.coef))
    many = infhs.fit_many(
        X, {"os": y}, codata, family="cox", selection="dss", out=tmp_path, n_jobs=1
    )
    model = infhs.InfHSSurvival(codata).fit(X, y)
    for other in (model, many.results["os"], infhs.load(tmp_path / "os.npz")):
        assert_allclose(other.predict_survival(new, [1, 2]), fit.predict_survival(new, [1, 2]))
    assert_array_equal(
        infhs.load(tmp_path / "os.selection.npz").predict_survival(new, 1),
        chosen.predict_survival(new, 1),
    )
    assert model.score(X, y) == concordance(TIME, EVENT, fit.predict(X))
    assert cross_val_score(clone(model), X, y, cv=3).mean() > 0.65


@pytest.mark.usefixtures("without_pictures")
def test_survival_and_counts_on_the_command_line(run, frames):
    X, time, event, counts = frames["features"], TIME[:24].round(4), EVENT[:24], COUNTS[:24]
    status = np.where(event, "1:DECEASED", "0:LIVING")
    table = {"OS_MONTHS": time, "OS_STATUS": status, "n": counts, "log_size": event}
    pd.DataFrame(table, X.index).to_csv("outcome")
    assert "--event OS_STATUS" in run("fit features outcome --target OS_MONTHS --out out")[2]
    assert (
        "swapped" in run("fit features outcome --target OS_STATUS --event OS_MONTHS --out out")[2]
    )
    assert run("fit features outcome --target OS_MONTHS --event OS_STATUS --out out")[0] == 0
    found = pd.read_csv(io.StringIO(run("predict out features --times 0.5,1")[1]))
    expected = infhs.fit(X, (time, event), family="cox").predict_survival(X, [0.5, 1])
    assert_allclose(found[["survival at 0.5", "survival at 1"]], expected)
    assert "concordance" in run("cv features outcome --target OS_MONTHS --event OS_STATUS")[1]
    assert run("fit features outcome --target n --offset log_size --out out")[0] == 0
    found = pd.read_csv(
        io.StringIO(run("predict out features --covariates outcome --offset log_size")[1])
    )
    model = infhs.InfHSRegressor(family="poisson").fit(X, counts, offset=event)
    assert_allclose(found["prediction"], model.predict(X, offset=event))
    assert "deviance" in run("cv features outcome --target n --offset log_size")[1]


@pytest.mark.parametrize("shape", [(200, 20), (100, 400)], ids=["tall", "wide"])
def test_only_overdispersed_counts_warn(shape):
    data, rng = simulate(*shape, n_signals=4, family="poisson", seed=0), np.random.default_rng(0)
    rate = np.exp(2 + data.X @ data.coef)
    assert fit_ep(data.X, rng.poisson(rate), family="poisson").converged
    with pytest.warns(UserWarning, match="overdispersed"):
        fit_ep(data.X, rng.poisson(rate * rng.exponential(size=len(rate))), family="poisson")


def with_outliers(data):
    rows = np.arange(len(data.y))
    return data.y + 10 * data.y.std() * (rows % 20 == 0) * (-1) ** (rows // 20)


@pytest.mark.parametrize("engine", ["ep", "gibbs", "gibbs-scale"])
def test_heavy_tails_resist_outliers(engine):
    data, fit = simulate(100, 200, n_signals=8, n_test=500, seed=0), ENGINES[engine]
    clean = fit(data.X, data.y, data.codata)
    robust = fit(data.X, with_outliers(data), data.codata, family="student")
    scores = [r2_score(data.y_test, model.predict(data.X_test)) for model in (clean, robust)]
    lower, upper = robust.predict_interval(data.X_test).T
    assert scores[1] > 0.9 * scores[0]
    assert 0.9 < np.mean((lower < data.y_test) & (data.y_test < upper)) < 0.995


@pytest.mark.parametrize("engine", ENGINES)
def test_a_gaussian_fit_that_sees_outliers_suggests_heavy_tails(engine):
    data = simulate(100, 200, n_signals=8, seed=0)
    with pytest.warns(UserWarning, match="5 outliers.*family='student'"):
        ENGINES[engine](data.X, with_outliers(data), data.codata)
