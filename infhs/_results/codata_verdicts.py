"""One verdict for each source of co-data, in a reader's words."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from infhs._data.codata.coding import INTERCEPT
from infhs._data.codata.curves import CURVE_TERMS
from infhs._results.codata_effects import CodataEffects
from infhs._results.intervals import normal_interval
from infhs._results.text import round_label
from infhs._support.checks import preview
from infhs._support.terminal import printable
from infhs._support.types import Floats

# A factor under 2 matters little, and an interval that spans 100 gives no size.
_NOTABLE, _VAGUE = math.log(2), math.log(100)
_LEVELS_NAMED = 3  # in one sentence
_YES = 0.01  # how often noise may give that verdict, as in cross-validation
_NOT_DETERMINED = "Not determined: these samples cannot tell whether it matters."


class Source(NamedTuple):
    """Places in `codata_names`."""

    name: str
    curve_terms: list[int]
    levels: list[int]


def sources_of(effects: CodataEffects) -> list[Source]:
    """Those that the fit used most clearly come first."""
    on_curve = {
        name + term: name
        for name in effects.codata_curves or ()
        for term in ("", *(f" ({x})" for x in CURVE_TERMS))
    }
    sources: dict[str, Source] = {}
    for k, column in enumerate(effects.codata_names):
        name = on_curve.get(column) or re.sub(r"(=.*|\[\d+\]| \(missing\))$", "", column)
        if column != INTERCEPT:
            source = sources.setdefault(name, Source(name, [], []))
            (source.curve_terms if column in on_curve else source.levels).append(k)
    z_scores = effects._codata_z_scores()
    return sorted(sources.values(), key=lambda x: -z_scores[x.curve_terms + x.levels].max())


def _times(log_factor: float) -> str:
    factor = math.exp(min(log_factor, 700))
    return f"{float(f'{factor:.2g}'):,g}"


def _dips(effects: CodataEffects, source: Source, chance: float) -> bool:
    """Below Scheffé's band, which noise leaves anywhere along the curve with that chance. A rise
    does not count, as noise too lifts some of a curve above its mean factor."""
    if not source.curve_terms:
        return False
    curve = (effects.codata_curves or {})[source.name]
    band = math.sqrt(chdtri(1 + len(CURVE_TERMS), chance))
    return bool((-curve["gamma"] > band * curve["sd"]).any())


def _bends_clearly(effects: CodataEffects, source: Source, clear: list[int]) -> bool:
    """Its terms can each be in doubt, and their sum be clear."""
    return _dips(effects, source, 0.05) or bool(set(source.curve_terms) & set(clear))


def _is_sure(effects: CodataEffects, used: list[Source]) -> bool:
    """By Bonferroni's rule over every effect and curve. The location prior's sds are too small."""
    chance = _YES / (len(effects.gamma) + len(effects.codata_curves or ()))
    is_beyond = effects._codata_z_scores() > -ndtri(chance / 2)
    return effects._multiplies_scale and any(
        is_beyond[x.curve_terms + x.levels].any() or _dips(effects, x, chance) for x in used
    )


def _size(effects: CodataEffects, centre: float, limits: Floats) -> str:
    """Of effects whose interval excludes no change."""
    words = ("rarer", "commoner") if effects._is_shared else ("smaller", "larger")
    direction, (near, far) = words[int(centre > 0)], sorted(np.abs(limits))
    if not effects._multiplies_scale:
        return direction
    if far - near > _VAGUE:
        return f"at least {_times(near)} times {direction}"
    return f"about {_times(abs(centre))} times {direction} ({_times(near)} to {_times(far)})"


def _along_curve(effects: CodataEffects, curve: Mapping[str, Floats]) -> str:
    """Against an average feature, at the place where that is surest."""
    gamma, limits = curve["gamma"], normal_interval(curve["gamma"], curve["sd"], 0.95)
    if not ((is_larger := limits[:, 0] > 0) | (limits[:, 1] < 0)).any():
        return "not alike at all its values"
    at = int(limits[:, 0].argmax() if is_larger.any() else limits[:, 1].argmin())
    place = ("low", "middle", "high")[3 * at // len(gamma)]
    place = "both low and high" if is_larger[0] and is_larger[-1] else place
    value = round_label(float(f"{curve['value'][at]:.2g}"))
    return f"{_size(effects, gamma[at], limits[at])} at {place} values, such as {value}"


def verdicts_by_source(effects: CodataEffects) -> dict[str, str]:
    names, gamma, limits = effects.codata_names, effects.gamma, effects.gamma_interval()
    clear, is_factor, verdicts = effects.clear_codata().tolist(), effects._multiplies_scale, {}
    for source in sources_of(effects):
        name, curve_terms, levels = source
        curve = (effects.codata_curves or {}).get(name) if curve_terms else None
        claims = (
            [_along_curve(effects, curve)]
            if curve and _bends_clearly(effects, source, clear)
            else []
        )
        own = [k for k in clear if k in levels]
        claims += [
            _size(effects, gamma[k], limits[k])
            + (" as it rises by one sd" if names[k] == name else f" for {names[k]}")
            for k in own[:_LEVELS_NAMED]
        ]
        more = f"; and {len(own) - _LEVELS_NAMED} more differ" * (len(own) > _LEVELS_NAMED)
        reach = np.abs(limits[levels]).max(initial=0)
        if curve:
            reach = max(reach, np.abs(normal_interval(curve["gamma"], curve["sd"], 0.95)).max())
        if claims:
            verdicts[name] = f"Effects are {'; '.join(claims)}{more}."
        elif is_factor and reach < _NOTABLE:
            verdicts[name] = "It matters little, if at all."
        else:
            verdicts[name] = _NOT_DETERMINED
    return verdicts


def verdict_on_codata(effects: CodataEffects) -> str:
    if not (sources := sources_of(effects)):
        return "There was none."
    clear = effects.clear_codata().tolist()
    used = [x for x in sources if set(clear) & set(x.levels) or _bends_clearly(effects, x, clear)]
    if used:
        answer, names = "Yes" if _is_sure(effects, used) else "Probably", [x.name for x in used]
        if doubt := effects._doubt_about_codata():
            return f"Not judged. The fit used {preview(names)}, but {doubt}; use cross_validate."
        if effects._is_shared:
            return f"{answer}. Which features have effects depends on {preview(names)}."
        return f"{answer}. The sizes of effects depend on {preview(names)}."
    return "Not clearly. No co-data effect has a 95% interval that excludes 0."


def format_codata(effects: CodataEffects, most: int = 20) -> str:
    lines = [printable(f"co-data {k}: {x}") for k, x in verdicts_by_source(effects).items()]
    return "\n".join(lines[:most] + [f"... and {len(lines) - most} more"] * (len(lines) > most))
