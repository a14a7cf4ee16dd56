"""Co-data that many outcomes share: on the eQTL cohorts, on simulations, and as `infhs qtl`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import infhs
from common import each, eqtl, gain, print_table, r_packages, start, timed

import outcomes  # isort: skip

TRUTH = np.array([2.0, 0.7])


def fit_all(splits, **options):
    """The fits, their mean gain and the seconds."""
    fits, seconds = timed(infhs.fit_many, [x[:3] for x in splits], **options)
    gains = [gain(x, fits.results[k].predict(x.X_test)) for k, x in enumerate(splits)]
    return fits, np.mean(gains), seconds


def cohorts(args):
    def rows():
        for cohort in (eqtl.geuvadis_chr22, eqtl.yeast_eqtl):
            splits = list(cohort(args.data))
            for share in (False, True):
                fits, mean_gain, seconds = fit_all(splits, share_codata=share)
                sets = [len(x.signals.sets) for x in fits.results.values()]
                counts = np.count_nonzero(sets), sum(sets)
                yield cohort.__name__, share, f"{mean_gain:.4f}", *counts, seconds
            learned.append(fits.codata_table())

    learned = []
    print_table(["", "shared", "mean gain", "genes with a set", "sets", "seconds"], rows())
    for table in learned:
        print_table(list(table), zip(*table.values(), strict=True))


def covered(seed, count, settings):
    """Whether each interval holds the truth. Only the effects are learned."""
    from infhs._workflows.many.running import workers
    from infhs._workflows.many.sharing import learn_shared_prior
    from infhs._workflows.many.tasks import Shared, problems_of
    from infhs._workflows.selection.recipe import Recipe

    problems = dict(problems_of(outcomes.problems(outcomes.genes(seed, count, TRUTH, **settings))))
    options = {"prior": infhs.ScalePrior(curves=False), "n_threads": 1}
    recipe = Recipe(options=options | {"family": settings.get("family", "gaussian")})
    with workers(shared := Shared({}), True, 1, None) as run:
        prior = learn_shared_prior(recipe, shared, problems, run, 0, False)
    lower, upper = prior.gamma_interval().T
    return *((lower < TRUTH) & (upper > TRUTH)), *prior.gamma, *prior.gamma_sd


def coverage(args):
    designs = {
        "20 outcomes": (20, {}),
        "100 outcomes": (100, {}),
        "100, correlation 0.95 and 0.5 effects each": (100, {"correlation": 0.95, "effects": 0.5}),
        "20, 8 effects each": (20, {"effects": 8}),
        "20, probit": (20, {"family": "probit"}),
    }
    rows = (
        (name, *np.mean(each(covered, [(seed, *design) for seed in args.seeds]), axis=0))
        for name, design in designs.items()
    )
    header = ["flag covered", "score covered", "flag (2)", "score (0.7)", "flag's sd", "score's sd"]
    print_table(["", *header], rows)


def simulated(args):
    def rows():
        for name, gamma in {"useless": (0, 0), "useful": TRUTH}.items():
            genes = list(outcomes.genes(args.seeds[0], args.genes, gamma, correlation=0.9).values())
            without = [x._replace(codata=None) for x in genes]
            for how, given, share in (("none", without, False), ("shared", genes, True)):
                fits, mean_gain, seconds = fit_all(given, share_codata=share)
                sets = [(k, x) for k, fit in fits.results.items() for x in fit.signals.sets]
                true = sum(np.isin(x, genes[k].support).any() for k, x in sets)
                yield name, how, f"{mean_gain:.4f}", f"{true} of {len(sets)}", seconds

    print_table(["co-data", "use", "mean gain", "true sets", "seconds"], rows())


def cost(args):
    def row(family, count, method):
        problems = outcomes.problems(outcomes.genes(0, count, family=family))
        options = {"family": family, "method": method}
        alone, shared = (
            timed(infhs.fit_many, problems, share_codata=x, **options)[1] for x in (False, True)
        )
        return family, count, method, shared / alone

    row("gaussian", 4, "auto")  # starts the workers
    cases = [(f, k, m) for f in ("gaussian", "cox") for k in (10, 100) for m in ("auto", "ep")]
    print_table(
        ["family", "outcomes", "method", "time over that without"], (row(*x) for x in cases)
    )


def command(args):
    """On the training samples, as susieR has them."""
    folder, splits = args.data / "geuvadis_chr22", list(eqtl.geuvadis_chr22(args.data))
    with tempfile.TemporaryDirectory() as scratch:
        expression, split = (
            pd.read_csv(folder / x, index_col=0) for x in ("expression.csv.gz", "split.csv")
        )
        expression.loc[split.index[split.part == "train"]].to_csv(train := Path(scratch, "train"))
        line = [sys.executable, "-m", "infhs", "qtl", folder / "genotypes.bed", train]
        for flag, name in {
            "genes": "genes",
            "covariates": "covariates",
            "codata": "variants",
        }.items():
            line += [f"--{flag}", folder / f"{name}.csv"]
        line += ["--codata-columns", "chromatin", "--out", args.out or Path(scratch, "out")]
        seconds = {
            f"infhs qtl, --threads {threads}": timed(
                subprocess.run, [*line, "--threads", threads], check=True
            )[1]
            for threads in args.threads.split(",")
        }
    if r_packages.has_package("susieR"):
        seconds["susieR, all cores"] = timed(r_packages.predictions, "susieR", "gaussian", splits)[
            1
        ]
    print_table(["364 genes", "seconds"], seconds.items())


if __name__ == "__main__":
    parts = "cohorts,coverage,simulated,cost,command"
    args = start(__doc__, data=True, parts=parts, replicates=40, genes=300, threads="2,1", out="")
    args.seeds = range(5000, 5000 + args.replicates)
    for part in args.parts.split(","):
        globals()[part](args)
