import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import infhs
from engines import both_outcomes, every_engine, short_chains_may_warn
from infhs.datasets import simulate

pytestmark = short_chains_may_warn
SAVED = Path(__file__).parents[1] / "saved"


def assert_same(a, b):
    if dataclasses.is_dataclass(a):
        assert type(a) is type(b)
        assert_same(vars(a), vars(b))
    elif isinstance(a, dict):
        assert list(a) == list(b)
        for key in a:
            assert_same(a[key], b[key])
    elif isinstance(a, list):
        assert_same(dict(enumerate(a)), dict(enumerate(b)))
    elif isinstance(a, np.ndarray):
        assert_array_equal(a, b, strict=True)
    else:
        assert a == b


@pytest.fixture
def saved(tmp_path):
    data = simulate(20, 30, seed=0)
    result = infhs.fit_vb(data.X, data.y, data.codata)
    result.save(tmp_path / "model.npz")
    return result, tmp_path / "model.npz"


@every_engine
@both_outcomes
@pytest.mark.parametrize("p", [8, 50])
def test_results_and_selections_come_back_whole(fit, family, p, tmp_path):
    data = simulate(30, p, n_signals=3, family=family, seed=0)
    X, site = pd.DataFrame(data.X).add_prefix("gène "), {"site": list("abc") * 10}
    y = data.y if family == "gaussian" else np.array(["no", "yes"])[data.y]
    result = fit(X, y, data.codata, family=family, covariates=site)
    for model in (result, infhs.select_dss(result, X, covariates=site)):
        model.save(tmp_path / "model")
        for copy in (infhs.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
            assert_same(model, copy)
            assert_array_equal(copy.predict(X, site), model.predict(X, site))


def test_sparse_features_and_settings_per_source_are_saved(tmp_path):
    data = simulate(20, 30, seed=0)
    X, prior = sparse.csr_array(data.X * (data.X > 0)), infhs.ScalePrior(kappa_scale={"group": 2})
    result = infhs.fit_ep(X, data.y, data.codata, prior=prior)
    result.save(tmp_path / "model.npz")
    copy = infhs.load(tmp_path / "model.npz")
    assert copy.prior == prior
    assert_array_equal(copy.predict_interval(X), result.predict_interval(X))


@pytest.mark.parametrize(("name", "method"), [("signals", "set_table"), ("cv", "table")])
def test_saved_findings_still_open(name, method):
    table = getattr(infhs.load(SAVED / f"{name}-2.npz"), method)()
    expected = json.loads((SAVED / "expected-2.json").read_text())[name]
    assert {key: table[key].tolist() for key in expected} == expected


@pytest.mark.parametrize(
    ("name", "version"),
    [
        *((name, k) for name in ("vb", "gibbs", "ep", "selection") for k in (1, 2)),
        ("cox", 2),
        ("ep", 3),
        ("averaged", 3),
    ],
)
def test_saved_models_still_open(name, version):
    model = infhs.load(SAVED / f"{name}-{version}.npz")
    record = json.loads((SAVED / f"expected-{version}.json").read_text())
    rows, expected = (record["X"], record["covariates"]), record[name]
    found = model.predict_proba(*rows) if model.classes else model.predict(*rows)
    assert_allclose(found, expected["prediction"], rtol=1e-9)
    if "interval" in expected:
        assert_allclose(model.interval(), expected["interval"], rtol=1e-3)
    assert model.feature_names[0] == "g0"
    assert model.summary()


def test_a_saved_average_still_has_its_signals_and_weights():
    model = infhs.load(SAVED / "averaged-3.npz")
    expected = json.loads((SAVED / "expected-3.json").read_text())["averaged"]
    assert model.model_weights == expected["weights"]
    assert [x.tolist() for x in model.signals.sets] == expected["sets"]


def test_saved_classes_strata_priors_and_weights_still_open():
    record = json.loads((SAVED / "expected-3.json").read_text())
    classes, cox, prior, weights = (
        infhs.load(SAVED / f"{name}-3.npz") for name in ("multinomial", "strata", "prior", "qtl")
    )
    assert_allclose(classes.predict_proba(record["X"]), record["multinomial"], rtol=1e-6)
    # The record's curves were pulled towards a half, away from those without uncertainty.
    # test_strata_curves.py holds the corrected ones to Breslow's.
    curves, plain = (
        x.predict_survival(record["X"], [1], strata="b")
        for x in (cox, infhs.select_top(cox, len(cox.coef)))
    )
    assert (np.abs(curves - plain) < np.abs(record["strata"] - plain) / 2).all()
    assert_allclose(prior.codata_curves["distance"]["gamma"], record["prior"])
    assert list(weights.genes) == record["qtl"]


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    _, path = saved
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=r"model\.npz is truncated or damaged"):
        infhs.load(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: np.savez(path, a=np.ones(3)),
        lambda path: np.savez(path, header=np.array([{}], dtype=object)),
        lambda path: path.write_bytes(pickle.dumps([1])),
        lambda path: path.write_text("a,b\n1,2\n"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, write):
    write(tmp_path / "other.npz")
    with pytest.raises(ValueError, match="not a file that infhs saved"):
        infhs.load(tmp_path / "other.npz")


def test_a_newer_format_is_refused(saved, monkeypatch):
    result, path = saved
    with monkeypatch.context() as patch:
        patch.setattr("infhs._results.archive.VERSION", 99)
        result.save(path)
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        infhs.load(path)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    result, path = saved

    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        result.save(path)
    assert_same(infhs.load(path), result)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("fit", [infhs.fit_ep, infhs.fit_vb])
@pytest.mark.parametrize("family", ["gaussian", "probit"])
def test_a_model_can_be_shared_without_its_training_data(fit, family, tmp_path):
    data = simulate(23, 57, n_signals=3, n_test=4, family=family, seed=0)
    age = np.random.default_rng(0).normal(size=23)
    result, new = fit(data.X, data.y, family=family, covariates=age), (data.X_test, age[:4])
    result.save(path := tmp_path / "model.npz", training_data=False)
    with np.load(path) as arrays:
        assert not {x.shape for x in arrays.values()} & {(23, 57), (23, 1)}
        assert not any("sample_sites" in name for name in arrays)
    shared, uncertain = (
        infhs.load(path),
        "predict_proba" if family == "probit" else "predict_interval",
    )
    assert shared.summary() == result.summary()
    assert_array_equal(shared.predict(*new), result.predict(*new))
    with pytest.raises(ValueError, match=r"needs the training data.*with_training_data"):
        getattr(shared, uncertain)(*new)
    for X, covariates in ((data.X[::-1], age), (data.X[1:], age[1:]), (data.X, -age)):
        with pytest.raises(ValueError, match="not the training data"):
            shared.with_training_data(X, covariates)
    restored = shared.with_training_data(data.X, age)
    assert_array_equal(getattr(restored, uncertain)(*new), getattr(result, uncertain)(*new))


@pytest.mark.parametrize(("fit", "p"), [(infhs.fit_ep, 5), (infhs.fit_gibbs, 40)])
def test_a_result_that_needs_no_training_data_loses_nothing(fit, p, tmp_path):
    data = simulate(20, p, n_signals=2, seed=0)
    options = {"draws": 20, "warmup": 5, "chains": 1} if fit is infhs.fit_gibbs else {}
    (result := fit(data.X, data.y, **options)).save(tmp_path / "model.npz", training_data=False)
    found = infhs.load(tmp_path / "model.npz").predict_interval(data.X)
    assert_array_equal(found, result.predict_interval(data.X))


def test_saved_genotypes_and_a_model_without_them_still_open():
    expected = json.loads((SAVED / "expected-2.json").read_text())["bed"]
    whole, shared = (infhs.load(SAVED / f"{name}-2.npz") for name in ("bed", "shared"))
    for model in (whole, shared.with_training_data(expected["X"])):
        assert_allclose(model.predict_interval(expected["X"]), expected["interval"], rtol=1e-9)


def test_a_file_of_another_kind_is_refused(saved):
    assert isinstance(infhs.load(saved[1], infhs.Result), infhs.VBResult)
    with pytest.raises(ValueError, match="holds VBResult, not Signals"):
        infhs.load(saved[1], infhs.Signals)
