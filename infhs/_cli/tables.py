"""The two kinds of table: a large one of numbers, and a narrow one with any columns."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from infhs._cli.layout import Layout, clean
from infhs._cli.numbers import Numbers, is_missing, is_number
from infhs._cli.sources import Format, column_text, is_parquet, read_parquet
from infhs._support.types import Floats


@dataclass(frozen=True)
class NumericTable:
    path: Path
    rows: list[str]
    columns: list[str]
    values: Floats


def _read_numeric_parquet(path: Path) -> NumericTable | None:
    """Without the detour through text. None leaves a faulty table to the reader that explains."""
    table = read_parquet(path)
    if table.num_columns < 2:
        return None
    first, *rest = table.columns
    rows, columns = list(map(clean, column_text(first))), list(map(clean, table.column_names[1:]))
    arrays = [column.to_numpy() for column in rest]
    if any(len(set(x) - {""}) < len(x) for x in (rows, columns)):
        return None
    if not rows or any(array.dtype.kind not in "iuf" for array in arrays):
        return None
    values = np.array(arrays, dtype=np.float64).T
    return NumericTable(path, rows, columns, values) if np.isfinite(values).all() else None


def read_numeric(path: Path, form: Format) -> NumericTable:
    if path.is_file() and is_parquet(path) and (table := _read_numeric_parquet(path)):
        return table
    layout, numbers = Layout(path, form), Numbers(form.decimal)
    values = np.array(
        [numbers.parse(cells, partial(layout.place, row)) for row, cells in enumerate(layout)]
    )
    numbers.finish(layout.usual_decimal)
    if count := values.size - np.count_nonzero(np.isfinite(values)):
        first = divmod(int(np.isfinite(values).argmin()), values.shape[1])
        raise ValueError(
            f"{layout.place(*first)}: the value is missing or infinite ({count} in all); impute "
            "them, or drop those samples or features"
        )
    return NumericTable(path, layout.identifiers, layout.columns, values)


def _labels(cells: list[str]) -> NDArray[Any]:
    """None where missing. Labels that differ only in letter case take the commonest spelling."""
    spelling: dict[str, str] = {}
    for label, _ in Counter(map(clean, cells)).most_common():
        spelling.setdefault(label.casefold(), label)
    return np.array(
        [None if is_missing(x) else spelling[clean(x).casefold()] for x in cells], object
    )


class MixedTable:
    """Columns are parsed only when asked for, so a fault in an unused one does no harm."""

    def __init__(self, path: Path, form: Format) -> None:
        self.path, self.layout, self.decimal = path, Layout(path, form), form.decimal
        self.cells = list(self.layout)
        self.rows, self.columns = self.layout.identifiers, self.layout.columns

    def column(self, k: int, categorical: bool = False) -> NDArray[Any]:
        """Floats with NaN, or labels with None."""
        cells = [row[k] for row in self.cells]
        filled = [cell for cell in set(cells) if not is_missing(cell)]
        words = {cell for cell in filled if not is_number(cell)}
        if categorical or 2 * len(words) > len(filled):
            return _labels(cells)
        numbers, place = Numbers(self.decimal), partial(self.layout.place, column=k)
        if words:
            row = next(row for row, cell in enumerate(cells) if cell in words)
            raise ValueError(
                f"{place(row)}: {clean(cells[row])[:40]!r} is not a number, unlike others in its "
                "column; correct it, or name the column in --categorical"
            )
        values = numbers.parse(cells, place)
        numbers.finish(self.layout.usual_decimal)
        if np.isinf(values).any():
            raise ValueError(f"{place(int(np.isinf(values).argmax()))}: the value is infinite")
        return values
