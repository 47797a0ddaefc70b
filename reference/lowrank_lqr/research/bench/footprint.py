"""The peak resident memory of a whole streaming run, measured in a process of its own."""

import re
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from threadpoolctl import threadpool_limits

from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.app.sweep.cell import Cell
from lowrank_lqr.app.sweep.workers import Worker
from lowrank_lqr.research.bench.learning import sizes
from lowrank_lqr.research.bench.stopwatch import INPUTS, Figure, Stopwatch, Unavailable

_EPISODES = 10


def _peak_resident_bytes() -> int:
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would also count the peak of the process that started this one.
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def peak_of_run(threads: int, dim: int, rank: int, horizon: int) -> dict[str, int]:
    """The cell, which needs a fresh worker."""
    config = RunConfig(
        dim=dim,
        inputs=INPUTS,
        rank=rank,
        horizon=horizon,
        episodes=_EPISODES,
        optimism="dual",
        memory="streaming",
    )
    with threadpool_limits(threads):
        run(config)
    return {"bytes": _peak_resident_bytes()}


def against_gigabyte(watch: Stopwatch) -> Iterator[Figure]:
    """The interpreter, the plant, the ground-truth evaluator and the run's trace all count."""
    if sys.platform not in ("linux", "darwin"):
        raise Unavailable("peak memory is read only on Linux and macOS")
    dim, rank, horizon = sizes(watch)
    options = {"threads": watch.threads, "dim": dim, "rank": rank, "horizon": horizon}
    with closing(Worker()) as worker:
        result = worker.evaluate(Cell(peak_of_run, options))
    if result.error:
        raise Unavailable(f"the run failed: {result.error}")
    yield Figure(
        work=f"peak memory of a streaming run's process, d={dim:,}",
        against="1 GB",
        ours=int(result.number("bytes")),
        theirs=1e9,
        unit="bytes",
        target=1,
    )
