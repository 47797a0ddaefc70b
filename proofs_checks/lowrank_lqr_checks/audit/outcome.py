"""What an audit found: a departure, a pass, or neither."""

from collections import Counter
from dataclasses import dataclass, field

from lowrank_lqr.errors import InputError
from lowrank_lqr_checks.audit.records import RecordedEpisode
from lowrank_lqr_checks.conformance.diagnosis import Diagnosis
from lowrank_lqr_checks.conformance.mistakes import Mistake
from lowrank_lqr_checks.conformance.operations.base import Departure
from lowrank_lqr_checks.conformance.operations.region import factored_set, is_empty
from lowrank_lqr_checks.conformance.report import departure_lines
from lowrank_lqr_checks.rigorous import Proof
from lowrank_lqr_checks.rigorous.interface import prove_claims


@dataclass
class Proofs:
    """The proof of each optimistic step that the data call for, by episode."""

    steps: dict[int, Proof] = field(default_factory=dict)

    def add(self, number: int, episode: RecordedEpisode, owed: bool) -> None:
        """Prove the episode's step, if it has one or one is `owed`. An empty set has none."""
        plan = episode.planning
        if plan is None or not (owed or plan.model or plan.value is not None):
            return
        if not (plan.estimate and plan.model and plan.radii) or plan.value is None:
            raise InputError(f"episode {number} cannot be proved: it lacks its model or its value")
        if plan.gram is None:
            raise InputError(
                f"episode {number} cannot be proved: it lacks V, which release 0.1.0 did not "
                "record; make the run again"
            )
        region = factored_set(plan.estimate, plan.gram, *plan.radii)
        if plan.lower_bound is not None or not is_empty(region):
            start, noise = episode.states[0] / plan.state_unit, plan.noise_variance
            claims = plan.model, plan.value, plan.lower_bound, plan.multipliers
            self.steps[number] = prove_claims(region, plan.cost, start, noise, *claims)

    @property
    def passed(self) -> bool:
        """Whether there is a step, and each is proved."""
        return bool(self.steps) and all(self.steps.values())

    def fields(self) -> dict[str, object]:
        """The member `rigorous` of `audit --json`. `bounds` counts proved steps that claim one."""
        proved = list(filter(None, self.steps.values()))
        return {
            "passed": self.passed,
            "steps": len(self.steps),
            "proved": len(proved),
            "bounds": sum(bool(proof.bound) for proof in proved),
            "unproved": [
                {"episode": number, "failures": proof.failures}
                for number, proof in sorted(self.steps.items())
                if not proof
            ],
        }

    def __str__(self) -> str:
        if not self.steps:
            return "Nothing was proved: none of these episodes holds an optimistic step"
        line = (
            "Proved {proved} of {steps} optimistic steps without round-off error: the model is in "
            "its confidence set and has the recorded cost. {bounds} lower bounds are proved too"
        ).format(**self.fields())
        if first := min((at for at, proof in self.steps.items() if not proof), default=None):
            reasons = "; ".join(self.steps[first].failures)
            line += f"\nEpisode {first} is the first that is not proved: {reasons}"
        return line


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
        if found := self.departure:
            line = f"Episode {self.replayed} departs at {found.quantity}: {found.message}"
            return [line, *departure_lines(found, Diagnosis(self.mistakes))]
        if not self.unchecked:
            return [f"No departure in {self.replayed} of {self.total} episodes"]
        count = len(set[int]().union(*self.unchecked.values()))
        return [f"Inconclusive: {count} of {self.total} episodes could not be checked in full"]

    def __str__(self) -> str:
        counts = ", ".join(f"{quantity} {count}" for quantity, count in self.checked.items())
        lines = [f"Episodes in which each quantity was checked: {counts or 'none'}"]
        if self.largest_gap is not None:
            lines.append(
                f"Each optimistic model is within {self.largest_gap:.2%} of the least cost"
            )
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
            "mistakes": [mistake.to_json() for mistake in self.mistakes],
        }
        return {
            "format": "lowrank-lqr/audit-report",
            "version": 1,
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
