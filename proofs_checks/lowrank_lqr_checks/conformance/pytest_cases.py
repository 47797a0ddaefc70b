"""The suite as tests in a user's own pytest suite."""

from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import TYPE_CHECKING

from lowrank_lqr.arrays import threads_for
from lowrank_lqr.errors import InputError
from lowrank_lqr_checks.conformance.operations.base import MAX_GAP, TIMEOUT
from lowrank_lqr_checks.conformance.plan import ConformanceCheck
from lowrank_lqr_checks.conformance.report import failure_text
from lowrank_lqr_checks.conformance.running import Examiner, checked_options, examiners_for, select
from lowrank_lqr_checks.conformance.subjects.remote import open_subject

if TYPE_CHECKING:
    import pytest


def _marks(expected_failures: Mapping[str, str]) -> "dict[str, pytest.MarkDecorator]":
    """The xfail of each check. It is strict if the check was named itself, not by its operation."""
    import pytest

    if not isinstance(expected_failures, Mapping):
        raise InputError("expected_failures must map each check to the reason why it fails")
    xfail, marks = partial(pytest.mark.xfail, raises=pytest.fail.Exception), {}
    for name, reason in sorted(expected_failures.items()):
        if not isinstance(reason, str) or not reason.strip():
            raise InputError(f"the expected failure {name} needs a reason, in words")
        for check in select([name]):
            marks[check.id] = xfail(reason=reason, strict=check.id == name)
    return marks


def parametrize(
    implementation: object,
    *,
    expected_failures: Mapping[str, str] | None = None,
    only: Iterable[str] | None = None,
    seed: int = 0,
    precision: str | None = None,
    max_gap: float = MAX_GAP,
    timeout: float = TIMEOUT,
    tolerance: float = 0.0,
    quick: bool = False,
) -> "pytest.MarkDecorator":
    """Decorate `def test_conformance(check): check()`, to get one test for each check.

    A check passes only if all its cases were judged. If some were declined and none failed, it is
    skipped, with the counts as the reason. So are the checks of a missing operation.

    Parameters
    ----------
    implementation, only, seed, precision, max_gap, timeout, tolerance, quick
        As in `conform`.
    expected_failures
        Maps `operation/check`, which then must fail, or an operation, whose checks then may fail,
        to the reason.

    Raises
    ------
    InputError
        If an argument is invalid, or pytest is not installed.
    """
    try:
        import pytest
    except ImportError:
        raise InputError("parametrize needs pytest; install it, or call conform") from None
    options = checked_options(seed, precision, max_gap, tolerance, timeout)
    checks = select(only, quick)
    marks = _marks({} if expected_failures is None else expected_failures)

    @cache
    def examiners() -> dict[str, Examiner]:
        """Collecting the tests starts nothing: the first one to run does."""
        return examiners_for(open_subject(implementation, timeout), implementation, options, checks)

    def run(check: ConformanceCheck) -> None:
        examiner = examiners()[check.operation.name]
        if not examiner.covered:
            pytest.skip(f"not covered: there is no {check.operation}")
        with threads_for(0):
            result = examiner.run(check)
        if result.failure:
            text = failure_text(check.id, result.failure, examiner.explain([check]))
            pytest.fail(text, pytrace=False)
        if result.skipped_cases:
            outcome = "passes in part" if result.cases else "was not checked"
            pytest.skip(f"{check.id} {outcome}: {result.coverage}")
        if result.skipped:
            pytest.skip(result.skipped)

    tests = [
        pytest.param(partial(run, check), id=check.id, marks=marks.get(check.id, ()))
        for check in checks
    ]
    return pytest.mark.parametrize("check", tests)
