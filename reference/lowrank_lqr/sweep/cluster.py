"""Compute cells on a Dask cluster. Cells and results travel as messages, never through a disk."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from importlib.metadata import version
from importlib.util import find_spec

from lowrank_lqr.errors import InputError
from lowrank_lqr.sweep.cell import Cell, Result
from lowrank_lqr.sweep.worker import Worker

_CONNECT_SECONDS = 10.0


def evaluate_remotely(cell: Cell, release: str) -> Result:
    """The Dask task. A process of its own keeps the cell from the Dask worker's other threads."""
    if (found := version("lowrank-lqr")) != release:
        return Result(error=f"a worker has lowrank-lqr {found}; install {release} on every worker")
    with closing(Worker()) as worker:
        return worker.evaluate(cell)


class Cluster:
    """A connection to the scheduler at `address`. Closing it leaves the cluster running."""

    def __init__(self, address: str) -> None:
        if find_spec("distributed") is None:
            raise InputError("--scheduler needs Dask; run pip install 'lowrank-lqr[cluster]'")
        from distributed import Client

        try:
            if not address.strip():
                raise ValueError("the address is empty")
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address!r} ({error}); give the address that "
                "`dask scheduler` prints, or leave out --scheduler to use this machine"
            ) from None

    @property
    def has_workers(self) -> bool:
        """Whether any worker has joined."""
        return bool(self._client.nthreads())

    def evaluate(self, cells: Sequence[Cell]) -> Iterator[tuple[Cell, Result]]:
        from distributed import as_completed

        if self._client.status != "running":
            yield from ((cell, Result(error="the scheduler is gone")) for cell in cells)
            return
        release = version("lowrank-lqr")
        waiting = {
            self._client.submit(evaluate_remotely, cell, release, pure=False): cell
            for cell in cells
        }
        for future in as_completed(list(waiting), loop=self._client.loop):
            try:
                result: Result = future.result()
            except Exception as error:
                reason = f"{type(error).__name__}: {error}".splitlines()[0]
                result = Result(error=f"the cluster lost it: {reason}")
            yield waiting.pop(future), result

    def close(self) -> None:
        self._client.close()
