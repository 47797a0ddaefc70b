"""Episodes together with the truth behind them, which most statements speak of."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr import spec
from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, fit_transitions
from lowrank_lqr.algorithm.model import Model, policy_cost
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.riccati import Plan, solve_model
from lowrank_lqr.arrays import Array, extend_basis, remove_span
from lowrank_lqr.envs.episode import Episode
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.precision import FLOAT, evaluate_policy
from lowrank_lqr.validation import (
    as_count,
    as_items,
    as_nonnegative,
    as_probability,
    require_type,
)
from lowrank_lqr_checks.claims.check import (
    Check,
    Verdict,
    as_cost,
    as_stack,
    at_most,
    round_off,
    tightest,
    unmet,
    unmet_if,
)
from lowrank_lqr_checks.claims.paper.assumptions import (
    assumption_2,
    assumption_3,
    bounded_starts,
    longest,
    stability,
)

# --------------------------------------------------------------------------------------------------
# The terms of Proposition 2 for one episode, without any d×d matrix.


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


class RegretAccounts:
    """Draws up ledgers on a known plant, whose optimal plan is `best`."""

    def __init__(self, plant: Model, cost: Cost, noise_variance: float) -> None:
        self._plant, self._cost, self._variance = plant, cost, noise_variance
        self.best = solve_model(plant, cost)
        self._traces = cost.map_states(lambda weight: weight.trace(plant.dim))[1:]
        self._norms = cost.map_states(lambda weight: weight.largest_eigenvalue)[1:]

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
        R = self._cost.control_matrices(plant.inputs)
        values = evaluate_policy(FLOAT, plant.transition, plant.actuation, Q, R, gains).values
        return basis, (values - Q)[1:]

    def ledger(self, decision: Decision, states: Array, controls: Array) -> Ledger | None:
        """None unless the episode played the optimal controller of a member of its set."""
        step, region, plant = decision.step, decision.region, self._plant
        if step is None or region is None or len(states) != self._cost.horizon:
            return None
        X, seen = states[:-1], states[1:]
        plan = solve_model(step.model, self._cost)
        intended = np.einsum("hij,hj->hi", plan.core_gains, X @ plan.model.basis)
        obeyed = np.allclose(intended, controls, rtol=0, atol=1e-9 * np.abs(controls).max())
        if not (obeyed and region.contains(plan.model)):
            return None

        true, imagined = plant.predict(X, controls), plan.model.predict(X, controls)
        value = plan.model.basis, plan.core_excess[1:]
        played = self._surprise(*self._policy_excess(plan), true, seen)
        spent = policy_cost(plant, plan.policy, self._cost, states[0], self._variance)
        best, hoped = (each.expected_cost(states[0], self._variance) for each in (self.best, plan))
        planned = self._surprise(*value, true, seen)
        lengths = np.linalg.norm(np.hstack([X, controls]), axis=1)
        size = (played.quadratic + planned.quadratic) @ (lengths**2 + np.vecdot(seen, seen))
        L = region.estimate.basis
        whitened = np.linalg.solve(region.factor.lower, np.hstack([X @ L, controls]).T)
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


# --------------------------------------------------------------------------------------------------
# Episodes together with the truth behind them, which most statements speak of.


class KnownRun:
    """Whole episodes on a known `plant`, whose basis gives P* and m.

    A statement about episode k reads them as the k-1 episodes before it, and a statement about
    regret as all K. No sample can show Assumptions 3 and 4, which are about distributions: the
    caller answers for them. A run that rules them out is not reported as a violation.

    Parameters
    ----------
    plant, cost, constants : Model, Cost and Constants
        M*, the cost with its horizon H, and the paper's C_w, λ₋ and C.
    states, controls : array_like, (episodes, H, d) and (episodes, H-1, inputs)
        The episodes, in order.
    noise_variance : float
        σ², of each coordinate.
    decisions : sequence of Decision
        One an episode. Only the statements about regret need them.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """

    def __init__(
        self,
        plant: Model,
        cost: Cost,
        constants: Constants,
        states: ArrayLike,
        controls: ArrayLike,
        *,
        noise_variance: float = 0.0,
        decisions: Sequence[Decision] = (),
    ) -> None:
        if not isinstance(plant, Model) or not isinstance(constants, Constants):
            raise InputError("plant must be a Model (Model.from_matrices) and constants Constants")
        self.plant, self.constants = plant, constants
        self.cost = as_cost(cost, plant.dim, plant.inputs)
        self.states = as_stack(
            states, "states", "episodes", "H", "d", sizes=(None, cost.horizon, plant.dim)
        )
        sizes = (count := len(self.states), cost.horizon - 1, plant.inputs)
        self.controls = as_stack(controls, "controls", "episodes", "H-1", "inputs", sizes=sizes)
        self.decisions = tuple(as_items(decisions, "decisions", Decision))
        if len(self.decisions) not in (0, count):
            raise InputError(f"decisions must have one entry for each of the {count} episodes")
        self.noise_variance = as_nonnegative(noise_variance, "noise_variance")
        self._ledgers: dict[int, Ledger | None] = {}

    @classmethod
    def from_episodes(
        cls, env: LinearPlant, constants: Constants, episodes: Sequence[Episode]
    ) -> KnownRun:
        """The run that `play_episode` played on `env`.

        Parameters
        ----------
        env, constants : LinearPlant and Constants
            A known plant such as `envs.LowRankLinear`, and the paper's constants for it.
        episodes : sequence of Episode
            In order.

        Raises
        ------
        InputError
            If the plant is not known, or an episode ended early, or there is none.
        """
        require_type(env, "env", LinearPlant, "use a known plant, such as envs.LowRankLinear")
        episodes = as_items(episodes, "episodes", Episode)
        if not episodes or any(len(each.states) != env.cost.horizon for each in episodes):
            raise InputError("episodes must hold at least one episode, and none that ended early")
        return cls(
            env.model,
            env.cost,
            constants,
            np.array([episode.states for episode in episodes]),
            np.array([episode.controls for episode in episodes]),
            noise_variance=env.noise_variance,
            decisions=[episode.decision for episode in episodes],
        )

    def first(self, episodes: int) -> KnownRun:
        """The run cut after this many episodes."""
        part = slice(as_count(episodes, "episodes"))
        run = KnownRun(
            *(self.plant, self.cost, self.constants, self.states[part], self.controls[part]),
            noise_variance=self.noise_variance,
            decisions=self.decisions[part],
        )
        run._ledgers = self._ledgers
        return run

    @cached_property
    def _transitions(self) -> tuple[Array, Array, Array]:
        arrays = self.states[:, :-1], self.controls, self.states[:, 1:]
        X, U, X_next = (array.reshape(-1, array.shape[2]) for array in arrays)
        return X, U, X_next


def _checked(run: KnownRun) -> KnownRun:
    require_type(run, "run", KnownRun, "KnownRun.from_episodes makes one of episodes")
    return run


def next_episode(run: KnownRun) -> int:
    """k, the episode that follows the run."""
    return len(_checked(run).states) + 1


def regressors(run: KnownRun) -> Array:
    """The pairs z = (x, u), one a row."""
    return np.hstack(_checked(run)._transitions[:2])


def noise(run: KnownRun) -> Array:
    """The noise vectors, one a row."""
    X, U, X_next = run._transitions
    return X_next - run.plant.predict(X, U)


def fit(run: KnownRun) -> Estimate:
    """M_k, with the sums that the radii "sound" need."""
    estimate = fit_transitions(*run._transitions, run.plant.rank, 1.0, crosses=True)
    if estimate.inaccuracy:
        raise NumericalError(estimate.inaccuracy)
    return estimate


def ledgers(run: KnownRun) -> list[Ledger | None]:
    """Each episode's terms of Proposition 2, or None where it played no optimistic plan."""
    if len(_checked(run)._ledgers) < len(run.decisions):
        accounts = RegretAccounts(run.plant, run.cost, run.noise_variance)
        for number in range(len(run._ledgers), len(run.decisions)):
            played = run.decisions[number], run.states[number], run.controls[number]
            run._ledgers[number] = accounts.ledger(*played)
    return [run._ledgers.get(number) for number in range(len(run.states))]


def symbols(run: KnownRun, delta: float) -> spec.Symbols:
    """The arguments of the printed radii."""
    return spec.Symbols(
        H=run.cost.horizon,
        m=run.plant.rank,
        d=run.plant.dim,
        delta=as_probability(delta, "delta"),
        lambda_minus=run.constants.start_eigenvalue,
        C_w=run.constants.noise_bound,
    )


def assume(run: KnownRun, *, stable: bool = True, inside: bool = True) -> None:
    """Inside a `conditional` statement: it says nothing about a run that breaks the assumptions.

    `stable` asks for all of Assumptions 1 and 2, and not only the bounds on the noise and the
    starts. `inside` asks for starts in the subspace, as the paper's proofs do.
    """
    plant, constants, starts = _checked(run).plant, run.constants, run.states[:, 0]
    unmet_if(
        len(run._transitions[0]) < plant.rank,
        f"fewer than m = {plant.rank} transitions do not define P_k",
    )
    tolerance = round_off(plant.dim, (1 + plant.norm()) * (1 + longest(regressors(run))))
    parts = [
        at_most(longest(noise(run)), constants.noise_bound, "‖w‖ ≤ C_w", tolerance),
        bounded_starts(starts),
    ]
    if inside:
        outside = longest(remove_span(starts.T, plant.basis).T)
        parts.append(at_most(outside, 0.0, "x_1 lies in the subspace", tolerance))
    if stable:
        parts += stability(plant, run.cost, constants.noise_bound, constants.norm_bound)
        parts.append(assumption_2(plant.transition, plant.actuation, plant.rank))
    worst = tightest(*parts)
    unmet_if(not worst, f"the run breaks the assumption: {worst.note}")


def unless_noise_is_at_fault(run: KnownRun, check: Check) -> Check:
    """`check`, unless it is violated on a run whose noise the test of Assumption 3 rejects."""
    if check.verdict is not Verdict.VIOLATED:
        return check
    w = noise(run)
    variance = run.noise_variance or float(np.mean(w**2))
    test = assumption_3(w, noise_variance=variance, noise_bound=run.constants.noise_bound)
    return check if test else unmet(f"the run's noise breaks Assumption 3: {test.note}")
