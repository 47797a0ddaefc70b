"""The constants, radii and bounds of Theorems R1 and R2, as docs/theorem.md defines them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.radii import Constants, Radii
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import stored_array

# --------------------------------------------------------------------------------------------------
# The constants, radii and bounds of Theorems R1 and R2, as docs/theorem.md defines them.


# The proofs use this many random events, which share δ equally.
EVENTS = 6
# The bounds hold powers of these constants up to the sixteenth.
_LARGEST = 1e12


@dataclass(frozen=True, kw_only=True)
class Theorem:
    """The theorem's symbols for one problem. None depends on d, and episodes count from 1.

    `largest_weight` is q ≥ ‖Q_h‖, ‖R_h‖, and `least_control_weight` is ρ ≤ λ_min(R_h).
    """

    horizon: int
    rank: int
    inputs: int
    largest_weight: float
    least_control_weight: float
    constants: Constants
    delta: float

    def __post_init__(self) -> None:
        given = self.constants
        for name, most, meaning in (
            ("norm_bound", 1.0, "‖M*‖ ≤ 1"),
            ("noise_bound", 1.0, "‖w‖ ≤ 1"),
            ("start_eigenvalue", 1 / self.rank, "‖x_1‖ ≤ 1, so λ₋ ≤ 1/rank"),
        ):
            if (value := getattr(given, name)) > most:
                raise InputError(
                    f"the guarded learners' theorem assumes {meaning}, but {name} is {value:.4g}; "
                    "rescale the plant, lower the noise, or use an agent without a guard"
                )
        if max(self.amplification, 1 / given.start_eigenvalue, self.value_bound) > _LARGEST:
            raise InputError(
                "the theorem's constants would leave float64's range; bring Q, R and "
                "start_eigenvalue closer to 1, or use an agent without a guard"
            )

    @classmethod
    def of(cls, cost: Cost, *, rank: int, inputs: int, constants: Constants, delta: float) -> Self:
        """Read H, q and ρ from `cost`."""
        weights = {*cost.state_weights, *cost.control_weights}
        return cls(
            horizon=cost.horizon,
            rank=rank,
            inputs=inputs,
            largest_weight=max(weight.largest_eigenvalue for weight in weights),
            least_control_weight=min(each.smallest_eigenvalue for each in cost.control_weights),
            constants=constants,
            delta=delta,
        )

    @property
    def value_bound(self) -> float:
        """ψ ≥ ‖Ψ_h(M)‖ on the unit ball."""
        return self.largest_weight * self.horizon

    @property
    def amplification(self) -> float:
        """γ: no optimal loop of the unit ball takes x to a z longer than γ‖x‖."""
        return math.sqrt(1 + self.value_bound / self.least_control_weight)

    @property
    def drive(self) -> float:
        """b ≥ ‖x_1‖ + Σ‖w_h‖."""
        return 1 + self.horizon * self.constants.noise_bound

    @property
    def guard(self) -> float:
        """2γb: a control that would make z longer is replaced by 0."""
        return 2 * self.amplification * self.drive

    @property
    def state_bound(self) -> float:
        """Z = 3γb ≥ ‖z‖ under the guard."""
        return 3 * self.amplification * self.drive

    @property
    def idle_cost(self) -> float:
        """ψb², the most that an episode with u = 0 can cost."""
        return self.value_bound * self.drive**2

    @property
    def increment(self) -> float:
        """c ≥ ‖x xᵀ - E x xᵀ‖_F."""
        return max(2.0, 3 * self.state_bound * self.constants.noise_bound)

    @property
    def excitation(self) -> float:
        """μ: an exploring episode has E z_1 z_1ᵀ ⪰ μ on the true subspace and the controls."""
        return min(self.constants.start_eigenvalue, 1 / self.inputs)

    @property
    def sensitivity(self) -> float:
        """Γ: the guarded gains of a model within η of M* have regret at most Γη²."""
        reach = self.amplification**5 * self.state_bound
        return 4 * self.value_bound * self.horizon**3 * reach**2

    def logarithm(self, episode: int) -> float:
        """ℓ_k."""
        growth = math.log1p(episode * self.horizon * self.state_bound**2)
        return growth + 2 * math.log(EVENTS / self.delta)

    def tilt_scale(self, episode: int) -> float:
        """t_k = τ_k sqrt(Hk)."""
        spread = 3 * self.increment * self.horizon * math.sqrt(self.logarithm(episode))
        return spread / self.constants.start_eigenvalue

    def information(self, episode: int) -> float:
        """p ℓ_k."""
        return (self.rank + self.inputs) * self.logarithm(episode)

    def radii(self, episode: int) -> Radii:
        """β_k and τ_k, on the unit ball."""
        scale = self.tilt_scale(episode)
        noise = self.constants.noise_bound * math.sqrt(self.information(episode))
        root = scale * (2 * self.state_bound + 3 * noise)
        return Radii(root * root, scale / math.sqrt(self.horizon * episode), 1.0)

    def noise_variance(self, estimate: Estimate) -> float:
        """σ̂²: the residuals' mean square over all d coordinates, at most C_w²/d."""
        energy = max(float(estimate.residual_gram.trace()), 0.0) + estimate.outside_next_energy
        return min(energy / estimate.samples, self.constants.noise_bound**2) / estimate.model.dim

    def optimism_bound(self, episodes: int) -> float:
        """Theorem R1's bound on the regret, without Σε_k."""
        width = self.horizon * self.radii(episodes).beta * self.information(episodes)
        root = 12 * self.drive * math.sqrt(width * episodes)
        return self.value_bound * (root + 211 * self.amplification**2 * width)

    def exploration_bound(self, episodes: int) -> float:
        """Theorem R2's bound on the regret."""
        worst = self.value_bound * self.state_bound**2
        rate = 80 * self.sensitivity * self.radii(episodes).beta / self.excitation + worst
        burn_in = math.hypot(
            self.tilt_scale(episodes), 144 * self.logarithm(episodes) / self.excitation**2
        )
        return rate * math.sqrt(episodes) + worst * burn_in * burn_in


# --------------------------------------------------------------------------------------------------
# Watch the data for proof that a hypothesis of docs/theorem.md is false.


FALSE_ALARM = 1e-9
"""The chance that a test of second moments ever refutes a true hypothesis."""
# Wide enough for states and controls that were computed in float32.
_SLACK = 1e-6
_BREACHES = (
    "a start is longer than 1",
    "the starts do not lie in one subspace of the rank",
    "the starts excite some direction of the rank less than start_eigenvalue",
    "a step has ‖x'‖ > norm_bound·‖(x, u)‖ + noise_bound",
    "an episode does not have H states",
    "a state and its control are longer than the guard allows",
    "the controls are not those that the learner chose",
)


def outgrows(states: Array, controls: Array, constants: Constants) -> bool:
    """Whether some step of an episode has ‖x'‖ > C‖(x, u)‖ + C_w."""
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(states, axis=1)
        pairs = np.hypot(lengths[:-1], np.linalg.norm(controls, axis=1))
        most = constants.norm_bound * pairs + constants.noise_bound
        return bool((lengths[1:] > most * (1 + _SLACK)).any())


def obeys(decision: Decision, states: Array, controls: Array) -> bool:
    """Whether an episode's controls are those of `decision`, its guard included, to round-off."""
    policy = decision.policy
    steps = min(len(controls), len(policy.offsets))
    states, controls = states[:steps], controls[:steps]
    gains, offsets = policy.core_gains[:steps], policy.offsets[:steps]
    with np.errstate(over="ignore", invalid="ignore"):
        meant = np.einsum("hij,hj->hi", gains, states @ policy.basis) + offsets
        lengths = np.linalg.norm(states, axis=1)
        scales = np.linalg.matrix_norm(gains) * lengths + np.linalg.norm(offsets, axis=1)
        played = np.linalg.norm(controls - meant, axis=1) <= _SLACK * scales
        pairs = np.hypot(lengths, np.linalg.norm(meant, axis=1))
    passed = played & (pairs <= decision.guard * (1 + _SLACK))
    dropped = ~controls.any(axis=1) & ~(pairs < decision.guard * (1 - _SLACK))
    return bool((passed | dropped).all())


class Hypotheses:
    """Data can refute the hypotheses, but never confirm them."""

    def __init__(self, theorem: Theorem, dim: int) -> None:
        self._theorem = theorem
        self._first: Array = np.zeros(len(_BREACHES))
        # The leading singular vectors of the starts so far, times their singular values.
        self._starts: Array = np.zeros((dim, theorem.rank))

    @property
    def refuted(self) -> tuple[str, ...]:
        """What the data have shown, and in which episode first."""
        found = zip(_BREACHES, self._first, strict=True)
        return tuple(f"{breach} (episode {first:.0f})" for breach, first in found if first)

    def observe(self, states: Array, controls: Array, episode: int, *, obeyed: bool) -> None:
        """Judge the episode of that number, which counts from 1."""
        theorem, constants = self._theorem, self._theorem.constants
        with np.errstate(over="ignore"):
            lengths = np.linalg.norm(states, axis=1)
            pairs = np.hypot(lengths[:-1], np.linalg.norm(controls, axis=1))
        start = states[0] / max(lengths[0], 1.0)
        left, values, _ = np.linalg.svd(np.column_stack([self._starts, start]), full_matrices=False)
        self._starts = np.ascontiguousarray((left * values)[:, : theorem.rank])
        # The matrix Chernoff bound on λ_min(Σ x_1 x_1ᵀ), at all times by Ville's inequality.
        least = (1 - 1 / math.e) * episode * constants.start_eigenvalue
        least -= math.log(theorem.rank / FALSE_ALARM)
        breached = np.array(
            [
                lengths[0] > 1 + _SLACK,
                (values[theorem.rank :] > _SLACK).any(),
                values[theorem.rank - 1] ** 2 < least,
                outgrows(states, controls, constants),
                len(states) != theorem.horizon,
                (pairs > theorem.state_bound).any(),
                not obeyed,
            ]
        )
        self._first = np.where(breached & (self._first == 0), episode, self._first)

    def snapshot(self) -> Snapshot:
        return {"first": self._first, "starts": self._starts}

    def restore(self, snapshot: Snapshot) -> None:
        self._first = stored_array(snapshot, "first", self._first.shape)
        self._starts = stored_array(snapshot, "starts", self._starts.shape)
