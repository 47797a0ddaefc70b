"""Measure the suite on faults that nobody chose: the mechanical mutants of an implementation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import CodeType

from lowrank_lqr.errors import InputError
from lowrank_lqr_checks.conformance import diagnosis
from lowrank_lqr_checks.conformance.diagnosis import own_estimates
from lowrank_lqr_checks.conformance.mistakes import MISTAKES
from lowrank_lqr_checks.conformance.operations.base import PAPER_SIZE, Operation, Standard
from lowrank_lqr_checks.conformance.operations.estimation import ESTIMATE
from lowrank_lqr_checks.conformance.plan import Interview, first_failure
from lowrank_lqr_checks.conformance.probes import Inquiry
from lowrank_lqr_checks.conformance.running import select
from lowrank_lqr_checks.selftest.mutants import (
    Loaded,
    Mutant,
    differs,
    end_process_after,
    last_of,
    trials,
)

_DIAGNOSIS_SECONDS = 10.0  # of CPU time: the probes put many cases to a slow optimiser


@dataclass(frozen=True)
class Fate:
    """`differs` is the trials' finding, and `caught_by` the first check that failed.

    `has_value` says that it failed by a wrong value, and not by an exception or a wrong shape.
    `wrong_names` are those `names` that do not reproduce the mutant's answers to the trials.
    """

    edit: str
    differs: bool = True
    caught_by: str | None = None
    has_value: bool = False
    names: tuple[str, ...] = ()
    wrong_names: tuple[str, ...] = ()
    pointer: str | None = None


class Study:
    """The mutants of one operation, against an original that must pass."""

    def __init__(self, original: CodeType, operation: Operation, options: Standard) -> None:
        self._operation, self._options = operation, options
        self._quick = select([operation.name], quick=True)
        self._large = select([f"{operation.name}/{PAPER_SIZE}"])
        interview = Interview(Loaded(original), operation, options)
        if failure := first_failure(interview, self._quick + self._large):
            raise InputError(
                f"the original fails {failure[0].id}, so its mutants would show nothing; make it "
                "pass conform first"
            )
        replies = ((case, interview.ask(case)) for case in trials(operation, options.seed))
        self._trials = [(case, reply.outputs) for case, reply in replies if reply.outputs]

    def fate(self, mutant: Mutant) -> Fate:
        """Only a mutant that differs and survives the quick profile meets the paper's sizes."""
        return last_of(lambda: self._stages(mutant))

    def _stages(self, mutant: Mutant) -> Iterator[Fate]:
        """Before each stage, the fate of a mutant that never comes back from it."""
        subject = Loaded(mutant.code, self._options.timeout)
        interview = Interview(subject, self._operation, self._options)
        yield Fate(mutant.edit, caught_by="timeout")
        failure = first_failure(interview, self._quick)
        yield (fate := Fate(mutant.edit, caught_by=failure[0].name if failure else None))
        yield (fate := replace(fate, differs=self._differs(interview)))
        if fate.differs and not failure:
            failure = first_failure(interview, self._large)
        if failure:
            fate = replace(fate, caught_by=failure[0].name, has_value=failure[1].got is not None)
            yield fate
        if fate.has_value:
            subject.cpu_seconds = 0
            end_process_after(_DIAGNOSIS_SECONDS)
            yield from self._diagnosed(interview, fate)

    def _differs(self, interview: Interview) -> bool:
        return any(
            (reply := interview.ask(case)).changed
            or differs(case, reply.outputs, original, self._options.max_gap)
            for case, original in self._trials
        )

    def _diagnosed(self, interview: Interview, fate: Fate) -> Iterator[Fate]:
        operation, standard = self._operation, interview.standard
        inquiry = Inquiry(operation, interview.ask, standard)
        if not (named := diagnosis.names(inquiry)):
            yield replace(fate, pointer=next(diagnosis.pointers(inquiry), None))
            return
        # A name counts as wrong until the trials bear it out.
        names = tuple(each.name for each in named)
        yield replace(fate, names=names, wrong_names=names)
        end_process_after(self._options.timeout)
        evidence = inquiry.answers(case for case, _ in self._trials[::2])
        if named[0] not in MISTAKES[operation.name]:  # it is in an agent's estimator
            operation, evidence = ESTIMATE, own_estimates(inquiry, (case for case, _ in evidence))
        wrong = (m.name for m in named if not m.explains(operation, evidence, standard.round_off))
        yield replace(fate, names=names, wrong_names=tuple(wrong))
