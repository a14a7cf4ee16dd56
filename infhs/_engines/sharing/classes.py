"""An outcome with several classes, as one outcome for each class against the rest."""

from dataclasses import replace

from infhs._core.runtime.team import Team
from infhs._data.features import read_features
from infhs._data.outcome import OutcomeColumns, Response, read_outcome
from infhs._data.problem import Arguments, prepare
from infhs._engines.ep.settings import Settings
from infhs._models.families import MULTINOMIAL
from infhs._models.families.probit import Probit


def against_the_rest(
    given: Arguments, settings: Settings, team: Team
) -> tuple[Response, list[Arguments], Settings]:
    """X is read and audited once for all of them."""
    X = read_features(given.X, given.client)
    (column,) = outcome = read_outcome(
        MULTINOMIAL, given.y, X.shape[0], X.index, given.strata, given.entry
    )
    response = MULTINOMIAL.read(outcome, given.offset)
    indicators = (
        replace(column, values=(response.values == k) * 1.0, levels=(False, True), order=None)
        for k in range(len(response.classes or ()))
    )
    # The labels go along, so that a column of X that holds them is known for what it is.
    outcomes = [OutcomeColumns([x, column]) for x in indicators]
    settings = settings._replace(family=Probit.name)
    if not X.is_audited:
        prepare(given._replace(X=X, y=outcome), MULTINOMIAL, settings.checked()[1], team)
    X = X.for_many_fits(given.client)
    return response, [given._replace(X=X, y=y) for y in outcomes], settings
