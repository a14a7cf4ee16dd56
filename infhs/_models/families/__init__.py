"""The families of outcomes. To add one, write its file and list it here."""

from infhs._models.families.base import Family, Outcome
from infhs._models.families.cox import Cox
from infhs._models.families.gaussian import AssumedGaussian, Gaussian
from infhs._models.families.logit import Logit
from infhs._models.families.multinomial import Multinomial
from infhs._models.families.poisson import Poisson
from infhs._models.families.probit import Probit
from infhs._models.families.student import Student
from infhs._support.checks import check_choice

FAMILIES: dict[str, Family] = {
    family.name: family for family in (Gaussian(), Student(), Probit(), Logit(), Poisson(), Cox())
}
MULTINOMIAL = Multinomial()
OUTCOMES: dict[str, Outcome] = {**FAMILIES, MULTINOMIAL.name: MULTINOMIAL}


class _Assumed(str):
    """The default name, which can be told from the same name given."""


ASSUMED_FAMILY: str = _Assumed(Gaussian.name)


def outcome_named(name: str) -> Outcome:
    check_choice("family", name, OUTCOMES)
    return AssumedGaussian() if isinstance(name, _Assumed) else OUTCOMES[name]


def family_named(name: str, engine: str | None = None) -> Family:
    """It must be one that the engine has, if an engine is given."""
    if not isinstance(family := outcome_named(name), Family):
        raise ValueError(
            "for 'multinomial', use infhs.fit (method 'auto') with a ScalePrior: a single engine "
            "fits two classes"
        )
    if engine is not None and engine not in family.engines:
        others = " or ".join(f"fit_{other} (method {other!r})" for other in family.engines)
        own = ", ".join(repr(x.name) for x in FAMILIES.values() if engine in x.engines)
        raise ValueError(
            f"for {name!r}, use {others}: in fit_{engine}, family must be one of {own}"
        )
    return family
