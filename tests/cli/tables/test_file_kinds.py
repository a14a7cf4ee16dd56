"""Files of other programs are read, or refused with a remedy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import infhs

FIT = "fit features outcome --target level --codata codata --method ep --out out"


@pytest.fixture
def fit(run, quick_report):
    def coefficients(line=FIT):
        code, _, err = run(line)
        return (None if code else pd.read_csv("out/coefficients.csv")["coef"]), err

    return coefficients


@pytest.mark.parametrize("name", ["{} (7{})", "{}|7{}", "ENSG{1}|{0}"])
def test_a_name_of_two_parts_matches_either(fit, frames, name):
    expected, X = fit()[0], frames["features"]
    X = X.set_axis([name.format(x, k) for k, x in enumerate(X)], axis=1).rename_axis(None)
    X.T.to_csv("features", sep=" ", quoting=2, index_label=False)
    found, err = fit()
    assert_allclose(found, expected)
    assert "of their two parts" in err


@pytest.mark.parametrize(
    "name",
    [r"D:\Data\run 3\{}.raw", "/ms/2024_{}_dia.mzML", "{}.d", "{}.mzML Peak area", "q/{}/quant.sf"],
)
def test_samples_may_be_named_by_an_instruments_files(fit, frames, name):
    expected = fit()[0]
    frames["features"].rename(name.format).T.to_csv("features")
    assert_allclose(fit()[0], expected)


def test_a_long_table_is_refused_with_a_pivot_that_works(fit, frames):
    long = frames["features"].reset_index().melt("id", var_name="gene", value_name="count")
    long.to_csv("features", index=False)
    assert "pivot(index='id', columns='gene', values='count')" in fit()[1]


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (b"%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 3\n", ".h5ad"),
        (bytes(16) + b"bgen" + bytes(20), "plink2 --bgen"),
    ],
)
def test_a_foreign_format_is_named(fit, content, remedy):
    Path("features").write_bytes(content)
    assert remedy in fit()[1]
    with pytest.raises(ValueError, match=remedy):
        infhs.fit("features", [1, 2])


@pytest.mark.parametrize("table", ["codata", "outcome"])
def test_a_table_without_a_header_is_refused(fit, frames, table):
    frames[table].iloc[:, :1].to_csv(table, header=False)
    line = FIT.replace("--target level", "--drop-incomplete") if table == "outcome" else FIT
    assert "add a row of names" in fit(line)[1]


def test_the_target_may_be_a_row_of_the_features_table(fit, frames):
    expected = fit()[0]
    frames["features"].join(frames["outcome"]["level"]).T.to_csv("features")
    assert_allclose(fit(FIT.replace("outcome", "features"))[0], expected)


@pytest.mark.parametrize("description", [[], ["na"], ["{}"]])
@pytest.mark.filterwarnings("ignore:.*has no descriptions")
def test_a_gmt_file_may_lack_descriptions(frames, tmp_path, description):
    X, y = frames["features"], frames["outcome"]["level"]
    sets = {f"g{k + 1}": list(X.columns[k + 2 : k + 5]) for k in range(0, 9, 3)}
    lines = ("\t".join([k, *description, *x]).format(k) + "\n" for k, x in sets.items())
    (tmp_path / "s.gmt").write_text("".join(lines), "utf-8")
    assert_allclose(infhs.fit_ep(X, y, tmp_path / "s.gmt").coef, infhs.fit_ep(X, y, sets).coef)


def test_positions_and_constants_are_no_codata(frames):
    X, y, score = frames["features"].to_numpy(), np.sin(np.arange(24)), np.cos(np.arange(12))
    codata = {"position": np.arange(12) * 5000, "M": score, "build": ["hg38"] * 12}
    prior = infhs.ScalePrior(curves=False, kappa_scale=[9, 2, 9])
    with pytest.warns(infhs.InputWarning, match="'position' .positions.*'build' .constant"):
        result = infhs.fit_ep(X, y, codata, prior=prior)
    expected = infhs.fit_ep(X, y, {"M": score}, prior=infhs.ScalePrior(curves=False, kappa_scale=2))
    assert result.codata_names == ("M",)
    assert_allclose(result.coef, expected.coef)


def test_a_sparse_matrix_that_anndata_keeps_on_disk_is_read(frames, tmp_path):
    import anndata
    import scipy.sparse

    X, y = frames["features"].to_numpy(), np.sin(np.arange(24))
    anndata.AnnData(scipy.sparse.csr_matrix(X)).write_h5ad(tmp_path / "x.h5ad")
    backed = anndata.read_h5ad(tmp_path / "x.h5ad", backed="r")
    assert_allclose(infhs.fit_ep(backed.X, y).coef, infhs.fit_ep(X, y).coef)
    backed.file.close()


@pytest.mark.usefixtures("without_pictures")
def test_the_name_of_the_identifiers_is_not_taken_for_a_missing_header(run, frames):
    frames["features"].assign(Label=frames["outcome"]["level"]).T.rename_axis("id").to_csv("both")
    assert run("fit both both --target Label --out out")[0] == 0
    assert pd.read_csv("out/coefficients.csv")["feature"].tolist() == list(frames["features"])
    frames["features"].rename(columns={"g1": "gene"}).to_csv("features")
    frames["codata"].rename(index={"g1": "GENE"}).to_csv("codata")
    assert run("fit features outcome --target level --codata codata --out out")[0] == 0
