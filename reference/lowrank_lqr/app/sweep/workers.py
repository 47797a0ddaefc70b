"""Compute cells in child processes, on this machine or on a Dask cluster."""

import json
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from importlib.metadata import version
from importlib.util import find_spec

from lowrank_lqr.app.sweep.cell import Cell, Result
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import MAX_WORKERS, as_count

# --------------------------------------------------------------------------------------------------
# A child process that computes cells, so that a crash costs one cell and no more.
#
# Every worker has one BLAS thread. Sums are then taken in one order, and results do not depend on
# how many workers there are.


_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
_GRACE_SECONDS = 2.0  # for a worker to remove its folder before it is killed


def _start() -> subprocess.Popen[bytes]:
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "lowrank_lqr.app.sweep.serve"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1") | {"PYTHONPATH": path},
        # Ctrl-C is for the parent, which then stops its workers.
        start_new_session=True,
    )


def _stop(process: subprocess.Popen[bytes]) -> int:
    assert process.stdin
    assert process.stdout
    with suppress(OSError):
        process.stdin.close()
    try:
        process.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
    process.stdout.close()
    return process.wait()


def _ask(process: subprocess.Popen[bytes], cell: Cell) -> Result | None:
    """The answer, or None if the process ends first."""
    assert process.stdin
    assert process.stdout
    # Pickled twice, so that the thread that watches the pipe imports nothing.
    request, mark = pickle.dumps(pickle.dumps(cell)), f"{cell.key} ".encode()
    with suppress(OSError, ValueError):
        process.stdin.write(request)
        process.stdin.flush()
        for line in process.stdout:
            if line.startswith(mark):
                return Result(**json.loads(line.removeprefix(mark)))
    return None


class Worker:
    """Starts its process when first needed, and again after that has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def evaluate(self, cell: Cell) -> Result:
        """Compute `cell`. One thread at a time may call this."""
        with self._lock:
            if self._closed:
                return Result(error="the sweep was stopped")
            if self._process and self._process.poll() is not None:
                _stop(self._process)
                self._process = None
            try:
                process = self._process = self._process or _start()
            except OSError as error:
                return Result(error=f"no worker could start: {error.strerror}; lower --workers")
        if result := _ask(process, cell):
            return result
        code = _stop(process)
        if code >= 0:
            return Result(error=f"the worker exited with code {code}")
        hint = "; if memory ran out, use fewer workers" if code == -9 else ""
        return Result(error=f"the worker was killed by signal {-code}{hint}")

    def close(self) -> None:
        """End the process, even during a cell. Any thread may call this."""
        with self._lock:
            self._closed = True
            if self._process:
                _stop(self._process)


# --------------------------------------------------------------------------------------------------
# Compute cells in processes on this machine.


def _available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """Up to `workers` processes, by default one a core, each minded by a thread.

    No library's pool will do. In `ProcessPoolExecutor` and loky one killed worker fails all pending
    cells, and Pebble's busy workers outlive a killed parent. Neither loky nor Pebble can start
    inside a Dask worker, and Dask's local cluster would add Dask and open ports to every sweep.
    """

    def __init__(self, workers: int | None) -> None:
        count = (
            _available_cores() if workers is None else as_count(workers, "workers", 1, MAX_WORKERS)
        )
        self._workers: dict[int, Worker] = {}
        self._threads = ThreadPoolExecutor(count, initializer=self._add_worker)

    def _add_worker(self) -> None:
        self._workers[threading.get_ident()] = Worker()

    def _evaluate(self, cell: Cell) -> tuple[Cell, Result]:
        return cell, self._workers[threading.get_ident()].evaluate(cell)

    def evaluate(self, cells: Sequence[Cell]) -> Iterator[tuple[Cell, Result]]:
        for future in as_completed([self._threads.submit(self._evaluate, cell) for cell in cells]):
            yield future.result()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in list(self._workers.values()):
            worker.close()
        self._threads.shutdown()


# --------------------------------------------------------------------------------------------------
# Compute cells on a Dask cluster. Cells and results travel as messages, never through a disk.


_CONNECT_SECONDS = 10.0  # so that a wrong address gets a quick error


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
        if not self._client.nthreads():
            print("The cluster has no workers yet; the runs wait for one", file=sys.stderr)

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
