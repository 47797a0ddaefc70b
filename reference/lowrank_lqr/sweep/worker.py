"""A child process that computes cells, so that a crash costs one cell and no more.

Every worker has one BLAS thread. Sums are then taken in one order, and results do not depend on
how many workers there are.
"""

import json
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress

from lowrank_lqr.sweep.cell import Cell, Result, Values

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)
_GRACE_SECONDS = 2.0


def _start() -> subprocess.Popen[bytes]:
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "lowrank_lqr.sweep.serve"],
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
                answer = json.loads(line.removeprefix(mark))
                if "error" in answer:
                    return Result(error=answer["error"])
                return Result(Values(answer["values"]), answer["cpu_seconds"])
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
