"""The distributions behind the engines. Parameters broadcast like NumPy's."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from infhs._core.quadrature import moments
from infhs._core.runtime.threads import core_threads
from infhs._core.samplers.draws import Streams
from infhs._support.checks import seeded
from infhs._support.types import Floats, Seed

__all__ = [
    "LocalScaleMoments",
    "local_scale_mode",
    "local_scale_moments",
    "sample_g3p",
    "sample_local_scale",
]


@dataclass(frozen=True, eq=False)
class LocalScaleMoments:
    """Of a local scale x.

    Attributes:
        log_norm: the log of the density's integral.
        mean, mean_square, mean_inverse_square: E[x], E[x^2] and E[1 / x^2].
        inclusion: E[x^2 / (1 + x^2)].
    """

    log_norm: Floats
    mean: Floats
    mean_square: Floats
    mean_inverse_square: Floats
    inclusion: Floats


def _parameter(name: str, value: ArrayLike, above: float = -np.inf) -> Floats:
    values = np.asarray(value, dtype=np.float64)
    bad = ~(np.isfinite(values) & (values > above))
    if bad.any():
        rule = "finite" if above == -np.inf else f"finite and greater than {above:g}"
        place = f" at index {', '.join(map(str, np.argwhere(bad)[0]))}" if values.ndim else ""
        raise ValueError(f"{name} must be {rule}, but is {values[bad][0]}{place}")
    return values


def _flatten(*parameters: Floats, size: Any = None) -> tuple[tuple[int, ...], list[Floats]]:
    shape = np.broadcast_shapes(*(x.shape for x in parameters)) if size is None else size
    arrays = [np.broadcast_to(x, shape) for x in parameters]
    return arrays[0].shape, [np.ascontiguousarray(x).ravel() for x in arrays]


def _local_scale(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, size: Any = None
) -> tuple[tuple[int, ...], list[Floats]]:
    return _flatten(_parameter("a", a, 0), _parameter("b", b, 0), _parameter("c", c), size=size)


def _shaped(values: Floats, shape: tuple[int, ...]) -> Floats:
    if np.isnan(values).any():
        raise OverflowError("the parameters put this distribution outside the range of float64")
    return values.reshape(shape)[()]


def local_scale_moments(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> LocalScaleMoments:
    """Integrates the density proportional to exp(-a/x^2 - b x^2 + c x) / x on x > 0.

    Args:
        a, b, c: the parameters. The first two are positive.

    Returns:
        Its `LocalScaleMoments`.
    """
    shape, (a, b, c) = _local_scale(a, b, c)
    with core_threads(None) as team:
        found = moments.local_scale_moments(team, a, b, c, complete=True)
    return LocalScaleMoments(
        log_norm=_shaped(found.log_norm, shape),
        mean=_shaped(found.mean, shape),
        mean_square=_shaped(found.mean * found.mean + found.variance, shape),
        mean_inverse_square=_shaped(found.mean_inverse_square, shape),
        inclusion=_shaped(found.inclusion, shape),
    )


def local_scale_mode(a: ArrayLike, b: ArrayLike, c: ArrayLike) -> Floats:
    """Maximises the density of `local_scale_moments`.

    Args:
        a, b, c: the parameters. The first two are positive.

    Returns:
        The higher of its one or two modes.
    """
    shape, parameters = _local_scale(a, b, c)
    return _shaped(np.array(list(map(moments.local_scale_mode, *parameters))), shape)


@contextmanager
def _streams(seed: Seed, size: int) -> Iterator[Streams]:
    with core_threads(None) as team:
        yield Streams(seeded(seed), size, team)


def sample_local_scale(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, seed: Seed = None, *, size: Any = None
) -> Floats:
    """Samples the density of `local_scale_moments` exactly.

    Args:
        a, b, c: the parameters. The first two are positive.
        seed: an integer or a Generator. Default None.
        size: the shape of the draws. Default None, which is that of the parameters.

    Returns:
        The draws.
    """
    shape, (a, b, c) = _local_scale(a, b, c, size)
    with _streams(seed, len(a)) as streams:
        return _shaped(streams.local_scale(a, b, c), shape)


def sample_g3p(
    order: ArrayLike, alpha: ArrayLike, beta: ArrayLike, seed: Seed = None, *, size: Any = None
) -> Floats:
    """Samples the density proportional to x^order exp(-alpha^2 x^2 + beta x) on x > 0 exactly.

    Args:
        order, alpha, beta: any real number from 0 up, a positive one, and one of either sign.
        seed: an integer or a Generator. Default None.
        size: the shape of the draws. Default None, which is that of the parameters.

    Returns:
        The draws.
    """
    order = _parameter("order", order)
    if (order < 0).any():
        raise ValueError(f"order must be at least 0, but is {order.min()}")
    parameters = order, _parameter("alpha", alpha, 0), _parameter("beta", beta)
    shape, (order, alpha, beta) = _flatten(*parameters, size=size)
    with _streams(seed, len(order)) as streams:
        return _shaped(streams.g3p(order, alpha, beta), shape)
