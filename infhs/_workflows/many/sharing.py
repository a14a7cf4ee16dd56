"""Learns the co-data effects of many problems, by Newton steps, with a task for each problem."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._data.codata.coding import Given
from infhs._data.codata.shared import survey
from infhs._data.features import read_features
from infhs._data.problem import Arguments
from infhs._engines.averaging.fit import fit
from infhs._engines.ep.settings import Settings
from infhs._engines.sharing.classes import against_the_rest
from infhs._engines.sharing.evidence import Evidence, WarmStart, weigh_outcomes
from infhs._engines.sharing.learning import learn_prior
from infhs._engines.sharing.sources import sources_of
from infhs._models.families import MULTINOMIAL
from infhs._models.priors import ScalePrior
from infhs._results.shared_prior import SharedPrior
from infhs._support.reporting import collecting_warnings, progress_bar
from infhs._workflows.many.loci import LocusRecipe, locus_sources, weigh_locus
from infhs._workflows.many.running import Run
from infhs._workflows.many.tasks import Shared, describe_error, number_of
from infhs._workflows.selection.recipe import Recipe

# A label that this many problems lack is too rare for its effect to be learned.
_MOST_SURVEYED = 500
_DEFAULTS = {name: x.default for name, x in inspect.signature(fit).parameters.items()}


def check_sharing(recipe: Recipe) -> None:
    if recipe.engine != "ep":
        raise ValueError(
            "share_codata needs a ScalePrior, and the method 'auto' or 'ep', but this would run "
            f"{recipe.engine!r}"
        )


def _weigh_fit(
    values: dict[str, Any], starts: list[WarmStart], rng: np.random.Generator, team: Team
) -> tuple[Evidence, list[WarmStart]]:
    values = values | {"sparse_sets": True, "X": read_features(values["X"]).for_many_fits(None)}
    parts = [Arguments._make(map(values.get, Arguments._fields))]
    settings = Settings(**{name: values[name] for name in Settings._fields if name in values})
    if settings.family == MULTINOMIAL.name:
        _, parts, settings = against_the_rest(parts[0], settings, team)
    return weigh_outcomes(parts, settings, starts, rng, team)


class _Kind(NamedTuple):
    """How one kind of problem gives its co-data, and its evidence on the co-data's effects."""

    sources: Callable[[dict[str, Any]], dict[str, Given]]
    weigh: Callable[..., tuple[Evidence, list[WarmStart]]]
    needs_codata: bool


_OUTCOMES = _Kind(lambda problem: sources_of(problem["X"], problem["codata"]), _weigh_fit, True)
# Loci share by default, and so also where they have nothing to share.
_LOCI = _Kind(locus_sources, weigh_locus, False)


def _visit(
    weigh: Callable[..., tuple[Evidence, list[WarmStart]]],
    options: dict[str, Any],
    shared: Shared,
    own: Any,
    starts: list[WarmStart],
    seed: list[int],
) -> tuple[Evidence, list[WarmStart]] | None:
    """Says nothing of bad data, as the problem's own fit will."""
    try:
        with collecting_warnings(), core_threads(options["n_threads"]) as team:
            return weigh(options | shared.problem(own), starts, np.random.default_rng(seed), team)
    except Exception:
        return None


def _surveyed(problems: Iterator[Any], shared: Shared, kind: _Kind) -> Iterator[dict[str, Given]]:
    fault, found = None, False
    for own in problems:
        try:
            sources = kind.sources(shared.problem(own))
        except Exception as error:
            fault = fault or describe_error(error)
            continue
        found |= bool(sources)
        yield sources
    if kind.needs_codata and not found:
        raise ValueError(
            "share_codata needs co-data, but no problem has any"
            + f" that can be read. The first gives {fault}" * bool(fault)
        )


def learn_shared_prior(
    recipe: Recipe, shared: Shared, problems: Mapping[Any, Any], run: Run, seed: int, progress: bool
) -> SharedPrior | None:
    """It depends on neither the problems' order nor the workers. None if nothing can be shared."""
    import joblib

    options = _DEFAULTS | dict(recipe.options)
    prior = options["prior"] or ScalePrior()
    # By their names' numbers, the first so many are a random sample.
    names = sorted(problems, key=lambda name: (number_of(name), str(name)))
    some = (problems[x] for x in names[:_MOST_SURVEYED])
    kind = _LOCI if isinstance(recipe, LocusRecipe) else _OUTCOMES
    codes = survey(_surveyed(some, shared, kind), prior.curves)
    starts, steps = dict[Any, list[WarmStart]](), count(1)

    def weigh(current: SharedPrior, used: int) -> Evidence | None:
        total, number, now = None, next(steps), options | {"prior": current}
        visit = partial(joblib.delayed(_visit), kind.weigh, now, shared)
        tasks = (
            visit(problems[name], starts.get(name, []), [seed, number, number_of(name)])
            for name in names[:used]
        )
        bar = progress_bar(progress, used, f"co-data, step {number}", "problem")
        with closing(run(tasks, True)) as answers, bar as advance:
            for name, answer in zip(names[:used], answers, strict=True):
                if answer:
                    evidence, starts[name] = answer
                    total = total.plus(evidence) if total else evidence
                advance()
        return total

    learned = learn_prior(prior, codes, len(names), weigh) if codes else None
    return learned if learned and learned.effects.n_outcomes else None
