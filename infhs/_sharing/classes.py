"""An outcome with several classes, as one outcome for each class against the rest."""

from dataclasses import replace

from infhs._ep.fit import Settings
from infhs._families import MULTINOMIAL
from infhs._families.probit import Probit
from infhs._inputs.matrix import as_storage
from infhs._inputs.outcome import OutcomeColumns, Response, read_outcome
from infhs._inputs.problem import Arguments
from infhs._inputs.tables import NamedMatrix, as_table, column_labels, sample_labels
from infhs._support.memo import Memo


def against_the_rest(
    given: Arguments, settings: Settings
) -> tuple[Response, list[Arguments], Settings]:
    """X is read once for all of them."""
    table = as_table(given.X)
    values, samples = as_storage(table, given.client), sample_labels(table)
    memo = (isinstance(table, NamedMatrix) and table.memo) or Memo()
    X = NamedMatrix(values, column_labels(table), samples, memo)
    (column,) = outcome = read_outcome(MULTINOMIAL, given.y, X.shape[0], samples)
    response = MULTINOMIAL.read(outcome, given.offset)
    indicators = (
        replace(column, values=(response.values == k) * 1.0, levels=(False, True), order=None)
        for k in range(len(response.classes or ()))
    )
    # The labels go along, so that a column of X that holds them is known for what it is.
    parts = [given._replace(X=X, y=OutcomeColumns([x, column])) for x in indicators]
    return response, parts, settings._replace(family=Probit.name)
