"""The sheets of an .xlsx workbook as lines of CSV, so that they are read as text tables are."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import timedelta
from fnmatch import fnmatchcase
from itertools import islice
from zipfile import ZipFile

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.lines import find_block, require_text_size
from lowrank_lqr.io.logs.names import Unsettled, listing
from lowrank_lqr.io.logs.rows import require_size
from lowrank_lqr.io.variables import reading, require_unpacked

_CELL = re.compile(rb"<(?:\w+:)?c[ />]")
_SAMPLED_BYTES = 8_000_000  # of a sheet's XML: a tenth of a second, and its cells to a few percent


def read_sheets(path: PathLike, wanted: str | None) -> tuple[dict[str, list[str]], list[str]]:
    """The lines of the sheets that match `wanted`, or of the only one with numbers, and notes."""
    with reading(path, "xlsx"), open(path, "rb") as stream, warnings.catch_warnings():
        from openpyxl.reader.excel import ExcelReader

        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        with closing(reader.archive) as archive:
            require_unpacked(path, sum(member.file_size for member in archive.infolist()))
            reader.read_manifest()
            reader.read_workbook()
            members = {
                sheet.name: link.target
                for sheet, link in reader.parser.find_sheets()
                if link.target in reader.valid_files and "chartsheet" not in link.Type
            }
            pattern = "*" if wanted is None else wanted.casefold()
            if not (
                titles := [title for title in members if fnmatchcase(title.casefold(), pattern)]
            ):
                raise InputError(
                    f"{path} has no sheet {wanted} among {listing([*members], 40)}; check --sheet"
                )
            require_size(path, sum(_cells_in(archive, members[title]) for title in titles))
            reader.read()
            sheets: dict[str, list[str]] = {title: [] for title in titles}
            cells = characters = 0
            for title in titles:
                reader.wb[title].reset_dimensions()  # some programs write wrong ones
                for count, line in _lines(reader.wb[title].values):
                    sheets[title].append(line)
                    # A workbook stores a repeated text once, so its size proves little.
                    require_size(path, cells := cells + max(count, 1))
                    require_text_size(path, characters := characters + len(line))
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
    unused = [title for title in members if title not in tables]
    return tables, [f"sheets not used: {listing(unused)}"] if unused else []


def _cells_in(archive: ZipFile, member: str) -> int:
    """About how many cells a sheet has, from its start. To read them all could take minutes."""
    with archive.open(member) as stream:
        start = stream.read(_SAMPLED_BYTES)
    return len(_CELL.findall(start)) * archive.getinfo(member).file_size // max(len(start), 1)


def _lines(rows: Iterable[tuple[object, ...]]) -> Iterator[tuple[int, str]]:
    """Each row's count of values, and its line. Empty cells far to the right only carry a style."""
    width = 0
    for row in rows:
        count = len(row) - row.count(None)
        filled = (column for column, value in enumerate(row, start=1) if value is not None)
        width = max([width, *islice(filled, count)])
        csv.writer(line := io.StringIO(), lineterminator="\n").writerow(map(_text, row[:width]))
        yield count, line.getvalue()


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).split())
