"""Read a log from CSV, or from text with another delimiter."""

import re
import unicodedata
from array import array
from decimal import Decimal
from operator import itemgetter

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.columns import choose_columns
from lowrank_lqr.io.logs.decoding import read_lines
from lowrank_lqr.io.logs.header import find_header
from lowrank_lqr.io.logs.names import Names
from lowrank_lqr.io.logs.numbers import MARKS, BadCell, Notation, find_mark, is_missing
from lowrank_lqr.io.logs.rows import MAX_NUMBERS, Rows, require_size
from lowrank_lqr.io.logs.table import Table
from lowrank_lqr.validation import require_choice

_WHOLE = re.compile(r"[+-]?\d{1,30}([.,]0*|([.,]\d+)?e\+?\d\d?)?", re.IGNORECASE)
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+[1-9]\d")


def read_text_rows(path: PathLike, names: Names, decimal: str | None, encoding: str | None) -> Rows:
    """The samples in the file's own order."""
    header = find_header(path, read_lines(path, encoding), names)
    columns = choose_columns(header.cells, names, f"{path}, row {header.row}")
    table, numeric = Table(path, header, columns), columns.numeric
    pick, notation = itemgetter(*numeric), _notation(table, decimal, encoding)
    values, numbers, labels = array("d"), array("q"), []
    known: dict[str, str] = {}
    for row, cells in table.rows(read_lines(path, encoding)):
        try:
            values.fromlist(notation.parse(pick(cells)))
        except BadCell as bad:
            place = numeric[bad.index]
            where = f"{path}, row {row}, column {columns.names([place])[0]}"
            raise InputError(f"{where}: {cells[place].strip()[:40]!r} {bad.reason}") from None
        if len(values) > MAX_NUMBERS:
            require_size(path, len(values))
        cell = "0" if columns.episode is None else cells[columns.episode]
        if cell not in known:
            name = columns.names([columns.episode or 0])[0]
            known[cell] = _label(cell.strip(), f"{path}, row {row}, column {name}")
        labels.append(known[cell])
        numbers.append(row)
    _refuse_commented_rows(path, labels, numbers)
    table.require_even_ends(len(set(labels)))
    notes = columns.notes()
    if table.skipped:
        rows = ", ".join(map(str, table.skipped[:8])) + (", ..." if len(table.skipped) > 8 else "")
        notes.append(f"rows without data were passed over: {rows}")
    matrix = np.frombuffer(values, dtype=np.float64).reshape(-1, len(numeric))
    return Rows.from_columns(path, columns, labels, matrix, lambda at: f"row {numbers[at]}", notes)


def _notation(table: Table, decimal: str | None, encoding: str | None) -> Notation:
    if decimal is not None:
        require_choice(decimal, "decimal", MARKS)
        return Notation(MARKS[decimal], stated=True)
    pick = itemgetter(*table.columns.numeric)
    rows = table.rows(read_lines(table.path, encoding))
    marked = (cell for _, cells in rows for cell in pick(cells) if "." in cell or "," in cell)
    # Where commas part the cells, an unquoted 1.234 is a decimal.
    usual = "." if table.header.delimiter == "," else None
    return Notation(find_mark(marked) or usual, stated=False)


def _label(cell: str, where: str) -> str:
    """One spelling for 1, 01, 1.0 and 1e0. Others stay text, so 1.1 and 1.10 differ."""
    if is_missing(cell):
        raise InputError(f"{where}: the episode has no label; give it in every row")
    if _ROUNDED.fullmatch(cell):
        raise InputError(
            f"{where}: a spreadsheet rounded the label to {cell}, which can merge episodes; "
            "save the column as text"
        )
    if _WHOLE.fullmatch(cell) and (number := Decimal(cell.replace(",", "."))) == int(number):
        return str(int(number))
    return " ".join(unicodedata.normalize("NFC", cell).split())


def _refuse_commented_rows(path: PathLike, labels: list[str], numbers: "array[int]") -> None:
    marked = [label for label in dict.fromkeys(labels) if label.startswith(("#", "%", "//"))]
    if 0 < len(marked) < len(set(labels)):
        raise InputError(
            f"{path}, row {numbers[labels.index(marked[0])]}: {marked[0][:40]!r} may be an "
            "episode's label or a row that is commented out; remove the sign or the row"
        )
