"""What each size of panel costs, from the library and from the commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score

import infhs
from cohorts import write_bed
from infhs._cli.main import main
from infhs.datasets import simulate

DATA, AGE = simulate(60, 80, n_signals=5, seed=0), np.linspace(0, 1, 60)


@pytest.fixture(scope="module")
def found():
    options = {"covariates": AGE, "folds": 3, "panel_sizes": [10, 1, 3, 3]}
    return infhs.cross_validate(DATA.X, DATA.y, DATA.codata, **options)


def test_each_fold_selects_its_own_panels(found):
    predicted, kept = np.empty((3, 60)), np.empty((3, 3))
    for fold in range(3):
        held = found.fold[0] == fold
        X, age = DATA.X[~held], AGE[~held]
        fit = infhs.fit(X, DATA.y[~held], DATA.codata, covariates=age)
        for k, size in enumerate((1, 3, 10)):
            panel = infhs.select_dss(fit, X, covariates=age, max_features=size)
            predicted[k, held] = panel.predict(DATA.X[held], AGE[held])
            kept[k, fold] = len(panel.support)
    table, scores = found.panel_table(), [r2_score(DATA.y, x) for x in predicted]
    assert_array_equal(table["max_features"], [1, 3, 10])
    assert_allclose(table["value"], scores, rtol=1e-6)
    assert_allclose(table["features"], kept.mean(axis=1))
    assert_allclose(table["loss"], found.scores["model"]["R2"].value - table["value"])
    assert (table["loss_lower"] < table["loss"]).all()
    assert "panel of at most" in found.summary()


def test_they_change_nothing_else(found):
    plain = infhs.cross_validate(DATA.X, DATA.y, DATA.codata, covariates=AGE, folds=3)
    assert (plain.scores, plain.gains, plain.clarity) == (found.scores, found.gains, found.clarity)
    assert set(plain.predictions) == set(found.predictions)
    assert len(plain.panel_table()["value"]) == 0
    with pytest.raises(ValueError, match="panel_sizes"):
        infhs.plots.plot_panel_sizes(plain)


def test_they_are_saved_and_drawn(found, tmp_path):
    found.save(tmp_path / "cv.npz")
    assert infhs.load(tmp_path / "cv.npz").panels == found.panels
    line = infhs.plots.plot_panel_sizes(found).lines[-1]
    assert_allclose(line.get_xydata().T, [[1, 3, 10], found.panel_table()["value"]])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("family", ["student", "probit", "logit", "poisson", "cox"])
def test_a_panel_scores_as_the_same_selection_does(family):
    data = simulate(50, 30, n_signals=3, family=family, seed=0)
    options = {"family": family, "method": "ep", "folds": 2, "selection": "dss", "max_features": 2}
    found = infhs.cross_validate(data.X, data.y, panel_sizes=[2], **options)
    assert found.panels[0].score == next(iter(found.scores["model"].values()))


@pytest.mark.parametrize("sizes", [[0], [2.5], "3,10", [True]])
def test_sizes_are_counts(sizes):
    with pytest.raises(ValueError, match="each of panel_sizes"):
        infhs.cross_validate(DATA.X, DATA.y, panel_sizes=sizes)


def test_several_classes_have_no_panel():
    with pytest.raises(ValueError, match="no one panel"):
        infhs.cross_validate(DATA.X, np.arange(60) % 3, family="multinomial", panel_sizes=[3])


@pytest.mark.usefixtures("quick_report")
def test_the_commands_show_them(run):
    pd.DataFrame(DATA.X[:, :20]).add_prefix("g").rename("s{}".format).to_csv("x")
    y = DATA.X[:, :2].sum(axis=1) + 0.5 * DATA.X[:, -1]
    pd.Series(y, name="y").rename("s{}".format).to_csv("y")
    study = "x y --method ep --folds 3 --out out"
    assert run(f"cv {study}")[0] == 0
    table = pd.read_csv("out/cv_panels.csv")
    assert table["max_features"].tolist() == [1, 3, 5, 10]
    assert_allclose(table["value"], infhs.load("out/cv.npz").panel_table()["value"])
    assert run(f"cv {study} --panel-sizes 0")[0] == 0
    assert not Path("out/cv_panels.csv").exists()
    assert run(f"fit {study} --panel-sizes 3")[0] == 0
    report = Path("out/report.html").read_text().partition("Smaller panels")[2]
    assert f"<td>3</td><td>3.0</td><td>{table['value'][1]:.3f} (" in report


@pytest.mark.parametrize("family", ["gaussian", "probit", "cox"])
def test_a_panel_predicts_from_its_own_features_alone(family):
    data = simulate(60, 40, n_signals=3, family=family, n_test=5, seed=0)
    X, new = (pd.DataFrame(x).add_prefix("g") for x in (data.X, data.X_test))
    panel = infhs.select_dss(infhs.fit(X, data.y, family=family), X, max_features=3)
    own = new[list(panel.selected_names)[::-1]]
    expected = data.X_test @ panel.coef + panel.intercept
    for table in (own, new, own.assign(other=np.nan), data.X_test):
        assert_allclose(panel.linear_predictor(table), expected)
    if family == "cox":
        assert_allclose(panel.predict_survival(own, [1]), panel.predict_survival(data.X_test, [1]))
    with pytest.raises(ValueError, match=f"lacks 1 of the 3 .*{own.columns[0]}"):
        panel.predict(own.iloc[:, 1:])


def test_the_command_predicts_from_a_panels_variants_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.binomial(2, 0.4, (80, 20))).add_prefix("rs").add_prefix("s", axis=0)
    sites = pd.DataFrame({"chr": "1", "position": range(1, 21), "a1": "A", "a2": "G"}, X.columns)
    write_bed("all.bed", X, sites)
    (X["rs3"] - X["rs11"] + rng.normal(size=80) / 3).rename("y").to_csv("y.csv")
    assert main(["fit", "all.bed", "y.csv", "--max-features=2", "--folds=0", "--out=out"]) == 0
    own = ["rs11", "rs3"]
    write_bed("panel.bed", 2 - X[own], sites.loc[own].assign(a1="G", a2="A"))
    for name in ("all", "panel"):
        assert main(["predict", "out/selection.npz", f"{name}.bed", f"--out={name}.csv"]) == 0
    assert_allclose(*(pd.read_csv(f"{name}.csv")["prediction"] for name in ("all", "panel")))


def test_any_collection_of_sizes_will_do_however_large():
    data = simulate(40, 10, n_signals=2, seed=0)
    found = infhs.cross_validate(data.X, data.y, folds=2, panel_sizes={10**12, 2})
    assert found.panel_table()["max_features"].tolist() == [2, 10**12]
    assert found.panels[-1].features <= 10
