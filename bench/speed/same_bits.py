"""Whether a change to the code has changed any result, over a spread of fits.

The first run records a digest of every array of every result in FILE. Later runs compare with it,
and must be on the same machine.
"""

import dataclasses
import hashlib
import json
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import infhs
from common import scenarios
from infhs.datasets import simulate

SAMPLING = {"draws": 40, "warmup": 40, "chains": 2, "seed": 0}


def simulated(function, n, p, family="gaussian", data=None, with_codata=True, **options):
    x = simulate(n, p, family=family, seed=0, **data or {})
    return function(x.X, x.y, x.codata if with_codata else None, family=family, **options)


def fits():
    """Each kind of sweep, family, prior and workflow."""
    few, correlated = {"n_signals": 4}, {"n_signals": 4, "correlation": 0.95}
    for family in ("gaussian", "student", "probit", "logit", "poisson", "cox"):
        yield f"wide {family}", simulated(infhs.fit, 60, 200, family, few)
        yield f"tall {family}", simulated(infhs.fit, 90, 30, family, correlated)
    yield "candidates", simulated(infhs.fit, 80, 3000, data=correlated)
    yield "working sets", simulated(infhs.fit_ep, 80, 8000)
    yield "low-rank sweeps", simulated(infhs.fit_ep, 250, 1500)
    yield "low-rank sweeps of sites", simulated(infhs.fit_ep, 250, 1500, "student", few)
    yield "tight", simulated(infhs.fit_ep, 60, 200, data=few, tol=1e-5, null_probability=0)
    yield "fixed kappa", simulated(infhs.fit_ep, 60, 200, prior=infhs.ScalePrior(adaptive=False))
    for family in ("gaussian", "probit"):
        yield f"VB {family}", simulated(infhs.fit_vb, 60, 200, family)
        yield f"VB {family} alone", simulated(infhs.fit_vb, 60, 200, family, few, False)
        for prior in (infhs.LocationPrior(), infhs.ScalePrior()):
            result = simulated(infhs.fit_gibbs, 30, 60, family, few, prior=prior, **SAMPLING)
            yield f"Gibbs {family} {type(prior).__name__}", result
    yield "VB working sets", simulated(infhs.fit_vb, 60, 7000)
    yield "cross-validation", simulated(infhs.cross_validate, 40, 60, data=few, folds=2)

    x = simulate(60, 100, n_signals=4, seed=1)
    X, age, site = np.hstack([x.X, -x.X[:, x.support]]), np.sin(np.arange(60)), np.arange(60) % 2
    result = infhs.fit(X, x.y, {"z": np.cos(np.arange(104))}, covariates=age)
    yield "copies", (result, result.interval(), result.predict_interval(X, age))
    yield "another level", infhs.find_signals(result, X, x.y, covariates=age, level=0.8)
    yield "DSS", infhs.select_dss(result, X, covariates=age)
    yield "noise", infhs.fit(x.X, age)
    yield "strata", infhs.fit(x.X, (np.exp(-x.y), site + age > 0), family="cox", strata=site)
    yield "classes", infhs.fit(x.X, np.digitize(x.y, [-1, 1]), x.codata, family="multinomial")
    problems = [simulate(50, 80, n_signals=3, seed=k) for k in range(5)]
    shared = infhs.fit_many([(x.X, x.y, x.codata) for x in problems], share_codata=True, n_jobs=1)
    yield "shared", (shared.prior, shared.results)
    x, sets = scenarios.gene_sets(0)
    yield "gene sets", infhs.fit_ep(x.X, x.y, sets, max_iter=10)


def digests(value, name):
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, tuple | list) and not all(isinstance(x, str) for x in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from digests(item, f"{name}.{key}")
    else:
        content = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
        yield name, hashlib.sha256(content).hexdigest()[:16]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    path = Path(sys.argv[1])
    found = dict(pair for name, result in fits() for pair in digests(result, name))
    if not path.exists():
        path.write_text(json.dumps(found))
        sys.exit(print(f"recorded {len(found)} values"))
    recorded = json.loads(path.read_text())
    changed = [name for name in recorded | found if recorded.get(name) != found.get(name)]
    print(f"{len(changed)} of {len(recorded)} values changed", *changed[:20], sep="\n")
    sys.exit(bool(changed))
