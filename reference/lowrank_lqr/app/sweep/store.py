"""The folder of a sweep or a reproduction: a plan, and a file for each finished cell."""

import json
import os
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from importlib.metadata import version
from pathlib import Path

from lowrank_lqr.app.sweep.cell import KEY_DIGITS, Cell, Result
from lowrank_lqr.app.sweep.workers import Cluster, LocalPool
from lowrank_lqr.errors import InputError
from lowrank_lqr.io import files
from lowrank_lqr.io.archive import Json, dumps, require_version

VERSION = 1
_REMEDY = "pass --resume, --overwrite or another --out"


def document(kind: str, content: Mapping[str, object]) -> dict[str, object]:
    """`content` under the header of the format `lowrank-lqr/kind`."""
    return {"format": f"lowrank-lqr/{kind}", "version": VERSION, **content}


def read_document(path: Path, kind: str, remedy: str) -> Mapping[str, Json]:
    """The JSON file at `path`, if it is of the format `lowrank-lqr/kind`."""
    try:
        content: Mapping[str, Json] = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check --out") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is truncated or damaged ({error}); {remedy}") from None
    require_version(content, path, kind, VERSION)
    return content


class Store:
    """`directory`/KIND.json holds the plan, and `directory`/cells/KEY.json a finished cell."""

    def __init__(self, directory: Path, kind: str) -> None:
        self.directory, self.kind = directory, kind
        self.plan_file, self.cells = directory / f"{kind}.json", directory / "cells"

    def claim(self, outputs: Collection[str], *, overwrite: bool) -> AbstractContextManager[None]:
        """Claim the plan and `outputs`. Unless `overwrite`, they and the cells must be new."""
        if not overwrite:
            files.require_new(self.cells, _REMEDY)
        paths = [self.plan_file, *(self.directory / name for name in outputs)]
        return files.claim(paths, overwrite=overwrite, remedy=_REMEDY)

    def begin(self, plan: Mapping[str, object], stale: Collection[str], *, afresh: bool) -> None:
        """Write `plan`, once the `stale` outputs are gone, and if `afresh` the cells behind them.

        Any other file stays.
        """
        files.remove(self.directory / name for name in stale)
        if afresh:
            files.remove(list(self.cells.glob("[0-9a-f]" * KEY_DIGITS + ".json")))
        files.write_text(self.plan_file, dumps(document(self.kind, plan), indent=1))

    def read_plan(self) -> Mapping[str, Json]:
        return read_document(self.plan_file, self.kind, "restore it, or pass --overwrite")

    def path(self, cell: Cell) -> Path:
        """Where the result of `cell` belongs."""
        return self.cells / f"{cell.key}.json"

    def _save(self, cell: Cell, result: Result) -> None:
        content = {
            "release": version("lowrank-lqr"),
            "function": cell.function.__name__,
            "options": cell.options,
            "cpu_seconds": round(result.cpu_seconds, 3),
            "values": result.raw,
        }
        files.write_text(self.path(cell), dumps(document("cell", content)))

    def _load(self, cell: Cell) -> tuple[Result, str] | None:
        """The stored result and the release that computed it, if there is one."""
        if not os.path.lexists(path := self.path(cell)):
            return None
        remedy = "delete it, and the cell is computed again"
        content = read_document(path, "cell", remedy)
        values, seconds = content.get("values"), content.get("cpu_seconds")
        if not isinstance(values, Mapping) or not isinstance(seconds, int | float):
            raise InputError(f"{path} is damaged: it lacks its values; {remedy}")
        if content.get("options") != cell.options:
            raise InputError(f"{path} holds another cell's result; {remedy}")
        return Result(values, seconds), str(content.get("release"))

    def complete(
        self,
        cells: Sequence[Cell],
        backend: LocalPool | Cluster,
        advance: Callable[[int], object] = lambda cells: None,
    ) -> list[Result]:
        """The result of each cell, in order, computing only those that the folder lacks.

        A success is stored at once; a failure is not.
        """
        distinct = {cell.key: cell for cell in cells}
        stored = {key: found for key, cell in distinct.items() if (found := self._load(cell))}
        results = {key: result for key, (result, _) in stored.items()}
        missing = [cell for key, cell in distinct.items() if key not in stored]
        others = {release for _, release in stored.values()} - {version("lowrank-lqr")}
        if missing and others:
            warnings.warn(
                f"{self.directory} holds results of lowrank-lqr {min(others)}, which may differ "
                "from this release's. They are kept; start again with --overwrite to replace them",
                stacklevel=2,
            )
        advance(len(results))
        for cell, result in backend.evaluate(missing):
            if not result.error:
                self._save(cell, result)
            results[cell.key] = result
            advance(1)
        return [results[cell.key] for cell in cells]
