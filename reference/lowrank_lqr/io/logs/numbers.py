"""Numbers as people write them, without ever guessing whether 1,234 is near 1 or near 1000."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

MARKS = {"point": ".", "comma": ","}

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "null",
    "none",
    "missing",
    "-",
    "--",
    "?",
    "\\n",
}
_SIGNS = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u2019", "------'")
_SIGNS |= {0xFEE0 + code: code for code in range(ord("!"), ord("~"))}  # full-width forms
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_BEGINS_AS_NUMBER = re.compile(r"[+-]?[.,]?\d(?!/)")  # but 1/s is a unit
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")  # Fortran drops the E from 1.0E-100
_WRITTEN = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other} '])\d{{3}}(\2\d{{3}})*|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?([ed][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def _plain(cell: str) -> str:
    if not cell.isascii():
        # Only spaces are normalised: NFKC would turn 10² into 102.
        spaced = (" " if unicodedata.category(letter) == "Zs" else letter for letter in cell)
        cell = "".join(spaced).translate(_SIGNS)
    return cell.strip().lower()


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or says that it is."""
    return _plain(cell) in _MISSING


def looks_numeric(cell: str) -> bool:
    """Whether the cell starts as a number does."""
    return bool(_BEGINS_AS_NUMBER.match(_plain(cell)))


def is_number(cell: str) -> bool:
    """Whether the whole cell is a number, with either decimal mark."""
    return any(written.fullmatch(_plain(cell)) for written in _WRITTEN.values())


def find_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that has one and can be read in only one way."""
    clear = (cell for cell in map(_plain, cells) if not _EITHER_WAY.fullmatch(cell))
    marks = (
        mark for cell in clear for mark in ".," if mark in cell and _WRITTEN[mark].fullmatch(cell)
    )
    return next(marks, None)


class BadCell(Exception):
    """The cell at `index` is no number; `reason` follows its text in the message."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index, self.reason = index, reason


@dataclass(frozen=True)
class Notation:
    """A file's decimal `mark`, None if nothing shows it. `stated` means that the user gave it."""

    mark: str | None
    stated: bool

    def parse(self, cells: Sequence[str]) -> list[float]:
        """The cells' values, with NaN for a missing one."""
        try:
            if self.mark == ".":
                return list(map(float, cells))
            if self.mark == "," and "." not in "".join(cells):
                return [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            pass
        return [self._parse_cell(index, _plain(cell)) for index, cell in enumerate(cells)]

    def _parse_cell(self, index: int, cell: str) -> float:
        if cell in _MISSING:
            return math.nan
        if cell.lstrip("+-") in ("inf", "infinity"):
            return math.inf
        either_way = _EITHER_WAY.fullmatch(cell)
        if either_way and either_way[1] != self.mark and not self.stated:
            raise BadCell(
                index,
                f"is ambiguous: {either_way[1]!r} may be a decimal mark or a thousands separator; "
                "say which decimal mark the file has, with --decimal point or --decimal comma",
            )
        mark = self.mark or "."
        if either_way and cell.count(mark) > 1:
            raise BadCell(
                index,
                "has several decimal marks, as when a spreadsheet takes them for thousands "
                "separators; export the log again from its source",
            )
        if _WRITTEN[mark].fullmatch(cell):
            digits = re.sub(rf"[^\de+\-{mark}]", "", cell.replace("d", "e"))
            return float(digits.replace(",", "."))
        if mark == "." and (bare := _BARE_EXPONENT.fullmatch(cell)):
            return float("e".join(bare.groups()))
        if find_mark([cell]):
            name = "point" if mark == "." else "comma"
            source = "--decimal gives" if self.stated else "cells before it have"
            raise BadCell(index, f"lacks the decimal {name} that {source}; use one mark throughout")
        raise BadCell(index, "is not a number; write a plain number, without units or formulas")
