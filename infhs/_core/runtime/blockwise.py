"""NumPy's work on long arrays, a block at a time on the team's threads.

NumPy releases the GIL within an operation, and a block's intermediate values stay in the cache. The
blocks never depend on the number of threads, and so neither do the bits.
"""

import functools
from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import Any, ParamSpec, TypeVar

import numpy as np

from infhs._core.runtime.team import Team
from infhs._core.runtime.threads import core_threads
from infhs._support.types import Floats

_Item = TypeVar("_Item")
_Found = TypeVar("_Found")
_Arguments = ParamSpec("_Arguments")

# Elements: half a megabyte. An operation on fewer is over before the GIL has changed hands.
BLOCK = 1 << 16
FOR_PRODUCTS = 8 * BLOCK  # a product also reads its other factor for each block


def map_on(team: Team, function: Callable[[_Item], _Found], items: Sequence[_Item]) -> list[_Found]:
    """The function must not use the team. It sees the caller's context and NumPy's error state."""
    found: list[Any] = [None] * len(items)
    context, errors = copy_context(), np.geterr()

    def call(number: int) -> None:
        with np.errstate(**errors):
            found[number] = function(items[number])

    team.each(lambda number: context.copy().run(call, number), len(items))
    return found


def blocks_of(count: int, elements_each: int = 1, block: int = BLOCK) -> list[slice]:
    """Nearly equal ranges of `count` things, which have that many elements each."""
    pieces = min(max(round(count * elements_each / block), 1), max(count, 1))
    return [slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)]


def fill_by_columns(
    team: Team, out: Floats, columns: Callable[[slice], Floats], block: int = FOR_PRODUCTS
) -> Floats:
    """Fills a matrix with what the function gives for each range of its columns."""

    def fill(part: slice) -> None:
        out[:, part] = columns(part)

    map_on(team, fill, blocks_of(out.shape[1], len(out), block))
    return out


def column_major(team: Team, matrix: Floats) -> Floats:
    if matrix.flags.f_contiguous:
        return matrix
    return fill_by_columns(team, np.empty_like(matrix, order="F"), lambda x: matrix[:, x], BLOCK)


def elementwise(function: Callable[_Arguments, _Found]) -> Callable[_Arguments, _Found]:
    """For a function that treats each place along the last axis of its arrays by itself, and gives
    one such array or a tuple of them. Its first argument is one of the arrays."""

    @functools.wraps(function)
    def in_blocks(*arguments: Any) -> Any:
        count = arguments[0].shape[-1]
        if count < 2 * BLOCK:
            return function(*arguments)  # type: ignore[call-arg]

        def of(part: slice) -> Any:
            return function(*(x[..., part] if np.ndim(x) else x for x in arguments))  # type: ignore[call-arg]

        def as_tuple(found: Any) -> tuple[Any, ...]:
            return found if isinstance(found, tuple) else (found,)

        def fill(part: slice) -> None:
            for whole, own in zip(results, as_tuple(of(part)), strict=True):
                whole[..., part] = own

        sample = of(slice(1))
        results = tuple(np.empty((*x.shape[:-1], count), x.dtype) for x in as_tuple(sample))
        with core_threads(None) as team:
            map_on(team, fill, blocks_of(count))
        return results if isinstance(sample, tuple) else results[0]

    return in_blocks  # type: ignore[return-value]
