"""`infhs finemap`: its loci, alleles, output and errors."""

import html
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import infhs
from cohorts import write_bed, write_vcf
from infhs._workflows.many.loci import LocusRecipe
from summary_files import PANEL, SITES, TRUE_SETS, N, P, Z, sets_in, statistics, write_panel

S = statistics().drop(columns=["z", "log10p"])
LINE = "finemap summary panel.bed --threads 1 --out out"
HALVES = "chr1\t0\t300000\tleft\nchr1\t300000\t600000\tright\n"


@pytest.fixture
def finemap(run):
    write_panel()
    Path("halves.bed").write_text(HALVES)

    def command(summary=S, flags=""):
        summary.to_csv("summary", sep="\t", index=False)
        return run(f"{LINE} {flags}")

    return command


@pytest.fixture(autouse=True)
def pictures(request):
    if "report" not in request.node.name:
        request.getfixturevalue("without_pictures")


def test_it_gives_what_the_library_does_and_a_report(finemap):
    code, said, _ = finemap(S.replace({"id": {"rs10": "=<b>rs10"}}))
    assert code == 0
    assert (
        "60 were matched in the panel and 0 dropped. Of those matched, 15 were flipped, and 10"
        in said
    )
    table, expected = pd.read_csv("out/variants.csv"), infhs.fine_map(Z, n=N, reference=PANEL)
    assert_allclose(table["probability"], expected.probability, atol=0.03)
    assert table["variant"][10] == "'=<b>rs10"
    causes = [10, 44]  # of which the second is flipped
    assert_allclose(table["effect"][causes], S["beta"].iloc[causes], rtol=0.25)
    report = Path("out/report.html").read_text()
    assert (report.count("<img"), "<b>rs10" in report) == (1, False)
    assert html.escape(said.splitlines()[2]) in report


def test_windows_merge_and_regions_keep_their_names(finemap):
    finemap(flags="--window 40000 --p-threshold 1e-12")
    significant = S["pos"][S["p"] < 1e-12].to_numpy()
    gap = np.diff(significant).argmax()
    loci = pd.read_csv("out/loci.csv")
    assert loci["start"].tolist() == [
        max(significant[0] - 40_000, 1),
        significant[gap + 1] - 40_000,
    ]
    assert loci["end"].tolist() == [significant[gap] + 40_000, significant[-1] + 40_000]
    finemap(flags="--regions halves.bed")
    loci = pd.read_csv("out/loci.csv")[["locus", "variants", "lead_variant"]]
    assert loci.to_numpy().tolist() == [["left", 30, "rs10"], ["right", 30, "rs44"]]
    assert sets_in() == TRUE_SETS


def test_each_dropped_variant_is_counted_and_a_dropped_lead_is_named(finemap):
    summary = pd.concat([S, S.loc[["rs3"]]])
    summary.loc["rs1", ["ea", "oa"]] = "G", "A"  # the other strand, so no A/T variant can be told
    summary.loc["rs2", "oa"], summary.loc["rs7", "se"], summary.loc["rs7", "p"] = (
        "C",
        np.nan,
        np.nan,
    )
    summary.loc["rs10", ["id", "pos"]] = "rs999", 110_001
    _, said, errors = finemap(summary)
    dropped = (
        "1 not in the panel, 1 with other alleles in the panel, 10 of ambiguous strand, 1 repeated"
    )
    assert f"47 were matched in the panel and 13 dropped ({dropped})" in said
    assert "Rows of the file that give no z: 1." in said
    assert "rs999 (z = " in errors
    assert pd.read_csv("out/loci.csv")["lead_in_panel"].tolist() == [0]


def test_a_wrong_flip_is_flagged(finemap):
    _, _, errors = finemap(S.assign(beta=S["beta"].mask(S["id"] == "rs11", -S["beta"])))
    assert "flagged 1 variant ('rs11')" in errors
    assert pd.read_csv("out/variants.csv")["flagged"].tolist() == [j == 11 for j in range(P)]
    assert sets_in() == TRUE_SETS


def test_a_vcf_serves_as_the_panel(finemap, run):
    finemap()
    write_vcf("panel.vcf", PANEL, SITES)
    assert run("finemap summary panel.vcf --threads 1 --out again")[0] == 0
    assert Path("again/variants.csv").read_text() == Path("out/variants.csv").read_text()


def test_annotations_are_learned_and_used_again(finemap):
    Path("enhancers.bed").write_text("1\t105000\t115000\n1\t445000\t455000\n1\t5000\t25000\n")
    pd.DataFrame({"distance": np.arange(P) % 7}, SITES.index).to_csv("table.csv")
    flags = "--regions halves.bed --codata enhancers.bed --codata table.csv"
    assert finemap(flags=flags)[0] == 0
    table, first = pd.read_csv("out/codata.csv"), Path("out/variants.csv").read_text()
    assert table["codata"][0] == "enhancers=True"
    assert table["gamma"][0] > 0
    assert "distance" in table["codata"].tolist()
    Path("out/prior.npz").rename("prior.npz")
    assert finemap(flags=f"{flags} --prior prior.npz")[0] == 0
    assert Path("out/variants.csv").read_text() == first
    assert "needs the co-data 'enhancers'" in finemap(flags="--prior prior.npz")[2]


def test_each_trait_has_its_own_loci(finemap):
    both = pd.concat([S.assign(phenotype_id="A"), S.assign(phenotype_id="B", beta=-S["beta"])])
    finemap(both)
    assert pd.read_csv("out/loci.csv")[["trait", "credible_sets"]].to_numpy().tolist() == [
        ["A", 2],
        ["B", 2],
    ]
    finemap(both, "--trait B")
    assert pd.read_csv("out/loci.csv")["trait"].tolist() == ["B"]


def test_a_large_or_failing_locus_costs_only_itself(finemap):
    Path("halves.bed").write_text(HALVES + "1\t0\t600000\twhole\n")
    write_bed("panel.bed", PANEL * (np.arange(P) < 30), SITES)
    code, _, errors = finemap(flags="--regions halves.bed --max-variants 40")
    assert code == 0
    assert "left out 'whole'" in errors
    assert "1 locus could not be fitted. 'right'" in errors
    left, right, whole = pd.read_csv("out/loci.csv")["status"]
    assert (left, right[:17], whole[:20]) == ("fitted", "no variant varies", "its 60 variants are ")


def test_an_interrupted_run_resumes(finemap, monkeypatch):
    whole, calls = LocusRecipe.run, []

    def interrupted(self, **problem):
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return whole(self, **problem)

    monkeypatch.setattr(LocusRecipe, "run", interrupted)
    assert finemap(flags="--regions halves.bed")[0] == 130
    code, _, errors = finemap(flags="--regions halves.bed")
    assert (code, len(calls), sets_in()) == (0, 3, TRUE_SETS)
    assert "had fitted 1 locus already" in errors
    assert not Path("out/unfinished-loci").exists()


@pytest.mark.parametrize(
    ("summary", "flags", "said"),
    [
        (S.assign(pos=S["pos"] + 777), "", "different genome builds"),
        (S.assign(pos=S["pos"] + 777).drop(columns="id"), "", "the same genome build"),
        (S, f"--n {P}", "which is the number of variants"),
        (S, "--p-threshold 1e-200", "raise --p-threshold"),
        (S.assign(chr="2").drop(columns="id"), "", "name them alike"),
        (S.assign(chr="2"), "--regions halves.bed", "lies in a region"),
        (S.assign(id="x" + S["id"]).drop(columns="pos"), "", "gives no positions"),
        (S.astype({"se": str}).replace({"se": {"0.02": "small"}}), "", "'small' is no number"),
        (S.assign(p=5).drop(columns="se"), "", "'5' is out of range"),
        (S.drop(columns=["ea"]), "", "--effect-allele-column"),
        (S, "--beta-column absent", "lacks the column 'absent'"),
        (S, "--trait A", "no column of traits"),
        (S[:0], "", "has no rows"),
    ],
)
def test_bad_input_is_one_clear_error(finemap, summary, flags, said):
    code, _, errors = finemap(summary, flags)
    assert code == 1
    assert said in errors.splitlines()[-1]
    assert not Path("out").exists()


@pytest.mark.slow
def test_height(run, data_folder):
    folder = data_folder / "height_chr22"
    files = f"{folder}/height.fastGWA.gz {folder}/reference.bed --regions {folder}/blocks.bed"
    assert run(f"finemap {files} --codata {folder}/variants.csv.gz --out out")[0] == 0
    loci = pd.read_csv("out/loci.csv").sort_values("lead_z", key=np.abs, ascending=False)
    assert loci["credible_sets"].head(5).all()
    assert np.count_nonzero(loci["credible_sets"].head(12)) >= 9
    assert (loci["credible_sets"] > 0).ne(loci["why_no_set"].notna()).all()


def test_overlapping_regions_and_rows_that_conflict_warn(finemap):
    Path("halves.bed").write_text(HALVES + "1\t0\t600000\twhole\n")
    errors = finemap(pd.concat([S, S.assign(beta=-S["beta"])]), "--regions halves.bed")[2]
    assert "2 loci overlap the one before" in errors
    assert "rows for one variant whose z differ" in errors


def test_a_strong_effect_is_in_the_units_of_the_summary(finemap):
    """As for an eQTL, where z² is as large as n."""
    genotypes = PANEL.to_numpy()
    y = 2 * genotypes[:, 10] + np.random.default_rng(0).normal(size=len(PANEL))
    lines = [stats.linregress(x, y) for x in genotypes.T]
    own = S.assign(beta=[x.slope for x in lines], se=[x.stderr for x in lines], n=len(PANEL))
    own = own.assign(ea=SITES["a1"], oa=SITES["a2"]).drop(columns="p")
    assert finemap(own)[0] == 0
    assert_allclose(pd.read_csv("out/variants.csv")["effect"][10], lines[10].slope, rtol=0.03)
