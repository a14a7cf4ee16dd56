"""Opening a saved result."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args, overload

from infhs._data.codata.shared import SharedEffects, SourceCode
from infhs._data.covariates import CovariateCoding
from infhs._data.genotypes.variants import Variants
from infhs._data.scaling import Scaling
from infhs._data.storage.genotypes import Genotypes
from infhs._models.priors import LocationPrior, ScalePrior
from infhs._results.archive import read_archive
from infhs._results.averaged import AveragedResult, SamplerInputs
from infhs._results.classes import MultinomialResult
from infhs._results.covariance import Covariance
from infhs._results.ep import Cavities, EPResult, Rivals, Swaps
from infhs._results.gibbs import GibbsResult
from infhs._results.locus import LocusSignals
from infhs._results.nearly_constant import NearlyConstant, TrainingSpread
from infhs._results.qtl import GeneFit, QTLWeights
from infhs._results.selection import DSSPath, Selection
from infhs._results.shared_prior import SharedPrior
from infhs._results.signals import Signals
from infhs._results.validation import CrossValidation, Panel, Score
from infhs._results.vb import VBResult

# The names of these classes and of their fields are the file format. A change to one needs a
# new version, and a migration here. A new field has a default that migrates the older files.
Saved: TypeAlias = (
    AveragedResult
    | VBResult
    | GibbsResult
    | EPResult
    | Selection
    | Signals
    | LocusSignals
    | CrossValidation
    | MultinomialResult
    | SharedPrior
    | QTLWeights
)
_MODELS = get_args(Saved)
_PARTS = (
    Cavities,
    Covariance,
    CovariateCoding,
    DSSPath,
    GeneFit,
    Genotypes,
    LocationPrior,
    NearlyConstant,
    Panel,
    Rivals,
    SamplerInputs,
    ScalePrior,
    Scaling,
    Score,
    SharedEffects,
    SourceCode,
    Swaps,
    TrainingSpread,
    Variants,
)
TYPES: dict[str, Callable[..., Any]] = {kind.__name__: kind for kind in _MODELS + _PARTS}
# A prior's new settings are on by default, and were off in a fit that lacks them.
TYPES |= {
    kind.__name__: partial(kind, **kind.former_settings) for kind in (LocationPrior, ScalePrior)
}
# The model has the alleles too.
TYPES[Genotypes.__name__] = lambda alleles=None, **fields: Genotypes(**fields)


_Kind = TypeVar("_Kind")


@overload
def load(path: str | os.PathLike[str], kind: None = None) -> Saved: ...


# A type checker takes no abstract class, such as `Result`, for a type[...].
@overload
def load(path: str | os.PathLike[str], kind: Callable[..., _Kind]) -> _Kind: ...


def load(path: str | os.PathLike[str], kind: Any = None) -> Any:
    """Opens what `save` wrote, in this release or an earlier one. No code in the file is run.

    Args:
        path: the .npz file.
        kind: the class that it must hold, such as `AveragedResult`, which a type checker then
            knows. Default None, which takes any.

    Returns:
        The result, selection, signals, cross-validation or shared prior, or the model that
        `infhs qtl` wrote for `infhs predict`.

    Raises:
        ValueError: the file is truncated, foreign or from a later release, or holds another kind.
        OSError: it cannot be opened.
        TypeError: `kind` is no class.

    Example:
        >>> import infhs, tempfile
        >>> data = infhs.datasets.simulate(40, 20, n_signals=2, seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     infhs.fit(data.X, data.y).save(f"{folder}/model.npz")
        ...     infhs.load(f"{folder}/model.npz", infhs.AveragedResult).coef.shape
        (20,)
    """
    if kind is not None and not isinstance(kind, type):
        raise TypeError(f"kind must be a class, such as infhs.Signals, got {kind!r}")

    def features(name: str) -> Any:
        return read_archive(Path(path).with_name(name), TYPES, str)[0]["X"]

    content, _ = read_archive(path, TYPES, features)
    if not isinstance(content, _MODELS):
        raise ValueError(f"{os.fspath(path)} holds the features that other fits share, not a fit")
    if kind is not None and not isinstance(content, kind):
        raise ValueError(f"{os.fspath(path)} holds {type(content).__name__}, not {kind.__name__}")
    return content
