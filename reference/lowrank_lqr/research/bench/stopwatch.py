"""What the rows share: a figure, the data, and a stopwatch for two sides whose answers agree."""

import gc
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TypeVar

import numpy as np

from lowrank_lqr.algorithm.baselines import FixedController
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.episode import play_episode
from lowrank_lqr.envs.synthetic import LowRankLinear
from lowrank_lqr.extensions.delays import Episodes

# --------------------------------------------------------------------------------------------------
# One line of the benchmark's table.


@dataclass(frozen=True)
class Figure:
    """`ours` and `theirs` are in `unit`: "s", "bytes", or "" for a pure number.

    The ratio is theirs/ours where `speedup` is set, and otherwise ours/theirs. It should be at
    least `target` in the first case and at most `target` in the second; None means no target.
    """

    work: str
    against: str
    ours: float
    theirs: float
    _: KW_ONLY
    unit: str = "s"
    speedup: bool = False
    target: float | None = None

    @property
    def ratio(self) -> float:
        """The figure that the target is about."""
        return self.theirs / self.ours if self.speedup else self.ours / self.theirs

    @property
    def met(self) -> bool | None:
        """Whether the target is met, if there is one."""
        if self.target is None:
            return None
        return self.ratio >= self.target if self.speedup else self.ratio <= self.target


# --------------------------------------------------------------------------------------------------
# The data that the rows share: a synthetic system under random controls.


INPUTS = 2


def explore(env: LowRankLinear, episodes: int) -> Episodes:
    """The states (H, d) and controls (H-1, inputs) of episodes with controls uniform in ±1."""
    rng, shape = np.random.default_rng(0), (env.cost.horizon - 1, env.inputs)
    policies = (Policy.open_loop(env.dim, rng.uniform(-1, 1, shape)) for _ in range(episodes))
    runs = (play_episode(env, FixedController(each), int(rng.integers(2**32))) for each in policies)
    return [(episode.states, episode.controls) for episode in runs]


def relative_difference(got: Array, expected: Array) -> float:
    """‖got - expected‖_F / ‖expected‖_F."""
    return float(np.linalg.norm(got - expected) / np.linalg.norm(expected))


# --------------------------------------------------------------------------------------------------
# Time two pieces of work against each other, once their answers agree.


Size = TypeVar("Size")

# After the first round, a side is repeated only while it has taken less than this in all.
_SECONDS_A_SIDE = 3.0
# Enough rounds for a steady median of work that takes a millisecond.
_ROUNDS = 25


class Disagreement(Exception):
    """The two sides' answers differ, so their times mean nothing."""


class Unavailable(Exception):
    """A row cannot be measured here. The message says why."""


def require_agreement(what: str, difference: float, allowed: float) -> None:
    """Raise unless `difference` is at most `allowed`. NaN is not."""
    if not difference <= allowed:
        raise Disagreement(f"{what} is {difference:.3g}, above the {allowed:.3g} allowed")


Work = Callable[[], object]
Side = Work | tuple[Work, Work]
"""Work to time; or a pair, whose first runs before it each time and is not timed."""


@dataclass(frozen=True)
class Stopwatch:
    """`quick` asks for small sizes and one round.

    With one thread the clock is the process's CPU time, which other programs disturb less.
    """

    quick: bool = False
    threads: int = 1

    @property
    def clock(self) -> str:
        """Which clock is read."""
        return "CPU" if self.threads == 1 else "wall"

    def choose(self, *, quick: Size, full: Size) -> Size:
        """The size for this profile."""
        return quick if self.quick else full

    def once(self, work: Work) -> float:
        """The seconds that one call takes, which a coarse clock never rounds to 0."""
        read = time.process_time if self.threads == 1 else time.perf_counter
        began = read()
        work()
        return max(read() - began, 1e-6)

    def race(self, *sides: Side) -> list[float]:
        """Each side's median seconds. They take turns, so a slow spell falls on all alike."""
        times: list[list[float]] = [[] for _ in sides]
        gc.collect()
        for _ in range(1 if self.quick else _ROUNDS):
            for side, taken in zip(sides, times, strict=True):
                if math.fsum(taken) < _SECONDS_A_SIDE:
                    prepare, work = side if isinstance(side, tuple) else (lambda: None, side)
                    prepare()
                    taken.append(self.once(work))
        return [statistics.median(taken) for taken in times]

    def speedup(
        self, ours: Side, theirs: Side, work: str, against: str, target: float | None
    ) -> Figure:
        """How many times faster `ours` does the `work`."""
        mine, peers = self.race(ours, theirs)
        return Figure(work, against, mine, peers, speedup=True, target=target)
