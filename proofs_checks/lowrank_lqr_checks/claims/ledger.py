"""The terms of Proposition 2 for one episode, without any d×d matrix."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lowrank_lqr.agents.protocol import Decision
from lowrank_lqr.arrays import Array, extend_basis, remove_span, spectral_norm
from lowrank_lqr.core.confidence import ConfidenceSet
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.model import Model
from lowrank_lqr.core.policy import policy_cost
from lowrank_lqr.core.riccati import Plan, solve_model
from lowrank_lqr.core.weight import Weight
from lowrank_lqr_checks.claims.check import Check, at_most, round_off


@dataclass(frozen=True, eq=False)
class Martingale:
    """Differences (H-1,) of a quadratic form at the next state, and their predictable sizes.

    Each is at most `linear`·C_w + `quadratic`·C_w² in absolute value.
    """

    differences: Array
    linear: Array
    quadratic: Array


@dataclass(frozen=True, eq=False)
class Ledger:
    """One optimistic episode. Arrays have one entry a step.

    `played` holds Δ, `planned` Δ' and `model_errors` Δ''. `excess` is J*(M̃) - J*(M*), at most 0
    for an exact optimistic step. `widths` are ‖z‖ in V†, and `outside` is ‖(I-P)z‖.
    """

    regret: float
    excess: float
    played: Martingale
    planned: Martingale
    model_errors: Array
    lengths: Array
    widths: Array
    outside: Array
    region: ConfidenceSet
    truth_inside: bool
    model_norm: float
    tolerance: float

    def identity(self) -> Check:
        """The episode's regret is Σ_h (Δ + Δ' + Δ'') + J*(M̃) - J*(M*)."""
        terms = self.played.differences + self.planned.differences + self.model_errors
        total = float(terms.sum()) + self.excess
        note = "regret = Σ(Δ + Δ' + Δ'') + J*(M̃) - J*(M*)"
        sides = np.array(self.regret), np.array(total)
        return replace(at_most(abs(self.regret - total), 0.0, note, self.tolerance), sides=sides)


def weight_norm(weight: Weight) -> float:
    """‖Q‖."""
    return spectral_norm(weight.values) if weight.values.ndim == 2 else float(weight.values.max())


class Referee:
    """Draws up ledgers on a known plant."""

    def __init__(self, plant: Model, cost: Cost, noise_variance: float) -> None:
        self._plant, self._cost, self._variance = plant, cost, noise_variance
        self._best = solve_model(plant, cost)
        self._traces = cost.map_states(lambda weight: weight.trace(plant.dim))[1:]
        self._norms = cost.map_states(weight_norm)[1:]

    def _apply(self, basis: Array, excess: Array, vectors: Array) -> Array:
        """Row h of `vectors` times Q_{h+1} + basis · excess[h] · basisᵀ."""
        pairs = zip(self._cost.state_weights[1:], vectors, strict=True)
        own = np.array([weight.apply(vector[:, None])[:, 0] for weight, vector in pairs])
        return np.asarray(own + np.einsum("hij,hj->hi", excess, vectors @ basis) @ basis.T)

    def _surprise(self, basis: Array, excess: Array, means: Array, seen: Array) -> Martingale:
        """The form at the next state, minus its conditional expectation."""
        pulls = self._apply(basis, excess, means)
        expected = np.vecdot(means, pulls)
        expected += self._variance * (self._traces + np.trace(excess, axis1=1, axis2=2))
        return Martingale(
            np.vecdot(seen, self._apply(basis, excess, seen)) - expected,
            2 * np.linalg.norm(pulls, axis=1),
            self._norms + np.linalg.matrix_norm(excess, ord=2),
        )

    def _policy_excess(self, plan: Plan) -> tuple[Array, Array]:
        """A basis, and on it the plan's cost-to-go on the true plant minus Q, for steps 1..H-1."""
        basis = extend_basis(self._plant.basis, plan.model.basis)
        plant = self._plant.in_basis(basis)
        gains = plan.core_gains @ (plan.model.basis.T @ basis)
        Q = self._cost.map_states(lambda weight: weight.compress(basis))
        R, excess = self._cost.control_matrices(plant.inputs), np.zeros_like(Q)
        for step in reversed(range(1, len(R))):
            loop = plant.transition + plant.actuation @ gains[step]
            excess[step] = loop.T @ (Q[step + 1] + excess[step + 1]) @ loop
            excess[step] += gains[step].T @ R[step] @ gains[step]
        return basis, excess[1:]

    def ledger(self, decision: Decision, states: Array, controls: Array) -> Ledger | None:
        """None unless the episode played the optimal controller of a member of its set."""
        step, region, plant = decision.step, decision.region, self._plant
        if step is None or region is None or len(states) != self._cost.horizon:
            return None
        X, seen = states[:-1], states[1:]
        plan = solve_model(step.model, self._cost)
        intended = np.einsum("hij,hj->hi", plan.core_gains, X @ plan.model.basis)
        if not np.allclose(intended, controls, rtol=0, atol=1e-9 * np.abs(controls).max()):
            return None
        if not region.contains(plan.model):
            return None

        true, imagined = plant.predict(X, controls), plan.model.predict(X, controls)
        value = plan.model.basis, plan.core_excess[1:]
        played = self._surprise(*self._policy_excess(plan), true, seen)
        spent = policy_cost(plant, plan.policy, self._cost, states[0], self._variance)
        best, hoped = (each.expected_cost(states[0], self._variance) for each in (self._best, plan))
        planned = self._surprise(*value, true, seen)
        lengths = np.linalg.norm(np.hstack([X, controls]), axis=1)
        size = (played.quadratic + planned.quadratic) @ (lengths**2 + np.vecdot(seen, seen))
        L = region.estimate.basis
        whitened = np.linalg.solve(region.gram_factor, np.hstack([X @ L, controls]).T)
        return Ledger(
            regret=spent - best,
            excess=hoped - best,
            played=Martingale(-played.differences, played.linear, played.quadratic),
            planned=planned,
            model_errors=np.vecdot(true - imagined, self._apply(*value, true + imagined)),
            lengths=lengths,
            widths=np.linalg.norm(whitened, axis=0),
            outside=np.linalg.norm(remove_span(X.T, L), axis=0),
            region=region,
            truth_inside=bool(region.contains(plant)),
            model_norm=max(plant.norm(), plan.model.norm()),
            tolerance=round_off(
                len(states) * (math.isqrt(plant.dim) + plant.rank), spent + hoped + size
            ),
        )
