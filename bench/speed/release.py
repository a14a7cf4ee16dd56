"""This tree against an earlier release, which `make earlier-release` builds, in one run."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import infhs
from common import fastest, ignore_convergence, mebibytes, print_table, real_sets, start, timed
from infhs.datasets import simulate

BUILD = Path(__file__).parents[2] / "build"


def large_fit(engine, n, p, seed, options):
    """Seconds, MiB beyond X, full sweeps, and whether it converged."""
    data = simulate(n, p, seed=seed)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the simulation's own peak
    before = mebibytes("VmRSS")
    result, seconds = timed(getattr(infhs, f"fit_{engine}"), data.X, data.y, data.codata, **options)
    return seconds, mebibytes("VmHWM") - before, result.n_iter, result.converged


def default_fit(folder, name, threads):
    """Seconds and MiB beyond X, on three sets: their total, and the most."""
    if name == "mice_hdl":
        sets = real_sets.splits(real_sets.load(Path(folder), name))[:3]
    else:
        sets = (simulate(*name, seed=seed) for seed in range(3))
    first = simulate(50, 100, seed=0)
    infhs.fit(first.X, first.y, first.codata)  # imports are not timed
    seconds, memory = [], []
    for data in sets:
        Path("/proc/self/clear_refs").write_text("5")
        before = mebibytes("VmRSS")
        seconds.append(timed(infhs.fit, data.X, data.y, data.codata, n_threads=threads)[1])
        memory.append(mebibytes("VmHWM") - before)
    return sum(seconds), max(memory)


def small_fits(seed):
    data, chain = simulate(100, 1000, seed=seed), {"chains": 1, "draws": 100, "warmup": 100}
    fits = [infhs.fit_vb, infhs.fit_ep, partial(infhs.fit_gibbs, seed=0, **chain)]
    return list(
        fastest([partial(fit, data.X, data.y, data.codata) for fit in fits], 4) / [1, 1, 200]
    )


def genes():
    """Of the size of the paper's first case study."""
    problems = []
    for seed, p in enumerate(np.linspace(56, 1169, 99).astype(int)):
        data = simulate(249, int(p), n_signals=3, correlation=0.8, noise=2, seed=seed)
        problems.append((np.digitize(data.X, [0, 1.2]).astype(np.int8), data.y, data.codata))
    return timed(infhs.fit_many, problems, method="ep", selection="dss")[1]


def mice(folder):
    data = real_sets.load(Path(folder), "mice_hdl")
    return timed(infhs.fit_ep, data.X, data.y, data.codata)[1]


def busy(threads, begin):
    """Seconds for some fits, which start at that time."""
    problems = [simulate(100, p, seed=0) for p in (1000, 1000, 1000, 5000)]
    time.sleep(max(begin - time.time(), 0))
    fits = [infhs.fit_ep, infhs.fit_vb]
    return sum(timed(f, x.X, x.y, x.codata, n_threads=threads)[1] for x in problems for f in fits)


def launch(earlier, function, *arguments):
    """In a process of its own, on the earlier release if that is given."""
    environment = dict(os.environ)
    if earlier:
        skipped = os.pathsep.join(str(x.resolve()) for x in BUILD.glob("cp*"))
        environment |= {"PYTHONPATH": str(earlier), "MESONPY_EDITABLE_SKIP": skipped}
    command = [
        sys.executable,
        "-m",
        __spec__.name,
        "--call",
        json.dumps([function.__name__, *arguments]),
    ]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def answer(process):
    return json.loads(process.communicate()[0])


def large_rows(args):
    """Each set of the first, and one of the others."""
    work = [("ep", 100, 10**6, seed) for seed in range(args.sets)]
    work += [("ep", 1000, 50_000, 0), ("vb", 250, 10**5, 0), ("vb", 100, 10**6, 0)]
    for engine, n, p, seed in work:
        call = large_fit, engine, n, p, seed, {"max_iter": args.max_iter}
        now, then = (answer(launch(earlier, *call)) for earlier in (None, args.earlier))
        yield f"{engine}, {n:,} x {p:,}", *now, *then


def default_rows(args):
    for name in [(100, 1000), (100, 20_000), (250, 100_000), (1000, 50_000), "mice_hdl"]:
        for threads in (1, 2):
            now, then = (
                answer(launch(earlier, default_fit, str(args.data), name, threads))
                for earlier in (None, args.earlier)
            )
            yield str(name), threads, now[0], then[0], now[1], then[1]


def side_by_side(earlier, threads):
    begin = time.time() + 3
    return np.mean(list(map(answer, [launch(earlier, busy, threads, begin) for _ in range(2)])))


def other_rows(args):
    def both(*call):
        return [answer(launch(earlier, *call)) for earlier in (None, args.earlier)]

    now, then = np.array([both(small_fits, seed) for seed in range(args.sets)]).swapaxes(0, 1)
    names = "VB, 100 x 1,000", "EP, 100 x 1,000", "a Gibbs sweep, 100 x 1,000"
    yield from zip(names, np.median(now, 0), np.median(then / now, 0), strict=True)
    for name, call in (("99 genes with DSS", [genes]), ("EP on mice_hdl", [mice, str(args.data)])):
        now, then = both(*call)
        yield name, now, then / now


def sharing_rows(args):
    for name, earlier in (("this tree", None), ("the earlier release", args.earlier)):
        ratios = [side_by_side(earlier, None) / side_by_side(earlier, 1) for _ in range(9)]
        yield name, np.median(ratios)


if __name__ == "__main__" and sys.argv[1:2] == ["--call"]:
    ignore_convergence()
    name, *arguments = json.loads(sys.argv[2])
    print(json.dumps(globals()[name](*arguments)))
elif __name__ == "__main__":
    parts = "default,large,other,sharing"
    args = start(
        __doc__,
        data=True,
        earlier=BUILD / "earlier",
        sets=5,
        max_iter=300,
        parts=parts,
    )
    if not (args.earlier / "infhs").is_dir():
        sys.exit(f"{args.earlier} holds no release; run make earlier-release")
    if "default" in args.parts:
        header = ["fit", "threads", "seconds", "earlier", "MiB beyond X", "earlier"]
        print_table(header, default_rows(args))
    if "large" in args.parts:
        header = ["seconds", "MiB beyond X", "sweeps", "converged"]
        print_table(["fit", *header, *(f"earlier: {x}" for x in header)], large_rows(args))
    if "other" in args.parts:
        print_table(["work", "seconds", "times as fast"], other_rows(args))
    if "sharing" in args.parts:
        print_table(["two processes", "default threads over one each"], sharing_rows(args))
