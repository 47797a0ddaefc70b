"""What a run found, for Python, the terminal and JUnit."""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from xml.etree import ElementTree

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.io.archive import Json, to_json
from lowrank_lqr.io.shell import join_command
from lowrank_lqr.validation import set_checked
from lowrank_lqr_checks.conformance.diagnosis import Diagnosis
from lowrank_lqr_checks.conformance.operations.base import (
    CaseVerdict,
    Departure,
    Standard,
    Values,
    as_argument,
    is_large,
    sizes_of,
)
from lowrank_lqr_checks.conformance.plan import UNCHANGED, ConformanceCheck
from lowrank_lqr_checks.conformance.subjects.remote import Command, name_of, source_of

# --------------------------------------------------------------------------------------------------
# What the checks of one operation found.


@dataclass(frozen=True, eq=False)
class Failure:
    """A departure and the way to see it again.

    `inputs` is None when an earlier check of the operation already shows the same symptom.
    """

    departure: Departure
    inputs: Values | None
    reproduction: str


class _Tallied:
    """The sums over the `verdicts` of a check or an operation."""

    verdicts: Sequence[CaseVerdict]

    @property
    def cases(self) -> int:
        """How many cases were judged."""
        return len(self.verdicts) - self.skipped_cases.total()

    @property
    def skipped_cases(self) -> Counter[str]:
        """How many were not, by reason."""
        return Counter(verdict.skipped for verdict in self.verdicts if verdict.skipped)

    @property
    def largest_gap(self) -> float | None:
        """The largest distance of an optimistic model from the certified bound."""
        return max((each.gap for each in self.verdicts if each.gap is not None), default=None)


@dataclass(frozen=True)
class CheckResult(_Tallied):
    """The verdict on each case, up to the first that failed. `reason` says why there is none."""

    name: str
    verdicts: Sequence[CaseVerdict] = ()
    failure: Failure | None = None
    reason: str = "no case got a reply"

    @property
    def skipped(self) -> str | None:
        """Why no case was judged, if none was."""
        return None if self.cases else "; ".join(self.skipped_cases) or self.reason

    @property
    def status(self) -> str:
        """One of "passed", "failed" and "skipped"."""
        return "failed" if self.failure else "skipped" if self.skipped else "passed"

    @property
    def coverage(self) -> str:
        """Such as "3 cases judged, 12 declined"."""
        return ", ".join([f"{self.cases} cases judged", *tally(self.skipped_cases)])


@dataclass(frozen=True)
class OperationResult(_Tallied):
    """An operation without a judged case is not covered. `absent` outputs were not returned."""

    name: str
    checks: tuple[CheckResult, ...] = ()
    precision: str | None = None
    absent: tuple[str, ...] = ()
    diagnosis: Diagnosis = field(default_factory=Diagnosis)

    def __post_init__(self) -> None:
        set_checked(self, verdicts=[each for check in self.checks for each in check.verdicts])

    @property
    def status(self) -> str:
        """One of "passed", "failed" and "not-covered"."""
        if any(check.failure for check in self.checks):
            return "failed"
        # That its inputs are unchanged says little, where no answer could be judged.
        skipped = self.skipped_cases
        judged = any(c.cases and not (skipped and c.name == UNCHANGED) for c in self.checks)
        return "passed" if judged else "not-covered"


# --------------------------------------------------------------------------------------------------
# A report for the terminal.


_LONGEST_REPRODUCTION = 4000
_UNEXPLAINED = Diagnosis()
_HEADER = f"{'operation':<17}{'result':<13}{'checks':<17}{'cases':<7}{'precision':<11}notes"


def _labelled(label: str, text: str) -> str:
    return f"  {label:<10}" + textwrap.indent(text, " " * 12).lstrip()


def _numbers(array: Array) -> str:
    return np.array2string(array, precision=10, threshold=60, max_line_width=88, separator=", ")


def tally(skipped: Counter[str]) -> list[str]:
    """Such as "12 declined"."""
    return [f"{count} {reason}" for reason, count in skipped.items()]


def departure_lines(departure: Departure, diagnosis: Diagnosis) -> list[str]:
    """The diagnosis, the equation, got and expected, as far as there are any."""
    found = [("mistake", f"{each.name}: {each.explanation}") for each in diagnosis.mistakes]
    found += [("pointer", pointer) for pointer in diagnosis.pointers]
    lines = [
        _labelled(label, textwrap.fill(text, 88, break_on_hyphens=False)) for label, text in found
    ]
    lines += [_labelled("equation", departure.equation)] if departure.equation else []
    if departure.got is not None and departure.expected is not None:
        label = "at most" if departure.kind == "infeasible" else "expected"
        lines.append(_labelled("got", _numbers(departure.got)))
        lines.append(_labelled(label, _numbers(departure.expected)))
    return lines


def failure_text(
    check: str, failure: Failure, diagnosis: Diagnosis = _UNEXPLAINED, *, whole: bool = True
) -> str:
    """One failure. Unless `whole`, a very long reproduction is left to the JSON report."""
    lines = [f"{check}: {failure.departure.message}"]
    lines += departure_lines(failure.departure, diagnosis)
    sizes = sizes_of(failure.inputs or {})
    if named := [f"{axis}={sizes[axis]}" for axis in ("d", "du", "H", "n", "k") if axis in sizes]:
        lines.append(_labelled("sizes", ", ".join(named)))
    if not whole and len(failure.reproduction) > _LONGEST_REPRODUCTION:
        lines.append(_labelled("input", "too large to show; --json has it, with a reproduction"))
    elif failure.reproduction:
        lines += ["To reproduce it:", "", failure.reproduction]
    return "\n".join(lines)


def _row(result: OperationResult) -> str:
    if result.status == "not-covered":
        return (
            f"{result.name:<17}{'not covered':<48}{'; '.join(tally(result.skipped_cases))}".rstrip()
        )
    ran = [check for check in result.checks if check.status != "skipped"]
    failed = sum(check.status == "failed" for check in ran)
    checks = f"{failed} of {len(ran)} failed" if failed else f"{len(ran)} passed"
    notes = [mistake.name for mistake in result.diagnosis.mistakes]
    if result.largest_gap is not None:
        notes.append(f"within {result.largest_gap:.2%} of the least cost")
    if skipped := len(result.checks) - len(ran):
        notes.append(f"{skipped} check{'s' * (skipped > 1)} skipped")
    notes += tally(result.skipped_cases) + [f"no {name}" for name in result.absent]
    status = result.status.replace("failed", "FAILED")
    row = f"{result.name:<17}{status:<13}{checks:<17}{result.cases:<7}{result.precision:<11}"
    return (row + "; ".join(notes)).rstrip()


def _details(result: OperationResult) -> list[str]:
    """The first failure with each symptom in full, and the names of the others."""
    failures = {check.name: check.failure for check in result.checks if check.failure}
    first: dict[object, str] = {}
    for name in (name for name in failures if failures[name].inputs):
        first.setdefault(failures[name].departure.symptom, name)
    diagnoses = chain([result.diagnosis], repeat(_UNEXPLAINED))
    shown = [
        failure_text(f"{result.name}/{name}", failures[name], diagnosis, whole=False)
        for name, diagnosis in zip(first.values(), diagnoses, strict=False)
    ]
    others = [name for name in failures if name not in first.values()]
    also = [textwrap.fill(f"{result.name} also fails: {', '.join(others)}", 100)] if others else []
    return shown + also


# --------------------------------------------------------------------------------------------------
# A whole run of the suite: its verdict, and its forms as text and as JSON.


@dataclass(frozen=True, repr=False)
class Report:
    """The results of every operation that was asked for. Truthy for a pass.

    `print(report)` shows what the command shows: the table, each failure and the verdict.
    """

    implementation: str
    seed: int
    max_gap: float
    operations: tuple[OperationResult, ...]
    tolerance: float = 0.0
    quick: bool = False

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        table = "\n".join([_HEADER, *map(_row, self.operations)])
        return "\n\n".join([table, *chain(*map(_details, self.operations)), self.verdict])

    def __repr__(self) -> str:
        return f"<Report: {self.verdict}>"

    @property
    def passed(self) -> bool:
        """Whether some operation passed, and none failed."""
        return not self.failed and len(self.not_covered) < len(self.operations)

    @property
    def failed(self) -> list[str]:
        """The names of the operations that failed."""
        return [each.name for each in self.operations if each.status == "failed"]

    @property
    def not_covered(self) -> list[str]:
        """The names of the operations that the implementation lacks, or always declines."""
        return [each.name for each in self.operations if each.status == "not-covered"]

    @property
    def mistakes(self) -> dict[str, list[str]]:
        """The names of the known mistakes that were recognised, by operation."""
        named = {
            each.name: [mistake.name for mistake in each.diagnosis.mistakes]
            for each in self.operations
        }
        return {operation: names for operation, names in named.items() if names}

    @property
    def pointers(self) -> dict[str, list[str]]:
        """What else is known about each failure, by operation."""
        found = {each.name: list(each.diagnosis.pointers) for each in self.operations}
        return {operation: pointers for operation, pointers in found.items() if pointers}

    @property
    def verdict(self) -> str:
        """One line: whether it passes, and how much was covered."""
        results, judged = self.operations, sum(each.cases for each in self.operations)
        skipped = sum((each.skipped_cases for each in results), Counter[str]())
        absent = [f"{each.name} gave no {name}" for each in results for name in each.absent]
        outcome = "passes in part" if skipped or absent else "passes"
        if not self.passed:
            outcome = f"fails at {', '.join(self.failed)}" if self.failed else "was not checked"
        scope = [f"{len(results) - len(self.not_covered)} of {len(results)} operations covered"]
        if skipped:
            scope += [f"{judged} of {judged + skipped.total()} cases judged", *tally(skipped)]
        scope += absent + ["without the large cases"] * self.quick
        scope += [f"tolerance {self.tolerance:g}"] * bool(self.tolerance)
        return f"{self.implementation} {outcome} ({', '.join(scope)}, seed {self.seed})"

    def to_json(self) -> dict[str, Json]:
        """What `conform --json` prints."""
        return {
            "format": "lowrank-lqr/conformance-report",
            "version": 1,
            "implementation": self.implementation,
            "seed": self.seed,
            "max_gap": self.max_gap,
            "tolerance": self.tolerance,
            "quick": self.quick,
            "passed": self.passed,
            "verdict": self.verdict,
            "failed": self.failed,
            "not_covered": self.not_covered,
            "operations": [to_json(_operation_fields(each)) for each in self.operations],
        }


def _operation_fields(result: OperationResult) -> dict[str, object]:
    return {
        "name": result.name,
        "status": result.status,
        "precision": result.precision,
        "largest_gap": result.largest_gap,
        "cases": result.cases,
        "skipped_cases": result.skipped_cases,
        "absent_outputs": result.absent,
        "mistakes": [mistake.to_json() for mistake in result.diagnosis.mistakes],
        "pointers": result.diagnosis.pointers,
        "checks": [_check_fields(check) for check in result.checks],
    }


def _check_fields(check: CheckResult) -> dict[str, object]:
    names = ("name", "status", "cases", "skipped_cases", "skipped", "largest_gap")
    fields = {name: getattr(check, name) for name in names}
    return fields | {"failure": check.failure and _failure_fields(check.failure)}


def _failure_fields(failure: Failure) -> dict[str, object]:
    shown = {} if failure.inputs is None or is_large(failure.inputs) else failure.inputs
    inputs = {name: as_argument(name, array) for name, array in shown.items()} or None
    return vars(failure.departure) | {"inputs": inputs, "reproduction": failure.reproduction}


# --------------------------------------------------------------------------------------------------
# A report as JUnit XML: a test suite for each operation, and a test case for each check.


_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _count(element: ElementTree.Element) -> None:
    for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("skipped", "skipped")):
        element.set(attribute, str(len(element.findall(f".//{tag}"))))
    element.set("errors", "0")


def _suite(result: OperationResult) -> ElementTree.Element:
    suite = ElementTree.Element("testsuite", name=result.name)
    for check in result.checks or (CheckResult("all", reason="not covered"),):
        case = ElementTree.SubElement(suite, "testcase", classname=result.name, name=check.name)
        if failure := check.failure:
            kind, message = failure.departure.kind, failure.departure.message
            element = ElementTree.SubElement(case, "failure", type=kind, message=message)
            element.text = failure_text(f"{result.name}/{check.name}", failure, result.diagnosis)
        elif check.skipped:
            ElementTree.SubElement(case, "skipped", message=check.skipped)
        elif check.skipped_cases:
            ElementTree.SubElement(case, "system-out").text = check.coverage
    _count(suite)
    return suite


def render_junit(report: Report) -> str:
    """The XML document."""
    root = ElementTree.Element("testsuites", name=report.implementation)
    root.extend([_suite(result) for result in report.operations])
    _count(root)
    ElementTree.indent(root)
    body = _NOT_IN_XML.sub("?", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'


# --------------------------------------------------------------------------------------------------
# Reproductions that are ready to paste.


def _changed(standard: Standard, *names: str) -> dict[str, object]:
    usual = Standard(precision="float64")
    return {name: value for name in names if (value := vars(standard)[name]) != vars(usual)[name]}


def _call(function: str, implementation: object, *words: str, **settings: object) -> str:
    named = (f"{name}={value!r}" for name, value in settings.items())
    return f"conformance.{function}({', '.join([source_of(implementation), *words, *named])})"


def reproduction(
    implementation: object, check: ConformanceCheck, inputs: Values | None, standard: Standard
) -> str:
    """Python that raises the same failure, with every digit of the `inputs`.

    Without small inputs, it is the command or call that runs `check` alone.
    """
    judging = ("precision", "max_gap", "tolerance")
    if inputs is not None and not is_large(inputs):
        plain = check.operation.plain_inputs(inputs)
        rows = "".join(f'    "{name}": {np.asarray(plain[name]).tolist()},\n' for name in plain)
        settings = _changed(standard, *judging)
        call = _call("check_case", implementation, repr(check.id), "inputs", **settings)
        return f"from lowrank_lqr_checks import conformance\ninputs = {{\n{rows}}}\n{call}"
    settings = _changed(standard, *judging, "seed")
    if not isinstance(implementation, str | Command):
        return _call("conform", implementation, f"only=[{check.id!r}]", **settings)
    flag = ["--command"] if isinstance(implementation, Command) else []
    words = ["lowrank-lqr-check", "conform", *flag, name_of(implementation)]
    for name, value in ({"only": check.id} | settings).items():
        words += [f"--{name.replace('_', '-')}", str(value)]
    return join_command(words)
