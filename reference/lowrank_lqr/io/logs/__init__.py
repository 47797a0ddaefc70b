"""Logged episodes from text, a workbook, Parquet, or the arrays of an .npz, .mat or HDF5 file.

`text` and `stored` turn a file into `Rows`, and `episodes` turns those into a `Log`. A guess gets
a note. Whatever could be read in two ways is refused with a message that names the row and the
column, and that shows a command where flags can settle it.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.files import PathLike, as_path
from lowrank_lqr.io.logs.episodes import Log, assemble, join
from lowrank_lqr.io.logs.lines import read_lines
from lowrank_lqr.io.logs.names import Choice, Options, Unsettled
from lowrank_lqr.io.logs.rows import Rows, require_size
from lowrank_lqr.io.logs.stored import from_vectors, read_parquet, read_stored_rows
from lowrank_lqr.io.logs.text import read_text_rows
from lowrank_lqr.io.logs.workbook import read_sheets
from lowrank_lqr.io.shell import join_command
from lowrank_lqr.io.variables import file_kind, read_variables

__all__ = ["Log", "read_log"]

_TRIED_BYTES = 2e7  # up to this size, a proposed command is tried before it is shown


def read_log(
    path: PathLike | Sequence[PathLike],
    *,
    episode: str | int | None = None,
    step: str | int | None = None,
    states: Choice | None = None,
    controls: Choice | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    outputs: Choice | None = None,
    done: Choice | None = None,
    sheet: str | None = None,
    disturbances: Choice | None = None,
) -> Log:
    """Read the episodes in one or more files, with the same guesses as `lowrank-lqr fit`.

    Parameters
    ----------
    path : path or sequence of paths
        Delimited text, .xlsx, Parquet, .npz, .mat or HDF5, told apart by content. No episode
        crosses from one file to the next.
    episode, step : str or int, optional
        The column of episode labels, and that of times: a name, a number from 1, or "none".
    states, controls : str, int or a sequence of them, optional
        Prefixes, names, patterns with *, numbers from 1 or ranges such as "3-5". One text may
        hold several, with commas between.
    decimal : {"point", "comma"}, optional
        The decimal mark, where a text file leaves it open.
    encoding : str, optional
        A text file's code page, such as "cp1251".
    outputs : like `states`, optional
        In place of `states`, for measurements that are not the whole state. They are read as
        the log's states.
    done : like `states`, optional
        Flags that mark each episode's last row, or "none".
    sheet : str, optional
        A workbook's sheet, or a pattern with * that takes each sheet as an experiment.
    disturbances : like `states`, optional
        Inputs that are measured and never commanded. They are never guessed.

    Returns
    -------
    Log
        Its `notes` list each guess, and whatever was passed over.

    Raises
    ------
    InputError
        If a file is damaged or ambiguous. Where the columns cannot be guessed, the message lists
        them and shows a command, whose flags are this function's keywords.
    TooLargeError
        If the log holds more than 50 million numbers.

    Examples
    --------
    >>> log = read_log(["a.dat", "b.dat"], step=1, controls=2, outputs=[3, 4])  # doctest: +SKIP
    """
    paths = _as_paths(path)
    options = Options(
        {
            "episode": episode,
            "step": step,
            "states": states,
            "outputs": outputs,
            "controls": controls,
            "disturbances": disturbances,
            "done": done,
            "sheet": sheet,
            "decimal": decimal,
            "encoding": encoding,
        }
    )
    try:
        return _read(paths, options)
    except Unsettled as error:
        raise _with_command(paths, options, error) from None


def _as_paths(path: PathLike | Sequence[PathLike]) -> list[str]:
    several = np.iterable(path) and not isinstance(path, str | bytes)
    paths = [
        str(as_path(each)) for each in (cast("Sequence[PathLike]", path) if several else [path])
    ]
    if not paths:
        raise InputError("read_log takes the path of a file, or a list of such paths")
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("a file is given twice, which would flatter the held-out error; drop one")
    return paths


def _read(paths: list[str], options: Options) -> Log:
    short = len({Path(path).name for path in paths}) == len(paths)
    logs, numbers = {}, 0
    for path in paths:
        for rows in _tables(path, options):
            require_size(path, numbers := numbers + rows.states.size + rows.inputs.size)
            name = str(rows.path)
            logs[name.replace(path, Path(path).name, 1) if short else name] = assemble(rows)
    return join(logs)


def _tables(path: str, options: Options) -> Iterator[Rows]:
    if (kind := file_kind(path)) == "other":
        with open(path, "rb") as stream:
            if re.match(rb'[\s\[]*\{\s*"', stream.read(64)):
                raise InputError(f"{path} is JSON; save it as CSV, with a row for each sample")
        yield read_text_rows(path, partial(read_lines, path, options.encoding), options)
    elif kind == "xlsx":
        sheets, notes = read_sheets(path, options.sheet)
        for title, lines in sheets.items():
            rows = read_text_rows(f"{path}, sheet {title}", lines.__iter__, options)
            yield replace(rows, notes=notes + rows.notes)
    elif kind == "parquet":
        yield from_vectors(read_parquet(path), options, (), in_rows=True)
    else:
        yield read_stored_rows(read_variables(path), options)


def _with_command(paths: list[str], options: Options, first: Unsettled) -> InputError:
    """One message for all that the files leave open, which ends in a command that settles it."""
    error: InputError | None = first
    problems: list[str] = []
    small = sum(os.path.getsize(path) for path in paths if os.path.isfile(path)) < _TRIED_BYTES
    while error and str(error) not in problems:
        problems.append(str(error))
        if isinstance(error, Unsettled):
            options, error = Options(options.given | error.flags), None
            try:
                if small:
                    _read(paths, options)
            except InputError as further:
                error = further
    files = [f"./{path}" if path.startswith("-") else path for path in paths]
    command = join_command(["lowrank-lqr", "fit", *files, *options.words()])
    lead = "Mend that, check this guess" if error else "Check this guess"
    return InputError(".\n".join([*problems, f"{lead}, and run:\n  {command}"]))
