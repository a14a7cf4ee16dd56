"""From a block's cells to its z-scores, sample sizes and variants."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.special import ndtri_exp

from infhs._cli.finemap.columns import ALTERNATIVE, EFFECT, OTHER
from infhs._data.missing import is_missing
from infhs._support.types import Floats, Indices

_NUMBER = r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:inf|infinity))$"
_NOTABLE = 3  # as a z. A smaller one has no say in a set, and its p is not worth reading
_DISAGREEMENT = 0.2  # of z. Wald's and other tests differ by less, but for the rarest variants
_SMALLEST_NORMAL = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Cells:
    path: Path
    columns: Mapping[str, Any]  # by role, as Arrow's strings
    titles: Mapping[str, str]
    decimal: str
    missing: tuple[str, ...]  # further codes

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def _refuse(self, role: str, row: int, fault: str) -> NoReturn:
        place = (self.columns[x][row].as_py() for x in ("variant", "position") if x in self.columns)
        raise ValueError(
            f"{self.path}, column {self.titles[role]!r}, at {' '.join(place)}: "
            f"{self.columns[role][row].as_py()!r} {fault}"
        )

    def _is_missing(self, cell: str) -> bool:
        return (
            is_missing(cell)
            or cell.lstrip("-#").casefold() in ("na", "nan", ".")
            or cell in self.missing
        )

    def text(self, role: str) -> Any:
        """Empty where it is missing."""
        if role not in self.columns:
            return pa.repeat("", len(self))
        cells = pc.utf8_trim_whitespace(self.columns[role])
        codes = pa.array(["NA", "na", "#NA", "nan", "NaN", ".", *self.missing])
        return pc.if_else(pc.is_in(cells, codes), "", cells)

    def numbers(self, role: str, least: float = -math.inf, most: float = math.inf) -> Floats:
        """NaN where it is missing."""
        if role not in self.columns:
            return np.full(len(self), np.nan)
        cells = self.text(role)
        if self.decimal == ",":
            if (row := pc.match_substring(cells, ".").index(True).as_py()) >= 0:
                self._refuse(
                    role, row, "has a point; if that is its decimal mark, pass --decimal ."
                )
            cells = pc.replace_substring(cells, ",", ".")
        try:
            values = pc.if_else(pc.equal(cells, ""), "nan", cells).cast(pa.float64())
        except pa.ArrowInvalid:
            is_number = pc.match_substring_regex(cells, _NUMBER)
            for word in cells.filter(pc.invert(is_number)).unique().to_pylist():
                if not self._is_missing(word):
                    remedy = "if it is a code for a missing value, pass it to --missing"
                    self._refuse(role, cells.index(word).as_py(), f"is no number; {remedy}")
            values = pc.utf8_ltrim(pc.if_else(is_number, cells, "nan"), "+").cast(pa.float64())
        values = values.to_numpy(zero_copy_only=False, writable=True)
        if (is_outside := (values < least) | (values > most)).any():
            remedy = f"if the {role} is in another column, name that with --{role}-column"
            self._refuse(role, int(is_outside.argmax()), f"is out of range; {remedy}")
        return values

    def _log_p(self) -> Floats:
        """A p such as 1e-400 is taken from its text."""
        p = self.numbers("p", 0, 1)
        log_p = np.log(p)
        tiny = np.flatnonzero(p < _SMALLEST_NORMAL)
        for row, cell in zip(tiny, self.text("p").take(tiny).to_pylist(), strict=True):
            mantissa, _, exponent = cell.replace(",", ".").lower().partition("e")
            log_p[row] = np.log(float(mantissa)) + float(exponent or 0) * math.log(10)
        # Some programs leave out the minus.
        given = -np.abs(self.numbers("log10p")) * math.log(10)
        return np.where(np.isfinite(given), given, log_p)

    def z_and_se(self) -> tuple[Floats, Floats]:
        """Each row's z from the first that it has of: z, effect / se, and p with the effect's sign.
        It is infinite where all that the row says is that p is 0."""
        with np.errstate(all="ignore"):
            effect, se, z = self.numbers("beta"), self.numbers("se", 0), self.numbers("z")
            if "odds-ratio" in self.columns:
                effect = np.where(np.isnan(effect), np.log(self.numbers("odds-ratio", 0)), effect)
            z = np.where(np.isfinite(z), z, effect / se)
            if not (is_known := np.isfinite(z)).all():
                z = np.where(is_known, z, -np.sign(effect) * ndtri_exp(self._log_p() - math.log(2)))
            return z, np.where(se > 0, se, np.abs(effect / z))

    def _rounding(self, role: str) -> Floats:
        """Half a unit of each number's last digit."""
        parts = [x.replace(",", ".").lower().partition("e") for x in self.text(role).to_pylist()]
        exponents = [float(exponent or 0) - len(x.partition(".")[2]) for x, _, exponent in parts]
        return 10.0 ** np.array(exponents) / 2

    def _take(self, rows: Indices) -> Self:
        return replace(self, columns={role: x.take(rows) for role, x in self.columns.items()})

    def _limits_of_ratio(self) -> tuple[Floats, Floats]:
        """Of the size of effect / se, before both were rounded."""
        effect, se = np.abs(self.numbers("beta")), self.numbers("se")
        of_effect, of_se = self._rounding("beta"), self._rounding("se")
        return (effect - of_effect) / (se + of_se), (effect + of_effect) / (se - of_se)

    def checked_by_p(self, z: Floats) -> tuple[Floats, int]:
        """A large z moves towards that of its p, as far as the rounding of the effect and its error
        allows. And how many are still far from it."""
        rows = np.flatnonzero(np.isfinite(z) & (np.abs(z) > _NOTABLE))
        if not len(rows) or not {"p", "log10p"} & set(self.columns):
            return z, 0
        with np.errstate(all="ignore"):
            own, size = self._take(rows), np.abs(z[rows])
            by_p = -ndtri_exp(own._log_p() - math.log(2))
            has_ratio = np.isfinite(own.numbers("beta") / own.numbers("se") + by_p)
            if len(at := np.flatnonzero(has_ratio & np.isnan(own.numbers("z")))):
                size[at] = by_p[at].clip(*own._take(at)._limits_of_ratio())
            # A t statistic on that many degrees of freedom has about the p of this z.
            dof = np.nan_to_num(own.sizes(), nan=1e9)
            gap = np.abs(np.sqrt(dof * np.log1p(size**2 / dof)) - by_p)
        z[rows] = np.copysign(size, z[rows])
        is_far = np.isfinite(by_p) & (gap > np.maximum(_DISAGREEMENT * by_p, 1))
        return z, int(np.count_nonzero(is_far))

    def sizes(self) -> Floats:
        with np.errstate(all="ignore"):
            if "n" in self.columns:
                return self.numbers("n", 0)
            if {"cases", "controls"} <= set(self.columns):
                return self.numbers("cases") + self.numbers("controls")
            if "allele number" in self.columns:
                return self.numbers("allele number") / 2
            frequency = self.numbers("frequency") if "minor alleles" in self.columns else np.nan
            return self.numbers("minor alleles") / (2 * np.minimum(frequency, 1 - frequency))

    def positions(self) -> Floats:
        """0 where it is unknown."""
        positions = np.nan_to_num(self.numbers("position", most=1e12)).clip(0)
        if (is_fraction := positions != positions.round()).any():
            fault = "is no position in bases; name their column with --position-column"
            self._refuse("position", int(is_fraction.argmax()), fault)
        return positions

    def alleles(self) -> tuple[Any, Any]:
        """The effect allele, and the other."""
        effect, other = (pc.utf8_upper(self.text(x)) for x in (EFFECT, OTHER))
        if ALTERNATIVE in self.columns:
            other = pc.if_else(
                pc.equal(effect, other), pc.utf8_upper(self.text(ALTERNATIVE)), other
            )
        return effect, other

    def names(self) -> Any:
        """The first, where a variant has several."""
        return pc.replace_substring_regex(self.text("variant"), "[,;].*", "")
