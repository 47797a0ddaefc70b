"""The sheets of an .xlsx workbook as lines of CSV, so that they are read as text tables are."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from fnmatch import fnmatchcase

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.lines import find_block, require_text_size
from lowrank_lqr.io.logs.names import Unsettled, listing
from lowrank_lqr.io.logs.rows import require_size
from lowrank_lqr.io.variables import reading, require_unpacked


def read_sheets(path: PathLike, wanted: str | None) -> tuple[dict[str, list[str]], list[str]]:
    """The lines of the sheets that match `wanted`, or of the only one with numbers, and notes."""
    with reading(path, "xlsx"), open(path, "rb") as stream, warnings.catch_warnings():
        import openpyxl

        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with zipfile.ZipFile(stream) as container:
            require_unpacked(path, sum(member.file_size for member in container.infolist()))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            titles = [sheet.title for sheet in book.worksheets]
            sheets, tally = {}, _Tally()
            for title in _matching(path, titles, wanted):
                book[title].reset_dimensions()  # some programs write wrong ones
                sheets[title] = _lines(path, book[title].values, tally)
    tables = {title: lines for title, lines in sheets.items() if find_block(lines)}
    if not tables:
        raise InputError(
            f"{path} has no table of numbers in {listing(list(sheets))}; if its cells are "
            "formulas, open and save it in a spreadsheet, which stores their values"
        )
    if wanted is None and len(tables) > 1:
        raise Unsettled(
            f"{path} has tables in the sheets {listing(list(tables), 40)}. --sheet names one, or "
            "takes each as an experiment with a pattern such as '*'",
            sheet=max(tables, key=lambda title: len(tables[title])),
        )
    unused = [title for title in titles if title not in tables]
    return tables, [f"sheets not used: {listing(unused)}"] if unused else []


def _matching(path: PathLike, titles: list[str], wanted: str | None) -> list[str]:
    pattern = "*" if wanted is None else wanted.casefold()
    if found := [title for title in titles if fnmatchcase(title.casefold(), pattern)]:
        return found
    raise InputError(f"{path} has no sheet {wanted} among {listing(titles, 40)}; check --sheet")


@dataclass
class _Tally:
    cells: int = 0
    characters: int = 0


def _lines(path: PathLike, rows: Iterable[tuple[object, ...]], tally: _Tally) -> list[str]:
    """A line for each row. A workbook stores a repeated text once, so its size proves little."""
    lines = []
    for row in rows:
        csv.writer(line := io.StringIO(), lineterminator="\n").writerow(map(_text, row))
        lines.append(line.getvalue())
        tally.cells += max(len(row), 1)
        tally.characters += len(lines[-1])
        require_size(path, tally.cells)
        require_text_size(path, tally.characters)
    return lines


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())
