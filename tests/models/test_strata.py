"""Cox with strata and late entry, against statsmodels and against counting by hand."""

import io

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from sklearn.model_selection import KFold, cross_val_score

import infhs
from infhs._data.outcome import Response
from infhs._models.families.risk_sets import concordance, risk_sets_of


def cohorts(n=300, p=3, strata=3, seed=0):
    """Cohorts differ in their hazards and in feature 2. Only 0 and 1 have effects."""
    rng, stratum = np.random.default_rng(seed), np.arange(n) % strata
    X = rng.normal(size=(n, p))
    X[:, 2] += stratum % 3
    risk, shape = np.exp(0.7 * X[:, 0] - 0.5 * X[:, 1] + 1.5 * (stratum % 3)), 1 + stratum % 2
    entry = rng.uniform(size=n) * (rng.random(n) < 0.7)
    time = (entry**shape + rng.exponential(size=n) / risk) ** (1 / shape)
    limit = entry + rng.exponential(2, size=n)
    return X, np.column_stack([np.minimum(time, limit), time <= limit]), stratum, entry


X, Y, STRATUM, ENTRY = cohorts()
NAMES = np.array(["north", "south", "west"])[STRATUM]


def covariates_alone(X, y, **options):
    return infhs.fit_ep(X[:, :0], y, covariates=X, family="cox", **options)


@pytest.mark.parametrize(
    ("strata", "is_late", "is_tied"),
    [(3, False, False), (1, True, False), (3, True, False), (3, True, True), (30, False, False)],
)
def test_covariates_alone_agree_with_statsmodels(strata, is_late, is_tied):
    X, y, stratum, entry = cohorts(strata=strata)
    if is_tied:  # but not with an entry, which statsmodels counts as at risk and R does not
        y[:, 0], entry = np.ceil(10 * y[:, 0]), (np.floor(10 * entry) - 0.5).clip(0)
    options = {"strata": stratum} | ({"entry": entry} if is_late else {})
    fit, exact = covariates_alone(X, y, **options), sm.PHReg(y[:, 0], X, y[:, 1], **options).fit()
    assert fit.converged
    assert np.abs((fit.covariate_coef - exact.params) / exact.bse).max() < 0.2
    assert_allclose(fit.covariate_sd, exact.bse, rtol=0.05)


def test_each_stratum_has_breslows_curve():
    fit = covariates_alone(X, Y, strata=NAMES, entry=ENTRY)
    plain, times = infhs.select_top(fit, 0), np.array([0.2, 0.5, 1.0])
    risk = np.exp(X @ fit.covariate_coef)
    found = plain.predict_survival(X[:6, :0], times, X[:6], strata=NAMES[:6])
    for i, curve in enumerate(found):
        own = STRATUM[i] == STRATUM
        events = Y[own & (Y[:, 1] > 0), 0]
        steps = [1 / risk[own & (t > ENTRY) & (t <= Y[:, 0])].sum() for t in events]
        assert_allclose(curve, np.exp(-risk[i] * ((events <= times[:, None]) @ steps)), atol=0.02)
    one = plain.predict_survival(X[:1, :0], times, X[:1], strata="north")
    assert_allclose(one, found[:1])


def test_a_record_cut_in_two_gives_the_same_fit():
    middle = Y[:, 0] / 2
    halves = np.vstack([np.column_stack([middle, 0 * middle]), Y])
    cut = covariates_alone(np.vstack([X, X]), halves, entry=np.append(0 * middle, middle))
    whole = covariates_alone(X, Y)
    assert np.abs((cut.covariate_coef - whole.covariate_coef) / whole.covariate_sd).max() < 0.1


def test_one_stratum_and_entry_at_zero_change_nothing():
    y = np.vstack([[0, 1], Y[1:]])
    found = infhs.fit_ep(X, y, family="cox", strata=["all"] * 300, entry=np.zeros(300))
    assert_allclose(found.coef, infhs.fit_ep(X, y, family="cox").coef)


@given(seed=st.integers(0, 10**6), n=st.integers(2, 25))
def test_risk_sets_and_concordance_match_counting(seed, n):
    rng = np.random.default_rng(seed)
    entry, weight = rng.integers(4, size=n) * 1.0, rng.integers(1, 4, size=n) * 1.0
    time, event = entry + rng.integers(1, 4, size=n), (rng.random(n) < 0.7) * 1.0
    stratum = rng.integers(2, size=n)
    response = Response(time, event=event, entry=entry, stratum=stratum)
    for sets in risk_sets_of(response):
        at_risk = (entry[sets.rows, None] < sets.times) & (sets.times <= time[sets.rows, None])
        assert_allclose(sets.at_risk(weight[sets.rows]), weight[sets.rows] @ at_risk)
        steps = rng.exponential(size=len(sets.times))
        assert_allclose(np.exp(sets.log_hazard(np.log(steps))), at_risk @ steps, atol=1e-12)
    pairs = [
        (1 + np.sign(weight[i] - weight[j])) / 2
        for i in np.flatnonzero(event)
        for j in np.flatnonzero((stratum == stratum[i]) & (entry < time[i]))
        if time[j] > time[i] or (time[j] == time[i] and not event[j])
    ]
    if pairs:
        assert concordance(response, weight) == pytest.approx(np.mean(pairs))


def test_a_difference_between_cohorts_is_no_finding_once_they_are_strata(tmp_path):
    X, y, stratum, entry = cohorts(p=400)
    pooled = infhs.fit(X, y, family="cox", entry=entry)
    fit = infhs.fit(X, y, family="cox", strata=stratum, entry=entry)
    assert pooled.signals.probability[2] > 0.9
    assert sorted(x[0] for x in fit.signals.sets) == [0, 1]
    assert infhs.find_signals(fit, X, y, seed=1).probability[2] < 0.1
    fit.save(tmp_path / "fit.npz")
    curves = [
        x.predict_survival(X[:3], [0.5], strata=stratum[:3])
        for x in (fit, infhs.load(tmp_path / "fit.npz"))
    ]
    assert_allclose(*curves)


def test_a_stratum_without_events_and_a_gap_in_follow_up_do_no_harm():
    y, entry = Y.copy(), ENTRY + 100 * (np.arange(300) < 100)
    y[:100, 0] += 100
    y[STRATUM == 0, 1] = 0
    fit, kept = covariates_alone(X, y, strata=STRATUM, entry=entry), STRATUM > 0
    exact = sm.PHReg(y[kept, 0], X[kept], y[kept, 1], entry[kept], STRATUM[kept]).fit()
    assert np.abs((fit.covariate_coef - exact.params) / exact.bse).max() < 0.2
    assert fit.predict_survival(X[:1, :0], [5], X[:1], strata=0) == pytest.approx(1)


def test_strata_and_entry_are_matched_by_name_and_may_be_several_columns():
    table = pd.DataFrame({"site": NAMES, "half": np.arange(300) < 150, "entry": ENTRY})
    table, named = (x.rename("s{}".format) for x in (table, pd.DataFrame(X)))
    options = {"strata": table[["site", "half"]][::-1], "entry": table["entry"][::-1]}
    found = infhs.fit_ep(named, Y, family="cox", **options)
    expected = infhs.fit_ep(
        X, Y, family="cox", strata=2 * STRATUM + table["half"].values, entry=ENTRY
    )
    assert_allclose(found.coef, expected.coef, atol=1e-8)
    assert found.strata[0] == "north, False"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": Y[:, 0]}, "before the time"),
        ({"entry": -ENTRY}, "from 0"),
        ({"entry": ENTRY[1:]}, "entry has 299 values"),
        ({"entry": ["2020-01-02"] * 300}, "dates"),
        ({"strata": [None, *NAMES[1:]]}, "strata has 1 missing"),
        ({"strata": ENTRY + np.arange(300)}, "no event shares its stratum"),
        ({"strata": NAMES, "family": "gaussian"}, "for survival times"),
        ({"entry": ENTRY, "family": "multinomial"}, "for survival times"),
    ],
)
def test_what_cannot_be_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        infhs.fit(X, Y, **{"family": "cox"} | options)


def test_curves_need_the_strata_of_the_fit():
    fit = infhs.fit_ep(X, Y, family="cox", strata=NAMES)
    for strata, message in ((None, "pass strata="), ("east", "no baseline hazard")):
        with pytest.raises(ValueError, match=message):
            fit.predict_survival(X, [1], strata=strata)
    with pytest.warns(infhs.InputWarning, match="constant within each stratum"):
        infhs.fit_ep(X, Y, family="cox", strata=NAMES, covariates=STRATUM)


def test_cross_validation_compares_within_strata():
    options = {"family": "cox", "strata": NAMES, "entry": ENTRY}
    found = infhs.cross_validate(X, Y, folds=3, **options)
    held = found.fold[0] == 0
    fit = infhs.fit(X[~held], Y[~held], family="cox", strata=NAMES[~held], entry=ENTRY[~held])
    assert_allclose(found.predictions["model"][0, held], fit.predict(X[held]))
    assert found.verdicts()[0].startswith("Yes")
    only_the_cohort = infhs.cross_validate(X[:, 2:], Y, folds=3, **options)
    assert only_the_cohort.verdicts()[0].startswith("No")


@pytest.mark.parametrize("effect", [0.15, 0.3, 0.7])
@pytest.mark.parametrize("size", [2, 3, 10, 600])
def test_the_evidence_follows_the_partial_likelihood_however_small_the_strata(size, effect):
    rng, stratum = np.random.default_rng(0), np.arange(600) // size
    X = rng.normal(size=(600, 6))
    time = rng.exponential(size=600) * np.exp(-effect * X.sum(axis=1))
    y = np.column_stack([time, np.ones(600)])
    exact = sm.PHReg(y[:, 0], X, y[:, 1], strata=stratum)
    peak = exact.fit()
    ratio = peak.llf - exact.loglike(np.zeros(6))
    full, null = (infhs.fit_ep(x, y, family="cox", strata=stratum) for x in (X, X[:, :0]))
    # Laplace's method, under about the best normal prior. A horseshoe must learn its scale too.
    prior = multivariate_normal(np.zeros(6), np.mean(peak.params**2)).logpdf(peak.params)
    volume = np.linalg.slogdet(2 * np.pi * peak.cov_params())[1] / 2
    error = full.log_evidence - null.log_evidence - (ratio + prior + volume)
    # A stratum of a few events has a baseline that is far from normal, as docs/methods.md says.
    assert abs(error) < 3 + (ratio / 10 if size <= 10 else 0)
    assert_allclose(full.coef, peak.params, atol=2 * peak.bse.max())


def test_strata_that_would_be_merged_are_refused():
    long = 10**17 + np.arange(300) % 3
    for strata in (long, long.tolist()):
        with pytest.raises(ValueError, match="too long to tell apart"):
            infhs.fit_ep(X, Y, family="cox", strata=strata)
    with pytest.raises(ValueError, match="too long to tell apart"):
        infhs.cross_validate(X, Y, family="cox", groups=long)
    with pytest.raises(ValueError, match="would both be called 'x, y, z'"):
        infhs.fit_ep(
            X, Y, family="cox", strata={"a": ["x, y", "x"] * 150, "b": ["z", "y, z"] * 150}
        )


def test_one_combination_of_strata_can_stand_for_all_rows():
    result = infhs.fit_ep(X, Y, family="cox", strata={"a": ["x", "y"] * 150, "b": [1, 1, 2] * 100})
    expected = result.predict_survival(X[:2], [0.3], strata={"a": ["y", "y"], "b": [2, 2]})
    assert_allclose(result.predict_survival(X[:2], [0.3], strata=("y", 2)), expected)


def test_the_estimator_takes_both_also_in_a_search():
    model, options = infhs.InfHSSurvival(method="ep"), {"strata": NAMES, "entry": ENTRY}
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(model, X, Y, cv=KFold(2), params=options)
    first, second = ({k: x[rows] for k, x in options.items()} for rows in np.s_[:150, 150:])
    assert scores[0] == model.fit(X[150:], Y[150:], **second).score(X[:150], Y[:150], **first)
    assert model.predict_survival(X[:3], [0.3], strata=NAMES[:3]).shape == (3, 1)
    with pytest.warns(UserWarning, match="the fit had strata"):
        model.score(X, Y, entry=ENTRY)


def test_the_command_line_takes_both(run):
    samples = pd.Index([f"s{i}" for i in range(300)], name="id")
    pd.DataFrame(X, samples).add_prefix("g").to_csv("x")
    clinical = pd.DataFrame({"t": Y[:, 0], "dead": Y[:, 1], "site": NAMES, "t0": ENTRY}, samples)
    clinical[::-1].to_csv("y")
    study = "x y --target t --event dead --strata site --entry t0"
    code, out, _ = run(f"fit {study} --folds 2 --out out")
    assert (code, "in 3 strata" in out) == (0, True)
    expected = infhs.fit(X, Y, family="cox", strata=NAMES, entry=ENTRY)
    _, out, _ = run("predict out x --covariates y --strata site --times 0.5")
    curves = expected.predict_survival(X, [0.5], strata=NAMES)[:, 0]
    assert_allclose(pd.read_csv(io.StringIO(out))["survival at 0.5"], curves, atol=1e-4)
    assert run("predict out x")[0] == run(f"cv {study} --folds 2 --out cv")[0] == 0
    assert "--strata" in run("predict out x --times 0.5")[2]
    assert "pass --event" in run("fit x y --target t --strata site --out out")[2]
    clinical.assign(t0=clinical["t"]).to_csv("y")
    assert "time, but y, row 2 ('s0'), column 't0' enters" in run(f"fit {study} --out out")[2]


def matched_sets(size, effect, rng):
    """Each has one case."""
    exposure = rng.normal(size=(300, 1))
    risk = (effect * exposure[:, 0] + rng.gumbel(size=300)).reshape(-1, size)
    is_case = (risk == risk.max(axis=1, keepdims=True)).ravel()
    return exposure, np.column_stack([np.ones(300), is_case]), np.arange(300) // size


def fit_exposure(exposure, y, strata):
    return infhs.fit_ep(np.empty((300, 0)), y, family="cox", covariates=exposure, strata=strata)


def test_differences_between_matched_sets_do_not_pass_for_information():
    exposure, y, pair = matched_sets(2, 0.5, rng := np.random.default_rng(0))
    shifted = exposure + 3 * rng.normal(size=(150, 1))[pair]
    plain, moved = (fit_exposure(x, y, pair) for x in (exposure, shifted))
    assert_allclose(moved.covariate_sd, plain.covariate_sd, rtol=0.02)
    exact = sm.PHReg(y[:, 0], shifted, y[:, 1], strata=pair).fit()
    assert_allclose(moved.covariate_coef / moved.covariate_sd, exact.params / exact.bse, rtol=0.1)
    assert_allclose(moved.covariate_coef, exact.params, atol=exact.bse[0] / 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [2, 3])
def test_a_control_at_a_high_risk_is_no_outlier(size):
    exposure, y, strata = matched_sets(size, 1.2, np.random.default_rng(0))
    exposure[y[:, 1].argmin()] = 6
    assert fit_exposure(exposure, y, strata).converged
