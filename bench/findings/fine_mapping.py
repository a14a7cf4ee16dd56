"""`fine_map` on simulated traits over real genotypes, beside susieR's `susie_rss`.

sets: under the study's own LD and a panel's, and with faults in z. genotypes: against `infhs.fit`.
annotations: what shared co-data adds. polygenic: where most causes are not among the variants.
"""

import warnings

import numpy as np

import infhs
from common import each, gwas, print_table, r_packages, start

SOURCES = "snp574", "LCT", "geuvadis"
CASES = [("own", "as it is"), ("panel", "as it is"), ("panel, without its size", "as it is")]
CASES += [(ld, z) for z in ("a wrong flip", "a tenth from half the n") for ld in ("own", "panel")]


def with_faults(cohorts, y, rng):
    z, half, p = gwas.z_scores(cohorts.study, y), len(y) // 2, len(cohorts.ld)
    lead, flipped, partial = np.abs(z).argmax(), z.copy(), z.copy()
    r = np.abs(np.where(np.arange(p) == lead, 0, cohorts.ld[lead]))
    flipped[rng.choice(np.flatnonzero(r >= min(r.max(), 0.5)))] *= -1
    some = rng.choice(p, p // 10, replace=False)
    partial[some] = gwas.z_scores(cohorts.study[:half, some], y[:half])
    return {"as it is": z, "a wrong flip": flipped, "a tenth from half the n": partial}


def tally(sets, causal):
    return [sum(np.isin(x, causal).any() for x in sets), len(sets), sum(map(len, sets))]


def traits_of_a_region(data, seed, traits):
    """For each trait and case: the number of effects, our tally and susieR's."""
    cohorts = gwas.cohorts(data, SOURCES[seed % 3], 600, seed)
    matrices = {"own": cohorts.ld, "panel": gwas.correlations(cohorts.panel)}
    given = {"own": {"ld": cohorts.ld}, "panel": {"reference": cohorts.panel}}
    given["panel, without its size"], n = {"ld": matrices["panel"]}, len(cohorts.study)
    rng, found = np.random.default_rng(seed), []
    for _ in range(traits):
        causal = rng.choice(len(cohorts.ld), rng.integers(1, 4), replace=False)
        z = with_faults(cohorts, gwas.trait(cohorts.study, causal, rng), rng)
        ours = [infhs.fine_map(z[kind], n=n, **given[ld]).sets for ld, kind in CASES]
        loci = [(z[kind], matrices[ld], n) for ld, kind in CASES if ld in matrices]
        theirs = [sets for _, sets in r_packages.susie_rss(loci)]
        theirs.insert(2, theirs[1])
        found.append(
            [
                [len(causal), *tally(a, causal), *tally(b, causal)]
                for a, b in zip(ours, theirs, strict=True)
            ]
        )
    return found


def sets(args):
    regions = [(args.data, args.first_seed + k, 5) for k in range(args.regions)]
    totals = np.sum(each(traits_of_a_region, regions), axis=(0, 1))
    rows = [
        (*case, effects, f"{a} of {b}", c / b, f"{d} of {e}", f / max(e, 1))
        for case, (effects, a, b, c, d, e, f) in zip(CASES, totals, strict=True)
    ]
    print_table(
        ["LD", "z", "effects", "true sets", "mean size", "susieR: true sets", "mean size"], rows
    )


def against_fit(data, seed):
    """The largest gap to `fit`'s PIPs, and that between two seeds of `fit` itself."""
    cohorts = gwas.cohorts(data, SOURCES[seed % 3], 600, seed, n=3000, mosaic=seed % 2)
    rng, X = np.random.default_rng(seed), cohorts.study
    y = gwas.trait(X, rng.choice(X.shape[1], rng.integers(1, 4), replace=False), rng, (4, 12))
    ours = infhs.fine_map(gwas.z_scores(X, y), n=len(y), ld=cohorts.ld).probability
    first, second = (infhs.fit(X, y, seed=k).signals.probability for k in (0, 1))
    return np.abs(ours - first).max(), np.abs(second - first).max()


def genotypes(args):
    gaps = np.array(
        each(against_fit, [(args.data, args.first_seed + k) for k in range(3 * args.regions)])
    )
    names = "fine_map, against fit", "fit, against another seed"
    rows = [
        (k, np.median(x), x.max(), f"{np.sum(x <= 0.05)} of {len(x)}")
        for k, x in zip(names, gaps.T, strict=True)
    ]
    print_table(["a locus's largest gap in PIP", "median", "largest", "within 0.05"], rows)


def annotated_loci(data, seed):
    """A twentieth of the variants are marked, and twenty times as likely to be causal."""
    cohorts, rng = gwas.cohorts(data, SOURCES[seed % 3], 300, seed), np.random.default_rng(seed)
    for _ in range(10):
        marked, p = rng.random(len(cohorts.ld)) < 0.05, len(cohorts.ld)
        weights = np.where(marked, 20, 1) / np.where(marked, 20, 1).sum()
        causal = rng.choice(p, rng.integers(1, 4), replace=False, p=weights)
        z = gwas.z_scores(cohorts.study, gwas.trait(cohorts.study, causal, rng, (5, 15)))
        useless = {"marked": rng.permutation(marked), "score": rng.normal(size=p)}
        codata = {"none": None, "informative": useless | {"marked": marked}, "useless": useless}
        yield (
            causal,
            codata,
            {"z": z, "own": {"ld": cohorts.ld}, "panel": {"reference": cohorts.panel}},
        )


def annotations(args):
    loci = [x for k in range(20) for x in annotated_loci(args.data, args.first_seed + k)]

    def row(ld, kind):
        given = [{"z": x["z"], "codata": codata[kind], **x[ld]} for _, codata, x in loci]
        study = infhs.fine_map_many(given, n=10_000)
        pairs = list(zip(study.results.values(), (x[0] for x in loci), strict=True))
        true = sum(np.sum(x.probability[causal] > 0.95) for x, causal in pairs)
        sure = sum(np.sum(x.probability > 0.95) for x, _ in pairs)
        right, count, size = np.sum([tally(x.sets, causal) for x, causal in pairs], axis=0)
        fold = (
            ""
            if kind == "none"
            else "{:.1f} ({:.1f} to {:.1f})".format(
                *(study.codata_table()[x][0] for x in ("fold_change", "fold_lower", "fold_upper"))
            )
        )
        return ld, kind, f"{true} of {sure}", f"{right} of {count}", size / count, fold

    rows = (row(ld, kind) for ld in ("own", "panel") for kind in ("none", "informative", "useless"))
    print_table(
        ["LD", "annotations", "true at PIP > 0.95", "true sets", "mean size", "enrichment"], rows
    )


def polygenic_loci(data, seed, lone_z):
    """Every third variant is typed. Thirty small effects lie anywhere, and a large one if it has a
    z. The small ones raise the mean z² to about 4, as for height."""
    cohorts, rng = gwas.cohorts(data, "geuvadis", 2100, seed), np.random.default_rng(seed)
    X, typed, found = cohorts.study, slice(None, None, 3), []
    for _ in range(5):
        b, causal = np.zeros(X.shape[1]), rng.choice(X.shape[1], 31, replace=False)
        b[causal] = np.append(lone_z, rng.normal(size=30))
        b[causal[1:]] *= np.sqrt(3 / np.mean((cohorts.ld[:, causal[1:]] @ b[causal[1:]]) ** 2))
        z = gwas.z_scores(X, X @ b / np.sqrt(len(X)) + rng.normal(size=len(X)))[typed]
        panel, tags = cohorts.panel[:, typed], np.abs(cohorts.ld[typed][:, causal]) > 0.7
        signals = infhs.fine_map(z, n=len(X), reference=panel)
        ((_, theirs),) = r_packages.susie_rss([(z, gwas.correlations(panel), len(X))])
        is_clear = bool(lone_z) and (np.abs(z) * tags[:, 0]).max() > 10
        row = [np.abs(z).max() > 5.45, bool(signals.sets), bool(signals.reason), is_clear]
        for sets in (signals.sets, theirs):
            row += [
                is_clear and any(tags[x, 0].any() for x in sets),
                sum(tags[x].any() for x in sets),
                len(sets),
            ]
        found.append(row)
    return found


def polygenic(args):
    def row(lone_z):
        cases = [(args.data, args.first_seed + k, lone_z) for k in range(args.regions)]
        totals = np.sum(each(polygenic_loci, cases), axis=(0, 1)).tolist()
        return (
            lone_z,
            *totals[:5],
            "{} of {}".format(*totals[5:7]),
            totals[7],
            "{} of {}".format(*totals[8:]),
        )

    header = [
        "a lone effect's z",
        "significant loci",
        "with a set",
        "with a reason",
        "clear: a proxy has z > 10",
    ]
    header += [
        "and a set",
        "sets that tag a cause",
        "susieR: clear, and a set",
        "sets that tag a cause",
    ]
    print_table(header, map(row, (0, 12)))


if __name__ == "__main__":
    parts = "sets,genotypes,annotations,polygenic"
    args = start(__doc__, data=True, parts=parts, regions=12, first_seed=5000)
    warnings.simplefilter("ignore")
    for name in args.parts.split(","):
        globals()[name](args)
