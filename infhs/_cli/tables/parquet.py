"""Parquet files."""

from pathlib import Path
from typing import Any

from infhs._cli.tables.workbook import cell_text
from infhs._support.memory import require_memory

PARQUET_MARK = b"PAR1"


def read_parquet(path: Path, cell_bytes: int) -> Any:
    """An Arrow table, with the index that pandas stores last moved to the front."""
    import pyarrow
    import pyarrow.parquet

    try:
        limits = {"thrift_string_size_limit": 2**31 - 1, "thrift_container_size_limit": 2**31 - 1}
        file = pyarrow.parquet.ParquetFile(path, **limits)
        cells = file.metadata.num_rows * file.metadata.num_columns
        require_memory(cell_bytes * cells, f"reading {path}", "filter it, or run with more memory")
        table = file.read()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(
            f"{path} is not a readable Parquet file ({error}); copy or write it again"
        ) from None
    index = (table.schema.pandas_metadata or {}).get("index_columns", [None])[:1] or [None]
    if isinstance(index[0], str):
        at = table.column_names.index(index[0])
        table = table.select([at, *(k for k in range(table.num_columns) if k != at)])
    elif isinstance(index[0], dict) and (index[0]["name"] or index[0]["start"]):
        labels = range(index[0]["start"], index[0]["stop"], index[0]["step"])
        table = table.add_column(0, index[0]["name"] or "", pyarrow.array(labels))
    return table


def column_names(table: Any) -> list[str]:
    return ["" if name.startswith("__index_level_") else name for name in table.column_names]


def column_text(column: Any) -> list[str]:
    return list(map(cell_text, column.to_pylist()))


def level_order(column: Any) -> tuple[str, ...] | None:
    if not (getattr(column.type, "ordered", False) and column.num_chunks):
        return None
    return tuple(column_text(column.chunk(0).dictionary))
