"""One contract, for every way of holding X."""

import pickle

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from cohorts import write_bed
from infhs._core.runtime.threads import core_threads
from infhs._data.features import read_features
from infhs._data.storage import storage_of

COUNTS = np.random.default_rng(0).binomial(2, 0.3, (13, 21)).astype(float)
GAPS = np.random.default_rng(1).random(COUNTS.shape) < 0.1


def packed(X, folder):
    variants = pd.DataFrame({"chr": "1", "position": range(21), "a1": "A", "a2": "G"})
    write_bed(folder / "x.bed", pd.DataFrame(X).rename("s{}".format), variants.rename("v{}".format))
    return folder / "x.bed"


FORMS = {
    "by rows": lambda X, _: X,
    "float32 by columns": lambda X, _: np.asfortranarray(X, np.float32),
    "coded int8": lambda X, _: np.nan_to_num(X, nan=-9).astype(np.int8),
    "sparse": lambda X, _: scipy.sparse.csr_array(X),
    "packed": packed,
    "blocks": lambda X, _: da.from_array(X, (5, 8)),
    "coded blocks": lambda X, _: da.from_array(np.nan_to_num(X, nan=-9).astype(np.int8), (13, 8)),
}


@pytest.fixture(params=FORMS)
def stored(request, tmp_path):
    with dask.config.set(scheduler="synchronous"):
        yield lambda X: read_features(FORMS[request.param](X, tmp_path)).storage


def test_it_gives_its_values_and_parts(stored):
    X, rows, columns = stored(COUNTS), np.array([7, 2, 3]), np.array([20, 0, 0, 5])
    assert X.shape == COUNTS.shape
    assert X.missing_code() is None
    assert_array_equal(X[rows, columns].toarray(), COUNTS[rows][:, columns])
    assert_array_equal(X.some_rows(slice(2, 9)).toarray(), COUNTS[2:9])
    kept = storage_of(pickle.loads(pickle.dumps(X.for_result())))
    for same in (X, X.loaded(), X.placed(None), X.held(), kept):
        assert_array_equal(same.toarray(), COUNTS)


def test_its_design_is_dense_algebra(stored):
    kept, ones, v = np.arange(1, 21, 2), np.ones((13, 1)), np.linspace(1, 2, 11)
    design = stored(COUNTS).design(kept, kept / 9, kept / 5, ones)
    dense = np.hstack([(COUNTS[:, kept] - kept / 9) * kept / 5, ones])
    with core_threads(2) as team:
        assert_allclose(design.times(team, v), dense @ v)
        assert_allclose(design.project(team, dense[:, 0].copy()), dense[:, 0] @ dense)


def test_it_fills_its_gaps(stored):
    gapped, means = np.where(GAPS, np.nan, COUNTS), np.arange(21) / 16
    X = stored(gapped)
    assert_allclose(X.filled().toarray(), np.where(GAPS, np.nanmean(gapped, 0), COUNTS), rtol=1e-6)
    assert_array_equal(
        X.filled(means).some_rows(slice(4)).toarray(), np.where(GAPS, means, COUNTS)[:4]
    )
    flipped = X.flipped(np.array([1, 4])).filled(means).toarray()
    assert_array_equal(
        flipped, np.where(GAPS, means, np.where(np.isin(range(21), [1, 4]), 2 - COUNTS, COUNTS))
    )


def test_it_takes_logs_and_stays_as_it_was(stored):
    X, factors = stored(COUNTS), np.arange(1.0, 14)
    assert_allclose(X.log_scaled(factors).toarray(), np.log2(1 + COUNTS * factors[:, None]))
    X.flipped(np.arange(21))
    assert_array_equal(X.toarray(), COUNTS)
