"""The program that a worker process runs.

Its parent sends pickled cells down a private pipe, and reads one line of JSON for each. The end of
that pipe, which even a killed parent causes, ends the worker in the middle of whatever it does.
"""

import os
import pickle
import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path
from queue import SimpleQueue

from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.io.archive import dumps
from lowrank_lqr.validation import within_memory


def _answer(cell: Cell) -> str:
    """The fields of a `Result`, as JSON."""
    began = time.process_time()
    try:
        if cell.attachment:
            Path(cell.attachment.name).write_bytes(cell.attachment.content)
        with within_memory():
            values = cell.function(**cell.options)
        return dumps({"raw": values, "cpu_seconds": time.process_time() - began})
    except (InputError, NumericalError) as error:
        return dumps({"error": str(error)})
    except Exception as error:
        return dumps({"error": f"{type(error).__name__}: {error}"})


def _listen(requests: SimpleQueue[bytes], scratch: str) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def serve() -> None:
    """Answer cells until standard input ends."""
    answers = os.fdopen(os.dup(1), "w", encoding="ascii")
    os.dup2(2, 1)
    scratch = tempfile.mkdtemp(prefix="lowrank-lqr-")
    os.chdir(scratch)
    requests: SimpleQueue[bytes] = SimpleQueue()
    listener = threading.Thread(target=_listen, args=(requests, scratch), daemon=True)
    listener.start()
    try:
        while True:
            cell: Cell = pickle.loads(requests.get())
            print(f"\n{cell.key} {_answer(cell)}", file=answers, flush=True)
    except BrokenPipeError:  # The parent has gone, which the listener is about to notice.
        listener.join()


if __name__ == "__main__":
    serve()
