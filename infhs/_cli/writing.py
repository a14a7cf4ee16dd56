"""A folder of results, with tables as CSV that a spreadsheet opens safely."""

import codecs
import csv
import io
import shutil
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, BinaryIO

import numpy as np

from infhs._cli.outputs import remove_outdated
from infhs._results.archive import dump_archive
from infhs._support.files import replacing_all
from infhs._support.terminal import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_REPORT = "report.html"
Table = dict[str, Any]


def _inert(cells: Any) -> Iterable[Any]:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        return cells.tolist()
    cells = cells.tolist() if isinstance(cells, np.ndarray) else list(cells)
    texts = (x for x in set(cells) if isinstance(x, str))
    changed = {
        x: "'" * x.startswith(_FORMULA_STARTS) + printable(x)
        for x in texts
        if x.startswith(_FORMULA_STARTS) or not x.isprintable()
    }
    return [changed.get(x, x) for x in cells] if changed else cells


def csv_text(columns: Table, header: bool = True) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_inert(columns)] * header)
    writer.writerows(zip(*map(_inert, columns.values()), strict=True))
    return text.getvalue()


def write_tables(tables: Mapping[BinaryIO, Iterable[Table]], scratch: Path) -> None:
    """Each in parts, one below the other, as it may be too long to hold as text.

    Excel reads UTF-8 as a legacy code page unless it is marked. If one needs that, all get it.
    """
    with ExitStack() as stack:
        drafts = {file: stack.enter_context(TemporaryFile(dir=scratch)) for file in tables}
        is_ascii = True
        for file, parts in tables.items():
            for k, part in enumerate(parts):
                text = csv_text(part, header=k == 0)
                is_ascii &= text.isascii()
                drafts[file].write(text.encode())
        for file, draft in drafts.items():
            file.write(b"" if is_ascii else codecs.BOM_UTF8)
            draft.seek(0)
            shutil.copyfileobj(draft, file)


def write_folder(
    folder: Path,
    command: str,
    tables: Mapping[str, Iterable[Table]],
    report: bytes | None,
    saved: Mapping[str, Any],
) -> str:
    """All but what is None. Says what it wrote."""
    present = {name: content for name, content in saved.items() if content is not None}
    names = [*tables, *[_REPORT] * bool(report), *present]
    folder.mkdir(parents=True, exist_ok=True)
    with replacing_all(folder, names) as files:
        for name, content in present.items():
            dump_archive(files[name], content)
        write_tables({files[name]: parts for name, parts in tables.items()}, folder)
        if report:
            files[_REPORT].write(report)
    remove_outdated(folder, command, names)
    return f"\n\nWrote {', '.join(names)} to {printable(str(folder))}"
