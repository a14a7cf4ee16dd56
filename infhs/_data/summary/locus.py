"""From the arguments of `fine_map` to a locus."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from infhs._core.runtime.team import Team
from infhs._data.features import open_features, read_features
from infhs._data.names import Labels, positions, repeated
from infhs._data.storage.arrays import Dense
from infhs._data.summary.ld import ld_of_matrix, ld_of_panel
from infhs._data.tables import as_table, column_labels, row_labels, take_columns
from infhs._linalg.spectrum import Spectrum
from infhs._support.checks import check_count, counted, preview
from infhs._support.reporting import note, warn
from infhs._support.types import Floats, Indices

# LD score regression's rule: the study's size is this quantile of the variants', and those with
# under this share of it are not used.
_USUAL_SIZE, _LEAST_SHARE = 0.9, 2 / 3
_FEWEST_PEOPLE = 4
# So many z-scores, of which two correlate so with the lead, do not share a sign by chance.
_FEWEST_FOR_SIGNS, _OPPOSED = 15, -0.2


class LocusArguments(NamedTuple):
    """As the caller gave them."""

    z: Any
    n: Any
    codata: Any = None
    ld: Any = None
    reference: Any = None
    reference_size: int | None = None


@dataclass(frozen=True)
class Locus:
    given_z: Floats
    labels: Labels | None
    n: float
    panel_size: float  # infinite for a matrix that is said to be the study's own
    kept: Indices  # the variants whose LD is known. The rest is of those alone
    spectrum: Spectrum
    lacks_signs: bool
    z: Floats  # as correlations with the trait, times sqrt(n - 1)
    informative: Indices  # the variants whose z adds anything to the others'
    has_few_people: NDArray[np.bool_]  # in the study or in the panel
    own_variance: Floats  # that a z has beyond the others', as it comes from fewer people

    @property
    def may_be_own(self) -> bool:
        return self.panel_size in (np.inf, self.n)

    def name(self, variant: int) -> str:
        return self.labels.names[variant] if self.labels else f"x{variant}"


def _numbers(values: Any, name: str) -> Floats:
    values = list(values.values()) if isinstance(values, dict) else as_table(values)
    try:
        numbers = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not numeric ({error})") from None
    return np.array(numbers[:, 0] if numbers.shape[1:] == (1,) else numbers)


def _own_labels(z: Any) -> Labels | None:
    labels = row_labels(z)
    return None if labels is None or labels.automatic or labels.count_from_zero else labels


def _read_z(given: Any, labels: Labels | None) -> Floats:
    z = _numbers(given, "z")
    if z.ndim != 1 or not len(z):
        raise ValueError(f"z must have one number for each variant, but has the shape {z.shape}")
    if len(bad := np.flatnonzero(~np.isfinite(z))):
        first = repr(labels.names[bad[0]]) if labels else f"at position {bad[0]}"
        raise ValueError(
            f"z is missing or infinite for {counted(len(bad), 'variant')}, the first {first}; "
            "leave those out"
        )
    if labels and (twice := repeated(labels.names)):
        raise ValueError(f"z has these names more than once: {preview(twice)}; keep one of each")
    return z


def _read_sizes(given: Any, p: int, labels: Labels | None) -> Floats:
    sizes, own = _numbers(given, "n"), _own_labels(given)
    if labels and own and own.names != labels.names:
        sizes = sizes[positions(labels.names, own.names, "n")]
    if sizes.shape not in ((), (p,)) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(
            "n must be the number of people in the study, as one positive number or one for each "
            f"of the {p:,} variants"
        )
    return np.broadcast_to(sizes, p)


def _order_in(other: Labels | None, size: int, own: Labels | None, p: int, where: str) -> Any:
    """Where z's variants stand there, or None if they are to be taken as they come."""
    if own and other and not (other.automatic or other.count_from_zero):
        remedy = "leave those out of z, or pass arrays if the order is right"
        return (
            None if own.names == other.names else positions(own.names, other.names, where, remedy)
        )
    if size != p:
        raise ValueError(
            f"z has {counted(p, 'variant')}, but {where} has {size:,}; give both the same ones in "
            "the same order, or name the variants in both"
            + ". The reference needs a row for each person"
            * (where == "reference")
        )
    return None


class _Source(NamedTuple):
    """Of the LD, with its variants in the order of z."""

    values: Any
    order: Indices | None  # in which to take a matrix's rows and columns
    labels: Labels | None


def _source_of(given: LocusArguments, p: int) -> _Source:
    if (given.ld is None) == (given.reference is None):
        raise ValueError("pass one of ld, a correlation matrix, and reference, a panel's genotypes")
    own, is_matrix = _own_labels(given.z), given.ld is not None
    values = as_table(given.ld) if is_matrix else open_features(given.reference)
    shape, labels, where = np.shape(values), column_labels(values), ("reference", "ld")[is_matrix]
    if len(shape) != 2 or (is_matrix and shape[0] != shape[1]):
        form = "a square matrix" if is_matrix else "a matrix of people by variants"
        fault = f"has the shape {shape}" if shape else f"is a {type(values).__name__}"
        raise ValueError(f"{where} must be {form}, but {fault}")
    rows = _own_labels(values) if is_matrix and labels else None
    if rows and labels and rows.names != labels.names and set(rows.names) == set(labels.names):
        raise ValueError("ld has its rows in another order than its columns; sort both alike")
    order = _order_in(labels, shape[1], own, p, where)
    labels = own or (None if labels is None or labels.count_from_zero else labels)
    if is_matrix or order is None:
        return _Source(values, order, labels)
    return _Source(take_columns(values, order), None, labels)


def labels_of(given: LocusArguments) -> tuple[Labels | None, int]:
    """The variants' names and their number, without the work of reading their LD."""
    p = len(_read_z(given.z, _own_labels(given.z)))
    return _source_of(given, p).labels, p


def _refuse_unsigned(locus: Locus) -> None:
    if len(locus.z) < _FEWEST_FOR_SIGNS or locus.z.min() < 0 < locus.z.max():
        return
    with_lead = locus.spectrum.row(int(np.abs(locus.z).argmax()))
    if np.count_nonzero(with_lead < _OPPOSED) > 1:
        raise ValueError(
            "every z has the same sign, though the LD has variants that are opposed; give each z "
            "the sign of its effect, and an odds ratio as its logarithm"
        )


def _report_constant(locus: Locus) -> None:
    constant = np.delete(np.arange(len(locus.given_z)), locus.kept)
    if len(constant):
        note(
            f"left out {counted(len(constant), 'variant')} without LD, as the panel has only one "
            f"genotype there: {preview([locus.name(j) for j in constant.tolist()])}"
        )
    if (lead := int(np.abs(locus.given_z).argmax())) in constant:
        warn(
            UserWarning(
                f"the lead variant {locus.name(lead)!r}, with z = {locus.given_z[lead]:.1f}, does "
                "not vary in the panel, so the credible sets may lack the cause; use a larger panel"
            )
        )


def read_locus(given: LocusArguments, team: Team) -> Locus:
    z = _read_z(given.z, _own_labels(given.z))
    source = _source_of(given, len(z))
    sizes = _read_sizes(given.n, len(z), source.labels)
    n = float(np.quantile(sizes, _USUAL_SIZE))
    if given.reference_size is not None:
        check_count("reference_size", given.reference_size, 3)
    panel = None if given.reference is None else read_features(source.values)
    panel_size = given.reference_size or (panel.shape[0] if panel else np.inf)
    if n < _FEWEST_PEOPLE:
        raise ValueError(f"n is {n:g}, which is too few; pass the number of people in the study")
    if np.ndim(given.n) == 0 and n == len(z) != panel_size:
        raise ValueError(
            f"n is {len(z):,}, which is the number of variants; pass the number of people in the "
            "study, as one for each variant if it is the same"
        )
    # A t statistic on n - 2 degrees of freedom belongs to the correlation t / sqrt(n - 2 + t^2).
    scaled = np.sqrt(n - 1) * z / np.hypot(np.sqrt(np.maximum(sizes - 2, 1)), z)
    if panel:
        ld = ld_of_panel(panel, scaled, team)
    else:
        ld = ld_of_matrix(source.values, source.order, scaled, team)
    values = (
        panel.storage.values if panel and isinstance(panel.storage, Dense) else np.zeros((1, 1))
    )
    called = 1 - np.isnan(values).mean(axis=0)
    locus = Locus(
        given_z=z,
        labels=source.labels,
        n=n,
        panel_size=panel_size,
        kept=ld.varying,
        spectrum=ld.spectrum,
        lacks_signs=ld.lacks_signs,
        z=scaled[ld.varying],
        informative=np.arange(len(ld.varying)) if ld.pivots is None else ld.pivots,
        has_few_people=np.minimum(sizes / n, called)[ld.varying] < _LEAST_SHARE,
        own_variance=np.maximum(n / sizes[ld.varying] - 1, 0),
    )
    _refuse_unsigned(locus)
    _report_constant(locus)
    return locus
