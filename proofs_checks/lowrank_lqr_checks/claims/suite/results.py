"""Gather the evidence on a statement, and say it in JSON and in a table."""

from collections.abc import Sequence
from dataclasses import dataclass

from lowrank_lqr.threads import threads_for
from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims import Check
from lowrank_lqr_checks.claims.check import tightest
from lowrank_lqr_checks.claims.suite.catalog import Statement, Status
from lowrank_lqr_checks.claims.suite.evidence import Bench, Evidence, Role
from lowrank_lqr_checks.claims.suite.exponents import RATES, Exponent

_UNTESTABLE = (
    "* No run can test the printed form, which hides a constant or needs millions of episodes. "
    "The steps of its proof are checked."
)


@dataclass(frozen=True)
class Result:
    """The evidence on one statement."""

    statement: Statement
    evidence: Sequence[Evidence]
    exponents: Sequence[Exponent]

    @property
    def main(self) -> list[Evidence]:
        """The evidence on the form that is true."""
        return [each for each in self.evidence if each.role in (Role.STATEMENT, Role.CORRECTED)]

    @property
    def as_printed(self) -> str:
        """`refuted` if a witness broke the printed form just now, and otherwise `holds`."""
        shown = any(each.role is Role.WITNESS and each.passed for each in self.evidence)
        return "refuted" if shown else "holds"

    @property
    def passed(self) -> bool:
        """The true form held, and every witness and negative control was rejected."""
        return all(each.passed for each in self.evidence)


def examine(statement: Statement, bench: Bench) -> Result:
    """Run all of a statement's checks."""
    with threads_for(1):
        evidence = list(statement.gather(bench))
        rate = RATES.get(statement.id)
        return Result(statement, evidence, rate.measure(bench) if rate else [])


def _check_json(check: Check) -> dict[str, object]:
    names = "verdict", "left", "right", "slack", "tolerance", "note"
    return {name: getattr(check, name) for name in names}


def as_json(result: Result) -> dict[str, object]:
    """One entry of `claims`."""
    statement, corrected = result.statement, f"{result.statement.name}_corrected"
    return {
        "id": statement.id,
        "subject": statement.subject,
        "as_printed": result.as_printed,
        "passed": result.passed,
        "status": statement.status,
        "testable_as_printed": statement.testable,
        "finding": statement.finding,
        "corrected_form": statement.corrected,
        "effect_on_theorem_1": statement.effect,
        "functions": [statement.name] + [corrected] * (corrected in claims.__all__),
        "cases": sum(each.cases for each in result.main),
        "hypotheses_met": sum(each.met for each in result.main),
        "tightest_slack": tightest(*(each.tightest for each in result.main)).slack,
        "evidence": [
            vars(each)
            | {"tightest": _check_json(each.tightest)}
            | {"test": None if each.test is None else _check_json(each.test)}
            for each in result.evidence
        ],
        "exponents": result.exponents,
    }


def _verdict(result: Result) -> str:
    statement = result.statement
    words = {
        Status.PREMISE: "can be met",
        Status.MISPRINT: "holds, misprinted",
        Status.GAP: "unrefuted, gap",
    }
    return words.get(statement.status, result.as_printed) + ("" if statement.testable else " *")


def table(results: Sequence[Result]) -> list[str]:
    """One row a statement."""
    rows = [["statement", "as printed", "corrected form", "cases", "met", "tightest slack", ""]]
    for result in results:
        entry = as_json(result)
        row = [result.statement.id, _verdict(result), result.statement.corrected or "-"]
        row += [str(entry["cases"]), str(entry["hypotheses_met"]), f"{entry['tightest_slack']:.2g}"]
        rows.append([*row, "passed" if result.passed else "FAILED"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if not all(result.statement.testable for result in results):
        lines.append(_UNTESTABLE)
    return lines


def details(result: Result) -> list[str]:
    """Every line of evidence on a statement."""
    statement = result.statement
    lines = [f"{statement.id}: {statement.subject}"]
    if statement.finding:
        lines += [f"  Finding: {statement.finding}.", f"  Effect on Theorem 1: {statement.effect}."]
    for each in result.evidence:
        outcome = "as expected" if each.passed else "FAILED"
        lines.append(f"  {each.role} ({each.method}): {outcome}")
        lines.append(f"    {each.met} of {each.cases} met the hypotheses; tightest {each.tightest}")
        if each.test is not None and each.test != each.tightest:
            lines.append(f"    binomial test {each.test}")
    return lines + [
        f"  exponent of {each.quantity} in {each.variable}: {each.measured}, paper {each.claimed:g}"
        for each in result.exponents
    ]
