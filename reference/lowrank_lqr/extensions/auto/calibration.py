"""What an estimate says about control: the rank that is needed, and the optimism to afford."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, estimate
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.riccati import riccati_pass, solve_model
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.extensions.auto.posterior import Posterior
from lowrank_lqr.extensions.auto.selection import Choice, choose, transitions
from lowrank_lqr.extensions.delays import Episodes
from lowrank_lqr.extensions.evaluation import cost_on, zero_input

TOLERATED_LOSS = 0.005  # half of a 1% loss, which leaves the other half for the estimate's error
_LOWEST_CUT = 16  # a rank up to this costs little time, so it is never lowered
_AFFORDABLE_LOSS = 0.03  # what optimism may waste in an episode: enough to move, too little to hurt


def _relative_loss(paid: float, optimal: float, uncontrolled: float) -> float:
    """Regret as a share of the achievable saving or of the optimal cost, whichever is smaller.

    A cost that float64 cannot give is infinite. Beside such an optimum, no loss counts as small.
    """
    if not math.isfinite(max(paid, optimal)):
        return math.inf
    stake = min(uncontrolled - optimal, optimal)
    return max(paid - optimal, 0.0) / stake if stake > 0 else 0.0


def is_risky(estimate: Estimate, cost: Cost, start: Array) -> bool:
    """Whether, given its standard errors, the estimate's controller is worse than zero input."""
    posterior, gains = Posterior(estimate, cost), solve_model(estimate.model, cost).core_gains
    return posterior.expected_cost(gains, start) > posterior.expected_cost(0 * gains, start)


def affordable_share(model: Model, policy: Policy, cost: Cost, start: Array, noise: float) -> float:
    """The factor on the radii after they led to `policy`: 1 if that loses little on `model`."""
    rivals = policy, solve_model(model, cost).policy, zero_input(model.dim, model.inputs, cost)
    loss = _relative_loss(*(cost_on(model, rival, cost, start, noise) for rival in rivals))
    return _AFFORDABLE_LOSS / max(loss, _AFFORDABLE_LOSS)


def shortfalls(
    reference: Estimate, cost: Cost, starts: Array, ranks: Collection[int]
) -> dict[int, float]:
    """What each rank's controller loses from `starts` (n, d), if `reference` is the truth.

    That estimate is on principal directions in order, so its moments give each lower rank's fit.
    """
    model, posterior = reference.model, Posterior(reference, cost)

    def mean_cost(rank: int) -> float:
        gains = np.zeros((cost.horizon - 1, model.inputs, model.rank))
        if rank:
            kept = np.r_[:rank, model.rank : model.rank + model.inputs]
            moments = reference.gram[kept] @ model.core[:rank].T
            core = np.linalg.solve(reference.gram[np.ix_(kept, kept)], moments).T
            try:
                gains[..., :rank] = riccati_pass(core, posterior.Q[:, :rank, :rank], posterior.R)[0]
            except NumericalError:  # A cost that overflows is dearer than any other.
                return math.inf
        return posterior.expected_cost(gains, starts, uncertain=False)

    optimal, uncontrolled = mean_cost(model.rank), mean_cost(0)
    return {rank: _relative_loss(mean_cost(rank), optimal, uncontrolled) for rank in ranks}


@dataclass(frozen=True, eq=False)
class Calibration:
    """`reference` is the estimate at the rank that predicts best, and `cost` is in its units.

    `losses` are the `shortfalls` of the ranks up to the lowest whose controller is nearly as good.
    """

    choice: Choice
    reference: Estimate
    cost: Cost
    losses: dict[int, float]

    @property
    def needed_rank(self) -> int:
        return max(self.losses)

    @property
    def spectrum(self) -> Array:
        """The leading eigenvalues of XᵀX, in the user's units."""
        return self.reference.spectrum * self.choice.state_unit**2


def calibrate(episodes: Episodes, cost: Cost, least_rank: int) -> Calibration:
    """Cross-validate, then lower the rank as far as control allows, but not below `least_rank`.

    A nearly low-rank plant is predicted best at a far higher rank than its control needs.
    """
    choice, (X, U, X_next) = choose(episodes, shared_control_unit=True), transitions(episodes)
    states, controls = choice.state_unit, float(choice.control_unit[0])
    reference = estimate(X / states, U / controls, X_next / states, choice.rank, choice.ridge)
    ranks = [min(max(least_rank, _LOWEST_CUT), choice.rank)]
    while ranks[-1] < choice.rank:
        ranks.append(min(ranks[-1] * 5 // 4, choice.rank))
    starts, scaled = np.array([x[0] for x, _ in episodes]) / states, cost.in_units(states, controls)
    losses = shortfalls(reference, scaled, starts, ranks)
    needed = next((rank for rank in ranks if losses[rank] <= TOLERATED_LOSS), choice.rank)
    return Calibration(choice, reference, scaled, {r: losses[r] for r in ranks if r <= needed})
