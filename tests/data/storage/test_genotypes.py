"""PLINK's .bed files, read in place."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import infhs
from engines import gaps_are_noted
from infhs._core.matrix.design import Design
from infhs._core.runtime.team import INSTRUCTION_SETS, Team
from infhs._data.genotypes.bed import read_bed

pytestmark = gaps_are_noted


def calls(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.binomial(2, rng.uniform(0.1, 0.5, p), (n, p)) * 1.0
    y = X[:, : min(p, 2)].sum(axis=1) * 2 + rng.normal(size=n)
    return np.where(rng.random((n, p)) < 0.05, np.nan, X), y


def filled(X, like=None):
    return np.where(np.isnan(X), np.nanmean(X if like is None else like, axis=0), X)


def write(path, X, names=None, allele="A"):
    n, p = X.shape
    facts = {"sid": names or [f"rs{j}" for j in range(p)], "iid": [f"s{i}" for i in range(n)]}
    first = np.broadcast_to(allele, p)
    facts |= {"allele_1": first, "allele_2": np.where(first == "A", "G", "A")}
    to_bed(path, np.ascontiguousarray(X), facts)
    return path


def test_a_real_file_reads_as_in_bed_reader(data_folder):
    path = data_folder / "plink/LCT.bed"
    genotypes, variants, samples = read_bed(path)
    with open_bed(path) as reference:
        assert_allclose(genotypes.toarray(), filled(reference.read(dtype="float64")), rtol=1e-15)
        assert_array_equal(samples["IID"], reference.iid)
        assert_array_equal(variants.names, reference.sid)
        assert_array_equal(variants.counted, reference.allele_1)
        assert_array_equal(variants.other, reference.allele_2)
    assert isinstance(genotypes.calls, np.memmap)


@given(
    n=st.sampled_from([9, 16, 31, 33, 70]),
    p=st.sampled_from([1, 5, 600]),
    instructions=st.sampled_from(INSTRUCTION_SETS),
    seed=st.integers(0, 9),
)
def test_passes_and_subsets_match_the_unpacked_matrix(n, p, instructions, seed, tmp_path):
    rng, (X, _) = np.random.default_rng(seed), calls(n, p, seed)
    X[:2] = 1
    packed, team = read_bed(write(tmp_path / "x.bed", X)).genotypes, Team(2, instructions)
    kept = np.union1d([0], np.flatnonzero(rng.random(p) < 0.8))
    view = kept, rng.random(len(kept)), rng.random(len(kept)), np.ones((n, 1))
    design, dense = Design(packed, *view), Design(filled(X), *view)
    weight = rng.random(design.length)
    for single in (False, True):
        found, expected = (x.gram(team, weight, weight, single) for x in (design, dense))
        assert_allclose(found.matrix, expected.matrix, atol=1e-4 if single else 1e-10)
    assert_allclose(design.block(slice(3, n), slice(None)), dense.block(slice(3, n), slice(None)))
    rows = np.append(0, rng.permutation(n)[: n // 2])
    assert_allclose(packed[rows, kept].toarray(), filled(X[rows][:, kept]))


@pytest.mark.parametrize("fit", [infhs.fit_ep, infhs.fit_vb])
@pytest.mark.parametrize("shape", [(41, 150), (90, 20)], ids=["wide", "tall"])
def test_a_fit_is_that_of_the_imputed_matrix(fit, shape, tmp_path):
    X, y = calls(*shape)
    X[:, 7], X[:, 8] = np.nan, np.where(np.isnan(X[:, 8]), np.nan, 1)
    path, (new, _) = write(tmp_path / "x.bed", X), calls(6, shape[1], seed=1)
    expected = fit(X, y, impute="mean")
    for source in (path, str(path), open_bed(path)):
        assert_allclose((result := fit(source, y)).coef, expected.coef, atol=1e-7)
    assert result.feature_names[:2] == ("rs0", "rs1")
    result.save(tmp_path / "model.npz")
    for model in (result, infhs.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(result))):
        found = model.predict_interval(write(tmp_path / "new.bed", new))
        assert_allclose(found, expected.predict_interval(new), atol=1e-6)


def test_signals_selections_and_folds_take_the_file(tmp_path):
    X, y = calls(60, 80)
    path = write(tmp_path / "x.bed", X)
    shuffled = pd.Series(y, [f"s{i}" for i in range(60)])[::-1]
    result, expected = infhs.fit(path, shuffled), infhs.fit(X, y, impute="mean")
    signals = infhs.find_signals(result, path, shuffled)
    assert_allclose(signals.probability, infhs.find_signals(expected, X, y).probability, atol=1e-6)
    assert_allclose(infhs.select_dss(result, path).coef, infhs.select_dss(expected, X).coef, 1e-5)
    found, plain = (infhs.cross_validate(x, y, folds=2, impute="mean") for x in (path, X))
    assert_allclose(found.predictions["model"], plain.predictions["model"], atol=1e-5)
    many = infhs.fit_many(path, Y=y[:, None], n_jobs=1, out=tmp_path / "fits")
    assert_allclose(many.results[0].coef, result.coef)
    saved = infhs.load(tmp_path / "fits/0.npz")
    assert_allclose(saved.predict_interval(path), result.predict_interval(path))


def test_new_samples_are_matched_by_variant_and_allele(tmp_path):
    (X, y), (new, _) = calls(40, 60), calls(7, 60, seed=1)
    result, flipped = infhs.fit_ep(write(tmp_path / "x.bed", X), y), np.arange(60) % 3 == 0
    names = [f"rs{j}" for j in range(60)]
    turned = (
        np.where(flipped, 2 - new, new)[:, ::-1],
        names[::-1],
        np.where(flipped, "G", "A")[::-1],
    )
    with pytest.warns(infhs.InputWarning, match="another allele than the fit did for 20 variants"):
        found = result.predict(write(tmp_path / "new.bed", *turned))
    assert_allclose(found, result.intercept + filled(new, X) @ result.coef)


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda x: x[:-1], "size does not fit 10 samples and 20 variants"),
        (".bed", lambda x: b"\x6c\x1b\x00" + x[3:], "variants first"),
        (".bim", lambda x: x + b"1 rs9\n", "x.bim, row 21"),
        (".fam", lambda x: b"", "size does not fit 0 samples"),
        (".fam", None, "needs x.fam beside it"),
    ],
)
def test_a_damaged_file_is_named(suffix, damage, message, tmp_path):
    X, y = calls(10, 20)
    part = (path := write(tmp_path / "x.bed", X)).with_suffix(suffix)
    part.write_bytes(damage(part.read_bytes())) if damage else part.unlink()
    with pytest.raises(ValueError, match=message):
        infhs.fit_ep(path, y)


def test_a_file_cut_short_after_the_fit_is_an_error_and_no_crash(tmp_path, monkeypatch):
    monkeypatch.setattr("infhs._data.storage.genotypes.LARGEST_COPY", 0)
    X, y = calls(40, 900)
    result = infhs.fit_ep(path := write(tmp_path / "x.bed", X), y)
    path.write_bytes(b"")
    assert np.isfinite(result.predict(X)).all()
    for use in (lambda: result.predict_interval(X), lambda: result.save(tmp_path / "model.npz")):
        with pytest.raises(ValueError, match="cut short"):
            use()


def test_the_command_line_keeps_the_file_packed_and_can_leave_it_out(run, without_pictures):
    X, y = calls(30, 50)
    write("x.bed", X)
    pd.DataFrame({"y": y}, [f"s{i}" for i in range(30)]).rename_axis("id").to_csv("y.csv")
    assert run("fit x.bed y.csv --out whole")[0] == 0
    assert infhs.load("whole/model.npz").covariance.X.calls.shape == (50, 8)
    assert run("fit x.bed y.csv --out shared --without-training-data")[0] == 0
    assert infhs.load(Path("shared/model.npz")).covariance.X is None
    (_, whole, _), (_, shared, note) = (run(f"predict {x} x.bed") for x in ("whole", "shared"))
    assert "without its training data" in note
    assert_array_equal(*(pd.read_csv(io.StringIO(x))["prediction"] for x in (whole, shared)))
