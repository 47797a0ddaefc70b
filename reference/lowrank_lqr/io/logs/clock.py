"""A column of times: numbers, durations, times of day, or dates with a time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from lowrank_lqr.arrays import Array
from lowrank_lqr.io.logs.names import COUNTERS, seconds_in, simplify
from lowrank_lqr.io.logs.numbers import BadCell, Notation, find_mark, is_missing

Cells = NDArray[np.generic] | Sequence[str]
"""A column as the file has it."""

_DAY = 86400.0
_WHOLE = re.compile(r"\d{1,30}")
_UNKNOWN = Notation(None, stated=False)
_TIME_OF_DAY = re.compile(
    r"(?<![\d:])(\d{1,6}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?\s*([AP]M)?"
    r"\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/. ])(\d\d?|[A-Za-z]{3})\2\d\d(\d\d)?")
_DURATION = re.compile(r"([-+\d.,eE]*\d)\s*([^\W\d]+)")
_DATE_FORMATS = (
    "%Y %m %d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%d %b %Y",
    "%d %b %y",
    "%b %d %Y",
    "%Y%m%d",
    "days",
)


@dataclass(frozen=True, eq=False)
class Times:
    """`unit` is "s", "" for the column's own, or None where the values only count samples."""

    values: Array
    unit: str | None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Clock:
    """`stated` means that the user chose the column, and `unit` is the cell under its name.

    It is read late, since a column that was only guessed may prove to hold something else.
    """

    name: str
    stamps: Cells
    stated: bool
    unit: str = ""
    notation: Notation = _UNKNOWN

    def read(self) -> Times:
        """The times, with NaN for a missing one. Raises `BadCell`."""
        stamps = self.stamps
        if not isinstance(stamps, np.ndarray) or stamps.dtype.kind not in "mMfb":
            return self._from_text([str(stamp).strip() for stamp in stamps])
        if stamps.dtype.kind in "mM":
            return Times(np.asarray(np.subtract(stamps, stamps[0]) / np.timedelta64(1, "s")), "s")
        return self._from_numbers(stamps.astype(np.float64))

    def _from_numbers(self, values: Array, suffix: str = "") -> Times:
        named = seconds_in(self.name) if len(self.name) > 1 else None  # h is a step, not an hour
        if seconds := seconds_in(suffix) or named or seconds_in(self.unit):
            return Times(values * seconds, "s")
        counts = simplify(self.name) in ("h", *COUNTERS) or simplify(self.unit) == "sequence"
        return Times(values, None if counts else "")

    def _from_text(self, cells: list[str]) -> Times:
        first = cells[0] if cells else ""
        if ":" in first or _DATE.fullmatch(first):
            return _from_dates(cells)
        unit = found[2] if (found := _DURATION.fullmatch(first)) and seconds_in(found[2]) else ""
        cells = [cell.removesuffix(unit).rstrip() for cell in cells]
        given = self.notation
        notation = given if given.stated else Notation(find_mark(cells) or given.mark, stated=False)
        # Nanoseconds since 1970 are too long for float64, but not their differences.
        whole = all(map(_WHOLE.fullmatch, cells))
        values = np.array(
            [int(cell) - int(cells[0]) for cell in cells] if whole else notation.parse(cells), float
        )
        return self._from_numbers(values, unit)


def dated(dates: Cells, times: Cells) -> list[str]:
    """One column from a column of dates and one of times of day."""
    return [f"{date} {time}" for date, time in zip(dates, times, strict=True)]


def belong_together(dates: Sequence[str], times: Sequence[str]) -> bool:
    """Whether these first cells of two columns are dates, and the times of day on them."""
    if len(dates) != len(times) or not dates or not _DATE.fullmatch(dates[0].strip()):
        return False
    with suppress(BadCell):
        Clock("", dated(dates, times), stated=False).read()
        return bool(_TIME_OF_DAY.fullmatch(times[0].strip()))
    return False


def _from_dates(cells: list[str]) -> Times:
    dates: dict[str, int] = {}
    which, seconds = np.zeros(len(cells), np.intp), np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        time = _TIME_OF_DAY.search(cell)
        if time or not is_missing(cell):
            date = cell[: time.start()].rstrip("T _,") if time else cell
            which[index] = dates.setdefault(date, len(dates))
            seconds[index] = _seconds(time) if time else 0.0
    if list(dates) == [""]:
        # A time of day that falls from the day's last hour to its first has passed midnight.
        midnights = np.diff(seconds, prepend=seconds[0]) < 3600 - _DAY
        return Times(seconds + _DAY * np.cumsum(midnights), "s")
    readings = [_days(list(dates), form) for form in _DATE_FORMATS]
    whole = {tuple(day - days[0] for day in days) for days in readings if len(days) == len(dates)}
    if not whole:
        index = int(np.argmax(which == max(map(len, readings))))
        raise BadCell(index, "is no date and time; write it as 2024-05-31 13:00:00")
    days = min(whole, key=lambda days: (max(days) - min(days), days))
    note = "day and month could be swapped, and were read so that the dates lie closest together"
    return Times(seconds + _DAY * np.array(days)[which], "s", (note,) if len(whole) > 1 else ())


def _seconds(time: re.Match[str]) -> float:
    first, second, third, fraction, half, sign, zone_hours, zone_minutes = time.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if fraction and not third:  # a spreadsheet's 59:58.7
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + 12 * (half.upper() == "PM")
    if sign:
        minutes -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction or 0}")


def _days(dates: list[str], form: str) -> list[int]:
    """The days' numbers, as far as the dates have this form."""
    days = []
    with suppress(ValueError):
        for date in dates:
            words = re.sub(r"[-/., ]+", " ", date)
            counted = words.removesuffix("s").removesuffix(" day")  # a duration as pandas writes it
            days.append(
                int(counted) if form == "days" else datetime.strptime(words, form).toordinal()
            )
    return days


# --------------------------------------------------------------------------------------------------
# How evenly times are spaced.


_JITTER = 0.3  # the share of a period by which most intervals may be off
_MOST = 0.75  # of the intervals; the rest may span lost rows


def usual_interval(gaps: Array) -> float:
    """The mean of the intervals near the median, since rounded stamps bias the median itself."""
    if not (rising := gaps[gaps > 0]).size:
        return 1.0
    median = np.quantile(rising, 0.5, method="lower")
    return float(rising[np.abs(rising / median - 1) < 0.6].mean())


def is_even(gaps: Array, period: float, *, or_multiples: bool = False) -> bool:
    """Whether most of `gaps` are one period long."""
    periods = np.maximum(np.round(gaps / period), 1) if or_multiples else 1
    return bool(np.sum(np.abs(gaps / period - periods) < _JITTER) >= _MOST * len(gaps))


def rises_evenly(cells: Sequence[str]) -> bool:
    """Whether a column's first cells look like times."""
    try:
        values = Clock("", cells, stated=False).read().values
    except BadCell:
        return False
    gaps = np.diff(values)
    return (
        len(values) > 2 and bool(np.isfinite(values).all()) and is_even(gaps, usual_interval(gaps))
    )
