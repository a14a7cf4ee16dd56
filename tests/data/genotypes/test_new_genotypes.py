"""A new file of genotypes gives the right predictions, or none, at every entry point."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from numpy.testing import assert_allclose

import infhs
from cohorts import write_bed, write_pgen, write_vcf

pytestmark = pytest.mark.filterwarnings("ignore::infhs.InputWarning")
RNG = np.random.default_rng(0)
VARIANTS = pd.DataFrame({"chr": "1", "position": [5, 5, *range(10, 20)], "a1": "A", "a2": "G"})
VARIANTS = VARIANTS.assign(a1=["A", "C", *"A" * 10]).rename("rs{}".format)
COUNTS = pd.DataFrame(RNG.binomial(2, 0.25, (80, 12)), columns=VARIANTS.index).rename("s{}".format)
Y = (1.5 * COUNTS["rs0"] - COUNTS["rs1"] + COUNTS["rs2"] + RNG.normal(size=80) / 2).rename("y")


def swapped(counts, variants):
    return 2 - counts, variants.assign(a1=variants["a2"], a2=variants["a1"])


def without_carriers(counts, variants):
    return counts, variants.assign(a1=variants["a1"].where(counts.any(), "0"))


def other_strand(counts, variants):
    return counts, variants.replace({"A": "T", "C": "G", "G": "C"})


CHANGES = {
    "swapped": swapped,
    "no carriers": without_carriers,
    "only the counted allele": lambda *x: swapped(*without_carriers(*x)),
    "lower case": lambda x, v: (x, v.assign(a1=v["a1"].str.lower())),
    "other strand": other_strand,
    "other strand, swapped": lambda *x: swapped(*other_strand(*x)),
    "reversed": lambda x, v: (x.iloc[:, ::-1], v[::-1]),
}


@pytest.fixture(params=["result", "saved selection", "estimator", "command line"])
def predictor(request, run, quick_report):
    """Fits to "a.bed", and gives a function that predicts a file."""

    def command(path):
        code, _, err = run(f"predict out {path} --out predicted")
        if code:
            raise ValueError(err)
        return pd.read_csv("predicted")["prediction"]

    def fitted():
        if request.param == "estimator":
            return infhs.InfHSRegressor(method="ep").fit("a.bed", Y).predict
        if request.param == "command line":
            Y.to_csv("y")
            assert run("fit a.bed y --method ep --out out")[0] == 0
            return command
        result = infhs.fit_ep("a.bed", Y)
        infhs.select_top(result, 3).save("top.npz")
        return (result if request.param == "result" else infhs.load("top.npz")).predict

    return fitted


@pytest.mark.parametrize("named", [True, False])
def test_only_a_true_swap_is_flipped(predictor, named):
    variants = VARIANTS if named else VARIANTS.rename(lambda _: ".")
    write_bed("a.bed", COUNTS, variants)
    predict, batch = predictor(), COUNTS[COUNTS["rs2"] == 0][:9].set_axis(variants.index, axis=1)
    write_bed("same.bed", batch, variants)
    expected = predict("same.bed")
    assert np.corrcoef(expected, Y[batch.index])[0, 1] > 0.8
    for name, change in CHANGES.items():
        counts, changed = change(batch.set_axis(VARIANTS.index, axis=1), VARIANTS)
        write_bed(
            path := f"{name.replace(' ', '')}.bed",
            counts,
            changed.set_axis(variants.index) if not named else changed,
        )
        assert_allclose(predict(path), expected, atol=1e-9, err_msg=name)
    write_vcf("new.vcf", *swapped(batch, variants))
    write_pgen("new.pgen", batch, variants)
    assert_allclose([predict("new.vcf"), predict("new.pgen")], [expected] * 2, atol=1e-9)


def test_another_alternative_allele_is_refused(predictor):
    write_bed("a.bed", COUNTS, VARIANTS)
    write_bed("b.bed", COUNTS, VARIANTS.assign(a1=["T", *VARIANTS["a1"][1:]]))
    with pytest.raises(ValueError, match=r"other alleles .* 'rs0'. The first has T/G against A/G"):
        predictor()("b.bed")


def test_a_model_with_one_allele_still_follows_it(tmp_path):
    from dataclasses import replace

    write_bed(tmp_path / "a.bed", COUNTS, VARIANTS)
    old, batch = replace(infhs.fit_ep(tmp_path / "a.bed", Y), other_alleles=None), COUNTS[:2]
    for k, change in enumerate([swapped, without_carriers]):
        write_bed(tmp_path / f"{k}.bed", *change(batch, VARIANTS))
        assert_allclose(old.predict(tmp_path / f"{k}.bed"), old.predict(batch))


def test_an_opened_file_counts_the_allele_that_it_was_asked_to(tmp_path):
    write_bed(path := tmp_path / "a.bed", COUNTS, VARIANTS)
    with open_bed(path, count_A1=False) as opened:
        result = infhs.fit_ep(opened, Y)
    assert_allclose(result.coef, infhs.fit_ep(2 - COUNTS, Y).coef, atol=1e-9)
    assert (result.alleles[1], result.other_alleles[1]) == ("G", "C")
    assert_allclose(result.predict(path), result.predict(2 - COUNTS))


@pytest.mark.parametrize("first", [1, 1_000_001])
def test_integer_identifiers_are_matched(tmp_path, first):
    ids = first + np.arange(80)
    write_bed(tmp_path / "a.bed", COUNTS.set_axis(ids.astype(str)), VARIANTS)
    shuffled = Y.set_axis(ids).sample(frac=1, random_state=0)
    assert_allclose(infhs.fit_ep(tmp_path / "a.bed", shuffled).coef, infhs.fit_ep(COUNTS, Y).coef)


@pytest.mark.parametrize("write", [write_vcf, write_pgen])
def test_the_command_line_fits_other_genotype_files(run, write, quick_report):
    write(path := Path("g.pgen" if write is write_pgen else "g.vcf"), COUNTS, VARIANTS)
    Y.to_csv("y")
    assert run(f"fit {path} y --method ep --out out")[::2] == (0, "")
    table = pd.read_csv("out/coefficients.csv")
    assert_allclose(table["coef"], infhs.fit_ep(COUNTS, Y).coef, atol=1e-4)
    assert (table["allele"] + table["other_allele"])[:2].tolist() == ["AG", "CG"]


def test_an_opened_file_may_have_spaces_in_its_bim(tmp_path):
    write_bed(path := tmp_path / "a.bed", COUNTS, VARIANTS)
    (bim := path.with_suffix(".bim")).write_text(bim.read_text().replace("\t", " "))
    with open_bed(path, count_A1=False) as opened:
        assert_allclose(infhs.fit_ep(opened, Y).coef, infhs.fit_ep(2 - COUNTS, Y).coef, atol=1e-9)
