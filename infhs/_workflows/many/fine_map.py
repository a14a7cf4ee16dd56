"""The entry point for many loci."""

import inspect
import os
from collections.abc import Iterator, Mapping, Sized
from dataclasses import replace
from typing import Any

from infhs._engines.fine_mapping.fit import checked_prior, fine_map
from infhs._engines.spike_slab.find import LEVEL
from infhs._models.priors import ScalePrior
from infhs._results.fits import Fits
from infhs._results.shared_prior import SharedPrior
from infhs._support.checks import check_fraction, preview
from infhs._support.types import Seed
from infhs._workflows.many.batch import Batch, repeat_warnings
from infhs._workflows.many.fit import collect_fits
from infhs._workflows.many.folder import Folder
from infhs._workflows.many.loci import OWN_SEED, LocusRecipe
from infhs._workflows.many.tasks import Shared

_ARGUMENTS = set(inspect.signature(fine_map).parameters)
_LD = "ld", "reference"


def _check_names(arguments: Mapping[str, Any], where: str) -> None:
    if unknown := [name for name in arguments if name not in _ARGUMENTS]:
        raise TypeError(f"{where} has {preview(unknown)}, which is no argument of fine_map")


def _problems_of(loci: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    seen = set()
    for name, locus in loci.items() if isinstance(loci, Mapping) else enumerate(loci):
        if isinstance(locus, tuple) and len(locus) == 2 and isinstance(locus[1], Mapping):
            name, locus = locus
        if not (isinstance(locus, Mapping) and "z" in locus):
            raise TypeError(f"locus {name!r} must be a dict of fine_map's arguments, with z")
        if name in seen:
            raise ValueError(f"two loci have the name {name!r}; give each a name of its own")
        seen.add(name)
        _check_names(locus, f"locus {name!r}")
        # Its own LD, in either form, takes the place of any that the loci have in common.
        own_ld = dict.fromkeys(_LD if {"ld", "reference"} & set(locus) else ())
        yield name, own_ld | {OWN_SEED if key == "seed" else key: x for key, x in locus.items()}


def fine_map_many(
    loci: Any,
    share_codata: bool = True,
    *,
    prior: ScalePrior | None = None,
    level: float = LEVEL,
    out: str | os.PathLike[str] | None = None,
    n_jobs: int = -1,
    client: Any = None,
    seed: Seed = None,
    progress: bool = False,
    **common: Any,
) -> Fits:
    """Fine-maps many loci, and learns from them all which annotations mark causal variants.

    A variant's prior odds of an effect are in proportion to exp(z' gamma), where z holds its
    annotations. The loci share gamma, which maximises their summed evidence. A locus that fails is
    reported, and the rest go on.

    Args:
        loci: a dict from each locus's name to a dict of the arguments of `fine_map`. Or a list or
            generator of such dicts, or of pairs of a name and a dict.
        share_codata: learn one gamma from all the loci's `codata`. A generator's loci are then
            kept in a temporary file. With False, each locus learns its own. Default True.
        prior: the `prior` of an earlier study, which is then used as it is. Or a `ScalePrior`, for
            its settings. Default None.
        level: the least probability with which a credible set holds an effect. Default 0.95.
        out: a folder in which each locus is saved as it arrives. Another run with the same folder
            skips those whose data and settings are unchanged. Default None.
        n_jobs: how many local processes, of one thread each. 1 works in turn in this process, on
            all threads. Default -1, which is one for each core.
        client: a `distributed.Client`, to run on its cluster instead. Default None.
        seed: for the sampler. Each locus's draws depend on it and on the locus's name alone.
            Default None.
        progress: show a progress bar. Default False.
        common: arguments of `fine_map` for every locus that does not bring its own, such as `n`.

    Returns:
        `Fits`, with `LocusSignals` in `results` and messages in `errors`. With shared co-data, its
        `codata_table()` has the annotations' enrichments, and its `prior` can be saved.

    Raises:
        TypeError: a locus is in none of those forms, or has an unknown argument.
        ValueError: `level` is out of range, or two loci have one name.

    Warns:
        RuntimeWarning: some loci failed.
        UserWarning: the loci's own warnings come once each, with their names.
        ConvergenceWarning: some loci, or the shared effects, did not converge.

    Example:
        >>> import infhs, numpy as np
        >>> ld = 0.8 ** np.abs(np.subtract.outer(range(30), range(30)))
        >>> loci = {"first": {"z": 8 * ld[4]}, "second": {"z": 9 * ld[20]}}
        >>> study = infhs.fine_map_many(loci, n=50_000, ld=ld, n_jobs=1)
        >>> study.results["second"].sets
        [array([20])]
    """
    check_fraction("level", level)
    _check_names(common, "fine_map_many")
    options = {"prior": checked_prior(prior), "level": level}
    options |= {"n_threads": common.pop("n_threads")} if "n_threads" in common else {}
    folder, is_known = None if out is None else Folder(out), isinstance(prior, SharedPrior)
    batch = Batch(
        LocusRecipe(options=options), Shared(common), folder, n_jobs, client, seed, progress
    )
    total = len(loci) if isinstance(loci, Sized) else None
    completed = batch.run(
        _problems_of(loci), total, total is not None, share_codata and not is_known
    )
    fits = collect_fits(completed, None)
    repeat_warnings(completed.finished, expects_convergence=True)
    return replace(fits, prior=prior) if isinstance(prior, SharedPrior) else fits
