"""One line of evidence, and the ways to come by it."""

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TypeVar, cast

import hypothesis
import numpy as np
from hypothesis import strategies as st

from lowrank_lqr_checks.claims.binomial import frequency
from lowrank_lqr_checks.claims.check import Check, Verdict, tightest, unmet

T = TypeVar("T")


class Role(StrEnum):
    """What a line of evidence is about. The last three must be violated."""

    STATEMENT = "statement"
    CORRECTED = "corrected"
    STEP = "step"
    WITNESS = "witness"
    OTHER_READING = "other reading"
    CONTROL = "control"


@dataclass(frozen=True)
class Evidence:
    """`met` of the `cases` met the hypotheses. `test` is the binomial test, if one decides."""

    role: Role
    method: str
    cases: int
    met: int
    violated: int
    tightest: Check
    passed: bool
    test: Check | None = None


@dataclass(frozen=True)
class Profile:
    """Hypothesis `examples`, Monte Carlo `draws`, and `replicates` of each run of `episodes`."""

    examples: int
    draws: int
    replicates: int
    episodes: int


PROFILES = {
    "quick": Profile(examples=60, draws=40, replicates=4, episodes=48),
    "thorough": Profile(examples=400, draws=250, replicates=8, episodes=96),
}


@dataclass(frozen=True)
class Bench:
    """A profile and a seed. No result depends on which other statements are checked."""

    profile: Profile
    seed: int
    _shared: dict[object, object] = field(default_factory=dict)

    def rng(self, purpose: str) -> np.random.Generator:
        """A generator for this purpose alone."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def shared(self, make: Callable[["Bench"], T]) -> T:
        """`make(self)`, computed once."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return cast("T", self._shared[make])


def _count(role: Role, method: str, checks: list[Check], test: Check | None) -> Evidence:
    met = [check for check in checks if check.verdict is not Verdict.HYPOTHESES_NOT_MET]
    violated = sum(not check for check in met)
    if role in (Role.WITNESS, Role.OTHER_READING, Role.CONTROL):
        passed = violated == len(checks) if test is None else test.verdict is Verdict.VIOLATED
    else:
        passed = 2 * len(met) > len(checks) and (not violated if test is None else bool(test))
    worst = tightest(*(met or checks or [unmet("no case was run")]))
    return Evidence(
        role, method, len(checks), len(met), violated, worst, passed and bool(met), test
    )


def cases(role: Role, method: str, checks: Iterable[Check]) -> Evidence:
    """Most cases must meet the hypotheses, and all of those must hold. A witness must not."""
    return _count(role, method, list(checks), None)


def control(method: str, *checks: Check) -> Evidence:
    """Perturbed inputs or tightened bounds, each of which must be rejected."""
    return cases(Role.CONTROL, method, checks)


def monte_carlo(role: Role, method: str, checks: Iterable[Check], allowed: float) -> Evidence:
    """Independent draws, which may fail with probability `allowed`."""
    draws = list(checks)
    return _count(role, method, draws, frequency(draws, allowed))


def search(bench: Bench, role: Role, case: Callable[[st.DataObject], Check]) -> Evidence:
    """Let Hypothesis look for the case of least margin."""
    checks: list[Check] = []

    @hypothesis.seed(int(bench.rng(case.__name__).integers(2**32)))
    @hypothesis.settings(
        max_examples=bench.profile.examples,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.target],
        database=None,
        deadline=None,
        derandomize=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(st.data())
    def explore(data: st.DataObject) -> None:
        checks.append(check := case(data))
        if not math.isnan(check.slack):
            hypothesis.target(-check.margin)

    explore()
    return cases(role, "Hypothesis, steered to the tight case", checks)
