"""A run of many fits: the shared prior first, then each fit that its folder does not hold."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from infhs._results.shared_prior import SharedPrior
from infhs._support.checks import preview, seeded
from infhs._support.reporting import (
    collecting_warnings,
    kind_of,
    progress_bar,
    warn,
    warn_not_converged,
)
from infhs._support.types import Seed
from infhs._workflows.many.contents import Contents
from infhs._workflows.many.folder import Folder
from infhs._workflows.many.running import Run, workers, workers_are_local
from infhs._workflows.many.sharing import learn_shared_prior
from infhs._workflows.many.spool import spooled
from infhs._workflows.many.tasks import Finished, Shared, number_of, run_task
from infhs._workflows.selection.recipe import Recipe


class Completed(NamedTuple):
    finished: list[Finished]  # in the order given
    resumed: tuple[Any, ...]
    prior: SharedPrior | None


def _run_and_save(folder: Folder, tag: str, *task: Any) -> Finished:
    """On the worker, as one process could not wait for the disk for dozens of them."""
    if (finished := run_task(*task)).result:
        folder.save(finished, tag)
    return finished


@dataclass
class Batch:
    recipe: Recipe
    shared: Shared
    folder: Folder | None
    n_jobs: int
    client: Any
    seed: Seed
    progress: bool

    def __post_init__(self) -> None:
        recipe, self.entropy = self.recipe, int(seeded(self.seed).integers(2**31))
        # What "auto" runs changes between releases, and a folder's fits are then done again.
        runs = ("fit",) if recipe.name == "auto" else ()
        settings, self.contents = (recipe, self.seed is not None and self.entropy, runs), Contents()
        self.tag = self.contents.digest(settings, self.shared.arguments) if self.folder else ""
        if self.n_jobs != 1 or self.client is not None:
            self.recipe = replace(recipe, options={"n_threads": 1, **recipe.options})

    def _share(self, problems: Mapping[Any, Any], run: Run) -> SharedPrior | None:
        """Each fit then depends on all the problems, and so does its tag."""
        learned, seed = None, 0 if self.seed is None else self.entropy
        if self.folder:
            each = sorted(self.contents.digest(name, own) for name, own in problems.items())
            self.tag = self.contents.digest(self.tag, each)
            learned = self.folder.find_prior(self.tag)
        if learned is None:
            with collecting_warnings() as warnings:
                found = learn_shared_prior(
                    self.recipe, self.shared, problems, run, seed, self.progress
                )
            learned = Finished(None, found, warnings=tuple(warnings))
            if self.folder and found:
                self.folder.save_prior(learned, self.tag)
        for warning in learned.warnings:
            warn(warning)
        if prior := learned.result:
            self.recipe = replace(self.recipe, options={**self.recipe.options, "prior": prior})
        return prior

    def _fit(
        self, problems: Iterable[tuple[Any, Any]], total: int | None, run: Run, share: bool
    ) -> Completed:
        """After sharing, the batch's tag stands for every problem's contents too."""
        import joblib

        folder, tags, done, resumed = self.folder, dict[Any, str](), dict[Any, Finished](), []
        workers_save = workers_are_local()  # those of a cluster may not see the folder

        def unfinished() -> Iterator[Any]:
            for name, own in problems:
                is_tagged = share or not folder
                tags[name] = self.tag if is_tagged else self.contents.digest(self.tag, own)
                if folder and (found := folder.find(name, tags[name], bool(self.recipe.selection))):
                    done[name] = found
                    resumed.append(name)
                    advance()
                    continue
                seed = None if self.seed is None else (self.entropy << 32) + number_of(name)
                task = self.recipe, name, seed, self.shared, own
                if folder and workers_save:
                    yield joblib.delayed(_run_and_save)(folder, tags[name], *task)
                else:
                    yield joblib.delayed(run_task)(*task)

        bar = progress_bar(self.progress, total, "fits", "fit")
        with closing(run(unfinished(), False)) as arrivals, bar as advance:
            for finished in arrivals:
                done[finished.name] = finished
                if folder and finished.result and not workers_save:
                    folder.save(finished, tags[finished.name])
                advance()
        return Completed([done[name] for name in tags], tuple(resumed), None)

    def run(
        self, problems: Iterable[tuple[Any, Any]], total: int | None, in_memory: bool, share: bool
    ) -> Completed:
        """A problem is its own arguments, or a function that gives them on the worker."""
        with ExitStack() as stack:
            run = stack.enter_context(workers(self.shared, in_memory, self.n_jobs, self.client))
            if not share:
                return self._fit(problems, total, run, share)
            kept = dict(problems) if in_memory else stack.enter_context(spooled(problems))
            prior = self._share(kept, run) if kept else None
            return self._fit(kept.items(), len(kept), run, share)._replace(prior=prior)


def repeat_warnings(tasks: list[Finished], expects_convergence: bool) -> None:
    """Each once, with the fits that gave it."""
    from sklearn.exceptions import ConvergenceWarning

    unsettled = [
        x.name for x in tasks if expects_convergence and x.result and not x.result.converged
    ]
    givers = defaultdict(list)
    for finished in tasks:
        for warning in finished.warnings:
            if not (isinstance(warning, ConvergenceWarning) and finished.name in unsettled):
                givers[kind_of(warning)].append((finished.name, warning))
    for given in givers.values():
        names, first = list(dict.fromkeys(name for name, _ in given)), given[0][1]
        where = f"in the fit{'s' * (len(names) > 1)} {preview(names, 3)}"
        where += ", as in the first" * any(str(x) != str(first) for _, x in given)
        warn(type(first)(f"{where}: {first}"))
    if unsettled:
        warn_not_converged(f"{len(unsettled)} fits did not converge: {preview(unsettled)}")
