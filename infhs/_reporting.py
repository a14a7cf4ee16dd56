"""What an engine tells its user while and after it runs."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    show: bool, total: int, label: str, unit: str = "sweep"
) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each step."""
    if not show:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit=unit) as bar:
        yield bar.update


def warn_not_converged(message: str) -> None:
    """Warns at the line that called the engine."""
    from sklearn.exceptions import ConvergenceWarning

    warnings.warn(message, ConvergenceWarning, stacklevel=3)
