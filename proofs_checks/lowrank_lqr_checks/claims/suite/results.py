"""Gather the evidence on a statement, and say it in JSON."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from lowrank_lqr.arrays import threads_for
from lowrank_lqr_checks import claims, formal
from lowrank_lqr_checks.claims import Check
from lowrank_lqr_checks.claims.check import tightest
from lowrank_lqr_checks.claims.suite.evidence import (
    TIGHTENING,
    Bench,
    Claim,
    Evidence,
    Inequality,
    Role,
    Standing,
    bounds_of,
)
from lowrank_lqr_checks.claims.suite.learning import RATES, Exponent

# --------------------------------------------------------------------------------------------------
# Gather the evidence on a statement, and say it in JSON.


@dataclass(frozen=True)
class Examination:
    """The evidence on one statement."""

    statement: Claim
    evidence: Sequence[Evidence]
    bounds: Sequence[Inequality]
    exponents: Sequence[Exponent]

    @property
    def bound(self) -> Inequality | None:
        """The statement's own bound, if it is an inequality."""
        return next((each for each in self.bounds if each.step is None), None)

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


def examine(statement: Claim, bench: Bench) -> Examination:
    """Run all of a statement's checks, and a control for each bound that is not declared loose."""
    with threads_for(1):
        evidence = list(statement.gather(bench))
        bounds = bounds_of(evidence) if statement.has_bound else []
        evidence += [bound.control() for bound in bounds if not bound.why_loose]
        rate = RATES.get(statement.id)
        return Examination(statement, evidence, bounds, rate.measure(bench) if rate else [])


def _fields(source: object, *names: str) -> dict[str, object]:
    return {name: getattr(source, name) for name in names}


def _check_json(check: Check) -> dict[str, object]:
    return _fields(check, "verdict", "left", "right", "slack", "tolerance", "note")


def _proof(statement: Claim) -> str:
    """How far its true form is proved. Only a theorem of its name in Coq makes that formal."""
    if {statement.name, f"{statement.name}_corrected"} & formal.theorems().keys():
        return "formally proved"
    return "only tested" if statement.status is Standing.PREMISE else "proved on paper"


def as_json(result: Examination) -> dict[str, object]:
    """One entry of `claims`."""
    statement, corrected = result.statement, f"{result.statement.name}_corrected"
    bound = result.bound
    return {
        "id": statement.id,
        "aliases": statement.aliases,
        "see_also": statement.see_also,
        "subject": statement.subject,
        "as_printed": result.as_printed,
        "passed": result.passed,
        "status": statement.status,
        "testable_as_printed": statement.testable,
        "finding": statement.finding,
        "corrected_form": statement.corrected,
        "proof": _proof(statement),
        "effect_on_theorem_1": statement.effect,
        "functions": [statement.name] + [corrected] * (corrected in claims.__all__),
        "cases": sum(each.cases for each in result.main),
        "hypotheses_met": sum(each.met for each in result.main),
        "tightest_slack": tightest(*(each.tightest for each in result.main)).slack,
        "ratio": bound and bound.ratio,
        "typical_ratio": bound and bound.typical_ratio,
        "loose": bound is not None and bound.loose,
        "bounds": [
            _fields(each, "step", "ratio", "typical_ratio", "loose", "why_loose")
            for each in result.bounds
        ],
        "evidence": [
            _fields(each, "role", "method", "cases", "met", "violated", "passed", "ratio")
            | {"tightest": _check_json(each.tightest)}
            | {"test": None if each.test is None else _check_json(each.test)}
            for each in result.evidence
        ],
        "exponents": result.exponents,
    }


# --------------------------------------------------------------------------------------------------
# The results as a table, and each one's evidence in detail.


_TITLES = (
    *("statement", "as printed", "corrected form", "the true form is", "cases"),
    *("bound/observed", "typical", "our check"),
)
_RATIOS = (
    "bound/observed: the bound over what it bounds, on the sharpest cases; typical: on ordinary "
    f"ones.\nA bound that still holds when divided by {TIGHTENING} is marked loose."
)
_UNTESTABLE = (
    "* No run can test the printed form, which hides a constant or needs millions of episodes. "
    "The steps of its proof are checked."
)
_VERDICTS = {
    Standing.PREMISE: "can be met",
    Standing.MISPRINT: "holds, misprinted",
    Standing.GAP: "proof has a gap",
    **{
        status: status.value
        for status in (Standing.VACUOUS, Standing.ONE_READING, Standing.EXTREME)
    },
}
_ROLES = {
    Role.STATEMENT: "The statement",
    Role.CORRECTED: "The corrected form",
    Role.STEP: "A step of the proof",
    Role.VACUITY: "The hypotheses, which no case should meet",
    Role.WITNESS: "Counterexample",
    Role.OTHER_READING: "Counterexample to the other reading",
    Role.EXTREME: "Counterexample at an extreme size",
    Role.CONTROL: "A planted error, which the check must reject",
}


def _ratio(ratio: float) -> str:
    return f"{ratio:.0f}" if 100 <= ratio < 1e6 else f"{ratio:#.3g}"


def _ratio_cells(result: Examination) -> list[str]:
    mark = ", loose step" if any(each.loose for each in result.bounds) else ""
    if (bound := result.bound) is None:
        return [f"-{mark}", "-"]
    return [_ratio(bound.ratio) + (" loose" if bound.loose else mark), _ratio(bound.typical_ratio)]


def _loose(result: Examination, bound: Inequality) -> str:
    name = f"{result.statement.id}, {bound.step}" if bound.step else result.statement.id
    return f"Loose: {name} ({_ratio(bound.ratio)}): {bound.why_loose or 'no reason is known'}."


def _row(result: Examination) -> list[str]:
    statement = result.statement
    return [
        statement.id,
        _VERDICTS.get(statement.status, result.as_printed) + " *" * (not statement.testable),
        statement.corrected or "-",
        _proof(statement),
        str(sum(each.cases for each in result.main)),
        *_ratio_cells(result),
        "passed" if result.passed else "FAILED",
    ]


def table(results: Sequence[Examination]) -> list[str]:
    """One row a statement, without the empty columns, and the notes that the rows need."""
    columns = [x for x in zip(_TITLES, *map(_row, results), strict=True) if set(x[1:]) != {"-"}]
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]
    if not all(result.statement.testable for result in results):
        lines.append(_UNTESTABLE)
    if any(result.bounds for result in results):
        lines.append(_RATIOS)
    return lines + [_loose(each, bound) for each in results for bound in each.bounds if bound.loose]


def details(result: Examination) -> list[str]:
    """Every line of evidence on a statement."""
    statement = result.statement
    lines = [f"{statement.id}: {statement.subject}"]
    if statement.finding:
        lines += [f"  Finding: {statement.finding}.", f"  Effect on Theorem 1: {statement.effect}."]
    for each in result.evidence:
        outcome = "as expected" if each.passed else "FAILED"
        if statement.has_bound and each.role.must_hold and not math.isnan(each.ratio):
            outcome += f", bound/observed {_ratio(each.ratio)}"
        count = f"{each.met} of {each.cases} cases met the hypotheses. Worst case "
        lines += [
            f"  {_ROLES[each.role]} ({each.method}): {outcome}",
            f"    {count * (each.cases > 1)}{each.tightest}",
        ]
        if each.test is not None and each.test != each.tightest:
            lines.append(f"    frequency {each.test}")
    return lines + [
        f"  exponent of {each.quantity} in {each.variable}: {each.measured}, paper {each.claimed:g}"
        for each in result.exponents
    ]
