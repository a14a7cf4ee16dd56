"""Checks of scalar arguments, with messages that name the argument."""

import math
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

_LONGEST_SHOWN = 80  # characters of a value in a message


def check_count(name: str, value: Any, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")


def check_positive(name: str, value: Any, *, allow_zero: bool = False) -> None:
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf and (allow_zero or value)):
        kind = "non-negative" if allow_zero else "positive"
        raise ValueError(f"{name} must be a finite {kind} number, got {value!r}")


def check_fraction(name: str, value: Any, allow_zero: bool = False) -> None:
    if not (isinstance(value, Real) and (0 < float(value) < 1 or (allow_zero and value == 0))):
        zero = "be 0 or " * allow_zero
        raise ValueError(f"{name} must {zero}lie strictly between 0 and 1, got {value!r}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def seeded(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        wanted = "an integer of at least 0, a Generator or None"
        raise type(error)(f"seed must be {wanted}, got {seed!r}") from None


def preview(items: Sequence[Any], limit: int = 5) -> str:
    """The first few items, for an error message."""
    shown = ", ".join(repr(str(item)[:_LONGEST_SHOWN]) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def counted(count: int, noun: str) -> str:
    plural = "loci" if noun == "locus" else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"
