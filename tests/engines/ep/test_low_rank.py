"""Sweeps that cost n p, against dense algebra and against exact sweeps."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score

from common import real_sets, tuned
from common.scenarios import gene_sets
from infhs import fit_ep
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import Team
from infhs._engines.ep import low_rank
from infhs._engines.ep.patience import Patience
from infhs._engines.ep.tuning import EPTuning
from infhs._linalg.gaussian_step import Observations
from infhs._linalg.solvers import solver_for
from infhs._models.families import FAMILIES
from infhs.datasets import simulate

SHAPES = {"wide": (120, 900), "tall": (500, 400)}


def after_an_exact_step(shape, nuisance):
    (n, p), rng, team = SHAPES[shape], np.random.default_rng(0), Team()
    X = np.column_stack([rng.normal(size=(n, p)), np.ones(n)])
    design = Design(X[:, :p], np.arange(p), np.zeros(p), np.ones(p), X[:, p:])
    d = np.append(rng.exponential(0.3 / p, p), 100)
    d[:5] = 0.1
    terms = rng.normal(size=(n, 2)) if nuisance else None
    observed = Observations(rng.normal(size=n), rng.uniform(0.5, 1, n), terms)
    exact = solver_for(design, team).condition(d, observed, np.zeros(p + 1))
    return X, d, observed, low_rank.LowRankSolver(design, team, exact, d, EPTuning())


def inverse_of_k(X, d, observed):
    return np.linalg.inv(X * d @ X.T + observed.times(np.eye(len(X))))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_common_growth_and_any_change_of_the_large_variances_are_exact(shape):
    X, d, observed, near = after_an_exact_step(shape, nuisance=False)
    d, observed = 3 * d, observed._replace(noise=3 * observed.noise)
    d[:5], d[-1], r = [1e-6, 0.01, 0.3, 1, 5], 100, np.random.default_rng(1).normal(0, 0.02, len(d))
    found, inverse = near.condition(d, observed, r), inverse_of_k(X, d, observed)
    H, some = X.T @ inverse @ X, np.array([0, 3, 17, 301])
    assert_allclose(found.score, X.T @ inverse @ (observed.y - X @ r), atol=1e-7)
    assert_allclose(found.precision[:5], H.diagonal()[:5], rtol=1e-7)
    assert_allclose(found.precision, H.diagonal(), rtol=0.1)
    assert_allclose(found.dof, d @ H.diagonal(), rtol=1e-7)
    assert_allclose(found.coupling(some), H[np.ix_(some, some)], atol=1e-7)
    assert_allclose(found.leverage(), 1 - observed.noise * inverse.diagonal(), rtol=1e-6)
    assert_allclose(found.log_det, -np.linalg.slogdet(inverse).logabsdet)


@pytest.mark.parametrize("nuisance", [False, True])
@pytest.mark.parametrize("spread", [0.2, 2.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_means_approach_the_exact_ones_however_the_variances_have_changed(
    shape, spread, nuisance
):
    X, d, observed, near = after_an_exact_step(shape, nuisance)
    rng = np.random.default_rng(1)
    d, r = d * rng.lognormal(0, spread, len(d)), rng.normal(0, 0.02, len(d))
    observed = observed._replace(noise=1.3 * observed.noise)
    K = np.linalg.inv(inverse := inverse_of_k(X, d, observed))
    gaps = [near.condition(d, observed, r).dual - inverse @ (observed.y - X @ r) for _ in range(12)]
    errors = np.sqrt([gap @ K @ gap for gap in gaps])
    assert (np.diff(errors) < 1e-9).all()
    assert errors[-1] < 1e-5 * errors[0] if spread < 1 else near.has_drifted


@pytest.mark.parametrize("shape", SHAPES)
def test_each_sample_may_change_its_noise_a_little(shape):
    X, d, observed, near = after_an_exact_step(shape, nuisance=True)
    change, r = np.random.default_rng(1).normal(size=len(X)), np.zeros(len(d))
    similar, far = (observed._replace(noise=observed.noise * np.exp(x * change)) for x in (0.1, 1))
    for _ in range(20):
        found = near.condition(d, similar, r)
    assert_allclose(found.dual, inverse_of_k(X, d, similar) @ observed.y, atol=1e-6)
    assert not near.has_drifted
    near.condition(d, far, r)
    assert near.has_drifted


@pytest.fixture
def both_ways(monkeypatch):
    """Fits with low-rank sweeps, whose exact ones are counted, and without."""

    def fit_twice(*arguments, **options):
        starts, start = [], low_rank.LowRankSolver.__init__
        with monkeypatch.context() as patch:
            patch.setattr(low_rank.LowRankSolver, "__init__", lambda *x: starts.append(start(*x)))
            near = tuned.fit_ep(*arguments, tuning={"low_rank_operations": 0}, **options)
        assert near.converged
        assert 0 < len(starts) < near.n_iter
        exact = {"tol": 1e-4, "tuning": {"low_rank_operations": np.inf}}
        return near, tuned.fit_ep(*arguments, **options | exact)

    return fit_twice


@pytest.mark.parametrize(("tol", "gap"), [(1e-2, 0.1), (1e-4, 0.01)])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("shape", ["wide", pytest.param("tall", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:.*overdispers")
def test_a_fit_ends_where_exact_sweeps_do(shape, family, tol, gap, both_ways):
    data = simulate(*SHAPES[shape], n_signals=6, family=family, seed=0)
    age = np.random.default_rng(0).normal(size=len(data.X))
    near, exact = both_ways(data.X, data.y, data.codata, family=family, covariates=age, tol=tol)
    assert (np.abs(near.coef - exact.coef) < gap * exact.coef_sd).all()
    assert_allclose(near.coef_sd[data.support], exact.coef_sd[data.support], rtol=gap)
    assert_allclose(near.log_evidence, exact.log_evidence, atol=3 * gap)


def test_with_many_gene_sets_too(both_ways):
    data, sets = gene_sets(0, n=100, p=2000, count=200)
    near, exact = both_ways(data.X, data.y, sets, tol=1e-4)
    assert (np.abs(near.coef - exact.coef) <= 0.02 * exact.coef_sd).all()
    assert_allclose(near.gamma, exact.gamma, atol=0.01)


def test_threads_and_storage_change_nothing():
    data = simulate(200, 2000, n_signals=5, seed=0)
    one, many = (fit_ep(data.X, data.y, data.codata, n_threads=k) for k in (1, 5))
    assert_array_equal([one.coef, one.coef_sd], [many.coef, many.coef_sd])
    sparse = fit_ep(scipy.sparse.csc_array(data.X), data.y, data.codata)
    assert_allclose(sparse.coef, one.coef, atol=1e-6)


@pytest.mark.slow
def test_the_default_tolerance_does_not_stop_before_gamma_escapes():
    data = simulate(100, 20_000, n_test=300, seed=0)
    fit = fit_ep(data.X, data.y, data.codata)
    assert fit.gamma[0] > 5
    assert r2_score(data.y_test, fit.predict(data.X_test)) > 0.4


@pytest.mark.slow
@pytest.mark.parametrize("sets", ["hallmark", "go_bp"])
@pytest.mark.filterwarnings("ignore:.*matched in another letter case")
def test_converges_with_real_gene_sets(data_folder, sets):
    X, folder = real_sets.features(data_folder, "gastric109"), data_folder / "gastric109"
    y = pd.read_csv(folder / "outcome.csv", index_col=0).loc[X.index, ["time", "event"]]
    assert fit_ep(X, y, folder / f"{sets}.gmt", family="cox").converged


@pytest.mark.slow
@pytest.mark.parametrize("with_codata", [True, False])
def test_converges_on_genotypes_in_ld(data_folder, with_codata):
    mice = real_sets.load(data_folder, "mice_hdl")
    assert fit_ep(mice.X, mice.y, mice.codata if with_codata else None).converged


def test_a_stale_low_rank_sweep_is_no_convergence():
    data, tuning = simulate(300, 1500, seed=0), {"stale_after": np.inf}
    mismatch = tuned.fit_ep(data.X, data.y, data.codata, tuning=tuning).mismatch
    stale = int(np.argmax(mismatch < 0.01))
    assert stale < len(mismatch) - 1
    with pytest.warns(ConvergenceWarning):
        cut = tuned.fit_ep(data.X, data.y, data.codata, tuning=tuning, max_iter=stale + 1)
    assert not cut.converged


def test_a_stall_that_exact_sweeps_share_costs_no_patience():
    patience = Patience(EPTuning())
    patience.promised_residual = 0.1
    assert all(patience.lasts(0.15, is_suspect=False) for _ in range(20))
    assert [patience.lasts(0.3, is_suspect=False) for _ in range(4)] == [True, True, True, False]
