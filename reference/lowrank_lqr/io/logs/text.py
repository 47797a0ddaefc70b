"""Read a log from CSV, or from text with another delimiter."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache
from itertools import islice
from operator import itemgetter

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs import usual
from lowrank_lqr.io.logs.columns import PEEKED_ROWS, Columns, Heading, choose_columns
from lowrank_lqr.io.logs.lines import (
    COMMENT,
    DELIMITERS,
    MAX_TITLE_ROWS,
    SAMPLED_CELLS,
    Header,
    Line,
    Source,
    as_numbers,
    as_table,
    find_block,
    spaced,
    split,
)
from lowrank_lqr.io.logs.names import NONE, RANGE, Names, simplify
from lowrank_lqr.io.logs.numbers import (
    MARKS,
    BadCell,
    Notation,
    find_mark,
    is_missing,
    is_number,
    looks_numeric,
)
from lowrank_lqr.io.logs.rows import MAX_NUMBERS, Rows, require_size
from lowrank_lqr.io.logs.tabular import from_columns

# --------------------------------------------------------------------------------------------------
# The names above a block of numbers, where too few of them are known to find them by.


_HEADING_ROWS = 3  # names, units, and one more such as a data type
_UNIT = re.compile(
    r"[\[(].*[\])]|-*|%|.*[/°].*|[mkμun]?([svamnwg]|pa|hz)|(volt|amp|ampere|second|sec)s?"
    r"|rad|deg|degc|rpm|bar|min|sequence"
)


def header_above(lines: list[str], block: list[Line], known: re.Pattern[str]) -> Header:
    """The likeliest of the last few `lines`, which end with the block's first row."""
    first, width = block[0], len(block[0].cells)
    counted = first.cells == [str(number) for number in range(width)]
    if counted and not all(cell.isdecimal() for line in block for cell in line.cells):
        return Header(first.row, first.delimiter, first.cells)  # a data frame's default names
    texts = [(row, text) for row, text in enumerate(lines[:-1], 1) if re.search(r"\w", text)]
    candidates = []
    for row, text in texts[-_HEADING_ROWS:]:
        if line := _as_names(row, text, first):
            simple = [simplify(cell) for cell in line.cells]
            count = sum(bool(known.fullmatch(name)) for name in simple)
            units = 2 * sum(bool(_UNIT.fullmatch(name)) for name in simple) > len(simple)
            # A comment may have the right number of words by chance.
            telling = len(texts) == 1 or (row == texts[-1][0] and (count or usual.clocks(simple)))
            if telling or not COMMENT.match(text):
                candidates.append(((count, not units, row), line))
    if not candidates:
        cells = [f"column{number}" for number in range(1, width + 1)]
        return Header(first.row - 1, first.delimiter, cells, named=False)
    line = max(candidates, key=lambda candidate: candidate[0])[1]
    return Header(line.row, line.delimiter, line.cells)


def _as_names(row: int, text: str, data: Line) -> Line | None:
    """The line as names for the columns of `data`, if it has no values and is as wide."""
    width = len(data.cells)
    if COMMENT.match(text):
        text = re.sub(r"^[^,;\t]*:\s", "", text)  # as in "% columns: t u y"
    for mark in data.delimiter + DELIMITERS:
        words = re.sub(r"\s+(?=[\[(])", "\xa0", text) if mark == " " else text
        cells = split(row, words, mark).cells
        values = [cell for cell in cells if is_number(cell)]
        if values and (is_number(cells[0]) or not all(cell.strip().isdecimal() for cell in values)):
            return None
        if mark == data.delimiter != " " and len(cells) >= width:
            return Line(row, mark, cells)
        if len(cells) == width and (mark != " " or data.delimiter in " \t"):
            cells = [cell.replace("\xa0", " ").strip(" ,") for cell in cells]
            # Tabs that seemed only to align the columns may stand around empty cells.
            return replace(
                data, row=row, cells=cells, delimiter=mark if mark == "\t" else data.delimiter
            )
    return None


# --------------------------------------------------------------------------------------------------
# Find a text table's header row and delimiter, below whatever title stands above it.


_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)


def find_header(path: PathLike, source: Source, names: Names) -> Header:
    """The row with the known names, or else the one above the numbers, or else none."""
    known = _known_name(names)
    best, count, confirmed = _by_names(path, source(), known)
    block = [] if confirmed else find_block(source())
    if block:
        above = list(islice(source(), block[0].row))
        if not (best and count > 1 and best.delimiter in above[-1].replace(" ", "")):
            return header_above(above, block, known)
    if best is None:
        raise InputError(
            f"{path} holds no table with two columns of numbers; save one row for each sample"
        )
    if len(best.cells) == 1 and any(mark in best.cells[0] for mark in ",;\t"):
        raise InputError(
            f"{path}, row {best.row}: the whole row is one quoted cell; split it into columns "
            "(Text to Columns in a spreadsheet) and save it again"
        )
    return Header(best.row, best.delimiter, best.cells)


def _known_name(names: Names) -> re.Pattern[str]:
    singles = [names.episode or "episode", names.step or "step"]
    groups = [*(names.states or ["x"]), *(names.controls or ["u"])]
    words = [
        re.escape(simplify(name)) for name in singles if name != NONE and not RANGE.fullmatch(name)
    ]
    words += [
        re.escape(simplify(name)).replace(r"\*", r"[^,;\t|]*") + r"[\W\d_]*"
        for name in groups
        if not RANGE.fullmatch(name)
    ]
    return re.compile("|".join(words) or "(?!)")


def _holds_data(line: Line) -> bool:
    cells = [cell for cell in line.cells[:SAMPLED_CELLS] if cell.strip()]
    return len(cells) > 1 and 2 * sum(map(looks_numeric, cells)) >= len(cells)


def _belongs_under(header: Line, text: str) -> bool:
    line, width = split(0, text, header.delimiter), len(header.cells)
    # Any sentence splits at its spaces, so there the widths must agree.
    fits = len(line.cells) == width if header.delimiter == " " else 2 * len(line.cells) >= width
    return fits and _holds_data(line)


def _by_names(
    path: PathLike, lines: Iterable[str], known: re.Pattern[str]
) -> tuple[Line | None, int, bool]:
    """The last row with the most known names, their count, and whether data stand under it."""
    delimiters, best, most, confirmed = DELIMITERS, None, 0, False
    numbers: list[Line] = []
    for row, line in enumerate(islice(lines, MAX_TITLE_ROWS + 1), start=1):
        if declared := _DECLARED.fullmatch(line):
            # A spreadsheet keeps this line when it saves with another delimiter: it is a hint.
            delimiters = declared[1].strip('"') + DELIMITERS
            continue
        if confirmed := bool(best and most > 1 and _belongs_under(best, line)):
            break
        marks = delimiters.replace(" ", "") if "\t" in line.strip() else delimiters
        splits = [split(row, line, mark) for mark in marks if mark in line]
        if data := list(filter(_holds_data, splits)):
            numbers += data
            if len(numbers) > 3 and len(data[0].cells) > SAMPLED_CELLS:
                break
        for own in reversed(splits):
            count = sum(bool(known.fullmatch(simplify(cell))) for cell in own.cells)
            if count > most or (count == most > 0 and not data) or not (best or data):
                best, most = own, count
    if (
        best and confirmed and looks_numeric(line.lstrip('" '))
    ):  # then rows with a name are settings
        numbers = [own for own in numbers if looks_numeric(own.cells[0])]
    if best and most > 1:
        _refuse_data_above(path, best, numbers)
    return best, most, confirmed


def _refuse_data_above(path: PathLike, header: Line, numbers: list[Line]) -> None:
    for line in numbers:
        alike = line.delimiter == header.delimiter and len(line.cells) == len(header.cells)
        if alike and line.row < header.row and line.delimiter != " ":
            raise InputError(
                f"{path}, row {line.row}: numbers stand above the header in row {header.row}; "
                "move the header to the top, or remove them"
            )


# --------------------------------------------------------------------------------------------------
# The rows of a text table that hold data, each checked against the header.


_WITHOUT_CELLS = {"comment", "start", "increment"}  # LabVIEW's and Rigol's last headings
_OPEN_QUOTE = "a quotation mark is opened and not closed; remove or close it"


class Table:
    """Gives the rows of data. `skipped` collects the rows of words that were passed over.

    A `capture` has no episode labels, and is split wherever rows are lost. So it may have messages
    among its data, and may stop in the middle of a row.
    """

    def __init__(self, path: PathLike, header: Header, columns: Columns, *, capture: bool) -> None:
        self.path, self.header, self.columns, self.capture = path, header, columns, capture
        filled = [
            at for at, name in enumerate(header.cells) if simplify(name) not in _WITHOUT_CELLS
        ]
        self._filled = max(filled + columns.numeric) + 1
        self.skipped: list[int] = []
        self._short: list[InputError] = []

    def rows(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row's number, and as many cells as the header has."""
        width, first_state = len(self.header.cells), self.columns.states[0]
        self.skipped, self._short, started = [], [], False
        fault: InputError | None = None  # of a row that may only stand below the data
        for row, cells in self._records(lines):
            plain = len(cells) > first_state and cells[first_state][-1:].isdigit()
            if not (plain and cells[first_state][0] in "-0123456789"):
                if not "".join(cells).strip():
                    continue
                if self._is_aside(row, cells):
                    self.skipped.append(row)
                    continue
                if self._is_prose(cells, units=not started):
                    if started and not self.capture:
                        text = self.header.delimiter.join(cells)[:40]
                        problem = f"{text!r} stands among the data; remove it, or begin it with #"
                        fault = fault or self._error(row, problem)
                    self.skipped.append(row)
                    continue
            if fault:
                raise fault
            try:
                cells = cells if len(cells) == width else self._to_width(row, cells)
            except InputError as error:
                if not (self.capture and started and len(cells) < width):
                    raise
                fault = error
                self.skipped.append(row)
                continue
            started = True
            yield row, cells

    def require_even_ends(self, episodes: int) -> None:
        """Raise if only some of the `episodes` end in a short row, as those may be cut off."""
        if 0 < len(self._short) < episodes:
            raise self._short[0]

    def _error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, row {row}: {problem}")

    def _records(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        delimiter, above = self.header.delimiter, self.header.row
        body: Iterable[str] = islice(lines, above, None)
        if delimiter == " ":
            body = map(spaced, body)
        reader, row = csv.reader(body, delimiter=delimiter, skipinitialspace=True), above + 1
        try:
            for cells in reader:
                following = above + reader.line_num + 1
                # A cell may span lines, but one with a row's worth of delimiters swallowed rows.
                if following > row + 1 and any(
                    cell.count(delimiter) >= len(self.header.cells) - 1 for cell in cells
                ):
                    raise self._error(row, _OPEN_QUOTE)
                yield row, cells
                row = following
        except csv.Error:
            raise self._error(row, f"a cell is too long, as when {_OPEN_QUOTE}") from None

    def _is_aside(self, row: int, cells: list[str]) -> bool:
        """Whether the row is a comment or repeats the header."""
        if any(map(looks_numeric, self._numeric_cells(cells))):
            return False
        names, own = ([*filter(None, map(simplify, line))] for line in (cells, self.header.cells))
        if names != own and 2 * len(set(names) & set(own)) > len(own):
            problem = f"a second header differs from that in row {self.header.row}"
            raise self._error(row, f"{problem}; give all parts the same columns in one order")
        return names == own or bool(COMMENT.match(cells[0]))

    def _is_prose(self, cells: list[str], *, units: bool) -> bool:
        """Whether the row holds words, as opposed to a sample whose values are missing."""
        numeric = [cell.strip() for cell in self._numeric_cells(cells)]
        if any(map(looks_numeric, [*numeric, cells[0]])):
            return False
        if units:
            keys = (self.columns.episode, self.columns.step, self.columns.clock)
            key = next((at for at in keys if at is not None), None)
            unlabelled = key is not None and all(map(is_missing, cells[key:][:1]))
            dashes = set("".join(numeric)) == {"-"}  # for quantities without a unit
            return unlabelled or dashes or len(cells) == 1 or not all(map(is_missing, numeric))
        short = len(cells) < (len(self.header.cells) if self.capture else len(numeric))
        return short or (" " in cells[0].strip() and not any(numeric))

    def _numeric_cells(self, cells: list[str]) -> list[str]:
        return [cells[place] if place < len(cells) else "" for place in self.columns.numeric]

    def _to_width(self, row: int, cells: list[str]) -> list[str]:
        """Drop empty cells beyond the header, or add those that an episode's last row omits."""
        width, columns = len(self.header.cells), self.columns
        counts = f"it has {len(cells)} cells and the header has {width}"
        if len(cells) > width:
            if not "".join(cells[width:]).strip():
                return cells[:width]
            cause = (
                "a decimal comma or a thousands separator" if self.header.delimiter == "," else ""
            )
            raise self._error(
                row,
                f"{counts}; name every column, and quote any cell with {cause or 'a delimiter'}",
            )
        needed = {columns.episode or 0, columns.step or 0, *columns.states}
        padded = cells + [""] * (width - len(cells))
        if len(cells) >= self._filled:
            return padded
        name = columns.name(len(cells))
        error = self._error(row, f"{counts}, so column {name} has no value; complete the row")
        # With a control in it, a short row may have lost any cell and shifted the others.
        if len(cells) <= max(needed) or not all(is_missing(padded[at]) for at in columns.controls):
            raise error
        self._short.append(error)
        return padded


# --------------------------------------------------------------------------------------------------
# Read a log from CSV, or from text with another delimiter.


_WHOLE = re.compile(r"[+-]?\d{1,30}([.,]0*|([.,]\d+)?e\+?\d\d?)?", re.IGNORECASE)
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+[1-9]\d")


def read_text_rows(path: PathLike, source: Source, names: Names, decimal: str | None) -> Rows:
    """The samples in the file's own order."""
    source, header = as_table(source)
    header = header or find_header(path, source, names)
    where = f"{path}, row {header.row}" if header.named and header.row else str(path)
    columns = choose_columns(
        Heading(header.cells, where, _peek(source, header), header.named), names
    )
    table = Table(path, header, columns, capture=columns.episode is None and names.episode is None)
    numeric = columns.numeric
    pick, notation = itemgetter(*numeric), _notation(table, source, decimal)
    values, numbers, labels = array("d"), array("q"), []
    others: dict[int, list[str]] = {at: [] for at in columns.unparsed}
    known: dict[str, str] = {}
    for row, cells in table.rows(source()):
        try:
            values.fromlist(notation.parse(pick(cells)))
        except BadCell as bad:
            place = numeric[bad.index]
            where = f"{path}, row {row}, column {columns.name(place)}"
            raise InputError(f"{where}: {cells[place].strip()[:40]!r} {bad.reason}") from None
        if len(values) > MAX_NUMBERS:
            require_size(path, len(values))
        cell = "0" if columns.episode is None else cells[columns.episode]
        if cell not in known:
            name = columns.name(columns.episode or 0)
            known[cell] = _label(cell.strip(), f"{path}, row {row}, column {name}")
        labels.append(known[cell])
        numbers.append(row)
        for at, column in others.items():
            column.append(cells[at])
    _refuse_commented_rows(path, labels, numbers)
    table.require_even_ends(len(set(labels)))
    matrix = np.frombuffer(values, dtype=np.float64).reshape(-1, len(numeric))
    rows = from_columns(
        path,
        columns,
        names,
        labels,
        matrix,
        others,
        lambda at: f"row {numbers[at]}",
        np.array(numbers),
    )
    if not header.named and header.row:
        rows.notes.append(f"no header was found, and the data begin in row {header.row + 1}")
    if table.skipped:
        shown = ", ".join(map(str, table.skipped[:8])) + (", ..." if len(table.skipped) > 8 else "")
        rows.notes.append(f"rows without data were passed over: {shown}")
    if rows.clock and columns.clock is not None:
        under = split(0, next(islice(source(), header.row, None), ""), header.delimiter).cells
        unit = "".join(cell for cell in under[columns.clock :][:1] if not looks_numeric(cell))
        return replace(rows, clock=replace(rows.clock, unit=unit, notation=notation))
    return rows if rows.labelled or rows.steps is not None else _split_at_breaks(rows, numbers)


def _peek(source: Source, header: Header) -> Callable[[int], list[str]]:
    @cache
    def first_rows() -> list[list[str]]:
        lines = islice(source(), header.row, header.row + PEEKED_ROWS)
        rows = [own.cells for line in lines if (own := as_numbers(0, line, header.delimiter))]
        # A row of units may hold settings too, but it begins with a word.
        return [cells for cells in rows if looks_numeric(cells[0])] or rows

    return lambda at: [cells[at] for cells in first_rows() if at < len(cells)]


def _split_at_breaks(rows: Rows, numbers: Sequence[int]) -> Rows:
    """Without labels or times, an empty row or a second header is the only sign of a new run."""
    if len(gaps := np.diff(numbers)) == 0 or not (breaks := gaps > gaps.min()).any():
        return rows
    later = rows.places(np.flatnonzero(breaks) + 1)
    rows.notes.append(f"other rows interrupt the data, so an episode was split before {later}")
    ends = np.append(breaks, False)
    return replace(rows, ends=ends if rows.ends is None else ends | rows.ends)


def _notation(table: Table, source: Source, decimal: str | None) -> Notation:
    if decimal is not None:
        return Notation(MARKS[decimal], stated=True)
    pick, clock = itemgetter(*table.columns.numeric), table.columns.clock
    rows = table.rows(source())
    marked = (cell for _, cells in rows for cell in pick(cells) if "." in cell or "," in cell)
    times = (cells[clock] for _, cells in table.rows(source()) if clock is not None)
    # Where commas part the cells, an unquoted 1.234 is a decimal.
    usual = "." if table.header.delimiter == "," else None
    return Notation(find_mark(marked) or usual or find_mark(times), stated=False)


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
