"""The result of variational Bayes."""

from dataclasses import dataclass

from infhs._results.normal import NormalResult
from infhs._support.types import Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VBResult(NormalResult):
    """A `Result` of variational Bayes.

    Attributes:
        elbo: the lower bound on log p(y) after each sweep. A rejected sweep repeats it.
    """

    method = "Variational Bayes"

    elbo: Floats

    def _doubt_about_codata(self) -> str:
        return "variational intervals are too narrow to rule out chance"

    def _diagnostics(self) -> list[str]:
        return [f"lower bound {self.elbo[-1]:.3f}"]
