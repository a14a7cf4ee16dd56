"""A folder of results, with tables as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from infhs._results.archive import dump_archive
from infhs._support.files import replacing_all
from infhs._support.terminal import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.startswith(_FORMULA_STARTS) + printable(cell)


def csv_text(columns: Mapping[str, Any], header: bool = True) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([map(_inert, columns)] * header)
    cells = (x.tolist() if isinstance(x, np.ndarray) else x for x in columns.values())
    writer.writerows(zip(*(map(_inert, column) for column in cells), strict=True))
    return text.getvalue()


def csv_bytes(columns: Mapping[str, Any]) -> bytes:
    text = csv_text(columns)
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def csv_in_parts(tables: Iterable[Mapping[str, Any]]) -> Iterator[bytes]:
    """One below the other, for a table too long to hold as text."""
    return (csv_text(table, header=k == 0).encode() for k, table in enumerate(tables))


def check_folder(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ValueError(f"--out needs a folder, but {existing} is a file")


def write_folder(
    folder: Path, texts: Mapping[str, bytes | Iterator[bytes]], saved: dict[str, Any]
) -> str:
    """Says what it wrote. What is None is removed, as it would belong to another fit."""
    present = {name: content for name, content in saved.items() if content is not None}
    folder.mkdir(parents=True, exist_ok=True)
    with replacing_all(folder, [*present, *texts]) as files:
        for name, content in present.items():
            dump_archive(files[name], content)
        for name, text in texts.items():
            files[name].writelines([text] if isinstance(text, bytes) else text)
    for name in saved.keys() - present:
        (folder / name).unlink(missing_ok=True)
    return f"\n\nWrote {', '.join([*texts, *present])} to {printable(str(folder))}"
