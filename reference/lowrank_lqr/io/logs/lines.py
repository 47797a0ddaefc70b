"""A text file as lines of cells, in whatever encoding and with whatever delimiter."""

import codecs
import csv
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from lowrank_lqr.errors import InputError, TooLargeError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.columns import PEEKED_ROWS
from lowrank_lqr.io.logs.numbers import is_missing, is_number, looks_numeric

MAX_TEXT_BYTES = 1e9

Source = Callable[[], Iterator[str]]
"""Gives a table's lines, each time from the first."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
# Marks recur inside files that were joined, and pasted cells bring zero-width characters along.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u202a\u202c]")


def _wide_encoding(path: PathLike) -> str | None:
    """UTF-16 or UTF-32, from the mark or else from the zero bytes that digits have there."""
    with open(path, "rb") as stream:
        start = stream.read(4096)
    zeros = tuple(start[place::4].count(0) > len(start) / 8 for place in range(4))
    return next(
        (encoding for mark, encoding in _MARKS if start.startswith(mark)), _ZEROS.get(zeros)
    )


def _narrow(line: str) -> str:
    """A line that was read byte for byte, as UTF-8 or else as Windows-1252.

    Another code page misspells only names and labels, and keeps different ones different.
    """
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):  # then the next one is tried
            return line.encode("latin-1").decode(encoding)
    return line


def require_text_size(path: PathLike, size: int) -> None:
    """Raise if `size` bytes of text are too many to read."""
    if size > MAX_TEXT_BYTES:
        raise TooLargeError(
            f"{path} has {size / 1e9:,.1f} GB, above the limit of {MAX_TEXT_BYTES / 1e9:.0f} GB "
            "for text; keep fewer episodes, or save them as .npz"
        )


def read_lines(path: PathLike, encoding: str | None) -> Iterator[str]:
    """Each line, whether it ends in LF, CRLF or CR."""
    require_text_size(path, os.path.getsize(path))
    encoding = encoding or _wide_encoding(path)
    try:
        with open(path, encoding=encoding or "latin-1") as stream:
            for number, line in enumerate(stream, start=1):
                if "\0" in line:
                    raise InputError(
                        f"{path}, row {number}: a zero byte, so the file is damaged or is not "
                        "a format that is read; save it again as CSV"
                    )
                if not line.isascii():
                    line = _INVISIBLE.sub("", line if encoding else _narrow(line))
                yield line.rstrip("\x1a")  # the end-of-file mark of DOS
    except LookupError:
        raise InputError(f"{encoding!r} is no text encoding; try one such as cp1251") from None
    except UnicodeError as error:
        raise InputError(
            f"{path} is truncated or is not {encoding} ({error}); save it again as UTF-8, "
            "or pass the right --encoding"
        ) from None


# --------------------------------------------------------------------------------------------------
# Split a line into cells, and find the block of lines that holds a table's numbers.


DELIMITERS = ",;\t| "
MAX_TITLE_ROWS = 1000
SAMPLED_CELLS = 50
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|##+$)|%|//)")  # but not a spreadsheet's #REF!

_SAMPLED_CHARACTERS = 5_000_000


@dataclass(frozen=True)
class Line:
    """`cells` has no empty ones at its end. `row` counts the file's lines from 1.

    A space as the `delimiter` stands for any run of spaces and tabs. The data begin below a
    header's `row`, and its cells are made up unless it is `named`.
    """

    row: int
    delimiter: str
    cells: list[str]
    named: bool = True


def spaced(line: str) -> str:
    """The line with spaces alone between its cells."""
    return line.strip().replace("\t", " ")


def split(row: int, line: str, delimiter: str) -> Line:
    """The cells of one line."""
    line = spaced(line).lstrip("#% ") if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a wide row is one overlong cell under the wrong delimiter
        cells = []
    while cells and not cells[-1].strip():
        cells.pop()
    return Line(row, delimiter, cells)


def as_numbers(row: int, line: str, delimiters: str = "\t;|, ") -> Line | None:
    """The split that makes the most cells numbers, if one makes at least two."""
    best, highest = None, -SAMPLED_CELLS
    for mark in "" if COMMENT.match(line) else delimiters:
        if mark in line or (mark == " " and "\t" in line):
            cells = (own := split(row, line, mark)).cells[:SAMPLED_CELLS]
            numbers = sum(map(is_number, cells))
            score = 2 * numbers + sum(map(is_missing, cells)) - len(cells)
            if numbers > 1 and score > highest:
                best, highest = own, score
    return best


def find_block(lines: Iterable[str]) -> list[Line]:
    """The first rows of numbers that have the commonest form. Settings above them have others."""
    forms: dict[tuple[str, int, bool], list[Line]] = defaultdict(list)
    characters = 0
    for row, line in enumerate(islice(lines, MAX_TITLE_ROWS + PEEKED_ROWS), start=1):
        if own := as_numbers(row, line):
            if own.delimiter == "\t" and (line[0] in "\t " or "\t\t" in line):
                padded = as_numbers(row, line, " ")  # tabs that only align the columns
                own = padded if padded and all(map(is_number, padded.cells)) else own
            numeric = looks_numeric(own.cells[0])
            (alike := forms[own.delimiter, len(own.cells), numeric]).append(own)
            characters += len(line)
            if (numeric and len(alike) == PEEKED_ROWS) or characters > _SAMPLED_CHARACTERS:
                break
    return max(forms.values(), key=lambda alike: len(alike) * len(alike[0].cells), default=[])


# --------------------------------------------------------------------------------------------------
# No plain table: LabVIEW's files, and a serial monitor's `12:00:01.250 -> pwm:100, temp:23.4`.


_STAMP = re.compile(r"(\d\d:\d\d:\d\d\.\d+) -> ")
_PAIR = re.compile(r"[\s,;|]*([^\W\d][^:=,;|\t]{0,40}?)\s*[:=]\s*([^\s,;|]+)")
_PLAIN = re.compile(r"\d+([.,]\d*)?(E[-+]?\d\d?)?", re.IGNORECASE)
_RECEIVED = "received"
_SAMPLED_ROWS, _LONGEST = 200, 2000


def as_table(source: Source) -> tuple[Source, Line | None]:
    """The same lines as rows of plain cells, and their header if their form shows it."""
    sample = [line[:_LONGEST] for line in islice(source(), _SAMPLED_ROWS) if line.strip()]
    if sample and sample[0].startswith("LabVIEW Measurement"):
        for row, line in enumerate(islice(source(), MAX_TITLE_ROWS), start=1):
            if line.startswith("X_Value") and (mark := line[7:8]) in DELIMITERS:
                return lambda: _without_settings(source()), Line(
                    row, mark, split(row, line, mark).cells
                )
    forms = Counter(tuple(name for name, _ in _pairs(line)) for line in sample)
    names, count = forms.most_common(1)[0] if forms else ((), 0)
    # Settings above a table look like pairs too, but do not repeat.
    if len(set(names) - {_RECEIVED}) > 1 and 2 * count > max(len(sample), 2):
        return lambda: (_values(line, names) for line in source()), Line(0, ",", list(names))
    if 2 * sum(bool(_STAMP.match(line)) for line in sample) > len(sample):
        return lambda: map(_stamp_as_cell, source()), None
    return source, None


def _without_settings(lines: Iterable[str]) -> Iterator[str]:
    """In LabVIEW's files they stand before each segment, from `Channels` to the header row."""
    settings = True
    for line in lines:
        settings = line.startswith("Channels") or (settings and not line.startswith("X_Value"))
        yield "#\n" if settings else line


def stated_period(path: PathLike, source: Source, header: Line) -> float | None:
    """LabVIEW's `Delta_X`, which stands above the header, once for each channel."""
    above = (
        split(0, line, header.delimiter).cells
        for line in islice(source(), header.row)
        if line.startswith("Delta_X")
    )
    periods = {
        float(cell.replace(",", ".")) for cells in above for cell in cells if _PLAIN.fullmatch(cell)
    }
    if len(periods) > 1:
        raise InputError(f"{path} has channels whose Delta_X differ; log them at one rate")
    return max(periods, default=0.0) or None


def _pairs(line: str) -> list[tuple[str, str]]:
    stamp = _STAMP.match(line)
    pairs, end = ([(_RECEIVED, stamp[1])], stamp.end()) if stamp else ([], 0)
    while pair := _PAIR.match(line, end):
        pairs.append((pair[1], pair[2]))
        end = pair.end()
    return [] if line[end:].strip(" ,;|\t\n") else pairs


def _values(line: str, names: tuple[str, ...]) -> str:
    pairs = _pairs(line)
    if tuple(name for name, _ in pairs) != names:
        return "#\n" if line.strip() else line
    return ",".join(value for _, value in pairs) + "\n"


def _stamp_as_cell(line: str) -> str:
    if not (stamp := _STAMP.match(line)) or not (rest := line[stamp.end() :]).strip():
        return "\n" if stamp else line
    delimiter = next((mark for mark in "\t;," if mark in rest), " ")
    return (stamp[1] if looks_numeric(rest) else _RECEIVED) + delimiter + rest
