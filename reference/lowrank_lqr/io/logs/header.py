"""Find a text table's header row and delimiter, below whatever title stands above it."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.logs.names import NONE, Names, simplify
from lowrank_lqr.io.logs.numbers import looks_numeric

MAX_TITLE_ROWS = 1000

_DELIMITERS = ",;\t| "
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)
_SAMPLED_CELLS = 50


@dataclass(frozen=True)
class Header:
    """`cells` has no empty ones at its end. `row` counts the file's lines from 1."""

    row: int
    delimiter: str
    cells: list[str]


def _split(row: int, line: str, delimiter: str) -> Header:
    line = line.strip().lstrip("#% ") if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a wide row is one overlong cell under the wrong delimiter
        cells = []
    while cells and not cells[-1].strip():
        cells.pop()
    return Header(row, delimiter, cells)


def _holds_data(line: Header) -> bool:
    cells = [cell for cell in line.cells[:_SAMPLED_CELLS] if cell.strip()]
    return len(cells) > 1 and 2 * sum(map(looks_numeric, cells)) >= len(cells)


def _belongs_under(header: Header, line: Header) -> bool:
    # Any sentence splits at its spaces, so there the widths must agree.
    fewest = len(header.cells) if header.delimiter == " " else len(header.cells) / 2
    return len(line.cells) >= fewest and _holds_data(line)


def _known_name(names: Names) -> re.Pattern[str]:
    singles = [names.episode or "episode", names.step or "step"]
    groups = [*(names.states or ["x"]), *(names.controls or ["u"])]
    words = [re.escape(simplify(name)) for name in singles if name != NONE]
    words += [
        re.escape(simplify(name)).replace(r"\*", r"[^,;\t|]*") + r"[\W\d_]*" for name in groups
    ]
    return re.compile("|".join(words))


def find_header(path: PathLike, lines: Iterable[str], names: Names) -> Header:
    """The row with the most known names before the data begin, and among equals the last."""
    known, delimiters = _known_name(names), _DELIMITERS
    best, most = None, 0
    words: Header | None = None
    numbers: list[Header] = []
    for row, line in enumerate(islice(lines, MAX_TITLE_ROWS + 1), start=1):
        if declared := _DECLARED.fullmatch(line):
            # A spreadsheet keeps this line when it saves with another delimiter: it is a hint.
            delimiters = declared[1].strip('"') + _DELIMITERS
            continue
        if best and most > 1 and _belongs_under(best, _split(row, line, best.delimiter)):
            break
        splits = [_split(row, line, mark) for mark in delimiters if mark in line]
        if data := [split for split in splits if _holds_data(split)]:
            numbers += data
            if len(numbers) > 3 and len(data[0].cells) > _SAMPLED_CELLS:
                break
        for split in reversed(splits):
            count = sum(bool(known.fullmatch(simplify(cell))) for cell in split.cells)
            if count > most or (count == most > 0 and not data):
                best, most = split, count
        if splits and not numbers and not looks_numeric(line.lstrip('"')):
            words = max(splits, key=lambda split: (split.delimiter != " ", len(split.cells)))
    if (best := best or words) is None:
        raise InputError(
            f"{path} has no header row; begin it with one such as episode,step,x0,x1,u0"
        )
    if len(best.cells) == 1 and any(mark in best.cells[0] for mark in ",;\t"):
        raise InputError(
            f"{path}, row {best.row}: the whole row is one quoted cell; split it into columns "
            "(Text to Columns in a spreadsheet) and save it again"
        )
    _refuse_data_above(path, best, numbers)
    return best


def _refuse_data_above(path: PathLike, header: Header, numbers: list[Header]) -> None:
    for line in numbers:
        alike = line.delimiter == header.delimiter and len(line.cells) == len(header.cells)
        if alike and line.row < header.row and line.delimiter != " ":
            raise InputError(
                f"{path}, row {line.row}: numbers stand above the header in row {header.row}; "
                "move the header to the top, or remove them"
            )
