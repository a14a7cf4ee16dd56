"""What `find_signals` found."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._results.archive import write_archive
from infhs._results.selection import Selection, keep_features
from infhs._results.text import Text, format_table
from infhs._support.checks import check_count, check_fraction, counted
from infhs._support.terminal import printable
from infhs._support.types import Floats, Indices, Names

_MEMBERS_SHOWN, _SETS_NAMED = 6, 4  # that fit in a line


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Signals:
    """Which features have an effect of their own.

    Attributes:
        probability: each feature's posterior inclusion probability (PIP): that it has one.
        effect: its posterior mean if so, in the units of X and y.
        sets: the credible sets, each an array of feature indices with the likeliest first. A set
            holds an effect, but the data cannot say which member has it.
        set_probability: for each set, the probability that it holds an effect.
        purity: for each set, the least absolute correlation between two members, as X has them.
        level: of the sets.
        log_bayes_factor: for at least one such effect, against none. Above about 6 it is infinite.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(100, 200, n_signals=3, seed=0)
        >>> signals = infhs.fit(data.X, data.y, data.codata).signals
        >>> all(set(members) & set(data.support) for members in signals.sets)
        True
    """

    probability: Floats
    effect: Floats
    sets: list[Indices]
    set_probability: Floats
    purity: Floats
    level: float
    feature_mean: Floats
    baseline: Selection  # the fit without its features
    log_bayes_factor: float | None = None

    @property
    def labels(self) -> Names:
        """The feature names, or x0, x1, ... if X had none."""
        return self.baseline.labels

    def select(self, fdr: float = 0.1) -> Selection:
        """Selects the most features of which, on average, no more than a fraction are false.

        A feature that is more likely false than not is never taken, even if there is room for it.

        Args:
            fdr: that fraction, the false discovery rate. Default 0.1.

        Returns:
            A `Selection`, with the features' `effect`s as its coefficients. Several members of one
            credible set share its effect, so each is multiplied by its PIP. Among many correlated
            features none may be likely by itself: `sets` then has the findings.

        Raises:
            ValueError: `fdr` is not between 0 and 1.
        """
        check_fraction("fdr", fdr)
        order = np.argsort(-self.probability, kind="stable")
        false = 1 - self.probability[order]
        kept = (false.cumsum() <= fdr * np.arange(1, len(order) + 1)) & (false < max(0.5, fdr))
        support, effects = np.sort(order[kept]), self.effect.copy()
        for members in self.sets:
            if len(alternatives := np.intersect1d(members, support)) > 1:
                effects[alternatives] *= self.probability[alternatives]
        rule = f"a false discovery rate of {fdr:g}"
        selection = keep_features(self.baseline, self.feature_mean, support, effects, rule)
        if self.sets and not len(support):
            reason = "each effect could be at any of several features; see the credible sets"
            return replace(selection, reason=reason)
        return selection

    def set_table(self) -> dict[str, NDArray[Any]]:
        """Tabulates the credible sets.

        Returns:
            The columns "features" (the likeliest few, as text), "size", "probability", "purity"
            and "effect", which is that of the likeliest.
        """
        labels = self.labels
        named = [
            ", ".join(labels[j] for j in x[:_MEMBERS_SHOWN]) + ", …" * (len(x) > _MEMBERS_SHOWN)
            for x in self.sets
        ]
        return {
            "features": np.array(named, dtype=object),
            "size": np.array(list(map(len, self.sets)), dtype=np.int64),
            "probability": self.set_probability,
            "purity": self.purity,
            "effect": self.effect[[x[0] for x in self.sets]],
        }

    def verdict_on_features(self) -> str:
        """Says which findings hold.

        Returns:
            A sentence.
        """
        if not self.sets:
            return (
                "None. No feature, and no group of correlated features, is sure to have an effect."
            )
        labels = self.labels
        named = [
            labels[x[0]] + f" or {counted(len(x) - 1, 'correlated feature')}" * (len(x) > 1)
            for x in self.sets[:_SETS_NAMED]
        ]
        more = f"; and {len(self.sets) - len(named)} more" * (len(self.sets) > len(named))
        return f"{counted(len(self.sets), 'effect')}: {printable('; '.join(named))}{more}."

    def summary(self, top: int = 20) -> str:
        """Describes the findings.

        Args:
            top: how many sets to list. Default 20.

        Returns:
            The verdict and the credible sets, as text.
        """
        check_count("top", top, 0)
        return Text(
            f"{self.verdict_on_features()}\n\n{format_table(self.set_table(), top)}".strip()
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one .npz file, which `infhs.load` reads. It holds no training data.

        Args:
            path: the file. One that is there is replaced only once the new one is whole.
        """
        write_archive(path, self)

    def __repr__(self) -> str:
        return f"Signals({counted(len(self.sets), 'credible set')})"
