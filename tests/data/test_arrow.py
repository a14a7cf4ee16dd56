"""A null in a dictionary column is missing, in whichever library holds it."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import infhs
from infhs._cli.tables.mixed import read_mixed
from infhs._cli.tables.reading import Reading
from infhs._data.columns import read_column, read_columns
from infhs._data.features import read_features

pytestmark = pytest.mark.filterwarnings("ignore::infhs.InputWarning")
X = np.random.default_rng(0).normal(size=(12, 12))
LABELS, NUMBERS = ["a", None, "b"] * 4, [1, None, 2] * 4
HOLDERS = {
    "chunks": lambda x: x,
    "array": lambda x: x.combine_chunks(),
    "table": lambda x: pa.table({"x": x}),
    "batch": lambda x: pa.record_batch({"x": x.combine_chunks()}),
    "polars": lambda x: pl.from_arrow(pa.table({"x": x})),
    "pandas": lambda x: pa.table({"x": x}).to_pandas(),
    "pandas over Arrow": lambda x: pa.table({"x": x}).to_pandas(types_mapper=pd.ArrowDtype),
}


def encoded(cells):
    """Its two chunks have dictionaries in different orders."""
    return pa.chunked_array([pa.array(x).dictionary_encode() for x in (cells[:5], cells[5:])])


@pytest.mark.parametrize("cells", [LABELS, NUMBERS, [0.5, None, 2.5] * 4])
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_column_keeps_its_nulls(holder, cells):
    data = HOLDERS[holder](encoded(cells))
    assert read_column("x", data, "y").cells() == cells
    assert read_columns(data, "codata", "z")[0].cells() == cells
    assert read_columns({"x": data}, "covariates", "z")[0].cells() == cells


@pytest.mark.parametrize("holder", list(HOLDERS)[2:])
def test_features_keep_their_nulls(holder):
    values = read_features(HOLDERS[holder](encoded(NUMBERS))).to_numpy()
    np.testing.assert_array_equal(values[:, 0], np.array(NUMBERS, float))


@pytest.mark.parametrize(
    "fit",
    [
        lambda x: infhs.fit(X, x, family="probit"),
        lambda x: infhs.fit(X, X[:, 0], covariates=x),
        lambda x: infhs.fit(X, (np.exp(X[:, 0]), np.ones(12)), family="cox", strata=x),
        lambda x: infhs.InfHSClassifier().fit(X, x),
        lambda x: infhs.InfHSRegressor().fit(X, x),
    ],
)
def test_a_fit_refuses_them(fit):
    with pytest.raises(ValueError, match=r"missing|NaN"):
        fit(encoded(NUMBERS))


def test_parquet_keeps_them(tmp_path):
    pyarrow.parquet.write_table(pa.table({"id": range(12), "x": encoded(LABELS)}), tmp_path / "t")
    table = read_mixed(tmp_path / "t", Reading(), "samples")
    assert table.column(1, np.arange(12)).cells() == LABELS
