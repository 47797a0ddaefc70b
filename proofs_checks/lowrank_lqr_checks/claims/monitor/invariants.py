"""What must be true of every episode, whatever the task. Nothing here is d×d."""

import math
from collections.abc import Iterator

import numpy as np

from lowrank_lqr.agents.protocol import Decision
from lowrank_lqr.arrays import remove_span, spectral_norm
from lowrank_lqr.core.estimate import Estimate
from lowrank_lqr.core.model import Model
from lowrank_lqr.core.riccati import Plan
from lowrank_lqr.optimism.step import Status
from lowrank_lqr_checks.claims.check import Check, at_most, equal, round_off, tightest
from lowrank_lqr_checks.claims.confidence import model_membership
from lowrank_lqr_checks.claims.monitor.notes import Notes
from lowrank_lqr_checks.claims.riccati import semidefinite, step_scales

Found = Iterator[tuple[str, Check]]

INVARIANTS = {
    "lemma-1": "Ψ_h ⪰ Q_h for the model played",
    "proposition-6": "Ψ_h ⪯ Q_h + AᵀΨ_(h+1)A",
    "proposition-1": "the optimistic model is in the set",
    "proposition-3": "P_k is a projector and V† ⪯ P / ridge",
    "proposition-4": "V_k and M_k are those of the data",
    "optimism": "the lower bound is below J*(M̃), and below J*(M*) when M* is in the set",
    "theorem-2": "‖P_k - P*‖ obeys Davis-Kahan",
    "proposition-8": "the corrected bound on ‖(M*-M_k)V^½‖",
    "proposition-2": "the regret is the sum of its terms",
    "lemma-11": "the bound on Σ|Δ''| when M* is in the set",
}


def of_plan(plan: Plan) -> Found:
    """The two sides between which the Riccati recursion lies."""
    model, excess = plan.model, plan.core_excess
    values = plan.cost.map_states(lambda weight: weight.compress(model.basis)) + excess
    scales = step_scales(plan, values)[:-1]
    idle = model.transition.T @ values[1:] @ model.transition
    yield "lemma-1", semidefinite(excess[:-1], INVARIANTS["lemma-1"], scales)
    yield "proposition-6", semidefinite(idle - excess[:-1], INVARIANTS["proposition-6"], scales)


def of_decision(decision: Decision) -> Found:
    """What needs neither the data nor the plant."""
    if (region := decision.region) is None:
        return
    fit, step = region.estimate, decision.step
    L, values = fit.basis, np.linalg.eigvalsh(fit.gram)
    # An iterative basis gathers round-off over the episodes.
    drift = round_off(L.shape[1] * math.isqrt(len(L) + fit.samples), 1.0)
    yield "proposition-3", tightest(
        equal(L.T @ L, np.eye(L.shape[1]), "LᵀL = I", drift),
        at_most(fit.ridge, values[0], "ridge ≤ λ_min(V)", round_off(len(values), values[-1])),
    )  # fmt: skip
    if step is None:
        return
    yield from of_plan(step.plan)
    if step.status is not Status.EMPTY_SET:
        yield "proposition-1", model_membership(step.model, region)
    if step.lower_bound is not None:
        yield "optimism", below(step.lower_bound, step.value)


def below(lower_bound: float, value: float) -> Check:
    """A certified bound against the value of a member, which is in the set to 1e-9."""
    return at_most(lower_bound, value, INVARIANTS["optimism"], 1e-8 * abs(value))


def of_data(decision: Decision, fit: Estimate, notes: Notes) -> Found:
    """The estimate against the monitor's own sums over the same data."""
    before, after = notes.pairs(notes.states @ fit.basis / decision.state_unit)
    z = np.hstack([before, notes.controls / decision.control_unit])
    gram = z.T @ z + fit.ridge * np.eye(z.shape[1])
    scale = np.trace(gram) + np.vdot(after, after) + fit.outside_energy + fit.outside_next_energy
    tolerance = round_off(len(gram) + math.isqrt(fit.samples + fit.model.dim), scale)
    yield "proposition-4", tightest(
        equal(fit.gram, gram, "V = LᵀṼL", tolerance),
        equal(fit.model.core @ gram, after.T @ z, "M V = X'Zᵀ", tolerance * (1 + fit.model.norm())),
    )  # fmt: skip


def of_truth(decision: Decision, plant: Model, notes: Notes) -> Found:
    """Theorem 2 and the corrected Proposition 8, for an exact estimate of the plant's rank."""
    if (region := decision.region) is None:
        return
    fit = region.estimate
    tilt = spectral_norm(remove_span(fit.basis, plant.basis))
    (X, X_next), true = notes.pairs(notes.states), plant.basis
    inside, size = X @ true, plant.rank + plant.inputs + math.isqrt(fit.samples + plant.dim)
    gap = np.linalg.eigvalsh(inside.T @ inside)[0] - fit.tail_bound
    if plant.rank < plant.dim and gap > 4 * (blur := round_off(size, fit.spectrum[0])):
        bound = spectral_norm(remove_span(X.T @ inside, true)) / gap
        yield "theorem-2", at_most(tilt, bound, INVARIANTS["theorem-2"], (1 + bound) * blur / gap)

    z = np.hstack([X @ fit.basis, notes.controls])
    noise = (X_next - plant.predict(X, notes.controls)) @ fit.basis
    whitened = spectral_norm(np.linalg.solve(region.gram_factor, z.T @ noise))
    energy = spectral_norm(fit.gram) + fit.outside_energy
    bound = plant.norm() * (2 * tilt * math.sqrt(energy) + math.sqrt(fit.ridge)) + whitened
    error = math.sqrt(max(region.beta - region.contains(plant).c2_slack, 0.0))
    tolerance = round_off(size, energy / math.sqrt(fit.ridge) * (1 + plant.norm()) + region.beta)
    yield "proposition-8", at_most(error, bound, INVARIANTS["proposition-8"], tolerance)
