"""`infhs.fit` for several classes."""

import numpy as np

from infhs._core.runtime.side_by_side import side_by_side
from infhs._core.runtime.team import Team
from infhs._data.codata.shared import survey
from infhs._data.problem import Arguments
from infhs._engines.averaging.run import fit_outcome
from infhs._engines.ep.settings import Settings
from infhs._engines.sharing.classes import against_the_rest
from infhs._engines.sharing.evidence import Evidence, WarmStart, weigh_outcomes
from infhs._engines.sharing.learning import learn_prior
from infhs._engines.sharing.sources import sources_of
from infhs._engines.spike_slab.find import draw_seed
from infhs._models.families import MULTINOMIAL
from infhs._models.families.multinomial import class_probabilities, learn_temperature
from infhs._results.averaged import AveragedResult
from infhs._results.classes import MultinomialResult
from infhs._results.shared_prior import SharedPrior
from infhs._support.reporting import collecting_warnings, progress_bar, repeat_once


def _sharing_codata(
    parts: list[Arguments], settings: Settings, rng: np.random.Generator, team: Team
) -> Settings:
    prior, X = settings.checked()[1], parts[0].X
    if isinstance(prior, SharedPrior) or not X.shape[1]:
        return settings
    codes, starts = survey([sources_of(X, parts[0].codata)], prior.curves), list[WarmStart]()

    def weigh(shared: SharedPrior, _: int) -> Evidence:
        total, starts[:] = weigh_outcomes(parts, settings._replace(prior=shared), starts, rng, team)
        return total

    return settings._replace(prior=learn_prior(prior, codes, 1, weigh)) if codes else settings


def _fit_each(
    parts: list[Arguments], settings: Settings, rng: np.random.Generator, team: Team
) -> list[AveragedResult]:
    def fit_class(task: tuple[Arguments, int], own: Team) -> AveragedResult:
        part, seed = task
        result = fit_outcome(part, settings._replace(progress=False), seed, own)
        advance()
        return result

    tasks = [(part, draw_seed(rng)) for part in parts]
    with progress_bar(settings.progress, len(tasks), "classes", "class") as advance:
        return side_by_side(fit_class, tasks, parts[0].X.fits_at_once(team), team)


def fit_classes(
    given: Arguments, settings: Settings, rng: np.random.Generator, team: Team
) -> MultinomialResult:
    with collecting_warnings() as warnings:
        response, parts, settings = against_the_rest(given, settings, team)
        settings = _sharing_codata(parts, settings, rng, team)
        results = _fit_each(parts, settings, rng, team)
    repeat_once(warnings)
    against_rest = np.column_stack([result.loo for result in results])
    temperature = learn_temperature(response, against_rest) if settings.calibrate else 1.0
    loo, X = class_probabilities(against_rest, temperature), results[0].covariance.X
    return MultinomialResult(
        classes=response.classes or (),
        against_rest=tuple(result._with_matrix(X) for result in results),
        temperature=temperature,
        loo=loo,
        loo_scores=MULTINOMIAL.scores(response, loo),
    )
