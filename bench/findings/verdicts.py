"""How often cross-validation's verdicts, and the warnings of artefacts, are false alarms."""

import warnings

import numpy as np

import infhs
from common import each, eqtl, print_table, real_sets, start
from infhs._core.runtime.threads import core_threads
from infhs._data.problem import Arguments, prepare
from infhs._models.families import FAMILIES
from infhs.datasets import simulate

import outcomes  # isort: skip


def noise_verdicts(family, n, folds, group_size, seed):
    X, y, codata, groups = outcomes.noise(family, n, group_size, seed)
    found = infhs.cross_validate(
        X, y, codata, family=family, folds=folds, groups=groups, method="ep", n_threads=1
    )
    return [x.startswith(("Yes", "Probably")) for x in found.verdicts()]


def noise(args):
    # Samples, folds and the size of a group.
    designs = [(10, 2, 1), (10, 10, 1), (20, 5, 1), (60, 3, 1), (60, 3, 20), (40, 5, 4)]

    def row(family):
        cases = [(family, *design, seed) for design in designs for seed in args.seeds]
        said = np.reshape(each(noise_verdicts, cases), (len(designs), -1, 2))
        return family, *said[..., 0].sum(axis=1), *said.mean(axis=(0, 1))

    header = [f"n={n}, {folds} folds, groups of {size}" for n, folds, size in designs]
    print_table(
        [f"of {len(args.seeds)}", *header, "share: predicts", "co-data helped"],
        map(row, ["gaussian", "probit", "poisson", "cox"]),
    )


def signal_verdicts(n, seed):
    data = simulate(n, 200, n_signals=5, noise=2, seed=seed)
    found = infhs.cross_validate(data.X, data.y, method="ep", n_threads=1)
    return found.scores["model"]["R2"].value, found.verdicts()[0].startswith(("Yes", "Probably"))


def signal(args):
    rows = (
        (n, *np.mean(each(signal_verdicts, [(n, seed) for seed in args.seeds]), axis=0))
        for n in (40, 60, 100)
    )
    print_table(["n", "held-out R²", "share that says Yes or Probably"], rows)


def verdict_beside_covariates(family, count, seed):
    """One covariate has an effect, and no feature has. Also whether DSS keeps anything."""
    rng = np.random.default_rng(seed)
    X, covariates = rng.normal(size=(80, 200)), rng.normal(size=(80, count))
    y = FAMILIES[family].simulate(rng, covariates[:, 0], 1.0)
    result = infhs.fit(X, y, family=family, covariates=covariates, n_threads=1)
    panel = infhs.select_dss(result, X, covariates=covariates)
    return result.verdicts()[0].startswith(("Yes", "Probably")), len(panel.support) > 0


def covariates(args):
    def row(family, count):
        cases = [(family, count, seed) for seed in args.seeds]
        return family, count, *np.sum(each(verdict_beside_covariates, cases), axis=0)

    rows = (row(x, k) for x in ("gaussian", "probit", "poisson", "cox") for k in (1, 5, 20))
    print_table([f"of {len(args.seeds)}", "covariates", "predicts", "has a panel"], rows)


def own_verdict(engine, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(50, 300)), rng.normal(size=50)
    seeding = {"seed": 0} if engine == "fit_gibbs" else {}
    return getattr(infhs, engine)(X, y, n_threads=1, **seeding).verdicts()[0].partition(".")[0]


def engines(args):
    def row(engine):
        said = each(own_verdict, [(engine, seed) for seed in args.seeds])
        return engine, said.count("Yes"), said.count("Probably")

    rows = map(row, ["fit", "fit_ep", "fit_vb", "fit_gibbs"])
    print_table([f"of {len(args.seeds)} on noise", "Yes", "Probably"], rows)


def alarms_of(X, y, codata, family):
    with warnings.catch_warnings(record=True) as caught, core_threads(1) as team:
        warnings.simplefilter("always")
        prepare(
            Arguments(X, y, codata, sparse_sets=True), FAMILIES[family], infhs.ScalePrior(), team
        )
    return [str(x.message)[:70] for x in caught if x.category is UserWarning]


def alarms(args):
    def rows():
        for name in [*real_sets.SCORED, *real_sets.SURVIVAL]:
            data = real_sets.load(args.data, name)
            yield name, alarms_of(data.X, data.y, data.codata, data.family)
        for cohort in (eqtl.geuvadis_chr22, eqtl.yeast_eqtl):
            said = [alarms_of(*x[:3], "gaussian") for x in cohort(args.data)]
            yield cohort.__name__, f"{sum(map(bool, said))} of {len(said)}: {max(said)}"

    print_table(["public data", "warnings"], rows())


if __name__ == "__main__":
    args = start(__doc__, data=True, parts="noise,signal,covariates,engines,alarms", replicates=50)
    args.seeds = range(5000, 5000 + args.replicates)
    for part in args.parts.split(","):
        globals()[part](args)
