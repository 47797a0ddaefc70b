"""The evidence on a statement: its lines, how to come by them, and how tight its bounds are."""

import math
import statistics
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import hypothesis
import numpy as np
from hypothesis import strategies as st

from lowrank_lqr.errors import NumericalError
from lowrank_lqr_checks.claims.check import Check, Verdict, at_most, binomial_test, tightest, unmet

# --------------------------------------------------------------------------------------------------
# How much is checked, and with which seed.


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


@dataclass(frozen=True, eq=False)
class Bench:
    """A profile and a seed. No result depends on which other statements are checked.

    It hashes by identity, so the runs that statements share are `cache`d once for each bench.
    """

    profile: Profile
    seed: int

    def rng(self, purpose: str) -> np.random.Generator:
        """A generator for this purpose alone."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


# --------------------------------------------------------------------------------------------------
# One line of evidence, and the ways to come by it.


class Role(StrEnum):
    """What a line of evidence is about.

    The first three must hold, a vacuity must meet no hypotheses, and the rest must be violated.
    """

    STATEMENT = "statement"
    CORRECTED = "corrected"
    STEP = "step"
    VACUITY = "vacuity"
    WITNESS = "witness"
    OTHER_READING = "other reading"
    EXTREME = "extreme size"
    CONTROL = "control"

    @property
    def must_hold(self) -> bool:
        """Whether the line is about something true."""
        return self in (Role.STATEMENT, Role.CORRECTED, Role.STEP)


def _exact_test(events: int, trials: int, allowed: float) -> Check:
    return at_most(
        events / trials, allowed, f"the bad event came in {events} of all {trials} cases"
    )


@dataclass(frozen=True)
class Evidence:
    """`checks` of one claim. `rule`, if given, judges how many of how many were violated.

    Each check stands for `draws` cases. `why_loose` excuses a bound that no case comes near.
    """

    role: Role
    method: str
    checks: tuple[Check, ...]
    rule: Callable[[int, int], Check] | None = None
    draws: int = 1
    why_loose: str | None = None

    @property
    def _met(self) -> list[Check]:
        return [check for check in self.checks if check.verdict is not Verdict.HYPOTHESES_NOT_MET]

    @property
    def cases(self) -> int:
        """How many cases were tried."""
        return self.draws * len(self.checks)

    @property
    def met(self) -> int:
        """How many met the hypotheses."""
        return self.draws * len(self._met)

    @property
    def violated(self) -> int:
        """How many checks were violated."""
        return sum(not check for check in self._met)

    @property
    def tightest(self) -> Check:
        """The check of least margin."""
        return tightest(*(self._met or self.checks or [unmet("no case was run")]))

    @property
    def test(self) -> Check | None:
        """The test of a probability, if one decides."""
        if self.rule and self.checks:
            return self.rule(self.violated, len(self.checks))
        return self.tightest if self.draws > 1 else None

    @property
    def passed(self) -> bool:
        """Whether the checks came out as the role demands."""
        test = self.test
        if self.role is Role.VACUITY:
            return self.cases > self.met == 0
        if self.role.must_hold:
            return 2 * self.met > self.cases and (not self.violated if test is None else bool(test))
        if test is None:
            return self.violated == self.cases > 0
        return test.verdict is Verdict.VIOLATED

    @property
    def ratios(self) -> list[float]:
        """Bound to observed, for each check that has a bound, in rising order."""
        return sorted(check.ratio for check in self.checks if not math.isnan(check.ratio))

    @property
    def ratio(self) -> float:
        """The factor past which the divided bound is rejected. NaN if there is no bound."""
        for violated, ratio in enumerate(ratios := self.ratios, 1):
            if not self.rule or self.rule(violated, len(self.checks)).verdict is Verdict.VIOLATED:
                return ratio
        return math.inf if ratios else math.nan

    def tightened(self, divisor: float) -> "Evidence":
        """The control in which the same cases, by the same rule, must reject the divided bound."""
        checks = tuple(check.tightened(1 / divisor) for check in self.checks)
        rule = self.rule or partial(_exact_test, allowed=0.0)
        method = f"the bound divided by {divisor:g}: {self.method}"
        return Evidence(Role.CONTROL, method, checks, rule, self.draws)

    def loose(self, why: str) -> "Evidence":
        """Declare that the bound may survive its tightening, which the table then shows."""
        return replace(self, why_loose=why)


def cases(role: Role, method: str, checks: Iterable[Check]) -> Evidence:
    """Most cases must meet the hypotheses, and all of those must hold. A witness must not."""
    return Evidence(role, method, tuple(checks))


def control(method: str, *checks: Check) -> Evidence:
    """Perturbed inputs, each of which must be rejected. Bounds get their controls unasked."""
    return cases(Role.CONTROL, method, checks)


def monte_carlo(role: Role, method: str, checks: Iterable[Check], allowed: float) -> Evidence:
    """Independent draws, which may fail with probability `allowed`."""
    return Evidence(role, method, tuple(checks), partial(binomial_test, allowed=allowed))


def all_paths(role: Role, method: str, checks: Iterable[Check], allowed: float) -> Evidence:
    """Every one of the equally likely outcomes, of which the share `allowed` may fail."""
    return Evidence(role, method, tuple(checks), partial(_exact_test, allowed=allowed))


def search(bench: Bench, role: Role, purpose: str, drawn: st.SearchStrategy[Check]) -> Evidence:
    """Let Hypothesis look for the `drawn` check of least margin, from the seed for `purpose`."""
    checks: list[Check] = []

    @hypothesis.seed(int(bench.rng(purpose).integers(2**32)))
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
        try:
            check = data.draw(drawn)
        except NumericalError as error:
            check = unmet(f"float64 cannot decide: {error}")
        checks.append(check)
        if not math.isnan(check.slack):
            hypothesis.target(-check.margin)

    explore()
    return cases(role, "a search by Hypothesis for the case nearest to failing", checks)


# --------------------------------------------------------------------------------------------------
# A statement: how to gather its evidence, and what we find of it.


class Standing(StrEnum):
    """The standing of a statement. Only a false one counts as refuted."""

    PREMISE = "premise"
    PROVED = "proved"
    MISPRINT = "misprint"
    GAP = "proof has a gap"
    VACUOUS = "vacuous"
    ONE_READING = "fails under one reading"
    EXTREME = "fails at extreme sizes"
    FALSE = "false"


@dataclass(frozen=True)
class Claim:
    """`finding` says what is wrong, `corrected` what is true, `effect` what Theorem 1 suffers.

    `testable` is False if no run can test the printed form, because it hides a constant or needs
    millions of episodes. `has_bound` is False for a condition of sign or rank, which no factor can
    tighten. `aliases` select it beside its id, and `see_also` redirects a reader who wants another.
    """

    gather: Callable[[Bench], Iterable[Evidence]]
    subject: str
    status: Standing = Standing.PROVED
    finding: str | None = None
    corrected: str | None = None
    effect: str | None = None
    testable: bool = True
    has_bound: bool = True
    aliases: tuple[str, ...] = ()
    see_also: str | None = None

    @property
    def name(self) -> str:
        """The name of its function."""
        return self.gather.__name__

    @property
    def id(self) -> str:
        """Such as `lemma-9`."""
        return self.name.replace("_", "-")


# --------------------------------------------------------------------------------------------------
# How near each inequality comes to its bound, and the control that tightens it threefold.


TIGHTENING = 3
"""Every bound is divided by this, and must then be rejected or be declared loose."""


@dataclass(frozen=True)
class Inequality:
    """One inequality, with all the `lines` on it. `step` names it, unless it is the statement."""

    step: str | None
    lines: tuple[Evidence, ...]

    @property
    def ratio(self) -> float:
        """The least factor by which the bound must be divided for some line to reject it."""
        return min(line.ratio for line in self.lines)

    @property
    def typical_ratio(self) -> float:
        """The median of bound to observed on the first line, which holds the ordinary cases."""
        return statistics.median(self.lines[0].ratios)

    @property
    def loose(self) -> bool:
        """Whether it survives the tightening."""
        return self.ratio >= TIGHTENING

    @property
    def why_loose(self) -> str | None:
        """The reason that a line gives, if the bound is loose."""
        reasons = (line.why_loose for line in self.lines if line.why_loose)
        return next(reasons, None) if self.loose else None

    def control(self) -> Evidence:
        """The sharpest line with the bound tightened. It fails if the bound is loose."""
        return min(self.lines, key=lambda line: line.ratio).tightened(TIGHTENING)


def bounds_of(evidence: Iterable[Evidence]) -> list[Inequality]:
    """The statement's own bound, and one for each step. Checks' notes tell the steps apart."""
    groups: dict[str | None, list[Evidence]] = {}
    for line in evidence:
        if line.role.must_hold and not math.isnan(line.ratio):
            groups.setdefault(line.tightest.note if line.role is Role.STEP else None, []).append(
                line
            )
    return [Inequality(step, tuple(lines)) for step, lines in groups.items()]
