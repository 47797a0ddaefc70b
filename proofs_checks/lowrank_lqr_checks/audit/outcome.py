"""What an audit found: a departure, a pass, or neither."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from lowrank_lqr.app.runs.record import RunRecord
from lowrank_lqr_checks.conformance.diagnosis import Diagnosis
from lowrank_lqr_checks.conformance.mistakes import Mistake
from lowrank_lqr_checks.conformance.operations.base import Departure
from lowrank_lqr_checks.conformance.report import departure_lines
from lowrank_lqr_checks.rigorous.interface import has_step, prove_run

# --------------------------------------------------------------------------------------------------
# Prove the optimistic steps of one of our runs in ball arithmetic, and count them.


_NOT_KEPT = "the record does not keep its arrays"


@dataclass
class Proofs:
    """Of `steps` optimistic steps, `proved` hold in all that they claim; `bounds` claim a bound.

    `unproved` has the reasons for each of the others, by episode.
    """

    steps: int
    proved: int = 0
    bounds: int = 0
    unproved: dict[int, tuple[str, ...]] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether there is a step, and each is proved."""
        return 0 < self.proved == self.steps

    def __str__(self) -> str:
        if not self.steps:
            return "Nothing was proved: none of these episodes holds an optimistic step"
        lines = [
            f"Proved {self.proved} of {self.steps} optimistic steps in ball arithmetic: "
            f"membership and value, and the lower bound of {self.bounds}"
        ]
        if first := min(self.unproved, default=None):
            reasons = "; ".join(self.unproved[first])
            lines.append(f"Episode {first} is the first that is not proved: {reasons}")
        return "\n".join(lines)

    def fields(self) -> dict[str, object]:
        """The member `rigorous` of `audit --json`."""
        unproved = [{"episode": at, "failures": why} for at, why in sorted(self.unproved.items())]
        return {"passed": self.passed} | vars(self) | {"unproved": unproved}


def prove_steps(record: RunRecord, wanted: int, tick: Callable[[], object]) -> Proofs:
    """Prove the steps of the first `wanted` episodes, calling `tick` after each."""
    due = [number for number, log in enumerate(record.history[:wanted], 1) if has_step(log)]
    found = Proofs(len(due), unproved=dict.fromkeys(due, (_NOT_KEPT,)))
    for number, proof in prove_run(record, wanted):
        if proof:
            del found.unproved[number]
            found.proved += 1
            found.bounds += bool(proof.bound)
        else:
            found.unproved[number] = proof.failures
        tick()
    return found


# --------------------------------------------------------------------------------------------------
# What an audit found: a departure, a pass, or neither.


KIND, VERSION = "audit-report", 1


@dataclass
class Audit:
    """Of a run's `total` episodes, which count from 1.

    `checked` counts the episodes in which each quantity was compared. `unchecked` lists those that
    could not be tied to the algorithm, by reason. `notes` are limits that leave a pass standing.
    """

    total: int
    replayed: int = 0
    checked: Counter[str] = field(default_factory=Counter)
    unchecked: dict[str, list[int]] = field(default_factory=dict)
    largest_gap: float | None = None
    notes: list[str] = field(default_factory=list)
    quantity: str | None = None
    departure: Departure | None = None
    mistakes: tuple[Mistake, ...] = ()
    proofs: Proofs | None = None

    @property
    def passed(self) -> bool:
        """Whether everything was checked, nothing departs, and what was to be proved is proved."""
        proved = self.proofs is None or self.proofs.passed
        return self.departure is None and not self.unchecked and proved

    def cannot_check(self, reason: str) -> None:
        """Record it for the episode that is being replayed."""
        self.unchecked.setdefault(reason, []).append(self.replayed)

    def _verdict(self) -> list[str]:
        if self.departure:
            line = f"Episode {self.replayed} departs at {self.quantity}: {self.departure.message}"
            return [line, *departure_lines(self.departure, Diagnosis(self.mistakes))]
        if not self.unchecked:
            return [f"No departure in {self.replayed} of {self.total} episodes"]
        count = len(set[int]().union(*self.unchecked.values()))
        return [f"Inconclusive: {count} of {self.total} episodes could not be checked in full"]

    def __str__(self) -> str:
        counts = ", ".join(f"{quantity} {count}" for quantity, count in self.checked.items())
        lines = [f"Episodes in which each quantity was checked: {counts or 'none'}"]
        if self.largest_gap is not None:
            lines.append(f"The models lie at most {self.largest_gap:.2%} from the certified bound")
        lines += [f"Note: {note}" for note in self.notes]
        for reason, (first, *rest) in self.unchecked.items():
            lines.append(
                f"Not checked, in episode {first}{f' and {len(rest)} more' * bool(rest)}: {reason}"
            )
        return "\n".join(lines + self._verdict() + [str(self.proofs)] * bool(self.proofs))

    def fields(self) -> dict[str, object]:
        """What `audit --json` prints."""
        departure = self.departure and vars(self.departure) | {
            "episode": self.replayed,
            "quantity": self.quantity,
            "mistakes": [mistake.to_json() for mistake in self.mistakes],
        }
        return {
            "format": f"lowrank-lqr/{KIND}",
            "version": VERSION,
            "passed": self.passed,
            "episodes": self.total,
            "replayed": self.replayed,
            "checked": self.checked,
            "unchecked": [{"reason": why, "episodes": at} for why, at in self.unchecked.items()],
            "largest_gap": self.largest_gap,
            "notes": self.notes,
            "departure": departure,
            "rigorous": self.proofs and self.proofs.fields(),
        }
