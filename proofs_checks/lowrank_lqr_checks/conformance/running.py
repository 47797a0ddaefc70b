"""Run the whole suite, or one case, on an implementation."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import validation
from lowrank_lqr.arrays import Array, threads_for
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr_checks.conformance.diagnosis import Diagnosis, diagnose
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import (
    BEYOND_FLOAT64,
    LOOSEST,
    MAX_GAP,
    PAPER_SIZE,
    ROUND_OFF,
    TIMEOUT,
    Departure,
    Operation,
    Standard,
    Values,
    along_axes,
    sizes_of,
    values_of,
)
from lowrank_lqr_checks.conformance.plan import (
    CHECKS,
    UNCHANGED,
    ConformanceCheck,
    Interview,
    first_failure,
)
from lowrank_lqr_checks.conformance.probes import Inquiry
from lowrank_lqr_checks.conformance.report import (
    CheckResult,
    Failure,
    OperationResult,
    Report,
    failure_text,
    reproduction,
)
from lowrank_lqr_checks.conformance.subjects.local import NOT_RUN, Reply, Subject
from lowrank_lqr_checks.conformance.subjects.remote import name_of, open_subject

# --------------------------------------------------------------------------------------------------
# Make a failing input small and plain, while it still fails in the same way.
#
# The inputs of an operation constrain each other and each trial may cost a process, so this is a
# short greedy search over edits that keep their meaning: drop a coordinate, a step or samples,
# then round.


_LEAST = {"k": 1, "n": 1, "H": 2, "d": 1, "du": 1}


def _keep(inputs: Values, axis: str, kept: list[int]) -> Values:
    """Only the positions `kept` of `axis`, in every input that has it."""
    sizes = sizes_of(inputs)
    positions = {axis: kept}
    if axis == "H":
        positions["H-1"] = [min(step, sizes["H-1"] - 1) for step in kept[:-1]]
    if axis in ("d", "du") and "d+du" in sizes:
        states, controls = (kept if axis == name else range(sizes[name]) for name in ("d", "du"))
        positions["d+du"] = [*states, *(sizes["d"] + each for each in controls)]
    return along_axes(inputs, positions, np.take)


def _smaller(inputs: Values) -> Iterator[Values]:
    if inputs.get("rank", 1) > 1:
        yield inputs | values_of(rank=1)
        yield inputs | values_of(rank=inputs["rank"] - 1)
    sizes = sizes_of(inputs)
    for axis, least in _LEAST.items():
        size = sizes.get(axis, 0)
        for count in dict.fromkeys((least, size // 2, size - 1 - size // 8, size - 1)):
            if least <= count < size:
                yield _keep(inputs, axis, list(range(count)))
                yield _keep(inputs, axis, list(range(size - count, size)))


def _plainer(name: str, array: Array) -> Iterator[Array]:
    """Stand-ins for one input, plainest first."""
    if name in ("Q", "R"):
        yield np.zeros_like(array) + np.eye(array.shape[-1])
    elif name in ("noise_variance", "G"):
        yield np.zeros_like(array)
    elif name == "P":
        yield np.diag(np.arange(len(array)) < round(np.trace(array))).astype(np.float64)
    if (size := np.abs(array).max()) > 0:
        leading = -int(np.floor(np.log10(size)))
        for decimals in dict.fromkeys((min(leading, 0), leading, leading + 1, leading + 3)):
            # An input of zeros hides what the equation does with it. Adding 0 removes -0.
            if (rounded := np.round(array, decimals) + 0.0).any():
                yield np.asarray(rounded)


def shrink(inputs: Values, attempt: Callable[[Values], Values | None]) -> Values:
    """`attempt` gives a candidate back, repaired, if it still fails, and None otherwise."""
    while smaller := next(filter(None, map(attempt, _smaller(inputs))), None):
        inputs = smaller
    # P decides where M_k and V live, so it has to settle before they are rounded.
    for name in sorted(inputs, key=lambda name: name != "P"):
        for array in _plainer(name, inputs[name]):
            if np.array_equal(array, inputs[name]):
                break
            if plainer := attempt(inputs | {name: array}):
                inputs = plainer
                break
    return inputs


# --------------------------------------------------------------------------------------------------
# Run the checks of one operation on one subject, and explain what fails.


# What one shrinking, or one diagnosis, may spend.
_SHRINK_SECONDS, _RESTARTS = 5.0, 6
_POWERS_OF_TEN = [float(f"1e-{digits}") for digits in range(10, 0, -1)]


class Examiner(Interview):
    """An interview whose failures are shrunk and explained."""

    def __init__(
        self, subject: Subject, operation: Operation, options: Standard, implementation: object
    ) -> None:
        super().__init__(subject, operation, options)
        self._implementation, self._failed = implementation, list[Values]()

    def run(self, check: ConformanceCheck, shown: Iterable[Departure] = ()) -> CheckResult:
        """Run cases until one fails. Shrink it, unless it looks like a departure in `shown`."""
        if check.name == UNCHANGED and not self.subject.offer.reports_changes:
            return CheckResult(check.name, reason="the program does not report changed inputs")
        verdicts, failure = [], None
        for inputs in check.cases(self.options.seed, self.ask):
            verdicts.append(self.examine(check, inputs))
            if departure := verdicts[-1].departure:
                small = None
                if not any(_echoes(departure, earlier) for earlier in shown):
                    small, departure = self._shrunk(check, inputs, departure)
                again = reproduction(self._implementation, check, small, self.standard)
                failure = Failure(departure, small, again)
                self._failed += [inputs, small or inputs]
                break
        return CheckResult(check.name, verdicts, failure)

    def _shrunk(
        self, check: ConformanceCheck, inputs: Values, departure: Departure
    ) -> tuple[Values, Departure]:
        deadline, restarts = time.monotonic() + _SHRINK_SECONDS, self.restarts + _RESTARTS
        symptom, hangs = departure.symptom, self.hangs
        # An input on which the error has all but vanished is small, but teaches nothing.
        faintest = departure.relative_error / 10

        def attempt(candidate: Values) -> Values | None:
            nonlocal departure
            spent = time.monotonic() > deadline or self.restarts >= restarts
            if spent or self.hangs > hangs or departure.kind == "timeout":
                return None
            try:
                repaired = self.operation.repair(candidate)
            except (np.linalg.LinAlgError, NumericalError):
                return None
            found = self.examine(check, repaired).departure if repaired else None
            if found is None or found.symptom != symptom or found.relative_error < faintest:
                return None
            departure = found
            return repaired

        return shrink(inputs, attempt), departure

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        restarts = self.restarts + _RESTARTS

        def ask(inputs: Values) -> Reply:
            spent = self.hangs or self.restarts >= restarts
            return (
                Reply(problem=Departure(NOT_RUN, "not asked"), fatal=True)
                if spent
                else self.ask(inputs)
            )

        return diagnose(Inquiry(self.operation, ask, self.standard, self._failed))

    def _sufficient_tolerance(self, failed: Sequence[ConformanceCheck]) -> float | None:
        """The least power of ten under which the checks pass; None if even the loosest fails."""
        looser = (
            replace(self.standard, tolerance=x)
            for x in _POWERS_OF_TEN
            if self.standard.tolerance < x <= LOOSEST
        )
        return next((x.tolerance for x in looser if not first_failure(self, failed, x)), None)

    def explain(self, failed: Sequence[ConformanceCheck]) -> Diagnosis:
        """What further probes say about the checks that `failed`."""
        found, wrong = self._diagnosis, [check for check in failed if check.name != UNCHANGED]
        if found.mistakes or not wrong or not (tolerance := self._sufficient_tolerance(wrong)):
            return found
        hint = (
            f"close but not exact: these checks pass with --tolerance {tolerance:g}. Declare that "
            "if the method is approximate by design, as an iteration or a regularised solve is"
        )
        return replace(found, pointers=(hint, *found.pointers))

    def run_all(self, checks: Iterable[ConformanceCheck]) -> OperationResult:
        """The operation's result."""
        if not self.covered:
            return OperationResult(self.operation.name)
        results: dict[ConformanceCheck, CheckResult] = {}
        for check in checks:
            shown = [result.failure.departure for result in results.values() if result.failure]
            results[check] = self.run(check, shown)
        failed = [check for check, result in results.items() if result.failure]
        return OperationResult(
            self.operation.name,
            tuple(results.values()),
            self.standard.precision,
            self.operation.absent_from(reply.outputs for reply in self._replies.values()),
            self.explain(failed) if failed else Diagnosis(),
        )


def _echoes(departure: Departure, earlier: Departure) -> bool:
    """Wrong values also break the symmetries, which then have nothing to add."""
    broken_symmetry = departure.kind == "not-invariant" and earlier.got is not None
    return broken_symmetry or departure.symptom == earlier.symptom


# --------------------------------------------------------------------------------------------------
# Run the whole suite, or one case, on an implementation.


def checked_options(
    seed: int,
    precision: str | None,
    max_gap: float,
    tolerance: float = 0.0,
    timeout: float = TIMEOUT,
) -> Standard:
    """A user's settings, validated."""
    if precision is not None:
        validation.require_choice(precision, "precision", ROUND_OFF)
    if (max_gap := validation.as_nonnegative(max_gap, "max_gap")) > 1:
        raise InputError(f"max_gap is a share of the cost, not {max_gap!r}; write 5% as 0.05")
    if not validation.as_nonnegative(tolerance, "tolerance") <= LOOSEST:
        raise InputError(
            f"tolerance is a relative error of at most {LOOSEST}, not {tolerance!r}; a larger one "
            "would let wrong code pass"
        )
    seed, timeout = (
        validation.as_count(seed, "seed", minimum=0),
        validation.as_positive(timeout, "timeout"),
    )
    return Standard(seed, precision, float(max_gap), float(tolerance), timeout)


def select(names: Iterable[str] | None, quick: bool = False) -> list[ConformanceCheck]:
    """The checks that `names` mean: each is an operation, or `operation/check`. None is all.

    `quick` leaves out the paper's sizes, unless their check is named itself.
    """
    if isinstance(names, str):
        names = [names]
    wanted = set(OPERATIONS if names is None else validation.as_items(names, "only", str))
    for name in sorted(wanted - CHECKS.keys() - OPERATIONS.keys()):
        siblings = [each for each in CHECKS if each.partition("/")[0] == name.partition("/")[0]]
        known = ", ".join(siblings or OPERATIONS)
        raise InputError(f"{name!r} is no operation or check; choose from {known}")
    return [
        check
        for check in CHECKS.values()
        if check.id in wanted
        or (check.operation.name in wanted and not (quick and check.name == PAPER_SIZE))
    ]


def examiners_for(
    subject: Subject, implementation: object, options: Standard, checks: Sequence[ConformanceCheck]
) -> dict[str, Examiner]:
    """An examiner for each operation of the `checks`. The subject must have at least one."""
    names = dict.fromkeys(check.operation.name for check in checks)
    examiners = {
        name: Examiner(subject, OPERATIONS[name], options, implementation) for name in names
    }
    if not any(examiner.covered for examiner in examiners.values()):
        wanted = "".join(f"\n  {OPERATIONS[name]}" for name in names)
        raise InputError(
            f"{name_of(implementation)} implements none of the operations to check; define at "
            "least one, by these names. It may wrap your own function, and lowrank-lqr-check "
            f"starter writes such an adapter to fill in:{wanted}"
        )
    return examiners


def conform(
    implementation: object,
    *,
    only: Iterable[str] | None = None,
    seed: int = 0,
    precision: str | None = None,
    max_gap: float = MAX_GAP,
    timeout: float = TIMEOUT,
    tolerance: float = 0.0,
    quick: bool = False,
) -> Report:
    """Check an implementation against the reference. See docs/guide/conformance.md.

    Parameters
    ----------
    implementation
        A module, an object or a dict of functions runs in this process. A module's name, the path
        of a .py file or a `Command` runs in a process of its own.
    only
        Operations, or checks such as "riccati/time-varying". The default is all.
    seed
        Chooses the cases.
    precision
        "float64" or "float32", in place of what the implementation declares.
    max_gap
        How much further than ours an optimistic model may be from the certified bound.
    timeout
        The seconds for one answer. Large cases that take much longer are skipped.
    tolerance
        The relative error of a method that is approximate by design; at most 0.01.
    quick
        Leave out the cases at the paper's sizes.

    Returns
    -------
    Report
        Truthy for a pass. Print it for the table, the failures and what was covered.

    Raises
    ------
    InputError
        If an argument is invalid, or the implementation cannot be loaded or answers no case.
    """
    options = checked_options(seed, precision, max_gap, tolerance, timeout)
    checks = select(only, quick)
    with closing(open_subject(implementation, timeout)) as subject, threads_for(0):
        results = tuple(
            examiner.run_all(check for check in checks if check.operation.name == name)
            for name, examiner in examiners_for(subject, implementation, options, checks).items()
        )
    report = Report(
        name_of(implementation), options.seed, options.max_gap, results, options.tolerance, quick
    )
    if len(report.not_covered) == len(results):
        raise InputError(
            f"no case of the chosen checks could be judged; add others. {report.verdict}"
        )
    return report


def check_case(
    implementation: object,
    check: str,
    inputs: Mapping[str, ArrayLike],
    *,
    precision: str | None = None,
    max_gap: float = MAX_GAP,
    timeout: float = TIMEOUT,
    tolerance: float = 0.0,
) -> None:
    """Check an implementation on one input of your choice. It returns only for a pass.

    Parameters
    ----------
    implementation, precision, max_gap, timeout, tolerance
        As in `conform`.
    check
        An operation, to compare with the reference, or `operation/check`.
    inputs
        The operation's arguments by name.

    Raises
    ------
    AssertionError
        If the answer is wrong, or there is none.
    NumericalError
        If float64 cannot vouch for our own answer, so that the case could not be checked.
    InputError
        If the inputs are outside the operation's domain.
    """
    validation.require_type(check, "check", str)
    validation.require_type(inputs, "inputs", Mapping)
    chosen = select([check])[0]
    operation, options = (
        chosen.operation,
        checked_options(0, precision, max_gap, tolerance, timeout),
    )
    given = operation.read_inputs(inputs)
    with closing(open_subject(implementation, timeout)) as subject:
        if operation.name not in subject.offer.operations:
            raise InputError(f"{name_of(implementation)} has no {operation}; define it")
        # The implementation sees this case alone, so a breakpoint in it stops here.
        verdict = Interview(subject, operation, options, [given]).examine(chosen, given)
    if verdict.departure:
        raise AssertionError(failure_text(check, Failure(verdict.departure, given, "")))
    if verdict.skipped == BEYOND_FLOAT64:
        raise NumericalError(
            f"{check}: this case {BEYOND_FLOAT64}, which says nothing of the implementation; "
            "choose a better conditioned one"
        )
    if verdict.skipped:
        raise AssertionError(f"{check}: this case was not judged, as it was {verdict.skipped}")
