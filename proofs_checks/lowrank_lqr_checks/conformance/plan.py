"""The checks of an operation: one for each family of cases, symmetry and other property."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

from lowrank_lqr_checks.conformance.diagnosis import misestimate
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.agent import AGENT
from lowrank_lqr_checks.conformance.operations.base import (
    PAPER_SIZE,
    CaseVerdict,
    Departure,
    Family,
    Operation,
    Standard,
    Values,
    compare,
    draw_cases,
    generator_for,
    in_context,
    is_large,
    right_or_skipped,
)
from lowrank_lqr_checks.conformance.operations.episodes import Game
from lowrank_lqr_checks.conformance.operations.step import OF_THE_MODEL
from lowrank_lqr_checks.conformance.operations.symmetries import SYMMETRIES, Symmetry
from lowrank_lqr_checks.conformance.subjects.local import NOT_RUN, Ask, Reply, Subject

# --------------------------------------------------------------------------------------------------
# The checks of an operation: one for each family of cases, symmetry and other property.


UNCHANGED = "inputs-unchanged"

_GAMES = ((3, 1, 1, 4), (5, 2, 2, 5))
_WARM_UP, _EPISODES = 4, 5


@dataclass(frozen=True)
class ConformanceCheck:
    """`cases(seed, ask)` gives inputs, and `examine(ask, inputs, standard)` the verdict on one."""

    operation: Operation
    name: str
    cases: Callable[[int, Ask], Iterator[Values]]
    examine: Callable[[Ask, Values, Standard], CaseVerdict]

    @property
    def id(self) -> str:
        """Such as `riccati/time-varying`."""
        return f"{self.operation.name}/{self.name}"


def _family(family: Family, seed: int, ask: Ask) -> Iterator[Values]:
    return iter(draw_cases(family, seed))


def _some_generic(operation: Operation, seed: int, ask: Ask) -> Iterator[Values]:
    """Every third case keeps both sides of a boundary, which alternate."""
    for family in (family for family in operation.families if family.generic):
        yield from islice(draw_cases(family, seed), 0, None, 3)


def _answered(operation: Operation, seed: int, ask: Ask) -> Iterator[Values]:
    """Each family's cases, up to one that crashes or hangs: another check reports that."""
    for family in (family for family in operation.families if family.name != PAPER_SIZE):
        for inputs in draw_cases(family, seed):
            if (reply := ask(inputs)).fatal:
                break
            if not reply.declined:
                yield inputs


def _closed_loop(seed: int, ask: Ask) -> Iterator[Values]:
    """Each case holds the episodes that the agent's own gains produced."""
    rng = generator_for(seed, "closed-loop")
    for sizes in _GAMES:
        game = Game(rng, *sizes)
        inputs = game.warm_up(_WARM_UP)
        for _ in range(_EPISODES):
            yield inputs
            if not (answer := ask(inputs).outputs):
                break
            inputs = game.play(inputs, answer["K"])


def _against_reference(
    operation: Operation, ask: Ask, inputs: Values, standard: Standard
) -> CaseVerdict:
    """An agent's wrong estimate also puts its model outside our set, so it is reported first."""
    verdict = ask(inputs).judged(operation, inputs, standard)
    if operation is AGENT and verdict.departure and verdict.departure.kind in OF_THE_MODEL:
        return replace(verdict, departure=misestimate(ask, inputs, standard) or verdict.departure)
    return verdict


def _against_itself(
    operation: Operation, symmetry: Symmetry, ask: Ask, inputs: Values, standard: Standard
) -> CaseVerdict:
    """Compare two of the implementation's answers. The reference only supplies tolerances."""
    before, changed = ask(inputs), symmetry.carry(inputs, inputs)
    if unanswered := before.without_answer():
        return unanswered
    tolerances = operation.tolerances(changed, standard.round_off)
    if tolerances is None:
        return CaseVerdict()
    after, prefix = ask(changed), f"after {symmetry.change}, "
    if unanswered := after.without_answer():
        return replace(unanswered, departure=in_context(prefix, unanswered.departure))
    carried = symmetry.carry(before.outputs, inputs)
    for name in (name for name in carried if name in after.outputs):
        # Both answers carry an error, and a rotation can gather it in one entry.
        tolerance = 4 * max(tolerances[name], standard.leeway(carried[name]))
        relation = f"{name} follows from the first answer when {symmetry.change}"
        if departure := compare(name, relation, after.outputs[name], carried[name], tolerance):
            return CaseVerdict(in_context(prefix, replace(departure, kind="not-invariant")))
    return CaseVerdict()


def _leaves_inputs(ask: Ask, inputs: Values, standard: Standard) -> CaseVerdict:
    if not (changed := ask(inputs).changed):
        return CaseVerdict()
    message = f"the call changed its input {', '.join(changed)}; work on a copy"
    return CaseVerdict(Departure("changed-input", message, changed[0]))


def _checks_of(operation: Operation) -> Iterator[ConformanceCheck]:
    judged = partial(_against_reference, operation)
    for family in operation.families:
        yield ConformanceCheck(operation, family.name, partial(_family, family), judged)
    if operation is AGENT:
        yield ConformanceCheck(operation, "closed-loop", _closed_loop, judged)
    for name in operation.symmetries:
        related = partial(_against_itself, operation, SYMMETRIES[name])
        yield ConformanceCheck(operation, name, partial(_some_generic, operation), related)
    yield ConformanceCheck(operation, UNCHANGED, partial(_answered, operation), _leaves_inputs)


CHECKS = {check.id: check for operation in OPERATIONS.values() for check in _checks_of(operation)}


# --------------------------------------------------------------------------------------------------
# Put one operation's cases to one subject, and remember what it said.


_MOST_HANGS = 2
_GIVEN_UP = Departure(NOT_RUN, f"not run, after {_MOST_HANGS} cases that got no reply in time")
_TOO_SLOW = Departure(NOT_RUN, "too large to answer within the timeout")


def _digest(inputs: Values) -> bytes:
    digest = hashlib.sha256()
    for name, array in sorted(inputs.items()):
        digest.update(f"{name}{array.shape}".encode() + array.tobytes())
    return digest.digest()


class Interview:
    """The implementation sees each input once. `hangs` and `restarts` count what that has cost."""

    def __init__(
        self,
        subject: Subject,
        operation: Operation,
        options: Standard,
        cases: list[Values] | None = None,
    ) -> None:
        """`cases` show whether the operation is there, and in which precision."""
        self.subject, self.operation, self.options, self._cases = subject, operation, options, cases
        self._replies: dict[bytes, Reply] = {}
        self._too_slow = False
        self.hangs = self.restarts = 0

    def ask(self, inputs: Values) -> Reply:
        """The implementation's reply to `inputs`."""
        if (key := _digest(inputs)) not in self._replies:
            self._replies[key] = self._fresh_reply(inputs)
        return self._replies[key]

    def _fresh_reply(self, inputs: Values) -> Reply:
        """Slow is not wrong: after one large case has taken too long, the others are skipped."""
        large = is_large(inputs)
        if self.hangs >= _MOST_HANGS or (large and self._too_slow):
            return Reply(problem=_TOO_SLOW if large and self._too_slow else _GIVEN_UP, fatal=True)
        started = time.process_time()
        reply = self.subject.ask(self.operation, inputs)
        late = reply.problem is not None and reply.problem.kind == "timeout"
        self.restarts += reply.fatal
        if not large:
            self.hangs += late
            return reply
        # A call in this process cannot be stopped, but the next one can be spared.
        self._too_slow = late or time.process_time() - started > self.options.timeout
        return Reply(problem=_TOO_SLOW, fatal=True) if late else reply

    def _first_replies(self) -> Iterable[Reply]:
        return map(self.ask, self._cases or self.operation.quick_cases(self.options.seed))

    @cached_property
    def covered(self) -> bool:
        """False also for a stub, which declines every case."""
        offered = self.operation.name in self.subject.offer.operations
        return offered and not all(reply.declined for reply in self._first_replies())

    @cached_property
    def standard(self) -> Standard:
        """Where no precision is declared, answering in float32 declares it."""
        declared = self.options.precision or self.subject.offer.precision
        if declared is None:
            answered = next((r for r in self._first_replies() if r.outputs or r.fatal), Reply())
            declared = "float32" if answered.single else None
        return self.options.given(declared)

    def examine(
        self, check: ConformanceCheck, inputs: Values, standard: Standard | None = None
    ) -> CaseVerdict:
        """The verdict on one case."""
        return right_or_skipped(lambda: check.examine(self.ask, inputs, standard or self.standard))


def first_failure(
    interview: Interview, checks: Iterable[ConformanceCheck], standard: Standard | None = None
) -> tuple[ConformanceCheck, Departure] | None:
    """Stop at the first case that fails, without shrinking or explaining it."""
    for check in checks:
        for inputs in check.cases(interview.options.seed, interview.ask):
            if departure := interview.examine(check, inputs, standard).departure:
                return check, departure
    return None
