"""A .bed file read in place, and one fit on a cluster."""

import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path

import dask.array as da
import numpy as np

import infhs
from common import fastest, mebibytes, print_table, start, timed
from infhs._core.runtime.threads import core_threads
from infhs._data.genotypes.bed import BED_MARK, read_bed
from infhs._data.storage import storage_of
from speed.large import in_own_process

# Of a byte's four calls: none, one or two copies, and 1% missing.
_CALLS, _ODDS = np.array([3, 2, 0, 1], np.uint8), np.array([0.49, 0.41, 0.09, 0.01])


def write_bed(path, n, p):
    """Gives an outcome, to which the last five variants matter."""
    rng = np.random.default_rng(0)
    some = rng.choice(_CALLS, (1 << 16, 4), p=_ODDS) << np.arange(0, 8, 2, dtype=np.uint8)
    some = some.sum(axis=1, dtype=np.uint8)
    with path.open("wb") as file:
        file.write(BED_MARK)
        for first in range(0, p, 10_000):
            file.write(some[rng.integers(1 << 16, size=min(10_000, p - first) * -(-n // 4))])
    path.with_suffix(".fam").write_text("".join(f"f s{i} 0 0 0 -9\n" for i in range(n)))
    path.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j} A G\n" for j in range(p)))
    return read_bed(path).genotypes[:, -5:].toarray().sum(axis=1) + rng.normal(0, 1, n)


def fit_bed(path, y, p):
    before = mebibytes("VmRSS")
    result, seconds = timed(infhs.fit_ep, path, y)
    beyond = mebibytes("VmHWM") - before - path.stat().st_size / 2**20
    found = np.sum(result.ranking()[:5] >= p - 5)
    return result.n_iter, result.converged, seconds, round(beyond), found


def pass_rows(path):
    packed = read_bed(path).genotypes[:, :100_000]
    n, p = packed.shape
    designs = [
        storage_of(x).raw_design() for x in (packed, packed.toarray().round().astype(np.int8))
    ]
    weight, whitener = np.ones(p), np.eye(n, order="F")
    with core_threads(None) as team:
        for name, run in (
            ("X D X'", lambda x, single: x.gram(team, weight, weight, single)),
            ("whitening", lambda x, single: x.whiten(team, whitener, weight[:n], single)),
        ):
            for single in (False, True):
                own, plain = fastest([lambda x=x, r=run, s=single: r(x, s) for x in designs], 3)
                yield f"{name}, float{32 if single else 64}", own / plain


def sent_bytes():
    """By every process, as all of them talk over the loopback."""
    rows = Path("/proc/net/dev").read_text().splitlines()
    return int(next(row for row in rows if row.split(":")[0].strip() == "lo").split()[1])


def cluster_rows(n, p, fits):
    from clusters import local_cluster  # from tests/, which common puts on the path

    X = da.random.default_rng(0).integers(3, size=(n, p), chunks=(n, p // 16), dtype=np.int8)
    y = X[:, -5:].sum(axis=1).compute() + np.random.default_rng(0).normal(0, 1, n)
    codata = {"group": np.arange(p) >= p - 100}
    for workers in (1, 2):
        with local_cluster(workers) as client:
            held = client.persist(X)
            client.run(import_module, "infhs")  # which is not to be timed
            client.compute(held.sum()).result()
            for name, fit in fits.items():
                before = sent_bytes()
                result, seconds = timed(fit, held, y, codata, client=client, n_threads=workers)
                traffic = (sent_bytes() - before) / result.n_iter / 1e6
                yield name, workers, result.n_iter, seconds, traffic


if __name__ == "__main__":
    args = start(__doc__, variants=2_000_000, cluster_features=240_000, parts="bed,sweeps,fits")
    if "bed" in args.parts:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "x.bed")
            y = write_bed(path, 500, args.variants)
            print_table(["a pass", "on .bed, over int8"], pass_rows(path))
            header = [
                "sweeps",
                "converged",
                "seconds",
                "MiB beyond the file",
                "signals in the top 5",
            ]
            print_table(header, [in_own_process(fit_bed, path, y, args.variants)])
    header = ["workers", "sweeps", "seconds", "MB a sweep"]
    if "sweeps" in args.parts:
        plain = {"plain VB": partial(infhs.fit_vb, accelerate=False, tol=0, max_iter=2)}
        print_table(["1,200 x 96,000", *header], cluster_rows(1200, 96_000, plain))
    if "fits" in args.parts:
        fits, p = {"VB": infhs.fit_vb, "EP": infhs.fit_ep}, args.cluster_features
        print_table([f"500 x {p:,}", *header], cluster_rows(500, p, fits))
