"""Each family with each of its options, through each engine and entry point.

The library's outputs are held to statsmodels and to the truth, and the other entry points to the
library's. Tolerances are in the standard errors of `oracle.Study`.
"""

import numpy as np
import pandas as pd
import pytest
import ways_to_fit
from numpy.testing import assert_allclose, assert_array_equal
from oracle import study_of
from scipy import stats
from sklearn import metrics
from ways_to_fit import FITS, fitted, library, predictions

import infhs
from studies import CLASSES, COMBINED, ENGINES, NUMBERS, ROWS, SUSPECTS, TWO_CLASSES

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:filled in .* missing values"),
    # Short chains leave tau and gamma unsettled, but not the outputs.
    pytest.mark.filterwarnings("ignore:the chains have not converged"),
]

NEAR = 2  # as two estimates are, if each is within one standard error of the truth
BY_CHANCE = 4  # for one number among the table's hundreds

CASES = [
    (row, engine)
    for row in ROWS
    for engine in ENGINES[row.family]
    if engine != "gibbs-scale" or row in COMBINED
]


def cases(*conditions):
    chosen = [case for case in CASES if all(holds(*case) for holds in conditions)]
    return pytest.mark.parametrize(("row", "engine"), chosen, ids=str)


def has_known_size(row, engine):
    """Wide data can separate two classes, and then the sampler's effects have the prior's tail."""
    return not ("gibbs" in engine and row.family in TWO_CLASSES and row.shape == "wide")


def is_linear(row, engine):
    return row.family != "multinomial"


def builds_on_ep(row, engine):
    return engine in ("auto", "ep")


def distances(study, found):
    new = study.new
    outputs = {
        "prediction" if "probability" not in found else "probability": lambda x: x.expected(new),
        "limits": lambda x: x.limits(new),
        "curves": lambda x: x.curves(new),
    }
    return {name: study.distance(found[name], x) for name, x in outputs.items() if name in found}


def assert_near(study, found):
    apart = distances(study, found)
    assert all(x < NEAR for x in apart.values()), apart


def is_deceived(study):
    return abs(study.oracle.coef()[2] / study.oracle.coef_sd()[2]) > 2


def effect_errors(study, result):
    found = np.append(result.coef[: len(SUSPECTS)], result.covariate_coef)
    return (found - study.oracle.coef()) / study.oracle.coef_sd()


@cases(has_known_size)
def test_predictions_probabilities_limits_and_curves(row, engine):
    assert_near(study := study_of(row), library(study, engine))


@cases(lambda row, _: row.family in (*TWO_CLASSES, "multinomial"))
def test_a_class_that_is_nearly_certain_is_predicted(row, engine):
    study = study_of(row)
    truth = study.new.truth
    truth = truth if truth.ndim == 2 else np.column_stack([1 - truth, truth])
    is_right = library(study, engine)["prediction"] == CLASSES[truth.argmax(axis=1)]
    assert is_right[truth.max(axis=1) > 0.9].mean() > 0.9


@cases(lambda row, _: row.family in NUMBERS)
def test_limits_hold_their_share_of_new_outcomes(row, engine):
    study = study_of(row)
    truth = study.new.distribution()

    def coverage(limits, step=0):
        return np.mean(truth.cdf(limits[:, 1] - step) - truth.cdf(limits[:, 0] + step - 1e-9))

    limits = library(study, engine)["limits"]
    margin = BY_CHANCE * study.standard_error(lambda x: coverage(x.limits(study.new)))
    assert coverage(limits) > 0.95 - margin
    # Whole limits hold more, and a count inside them they hold less.
    assert coverage(limits, step=row.family == "poisson") < 0.95 + margin


@cases(has_known_size, is_linear)
def test_effects(row, engine):
    study = study_of(row)
    assert np.sqrt(np.mean(effect_errors(study, fitted(study, engine)) ** 2)) < NEAR


@cases(has_known_size, is_linear, lambda row, engine: (row.family, engine) != ("probit", "vb"))
def test_the_uncertainty_of_effects(row, engine):
    """Of the causes and sex, which the decoy does not touch. VB's for probit is known to be low."""
    study = study_of(row)
    result = fitted(study, engine)
    widths = np.diff(result.interval(0.9, features=[0, 1]))[:, 0] / (2 * stats.norm.ppf(0.95))
    found = np.concatenate([widths, result.coef_sd[:2], result.covariate_sd[1:]])
    terms = [0, 1, 0, 1, 4][: len(found)]
    error = study.standard_error(lambda x: np.log(x.coef_sd()[terms]))
    assert np.abs(np.log(found / study.oracle.coef_sd()[terms]) / error).max() < BY_CHANCE


@cases(builds_on_ep)
def test_leave_one_out_predictions(row, engine):
    study = study_of(row)
    assert study.distance(fitted(study, engine).loo, lambda x: x.expected(study.training)) < NEAR


@cases(has_known_size, is_linear)
def test_selections_predict(row, engine):
    study = study_of(row)
    result, training, size = fitted(study, engine), study.training, len(SUSPECTS)
    dss = infhs.select_dss(result, training.X, max_features=size, **training.given("covariates"))
    assert_near(study, predictions(dss, study.new))
    top = infhs.select_top(result, size)
    assert {0, 1} <= set(top.support)
    # The decoy has no effect. Where statsmodels is taken in by it, leaving it out is no fault.
    if 2 in top.support or not is_deceived(study):
        assert_near(study, predictions(top, study.new))


@cases(builds_on_ep, is_linear)
def test_findings(row, engine):
    study = study_of(row)
    result, training = fitted(study, engine), study.training
    signals = infhs.find_signals(result, training.X, training.y, **training.given("covariates"))
    sets = {tuple(x) for x in signals.sets}
    # A set is false once in twenty, and the decoy's may be if statsmodels is taken in too.
    assert sets - ({(2,)} if is_deceived(study) else set()) == {(0,), (1,)}
    assert_near(study, predictions(signals.select(), study.new))


@pytest.mark.usefixtures("without_pictures")
@pytest.mark.parametrize("entry_point", ["saved", "saved_without_data", "estimator", "command"])
@cases(lambda row, engine: engine != "gibbs-scale" and (engine != "gibbs" or row in COMBINED))
def test_entry_points_give_the_librarys_outputs(row, engine, entry_point, tmp_path):
    study = study_of(row)
    expected = library(study, engine)
    for name, found in getattr(ways_to_fit, entry_point)(study, engine, tmp_path).items():
        if expected[name].dtype.kind == "f":
            assert_allclose(found, expected[name], rtol=1e-6, atol=1e-9, err_msg=name)
        else:
            assert_array_equal(found, expected[name], err_msg=name)


def outside_scores(samples, predicted, fold):
    y, family = samples.clinical["y"].to_numpy(), samples.row.family
    if family == "cox":
        event, entry, stratum = samples.clinical[["event", "entry", "shape"]].to_numpy().T
        pairs = [
            (i, j)
            for i in np.flatnonzero(event)
            for j in np.flatnonzero((stratum == stratum[i]) & (fold == fold[i]) & (entry < y[i]))
            if (y[j], -event[j]) > (y[i], -1)
        ]
        return {"concordance": np.mean([predicted[i] > predicted[j] for i, j in pairs])}
    if family == "poisson":
        return {"deviance": metrics.mean_poisson_deviance(y, predicted)}
    if family in NUMBERS:
        return {"R2": metrics.r2_score(y, predicted)}
    if family in TWO_CLASSES:
        return {"Brier score": metrics.brier_score_loss(y == "b", predicted)}
    return {"accuracy": metrics.accuracy_score(y, CLASSES[predicted.argmax(axis=1)])}


@pytest.mark.parametrize("row", COMBINED, ids=str)
def test_cross_validation(row, tmp_path):
    study = study_of(row)
    training, given = study.training, study.training.given(*row.options)
    found = infhs.cross_validate(training.X, training.y, study.codata, family=row.family, **given)
    predicted = found.predictions["model"][0]
    assert study.distance(predicted, lambda x: x.expected(training)) < NEAR
    for name, score in outside_scores(training, predicted, found.fold[0]).items():
        assert found.scores["model"][name].value == pytest.approx(score)
    ways_to_fit.run_on_files("cv", study, "auto", tmp_path)
    table = pd.read_csv(tmp_path / "out/cv_predictions.csv", index_col="sample")
    written = table.loc[training.X.index].filter(regex="^(prediction|probability)").squeeze()
    assert_allclose(written, predicted, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("option", ["offset", "strata", "entry"])
def test_the_table_would_notice_a_fit_that_ignored(option):
    study = study_of(next(row for row in ROWS if row.options == (option,)))
    training = study.training
    result = FITS["ep"](training.X, training.y, study.codata, family=study.row.family)
    assert np.sqrt(np.mean(effect_errors(study, result) ** 2)) > NEAR
