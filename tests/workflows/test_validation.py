import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score, roc_auc_score

import infhs
import outcomes
from infhs._engines.ep import engine
from infhs.datasets import simulate


def test_everything_is_refitted_inside_the_folds():
    data, age = simulate(45, 60, n_signals=3, seed=0), np.linspace(0, 1, 45)
    found = infhs.cross_validate(
        data.X, data.y, data.codata, covariates=age, folds=3, selection="top", max_features=2
    )
    held = found.fold[0] == 1
    for name, codata in (("model", data.codata), ("without co-data", None)):
        fit = infhs.fit(data.X[~held], data.y[~held], codata, covariates=age[~held])
        expected = infhs.select_top(fit, 2).predict(data.X[held], age[held])
        assert_allclose(found.predictions[name][0, held], expected, rtol=1e-6)
    line = np.polyval(np.polyfit(age[~held], data.y[~held], 1), age[held])
    assert_allclose(found.predictions["covariates alone"][0, held], line, atol=1e-3)
    score = found.scores["model"]["R2"]
    assert score.lower < score.value < score.upper
    assert_allclose(score.value, r2_score(data.y, found.predictions["model"][0]))


def test_folds_are_stratified_and_repeated():
    X, y = np.random.default_rng(0).normal(size=(40, 10)), np.arange(40) < 8
    X[:, 0] += 2 * y
    found = infhs.cross_validate(X, y, family="probit", folds=4, repeats=2)
    assert (found.fold[0] != found.fold[1]).any()
    for fold in found.fold:
        assert_array_equal([np.bincount(fold[y]), np.bincount(fold[~y])], [[2] * 4, [8] * 4])
    expected = np.mean([roc_auc_score(y, x) for x in found.predictions["model"]])
    assert_allclose(found.scores["model"]["AUC"].value, expected)


def test_groups_keep_replicates_from_leaking():
    rng, patient = np.random.default_rng(0), np.repeat(np.arange(20), 3)
    X = rng.normal(size=(20, 100))[patient] + 0.1 * rng.normal(size=(60, 100))
    y = rng.normal(size=20)[patient] + 0.3 * rng.normal(size=60)
    grouped = infhs.cross_validate(X, y, groups=patient, folds=4)
    assert not np.ptp(grouped.fold.reshape(20, 3), axis=1).any()
    assert grouped.verdicts()[0].startswith("No")
    assert infhs.cross_validate(X, y, folds=4).verdicts()[0].startswith("Yes")


@pytest.mark.parametrize("family", ["gaussian", "logit", "cox"])
def test_a_validation_is_saved_and_drawn(family, tmp_path):
    data = simulate(60, 30, n_signals=3, family=family, seed=0)
    found = infhs.cross_validate(data.X, data.y, family=family, folds=3)
    found.save(tmp_path / "cv.npz")
    copy = infhs.load(tmp_path / "cv.npz")
    assert (copy.summary(), copy.scores) == (found.summary(), found.scores)
    assert all(x.has_data() for x in np.ravel(infhs.plots.plot_held_out(copy)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds"),
        ({"folds": 50}, "folds"),
        ({"groups": [0, 1]}, "groups"),
        ({"folds": [0, 1] * 10, "repeats": 2}, "cannot be repeated"),
        ({"folds": [0, 1] * 10, "groups": np.arange(20) // 2}, "split a group"),
    ],
)
def test_impossible_folds_are_refused(options, message):
    data = simulate(20, 10, n_signals=2, seed=0)
    with pytest.raises(ValueError, match=message):
        infhs.cross_validate(data.X, data.y, **options)


def test_loo_is_not_hopeful_where_the_fit_finds_little():
    gaps = []
    for seed in range(12):
        data = simulate(60, 500, n_test=300, seed=seed)
        fit = infhs.fit_ep(data.X, data.y)
        gaps.append(r2_score(data.y, fit.loo) - r2_score(data.y_test, fit.predict(data.X_test)))
    assert np.mean(gaps) < 0.15


def test_loo_of_a_sample_with_its_own_variant_is_that_of_a_refit():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(60, 40)), np.arange(60) == 0])
    y = 2 * X[:, 0] + 8 * X[:, -1] + rng.normal(size=60)
    refit = infhs.fit_ep(X[1:, :-1], y[1:]).predict(X[:1, :-1])
    assert_allclose(infhs.fit_ep(X, y).loo[0], refit, atol=1)


def test_the_fits_of_a_fold_share_their_work_on_x(monkeypatch):
    data, calls = simulate(40, 90, n_signals=3, seed=0), []
    merge = engine.merge_duplicates
    monkeypatch.setattr(
        engine, "merge_duplicates", lambda x, team: calls.append(x.p) or merge(x, team)
    )
    found = infhs.cross_validate(data.X, data.y, data.codata, folds=2, method="ep", n_threads=1)
    assert calls.count(90) == 2  # with more threads, two that want it at once may both do it
    held = found.fold[0] == 0
    alone = infhs.fit_ep(data.X[~held], data.y[~held]).predict(data.X[held])
    assert_allclose(found.predictions["without co-data"][0, held], alone, rtol=1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["probit", "cox"])
def test_leave_one_out_ranks_nothing_without_features(family):
    X, y, *_ = outcomes.noise(family, 14, 1, 0)
    found = infhs.cross_validate(X, y, family=family, folds=14, method="ep")
    assert next(iter(found.scores["covariates alone"].values())).value == 0.5
    assert found.verdicts()[0].startswith("No")


@pytest.mark.filterwarnings("ignore")
def test_a_model_worse_than_the_mean_gets_a_no_though_its_rival_is_worse_still():
    rng, groups = np.random.default_rng(19), np.repeat(np.arange(3), 20)
    X = rng.normal(size=(3, 100))[groups] + rng.normal(size=(60, 100))
    y = rng.normal(size=3)[groups] + rng.normal(size=60) / 2
    found = infhs.cross_validate(X, y, groups=groups, folds=3)
    assert found.scores["covariates alone"]["R2"].value < found.scores["model"]["R2"].value < 0
    assert found.verdicts()[0].startswith("No.")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["gaussian", "probit", "poisson", "cox"])
def test_noise_seldom_gets_a_yes_or_probably(family):
    hopeful = []
    for seed in range(20):
        for n, folds, group_size in [(10, 10, 1), (20, 2, 1), (36, 3, 6)]:
            X, y, _, groups = outcomes.noise(family, n, group_size, seed)
            found = infhs.cross_validate(
                X, y, family=family, folds=folds, groups=groups, method="ep"
            )
            hopeful.append(not found.verdicts()[0].startswith("No"))
    assert np.mean(hopeful) <= 0.05
