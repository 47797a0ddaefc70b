"""The constants, bounds, probe and hypotheses of docs/extensions/theorem.md."""

import math

import numpy as np

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.algorithm.optimism.step import OptimisticStep
from lowrank_lqr.algorithm.radii import Constants, Radii
from lowrank_lqr.algorithm.sound_radii import noise_budget
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import stored_array

# --------------------------------------------------------------------------------------------------
# The constants, radii and bounds of Theorems R1 and R2.


# The proofs use this many random events, which share δ equally.
EVENTS = 6
# The bounds hold about 25 factors of γ, ψ and 1/λ, and float64 ends near this to the 25th.
_LARGEST = 1e12


class Theorem:
    """The theorem's symbols for one problem. None depends on d, and episodes count from 1.

    Attributes
    ----------
    norm_bound : float
        C, the given bound on ‖M*‖ or 1 if that is more.
    value_bound : float
        ψ ≥ ‖Ψ_h(M)‖, for every M of norm at most C.
    amplification : float
        γ: no optimal loop of such an M takes x to a z longer than γ‖x‖.
    drive : float
        b ≥ ‖x_1‖ + the probe's length + Σ‖w_h‖.
    guard, state_bound : float
        2γb, beyond which a control is replaced by 0, and Z ≥ ‖z‖ under that guard.
    idle_cost, worst_cost : float
        The most that an episode can cost under u = 0, ψb², and under the guard, qHZ².
    excitation : float
        μ: an exploring episode has E z_1 z_1ᵀ ⪰ μ on the true subspace and the controls.
    sensitivity : float
        Γ: the guarded gains of a model within η of M* have regret at most Γη².
    """

    def __init__(
        self, cost: Cost, *, rank: int, inputs: int, constants: Constants, delta: float
    ) -> None:
        for name, most, meaning in (
            ("noise_bound", 1.0, "‖w‖ ≤ 1"),
            ("start_eigenvalue", 1 / rank, "‖x_1‖ ≤ 1, so λ₋ ≤ 1/rank"),
        ):
            if (value := getattr(constants, name)) > most:
                raise InputError(
                    f"the guarded learners' theorem assumes {meaning}, but {name} is {value:.4g}; "
                    "rescale the plant, lower the noise, or use an agent without a guard"
                )
        self.horizon, self.rank, self.inputs = cost.horizon, rank, inputs
        self.constants, self.delta = constants, delta
        self.norm_bound = C = max(constants.norm_bound, 1.0)
        H, weights = cost.horizon, {*cost.state_weights, *cost.control_weights}
        q = max(weight.largest_eigenvalue for weight in weights)
        rho = min(weight.smallest_eigenvalue for weight in cost.control_weights)
        # κ = C^(H-1), cut off where it is refused anyway, so that the power cannot overflow.
        kappa = math.exp(min((H - 1) * math.log(C), math.log(_LARGEST)))
        self.value_bound = psi = q * H * kappa**2
        self.amplification = gamma = kappa * math.sqrt(1 + psi / rho)
        if max(gamma, psi, 1 / constants.start_eigenvalue) > _LARGEST:
            raise InputError(
                "the theorem's constants would leave float64's range; bring Q, R, start_eigenvalue "
                "and norm_bound^horizon closer to 1, or use an agent without a guard"
            )
        self.drive = b = 2 + H * constants.noise_bound
        self.guard, self.state_bound = 2 * gamma * b, 3 * kappa * gamma * b
        self.idle_cost, self.worst_cost = psi * b**2, q * H * self.state_bound**2
        self.excitation = min(constants.start_eigenvalue, 1 / inputs)
        self.sensitivity = 4 * psi * H**3 * gamma**10 * self.state_bound**2

    def logarithm(self, episode: int) -> float:
        """ℓ_k."""
        growth = math.log1p(episode * self.horizon * self.state_bound**2)
        return growth + 2 * math.log(EVENTS / self.delta)

    def information(self, episode: int) -> float:
        """p ℓ_k."""
        return (self.rank + self.inputs) * self.logarithm(episode)

    def tilt_scale(self, episode: int) -> float:
        """t_k = τ_k sqrt(Hk)."""
        c = max(2.0, 3 * self.norm_bound * self.state_bound * self.constants.noise_bound)
        spread = 3 * c * self.horizon * math.sqrt(self.logarithm(episode))
        return spread / self.constants.start_eigenvalue

    def radii(self, episode: int) -> Radii:
        """β_k, Cτ_k and C, which define the set C_k."""
        scale = self.norm_bound * self.tilt_scale(episode)
        noise = self.constants.noise_bound * math.sqrt(self.information(episode))
        root = scale * (2 * self.state_bound + 3 * noise)
        return Radii(root * root, scale / math.sqrt(self.horizon * episode), self.norm_bound)

    def noise_variance(self, estimate: Estimate) -> float:
        """σ̂²: the residuals' mean square over all d coordinates, at most C_w²/d."""
        energy = max(float(estimate.residual_gram.trace()), 0.0) + estimate.outside_next_energy
        return min(energy / estimate.samples, self.constants.noise_bound**2) / estimate.model.dim

    def optimism_bound(self, episodes: int, epsilon_sum: float = math.inf) -> float:
        """Theorem R1's bound on the regret. It is Õ(√K) whatever the steps' gaps add up to."""
        H, Z, beta = self.horizon, self.state_bound, self.radii(episodes).beta
        width = H * beta * self.information(episodes)
        root = math.sqrt(width * episodes)
        learning = self.value_bound * (12 * self.drive * root + 211 * self.amplification**2 * width)
        gaps = 340 * (H * Z) ** 4 * root + 60 * H**3 * Z**2 * beta * (1 + math.log(episodes))
        gaps *= self.value_bound / self.constants.start_eigenvalue
        return learning + min(gaps, 2 * epsilon_sum)

    def exploration_bound(self, episodes: int) -> float:
        """Theorem R2's bound on the regret."""
        mu, t, ell = self.excitation, self.tilt_scale(episodes), self.logarithm(episodes)
        rate = 80 * self.sensitivity * self.radii(episodes).beta / mu + self.worst_cost
        burn_in = 16 * t * t / mu + (144 * ell / mu**2) ** 2
        return rate * math.sqrt(episodes) + self.worst_cost * burn_in


# --------------------------------------------------------------------------------------------------
# The probe, which spends a step's certified gap on the control that is least known.


def certified_gap(step: OptimisticStep) -> float:
    """ε: by how much, at most, some member is cheaper than the step's. No cost is below 0."""
    return max(step.value - (step.lower_bound or 0.0), 0.0)


def probing_policy(region: ConfidenceSet, step: OptimisticStep, start: Array) -> Policy:
    """The gains of the step's model, with the offset av on the first control.

    U = β(V + βI)⁻¹ says how little is known of each (Lᵀx, u). Its block on the controls has the top
    eigenvalue r² and eigenvector v. The offset costs Λa² on the model, and a² = min(ε/Λ, r²).
    """
    plan, model, V, rank = step.plan, step.model, region.estimate.gram, region.estimate.model.rank
    rows = region.beta * np.linalg.inv(V + region.beta * np.eye(len(V)))[rank:]
    values, vectors = np.linalg.eigh(rows[:, rank:])
    pair = np.concatenate([start @ region.estimate.basis, plan.policy.act(0, start)])
    # This sign adds to what the unprobed (x_1, u_1) would reveal, and never cancels it.
    v = math.copysign(1.0, vectors[:, -1] @ rows @ pair) * vectors[:, -1]
    later = plan.cost.state_weights[1].compress(model.basis) + plan.core_excess[1]
    push, offsets = model.actuation @ v, plan.policy.offsets.copy()
    curvature = plan.cost.control_weights[0].quadratic(v) + push @ later @ push
    offsets[0] = math.sqrt(min(certified_gap(step) / curvature, values[-1])) * v
    return Policy(model.basis, plan.core_gains, offsets)


# --------------------------------------------------------------------------------------------------
# Watch the data for proof that a hypothesis is false.


FALSE_ALARM = 1e-9
"""The chance that a test of second moments ever refutes a true hypothesis."""
# Wide enough for states and controls that were computed in float32.
_SLACK = 1e-6
# Stored learners keep these by position.
_BREACHES = (
    "a start is longer than 1",
    "the states lie too far from any one subspace of the rank",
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
        # A running SVD of the starts, cut to the rank: the left vectors times their values. Its
        # Gram matrix falls short of the starts' own by a matrix whose trace is `_dropped`.
        self._starts: Array = np.zeros((dim, theorem.rank))
        self._dropped = 0.0

    @property
    def refuted(self) -> tuple[str, ...]:
        """What the data have shown, and in which episode first."""
        found = zip(_BREACHES, self._first, strict=True)
        return tuple(f"{breach} (episode {first:.0f})" for breach, first in found if first)

    def observe(
        self, states: Array, controls: Array, episode: int, fit: Estimate | None, *, obeyed: bool
    ) -> None:
        """Judge the episode of that number, counted from 1, and the `fit` to all the data."""
        theorem, constants, rank = self._theorem, self._theorem.constants, self._theorem.rank
        with np.errstate(over="ignore"):
            lengths = np.linalg.norm(states, axis=1)
            pairs = np.hypot(lengths[:-1], np.linalg.norm(controls, axis=1))
        start, weakest = states[0] / max(lengths[0], 1.0), np.linalg.norm(self._starts[:, -1])
        left, values, _ = np.linalg.svd(np.column_stack([self._starts, start]), full_matrices=False)
        self._starts = np.ascontiguousarray((left * values)[:, :rank])
        self._dropped += float(values[rank:] @ values[rank:])
        # The earlier starts' span is tilted by at most C_w √k / `weakest`. A start lies at most
        # C_w more than that from it, and at least its new singular value.
        beyond = (values[rank:] - constants.noise_bound - _SLACK) * weakest
        # The matrix Chernoff bound on λ_min(Σ x_1 x_1ᵀ), at all times by Ville's inequality.
        least = (1 - 1 / math.e) * episode * constants.start_eigenvalue
        breached = np.array(
            [
                lengths[0] > 1 + _SLACK,
                (beyond > constants.noise_bound * math.sqrt(episode)).any()
                or bool(fit and fit.outside_energy > noise_budget(fit, constants.noise_bound)),
                values[rank - 1] ** 2 + self._dropped < least - math.log(rank / FALSE_ALARM),
                outgrows(states, controls, constants),
                len(states) != theorem.horizon,
                (pairs > theorem.state_bound).any(),
                not obeyed,
            ]
        )
        self._first = np.where(breached & (self._first == 0), episode, self._first)

    def snapshot(self) -> Snapshot:
        return {"first": self._first, "starts": self._starts, "dropped": np.array(self._dropped)}

    def restore(self, snapshot: Snapshot) -> None:
        """Release 0.2.0 stored nothing as dropped, since it allowed no start off the subspace."""
        self._first = stored_array(snapshot, "first", self._first.shape)
        self._starts = stored_array(snapshot, "starts", self._starts.shape)
        self._dropped = float(stored_array({"dropped": np.zeros(())} | snapshot, "dropped", ()))
