"""The peak resident memory of a whole streaming run, measured in a process of its own."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.research.bench.learning import sizes
from lowrank_lqr.research.bench.stopwatch import INPUTS, Figure, Stopwatch, Unavailable

_EPISODES = 10


def _peak_resident_bytes() -> int:
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would also count the peak of the process that started this one.
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _measure(threads: int, dim: int, rank: int, horizon: int) -> int:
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
    return _peak_resident_bytes()


def against_gigabyte(watch: Stopwatch) -> Iterator[Figure]:
    """The interpreter, the plant, the ground-truth evaluator and the run's trace all count."""
    if sys.platform not in ("linux", "darwin"):
        raise Unavailable("peak memory is read only on Linux and macOS")
    numbers = (watch.threads, *sizes(watch))
    command = [sys.executable, "-m", __name__, *map(str, numbers)]
    child = subprocess.run(command, capture_output=True, text=True, check=False)
    if child.returncode:
        raise Unavailable(f"the run ended with code {child.returncode}: {child.stderr[-200:]}")
    yield Figure(
        work=f"peak memory of a streaming run's process, d={numbers[1]:,}",
        against="1 GB",
        ours=int(child.stdout),
        theirs=1e9,
        unit="bytes",
        target=1,
    )


if __name__ == "__main__":
    sys.stdout.write(str(_measure(*map(int, sys.argv[1:]))))
