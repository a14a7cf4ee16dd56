"""Several classes."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import infhs
from infhs._data.outcome import Response
from infhs._models.families.multinomial import learn_temperature

LABELS = np.array(["basal", "her2", "luminal"])


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(250, 60))).add_prefix("g")
    scores = 2.5 * (X.to_numpy()[:, :3] + X.to_numpy()[:, 3:6]) + rng.gumbel(size=(250, 3))
    y = LABELS[scores.argmax(axis=1)]
    return X[:150], y[:150], {"known": np.arange(60) < 8}, X[150:], y[150:]


@pytest.fixture(scope="module")
def result(study):
    return infhs.fit(*study[:3], family="multinomial")


def test_it_predicts_and_finds_each_class_its_features(study, result):
    *_, X, y = study
    probabilities = result.predict_proba(X[X.columns[::-1]])
    assert result.classes == tuple(LABELS)
    assert_allclose(probabilities.sum(axis=1), 1)
    assert_array_equal(result.predict(X), LABELS[probabilities.argmax(axis=1)])
    assert np.mean(result.predict(X) == y) > 0.75
    for k, label in enumerate(LABELS):
        assert set(np.argsort(-result.coef[k])[:2]) == {k, k + 3}
        assert result.signals[label].probability[k] > 0.9
        assert f"For {label}, " in result.summary()
    assert pd.DataFrame(result.table()).groupby("class").size().tolist() == [60] * 3


def test_the_classes_share_their_codata(result):
    assert result.codata_table()["lower"][0] > 0
    for own in result.per_class.values():
        assert_array_equal(own.gamma, result.gamma)


@pytest.mark.parametrize("temperature", [0.5, 1, 2])
def test_the_temperature_is_recovered(temperature):
    rng = np.random.default_rng(0)
    claimed = softmax(rng.normal(0, 2, size=(4000, 4)), axis=1)
    drawn = (np.log(claimed) / temperature + rng.gumbel(size=claimed.shape)).argmax(axis=1)
    assert learn_temperature(Response(drawn), claimed) == pytest.approx(temperature, rel=0.08)


def test_it_is_saved_with_one_copy_of_the_data(study, result, tmp_path):
    X, *_, new, _ = study
    wide = infhs.fit(X[:40], study[1][:40], family="multinomial")
    for k, model in enumerate([result, wide]):
        model.save(tmp_path / f"{k}.npz")
        for other in (infhs.load(tmp_path / f"{k}.npz"), pickle.loads(pickle.dumps(model))):
            assert_array_equal(other.predict_proba(new), model.predict_proba(new))
            assert other.summary() == model.summary()
    with np.load(tmp_path / "1.npz") as arrays:
        assert sum(x.shape == (40, 60) for x in arrays.values()) == 1
    wide.save(tmp_path / "bare.npz", training_data=False)
    restored = infhs.load(tmp_path / "bare.npz").with_training_data(X[:40])
    assert_allclose(restored.predict_proba(new), wide.predict_proba(new))


def test_the_estimator_takes_several_classes_in_any_order(study, result):
    X, y, codata, new, _ = study
    estimator = infhs.InfHSClassifier(codata).fit(X, y)
    assert_allclose(estimator.predict_proba(new), result.predict_proba(new))
    assert_array_equal(
        estimator.decision_function(new).argmax(1), estimator.predict_proba(new).argmax(1)
    )
    ordered = pd.Series(pd.Categorical(y, LABELS[[2, 0, 1]], ordered=True))
    other = infhs.InfHSClassifier(codata, family="multinomial").fit(X, ordered)
    assert other.result_.classes == ("luminal", "basal", "her2")
    assert_allclose(other.predict_proba(new), result.predict_proba(new), atol=0.1)
    assert_allclose(other.coef_, result.coef, atol=0.15)


def test_cross_validation_scores_the_held_out_probabilities(study):
    X, y, *_ = study
    found = infhs.cross_validate(X, y, family="multinomial", folds=2)
    predicted, held = found.predictions["model"][0], found.fold[0] == 0
    alone = infhs.fit(X[~held], y[~held], family="multinomial")
    assert_allclose(predicted[held], alone.predict_proba(X[held]))
    brier = np.sum(((y[:, None] == np.unique(y)) - predicted) ** 2, axis=1).mean()
    assert found.scores["model"]["Brier score"].value == pytest.approx(brier)
    assert abs(found.scores["covariates alone"]["Brier skill"].value) < 0.02
    assert found.verdicts()[0].startswith("Yes")


def test_a_class_that_a_training_fold_lacks_gets_no_probability(study):
    X, y, *_ = study
    folds = np.where(y == "her2", 0, np.arange(len(y)) % 2)
    found = infhs.cross_validate(X.iloc[:, :8], y, family="multinomial", folds=folds)
    assert_array_equal(found.predictions["model"][0, folds == 0, 1], 0)


def test_a_column_that_holds_the_classes_is_no_feature(study):
    X, y, *_ = study
    X = X.iloc[:, :8].assign(subtype=LABELS.searchsorted(y))
    with pytest.warns(infhs.InputWarning, match="X holds the outcome") as said:
        result = infhs.fit(X, pd.Series(y, name="subtype"), family="multinomial")
    assert len(said) == 1
    assert not result.coef[:, -1].any()


def test_many_outcomes_with_several_classes_share_too(study):
    X, y, codata, *_ = study
    Y = {"a": y, "b": np.where(y == "her2", "basal", y)}
    fits = infhs.fit_many(X, Y, codata, family="multinomial", share_codata=True, n_jobs=1)
    assert fits.prior.effects.n_outcomes == 5
    assert_array_equal(fits.results["b"].gamma, fits.gamma)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: infhs.fit(X, y, family="probit"), "use family='multinomial'"),
        (lambda X, y: infhs.fit_ep(X, y, family="multinomial"), "use infhs.fit"),
        (lambda X, y: infhs.fit(X, X["g0"], family="multinomial"), "too many to be classes"),
        (lambda X, y: infhs.fit(X, ["a"] * len(y), family="multinomial"), "only one class"),
        (lambda X, y: infhs.fit(X, y, family="multinomial", offset=1), "takes no offset"),
        (lambda X, y: infhs.InfHSClassifier(method="vb").fit(X, y), "Only binary"),
        (
            lambda X, y: infhs.cross_validate(X, y, family="multinomial", selection="dss"),
            "no one selection",
        ),
    ],
)
def test_misuse_is_refused(study, call, message):
    with pytest.raises(ValueError, match=message):
        call(*study[:2])


def test_the_command_line_chooses_it_for_three_labels(run, study):
    X, y, _, new, _ = study
    X.rename("s{}".format).iloc[:, :10].to_csv("features")
    new.rename("s{}".format).to_csv("new")
    pd.Series(y, name="subtype").rename("s{}".format).to_csv("outcome")
    code, out, err = run("fit features outcome --folds 2 --out out")
    assert (code, err) == (0, "")
    assert "multinomial, with the classes 'basal'" in out
    assert "Brier skill" in Path("out/report.html").read_text()
    assert set(pd.read_csv("out/coefficients.csv")["class"]) == set(LABELS)
    assert run("predict out new --out predicted")[0] == 0
    table, expected = pd.read_csv("predicted"), infhs.fit(X.iloc[:, :10], y, family="multinomial")
    assert_allclose(
        table[[f"probability of {x}" for x in LABELS]], expected.predict_proba(new), atol=1e-6
    )
    assert_array_equal(table["prediction"], expected.predict(new))
    assert run("cv features outcome --folds 2 --out cv")[0] == 0
    table = pd.read_csv("cv/cv_predictions.csv")
    assert_array_equal(table["observed"], y)
    assert_allclose(table.filter(like="probability of").sum(axis=1), 1)


def test_functions_of_one_outcome_point_to_the_classes(study):
    X, y, *_ = study
    result = infhs.fit(X := X.iloc[:, :8], y, family="multinomial")
    for function, *more in [
        (infhs.select_dss, X),
        (infhs.select_top, 2),
        (infhs.select_threshold,),
        (infhs.select_interval,),
        (infhs.find_signals, X, y),
        (infhs.plots.plot_coefficients,),
        (infhs.plots.plot_convergence,),
    ]:
        with pytest.raises(TypeError, match=r"result.per_class\[label\]"):
            function(result, *more)
    with pytest.raises(TypeError, match=r"result.signals\[label\]"):
        infhs.plots.plot_signals(result.signals)
