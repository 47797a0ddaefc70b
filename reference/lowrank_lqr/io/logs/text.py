"""Read a log from CSV, or from text with another delimiter."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from operator import itemgetter

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.columns import PEEKED_ROWS, Columns, choose_columns
from lowrank_lqr.io.logs.lines import (
    COMMENT,
    DELIMITERS,
    MAX_TITLE_ROWS,
    SAMPLED_CELLS,
    Line,
    Source,
    as_numbers,
    as_table,
    find_block,
    spaced,
    split,
    stated_period,
)
from lowrank_lqr.io.logs.names import NONE, RANGE, Options, clocks, simplify
from lowrank_lqr.io.logs.numbers import (
    MARKS,
    BadCell,
    Notation,
    find_mark,
    is_missing,
    is_number,
    looks_numeric,
)
from lowrank_lqr.io.logs.rows import Rows, require_size, with_columns
from lowrank_lqr.io.variables import few

# --------------------------------------------------------------------------------------------------
# The names above a block of numbers, where too few of them are known to find them by.


_HEADING_ROWS = 3  # names, units, and one more such as a data type
_UNIT = re.compile(
    r"[\[(].*[\])]|-*|%|.*[/°].*|[mkμun]?([svamnwg]|pa|hz)|(volt|amp|ampere|second|sec)s?"
    r"|rad|deg|degc|rpm|bar|min|sequence"
)


def _header_above(lines: list[str], block: list[Line], known: re.Pattern[str]) -> Line:
    """The likeliest of the last few `lines`, which end with the block's first row."""
    first, width = block[0], len(block[0].cells)
    counted = first.cells == [str(number) for number in range(width)]
    if counted and not all(cell.isdecimal() for line in block for cell in line.cells):
        return first  # a data frame's default names
    texts = [(row, text) for row, text in enumerate(lines[:-1], 1) if re.search(r"\w", text)]
    candidates = []
    for row, text in texts[-_HEADING_ROWS:]:
        if line := _as_names(row, text, first):
            simple = [simplify(cell) for cell in line.cells]
            count = sum(bool(known.fullmatch(name)) for name in simple)
            units = 2 * sum(bool(_UNIT.fullmatch(name)) for name in simple) > len(simple)
            # A comment may have the right number of words by chance.
            telling = len(texts) == 1 or (row == texts[-1][0] and (count or clocks(simple)))
            if telling or not COMMENT.match(text):
                candidates.append(((count, not units, row), line))
    if not candidates:
        cells = [f"column{number}" for number in range(1, width + 1)]
        return Line(first.row - 1, first.delimiter, cells, named=False)
    return max(candidates, key=lambda candidate: candidate[0])[1]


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


def _find_header(path: PathLike, source: Source, options: Options) -> Line:
    """The row with the known names, or else the one above the numbers, or else none."""
    known = _known_name(options.chosen)
    best, count, below = _by_names(source(), known)
    if best and count > 1 and best.delimiter != " ":
        _refuse_data_above(path, source(), best, settings=looks_numeric(below.lstrip('" ')))
    block = [] if below else find_block(source())
    if block:
        above = list(islice(source(), block[0].row))
        if not (best and count > 1 and best.delimiter in above[-1].replace(" ", "")):
            return _header_above(above, block, known)
    if best is None:
        raise InputError(
            f"{path} holds no table with two columns of numbers; save one row for each sample"
        )
    if len(best.cells) == 1 and any(mark in best.cells[0] for mark in ",;\t"):
        raise InputError(
            f"{path}, row {best.row}: the whole row is one quoted cell; split it into columns "
            "(Text to Columns in a spreadsheet) and save it again"
        )
    return best


def _known_name(chosen: Mapping[str, Sequence[str]]) -> re.Pattern[str]:
    singles = [*chosen.get("episode", ["episode"]), *chosen.get("step", ["step"])]
    groups = [*chosen.get("states", ["x"]), *chosen.get("controls", ["u"])]
    words = [
        re.escape(simplify(name)).replace(r"\*", r"[^,;\t|]*") + ending
        for own, ending in ((singles, ""), (groups, r"[\W\d_]*"))
        for name in own
        if name != NONE and not RANGE.fullmatch(name)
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


def _by_names(lines: Iterable[str], known: re.Pattern[str]) -> tuple[Line | None, int, str]:
    """The last row with the most known names, their count, and any row of data under it."""
    delimiters, best, most, wide = DELIMITERS, None, 0, 0
    for row, line in enumerate(islice(lines, MAX_TITLE_ROWS + 1), start=1):
        if declared := _DECLARED.fullmatch(line):
            # A spreadsheet keeps this line when it saves with another delimiter: it is a hint.
            delimiters = declared[1].strip('"') + DELIMITERS
            continue
        if best and most > 1 and _belongs_under(best, line):
            return best, most, line
        marks = delimiters.replace(" ", "") if "\t" in line.strip() else delimiters
        splits = [split(row, line, mark) for mark in marks if mark in line]
        data = list(filter(_holds_data, splits))
        if (wide := wide + bool(data and len(data[0].cells) > SAMPLED_CELLS)) > _HEADING_ROWS:
            break  # it would take long to search a thousand such rows
        for own in reversed(splits):
            count = sum(bool(known.fullmatch(simplify(cell))) for cell in own.cells)
            if count > most or (count == most > 0 and not data) or not (best or data):
                best, most = own, count
    return best, most, ""


def _refuse_data_above(
    path: PathLike, lines: Iterable[str], header: Line, *, settings: bool
) -> None:
    """Rows that begin with a name are `settings` if the data begin with a number."""
    for line in (
        split(row, text, header.delimiter)
        for row, text in enumerate(islice(lines, header.row - 1), 1)
    ):
        alike = len(line.cells) == len(header.cells) and _holds_data(line)
        if alike and (not settings or looks_numeric(line.cells[0])):
            raise InputError(
                f"{path}, row {line.row}: numbers stand above the header in row {header.row}; "
                "move the header to the top, or remove them"
            )


# --------------------------------------------------------------------------------------------------
# The rows of a text table that hold data, each checked against the header.


_WITHOUT_CELLS = {"comment", "start", "increment"}  # LabVIEW's and Rigol's last headings
_NUMERIC = ("states", "controls", "disturbances", "next", "step")
_OPEN_QUOTE = "a quotation mark is opened and not closed; remove or close it"


# A serial line garbles a row now and then. More than this share has a cause to be mended.
_GARBLED = 0.01


class _Body:
    """Gives the rows of data. `skipped` collects the rows of words that were passed over.

    A `capture` has no episode labels, and is split wherever rows are lost. So it may have messages
    among its data, may stop in the middle of a row, and may have a few `garbled` rows.
    """

    def __init__(self, path: PathLike, header: Line, columns: Columns, *, capture: bool) -> None:
        self.path, self.header, self.columns, self.capture = path, header, columns, capture
        self.numeric = columns.of(*_NUMERIC)
        filled = [at for at, name in enumerate(columns.simple) if name not in _WITHOUT_CELLS]
        self._filled = max(filled + self.numeric) + 1
        self.skipped: list[int] = []
        self.garbled: dict[int, InputError] = {}
        self._short: list[InputError] = []

    def rows(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row's number, and as many cells as the header has."""
        self.skipped, self.garbled, self._short, started = [], {}, [], False
        fault: InputError | None = None  # of a row that may only stand below the data
        for row, cells in self._records(lines):
            if not any(looks_numeric(cells[at]) for at in self.numeric if at < len(cells)):
                if not "".join(cells).strip():
                    continue
                aside = self._is_aside(row, cells)
                if aside or self._is_prose(cells, units=not started):
                    if started and not (aside or self.capture):
                        text = self.header.delimiter.join(cells)[:40]
                        problem = f"{text!r} stands among the data; remove it, or begin it with #"
                        fault = fault or self._error(row, problem)
                    self.skipped.append(row)
                    continue
            if fault:
                raise fault
            try:
                cells = (
                    cells if len(cells) == len(self.header.cells) else self._to_width(row, cells)
                )
            except InputError as error:
                self.pass_over(row, error)
                continue
            started = True
            yield row, cells

    def pass_over(self, row: int, error: InputError) -> None:
        """Count a row as garbled, or raise its `error` if that cannot be."""
        self.garbled[row] = error
        if not self.capture or len(self.garbled) > _GARBLED * row + PEEKED_ROWS:
            raise next(iter(self.garbled.values()))

    def require_sound(self, numbers: Sequence[int], episodes: int) -> None:
        """Raise if the rows that were read, by their `numbers`, leave too many out.

        Or if only some of the `episodes` end in a short row, as those may be cut off.
        """
        # A capture may have stopped in the middle of its last row.
        cut_off = bool(numbers) and max(self.garbled, default=0) > numbers[-1]
        if len(self.garbled) - cut_off > _GARBLED * len(numbers):
            raise next(iter(self.garbled.values()))
        if 0 < len(self._short) < episodes:
            raise self._short[0]

    def _error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, row {row}: {problem}")

    def _records(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        delimiter, above = self.header.delimiter, self.header.row
        body = islice(map(spaced, lines) if delimiter == " " else lines, above, None)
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
        """Whether a row without numbers is a comment or repeats the header."""
        names, own = ([*filter(None, map(simplify, line))] for line in (cells, self.header.cells))
        if names != own and 2 * len(set(names) & set(own)) > len(own):
            problem = f"a second header differs from that in row {self.header.row}"
            raise self._error(row, f"{problem}; give all parts the same columns in one order")
        return names == own or bool(COMMENT.match(cells[0]))

    def _is_prose(self, cells: list[str], *, units: bool) -> bool:
        """Whether it holds words, as opposed to a sample whose values are missing."""
        numeric = [cells[at].strip() if at < len(cells) else "" for at in self.numeric]
        if looks_numeric(cells[0]):
            return False
        if units:
            keys = self.columns.of("episode", "step", "clock")
            unlabelled = bool(keys) and all(map(is_missing, cells[keys[0] :][:1]))
            dashes = set("".join(numeric)) == {"-"}  # for quantities without a unit
            return unlabelled or dashes or len(cells) == 1 or not all(map(is_missing, numeric))
        short = len(cells) < (len(self.header.cells) if self.capture else len(numeric))
        return short or (" " in cells[0].strip() and not any(numeric))

    def _to_width(self, row: int, cells: list[str]) -> list[str]:
        """Drop empty cells beyond the header, or add those that an episode's last row omits."""
        width, columns = len(self.header.cells), self.columns
        counts = f"it has {len(cells)} cells and the header has {width}"
        if len(cells) > width:
            if not "".join(cells[width:]).strip():
                return cells[:width]
            cause = (
                "a decimal comma or a thousands separator"
                if self.header.delimiter == ","
                else "a delimiter"
            )
            raise self._error(row, f"{counts}; name every column, and quote any cell with {cause}")
        padded = cells + [""] * (width - len(cells))
        if len(cells) >= self._filled:
            return padded
        name = columns.name(len(cells))
        error = self._error(row, f"{counts}, so column {name} has no value; complete the row")
        # With a control in it, a short row may have lost any cell and shifted the others.
        needed, inputs = (
            columns.of("episode", "step", "states"),
            columns.of("controls", "disturbances"),
        )
        if len(cells) <= max(needed) or not all(is_missing(padded[at]) for at in inputs):
            raise error
        self._short.append(error)
        return padded


# --------------------------------------------------------------------------------------------------
# The samples in those rows.


_WHOLE = re.compile(r"[+-]?\d{1,30}([.,]0*|([.,]\d+)?e\+?\d\d?)?", re.IGNORECASE)
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+[1-9]\d")


def read_text_rows(path: PathLike, source: Source, options: Options) -> Rows:
    """The samples in the file's own order."""
    lines, header = as_table(source)
    header = header or _find_header(path, lines, options)
    where = f"{path}, row {header.row}" if header.named and header.row else str(path)
    columns = choose_columns(
        Columns(header.cells, where, _peek(lines, header), named=header.named), options
    )
    body = _Body(
        path, header, columns, capture=not (columns.of("episode") or "episode" in options.chosen)
    )
    pick, notation = itemgetter(*body.numeric), _notation(body, lines, options.decimal)
    values, numbers = array("d"), array("q")
    others: dict[int, list[str]] = {at: [] for at in columns.of("episode", "done", "date", "clock")}
    for row, cells in body.rows(lines()):
        try:
            values.fromlist(notation.parse(pick(cells)))
        except BadCell as bad:
            place = body.numeric[bad.index]
            where = f"{path}, row {row}, column {columns.name(place)}"
            body.pass_over(row, InputError(f"{where}: {cells[place].strip()[:40]!r} {bad.reason}"))
            continue
        require_size(path, len(values))
        numbers.append(row)
        for at, column in others.items():
            column.append(cells[at])
    matrix = np.frombuffer(values, dtype=np.float64).reshape(-1, len(body.numeric))
    edges = [len(columns.of(*_NUMERIC[:count])) for count in (1, 3, 4)]
    states, inputs, successors, steps = np.split(matrix, edges, axis=1)
    rows = Rows(
        path,
        states,
        inputs,
        ["0"] * len(matrix),
        np.array(numbers, np.intp),
        lambda _, row: f"row {row}",
        steps=steps[:, 0] if columns.of("step") else None,
        dt=stated_period(path, source, header),
    )
    for at in columns.of("episode"):
        rows.labels = _labels(rows, columns.name(at), others[at])
    body.require_sound(numbers, len(set(rows.labels)))
    rows = with_columns(
        rows, columns, options, others.__getitem__, successors if successors.size else None
    )
    if not header.named and header.row:
        rows.notes.append(f"no header was found, and the data begin in row {header.row + 1}")
    for what, passed in (("rows without data", body.skipped), ("garbled rows", [*body.garbled])):
        rows.notes += [f"{what} were passed over: {few(passed, 8)}"] if passed else []
    if rows.clock:
        under = split(0, next(islice(lines(), header.row, None), ""), header.delimiter).cells
        unit = "".join(
            cell for cell in under[columns.of("clock")[0] :][:1] if not looks_numeric(cell)
        )
        rows.clock = replace(rows.clock, unit=unit, notation=notation)
    elif not rows.labelled and rows.steps is None:
        _split_at_breaks(rows)
    return rows


def _peek(source: Source, header: Line) -> Callable[[int], list[str]]:
    lines = islice(source(), header.row, header.row + PEEKED_ROWS)
    rows = [own.cells for line in lines if (own := as_numbers(0, line, header.delimiter))]
    # A row of units may hold settings too, but it begins with a word.
    first = [cells for cells in rows if looks_numeric(cells[0])] or rows
    return lambda at: [cells[at] for cells in first if at < len(cells)]


def _split_at_breaks(rows: Rows) -> None:
    """Without labels or times, an empty row or a second header is the only sign of a new run."""
    if len(gaps := np.diff(rows.numbers)) and (breaks := np.flatnonzero(gaps > gaps.min())).size:
        rows.notes.append(
            "other rows interrupt the data, so an episode was split before "
            f"{rows.places(breaks + 1)}"
        )
        rows.ends += breaks.tolist()


def _notation(body: _Body, source: Source, decimal: str | None) -> Notation:
    if decimal is not None:
        return Notation(MARKS[decimal], stated=True)

    def mark_in(positions: list[int]) -> str | None:
        found = (cells[at] for _, cells in body.rows(source()) for at in positions)
        return find_mark(cell for cell in found if "." in cell or "," in cell)

    # Where commas part the cells, an unquoted 1.234 is a decimal.
    usual = "." if body.header.delimiter == "," else None
    return Notation(
        mark_in(body.numeric) or usual or mark_in(body.columns.of("clock")), stated=False
    )


def _labels(rows: Rows, name: str, cells: list[str]) -> list[str]:
    """One spelling for 1, 01, 1.0 and 1e0. Others stay text, so 1.1 and 1.10 differ."""
    labels = {
        cell: " ".join(unicodedata.normalize("NFC", cell).split()) for cell in dict.fromkeys(cells)
    }
    for cell, label in labels.items():
        if is_missing(label):
            raise rows.error(
                cells.index(cell), "the episode has no label; give it in every row", name
            )
        if _ROUNDED.fullmatch(label):
            problem = f"a spreadsheet rounded the label to {label}, which can merge episodes"
            raise rows.error(cells.index(cell), f"{problem}; save the column as text", name)
        if _WHOLE.fullmatch(label) and (number := Decimal(label.replace(",", "."))) == int(number):
            labels[cell] = str(int(number))
    marked = [cell for cell, label in labels.items() if label.startswith(("#", "%", "//"))]
    if 0 < len(marked) < len(labels):
        problem = (
            f"{labels[marked[0]][:40]!r} may be an episode's label or a row that is commented out"
        )
        raise rows.error(cells.index(marked[0]), f"{problem}; remove the sign or the row")
    return [labels[cell] for cell in cells]
