"""The relaxed problem, whose size does not depend on d, and the lower bound of any multipliers."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost, Weight
from lowrank_lqr.arrays import EPSILON, Array, remove_span, spectral_norm

# --------------------------------------------------------------------------------------------------
# The data of the relaxed problem, whose size does not depend on d.
#
# Write x = L y + s with s outside the learned subspace, ζ = (y, u), and e = (M - M_k) z. Every M in
# the set satisfies, at each step,
#
#     sqrt(E‖e‖²) ≤ sqrt(E‖spread·ζ‖²) + G sqrt(E‖s‖²)      (C2 and C1)
#     E‖M_k z + e‖² ≤ C² E‖z‖²                               (C*)
#
# The relaxation lets a controller choose e freely under those budgets.


# A zero budget has an infinite multiplier. Raising it to this enlarges the set, so bounds hold.
_SMALLEST_BUDGET = 1e-10
# With d = m nothing lies outside the subspace, which a prohibitive weight expresses.
_PROHIBITIVE = 1e6


@dataclass(frozen=True, eq=False)
class SplitWeight:
    """A lower bound on xᵀQx that is exact on the subspace:

    yᵀ inside y + floor·‖s‖² + Σ_i 2 (coupling_iᵀ y) ŝ_i + stiffness_i ŝ_i², with ŝ = directionsᵀs.
    """

    inside: Array
    floor: float
    coupling: Array
    stiffness: Array
    directions: Array


def split_weight(weight: Weight, basis: Array, round_off: float) -> SplitWeight:
    """Bound Q - λ_min I from below by its Nyström approximation on the columns of `basis`.

    Shifting the matrix that is inverted by `round_off`·‖Q‖ keeps the bound's error at that size.
    """
    dim, rank = basis.shape
    floor = weight.smallest_eigenvalue
    if weight.values.ndim == 0 or dim == rank or not weight.largest_eigenvalue:
        nothing = np.zeros((rank, 0))
        return SplitWeight(weight.compress(basis), floor, nothing, nothing[0], np.zeros((dim, 0)))
    image = weight.apply(basis) - floor * basis
    values, vectors = np.linalg.eigh(basis.T @ image)
    roots = np.sqrt(np.abs(values) + round_off * weight.largest_eigenvalue)
    inside = vectors * (values / roots)
    outside = remove_span(image @ (vectors / roots), basis)
    directions, strengths, mixing = np.linalg.svd(outside, full_matrices=False)
    return SplitWeight(
        inside=inside @ inside.T + floor * np.eye(rank),
        floor=floor,
        coupling=inside @ mixing.T * strengths,
        stiffness=strengths**2,
        directions=directions * strengths,
    )


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The reduced problem, with states and costs rescaled to about 1.

    Index h of `Q`, `floor`, `coupling` and `stiffness` is the state that control h leads to. A
    value v of this problem is the cost `offset + unit·v`,
    and a multiplier λ is worth `cost_scale`·λ.

    `basis_error` is the relative error of whatever was computed from the basis, `largest` is each
    step's ‖Q‖, and `trivial_error` is the error of `trivial_value` and `offset` together.
    """

    core: Array
    spread: Array
    subspace_radius: float
    norm_bound: float
    has_outside: bool
    Q: Array
    R: Array
    floor: Array
    coupling: Array
    stiffness: Array
    start: Array
    outside_start: float
    first_cost: float
    noise_variance: float
    offset: float
    unit: float
    cost_scale: float
    basis_error: float
    spread_error: float
    largest: Array
    trivial_error: float

    @property
    def rank(self) -> int:
        return len(self.core)

    @property
    def width(self) -> int:
        """The size of ζ = (y, u)."""
        return int(self.core.shape[1])

    @property
    def steps(self) -> int:
        return len(self.R)

    @property
    def norm_budget(self) -> float:
        """C², or 0 when there is no C* and its multipliers stay 0."""
        return self.norm_bound**2 if math.isfinite(self.norm_bound) else 0.0

    @cached_property
    def dynamics(self) -> Array:
        """The map from (y, u, e) to the next y."""
        return np.hstack([self.core, np.eye(self.rank)])

    @cached_property
    def uncertainty(self) -> Array:
        """β V⁻¹."""
        return self.spread.T @ self.spread

    @property
    def trivial_value(self) -> float:
        """What no model avoids: the cost of the start and of each step's fresh noise."""
        return self.first_cost + self.noise_variance * float(np.einsum("hii->", self.Q))


def relax(
    region: ConfidenceSet, cost: Cost, start: Array, noise_variance: float
) -> tuple[Relaxation, Array]:
    """The relaxation, and the directions (d, k) outside the subspace that Q ties to it."""
    centre = region.estimate.model
    basis, rank = centre.basis, centre.rank
    defect = float(np.linalg.norm(basis.T @ basis - np.eye(rank)))
    basis_error = 4 * defect + 16 * (math.sqrt(centre.dim) + rank) * EPSILON
    split = cache(lambda weight: split_weight(weight, basis, basis_error))
    parts: list[SplitWeight] = [split(weight) for weight in cost.state_weights[1:]]
    coupling = np.zeros((len(parts), rank, max(len(part.stiffness) for part in parts)))
    stiffness = np.zeros_like(coupling[:, 0])
    for step, part in enumerate(parts):
        coupling[step, :, : len(part.stiffness)] = part.coupling
        stiffness[step, : len(part.stiffness)] = part.stiffness
    Q = np.array([part.inside for part in parts])
    R = cost.control_matrices(centre.inputs)
    traces = cost.map_states(lambda weight: weight.trace(centre.dim))[1:]

    energy = float(start @ start) + rank * noise_variance or 1.0
    cost_scale = float(np.abs(Q).max()) or float(np.abs(R).max())
    has_outside = centre.dim > rank
    floor = np.array([part.floor / cost_scale if has_outside else _PROHIBITIVE for part in parts])
    spread = region.spread
    if region.radius < _SMALLEST_BUDGET:
        spread = region.factor.inverse * (_SMALLEST_BUDGET / spectral_norm(region.factor.inverse))
    first = cost.state_weights[0]
    terms = float(np.sqrt(first.diagonal(centre.dim)) @ np.abs(start)) ** 2
    if first.values.ndim < 2:
        terms = first.quadratic(start)
    outside = float(np.sum(remove_span(start, basis) ** 2)) / energy
    problem = Relaxation(
        core=centre.core,
        spread=spread,
        subspace_radius=max(region.subspace_radius * has_outside, _SMALLEST_BUDGET),
        norm_bound=region.norm_bound,
        has_outside=has_outside,
        Q=Q / cost_scale,
        R=R / cost_scale,
        floor=floor,
        coupling=coupling / cost_scale,
        stiffness=stiffness / cost_scale,
        start=start @ basis / math.sqrt(energy),
        outside_start=max(outside, _SMALLEST_BUDGET**2),
        first_cost=first.quadratic(start) / (cost_scale * energy),
        noise_variance=noise_variance / energy,
        offset=noise_variance * float(traces.sum() - np.einsum("hii->", Q)),
        unit=cost_scale * energy,
        cost_scale=cost_scale,
        basis_error=basis_error,
        spread_error=region.factor.error,
        largest=np.array([each.largest_eigenvalue for each in cost.state_weights[1:]]) / cost_scale,
        trivial_error=basis_error
        * (terms + noise_variance * float(traces.sum()))
        / (cost_scale * energy),
    )
    return problem, np.hstack([part.directions for part in dict.fromkeys(parts)]) / math.sqrt(
        cost_scale
    )


# --------------------------------------------------------------------------------------------------
# One Riccati pass that turns multipliers into a lower bound, whoever proposed them.
#
# Multipliers are an array (3, H-1): row 0 is for C2's budget, row 1 C1's and row 2 C*'s. With them
# fixed, the relaxation is an LQR problem in the extended input (u, e). Its value is a lower bound
# whenever every step's Hessian is positive definite, which a Cholesky factorisation decides.
# The searches use this pass; `safe_value` repeats it once with the round-off taken off.


@dataclass(frozen=True, eq=False)
class Certificate:
    """A lower bound `value`, round-off aside, and the extended controller that attains it.

    `penalty` is the weight of ‖e‖², and `outside_penalty` the net weight of the next state's
    energy outside the subspace. `responses[h]` maps y to (y, u, e). `factors[h]` is the lower
    Cholesky factor of the Hessian in (u, e).
    """

    multipliers: Array
    value: float
    penalty: Array
    outside_penalty: Array
    responses: Array
    factors: Array


@dataclass(frozen=True, eq=False)
class Moments:
    """Second moments under a certificate's controller, one entry per step.

    `joint` is that of (y, u, e). The others are E‖spread·ζ‖², E‖ζ‖², and inside the subspace
    E‖e‖² and E‖M_k z + e‖². `coupled` is the outside energy that Q's coupling makes worth having.
    """

    states: Array
    joint: Array
    allowed: Array
    size: Array
    used: Array
    output: Array
    coupled: Array


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The cost with the multipliers' terms: `stages` on (y, u, e), and `arrivals` on the next y.

    `outside_reward[h]` is what the energy outside the subspace earns at step h.
    """

    stages: Array
    arrivals: Array
    penalty: Array
    outside_penalty: Array
    outside_reward: Array


def lagrangian(problem: Relaxation, multipliers: Array) -> Lagrangian | None:
    """None if the multipliers are out of range, or make energy outside the subspace a gain."""
    c2, c1, ball = multipliers
    if not (np.isfinite(multipliers).all() and min(c2.min(), c1.min()) > 0 and ball.min() >= 0):
        return None
    rank, width, steps = problem.rank, problem.width, problem.steps
    penalty = 1 / (1 / c2 + 1 / c1)
    outside_reward = c1 * problem.subspace_radius**2 + ball * problem.norm_budget
    outside_penalty = problem.floor + penalty + ball - np.append(outside_reward[1:], 0.0)
    if outside_penalty.min() <= 0:
        return None

    stages = np.zeros((steps, width + rank, width + rank))
    stages[:, :width, :width] = -c2[:, None, None] * problem.uncertainty
    stages[:, rank:width, rank:width] += problem.R
    diagonals = np.einsum("hii->hi", stages)
    diagonals[:, :width] -= problem.norm_budget * ball[:, None]
    diagonals[:, width:] = penalty[:, None]
    relieved = problem.coupling / (problem.stiffness + outside_penalty[:, None])[:, None, :]
    arrivals = problem.Q + ball[:, None, None] * np.eye(rank) - relieved @ problem.coupling.mT
    return Lagrangian(stages, arrivals, penalty, outside_penalty, outside_reward)


def certify(problem: Relaxation, multipliers: Array) -> Certificate | None:
    """The bound that `multipliers` give, round-off aside, or None if they give none."""
    if (relaxed := lagrangian(problem, multipliers)) is None:
        return None
    rank, width, steps = problem.rank, problem.width, problem.steps
    dynamics, stages, arrivals = problem.dynamics, relaxed.stages, relaxed.arrivals

    solutions = np.empty((steps, width, rank))
    factors = np.empty((steps, width, width))
    to_go = np.zeros((steps + 1, rank, rank))
    for step in reversed(range(steps)):
        hessian = dynamics.T.dot(arrivals[step] + to_go[step + 1]).dot(dynamics)
        hessian += stages[step]
        cross = hessian[rank:, :rank]
        factors[step], solutions[step], failed = dposv(hessian[rank:, rank:], cross, lower=1)
        if failed:
            return None
        schur = hessian[:rank, :rank] - cross.T.dot(solutions[step])
        to_go[step] = 0.5 * (schur + schur.T)
    value = problem.trivial_value + float(
        problem.start @ to_go[0] @ problem.start
        - relaxed.outside_reward[0] * problem.outside_start
        + problem.noise_variance * np.einsum("hii->", to_go[1:])
    )
    if not np.isfinite(value):
        return None
    identity = np.broadcast_to(np.eye(rank), (steps, rank, rank))
    responses = np.concatenate([identity, -solutions], axis=1)
    return Certificate(
        multipliers, value, relaxed.penalty, relaxed.outside_penalty, responses, np.tril(factors)
    )


def propagate(
    problem: Relaxation, certificate: Certificate, dither: Array | None = None
) -> Moments:
    """Run the controller forward. `dither` adds a covariance to (y, u, e) at each step."""
    rank, width, dynamics = problem.rank, problem.width, problem.dynamics
    responses = certificate.responses
    loops = dynamics @ responses
    # The tiny floor keeps the ratios of moments defined after the state has died out.
    floor = 1e-60 * np.eye(rank)
    injected = problem.noise_variance * np.eye(rank) + floor
    states, predicted = np.empty_like(loops), np.zeros_like(loops)
    if dither is not None:
        predicted += dynamics @ dither @ dynamics.T
    state = np.outer(problem.start, problem.start) + floor
    for step, loop in enumerate(loops):
        states[step] = state
        predicted[step] += loop.dot(state).dot(loop.T)
        state = predicted[step] + injected
    joint = responses @ states @ responses.mT
    if dither is not None:
        joint += dither
    pulls = np.einsum("hik,hik->hk", problem.coupling, predicted @ problem.coupling)
    compliance = 1 / (problem.stiffness + certificate.outside_penalty[:, None])
    return Moments(
        states=states,
        joint=joint,
        allowed=np.einsum("hij,ij->h", joint[:, :width, :width], problem.uncertainty),
        size=np.einsum("hii->h", joint[:, :width, :width]),
        used=np.einsum("hii->h", joint[:, width:, width:]),
        output=np.einsum("hii->h", predicted),
        coupled=np.sum(np.maximum(pulls, 0.0) * compliance**2, axis=1),
    )


def budget_excess(
    problem: Relaxation, certificate: Certificate, moments: Moments, outside: Array
) -> Array:
    """Used minus allowed for every budget, which is the bound's gradient in the multipliers.

    `outside` is the energy outside the subspace after each step.
    """
    c2, c1, _ = certificate.multipliers
    before = np.append(problem.outside_start, outside[:-1])
    force = certificate.penalty**2 * (moments.used + outside)
    over_ball = moments.output + outside - problem.norm_budget * (moments.size + before)
    return np.array(
        [
            force / c2**2 - moments.allowed,
            force / c1**2 - problem.subspace_radius**2 * before,
            over_ball * (problem.norm_budget > 0),
        ]
    )


def spend_outside(
    problem: Relaxation, c2: Array, first_c1: float, shares: Array, ball: Array
) -> Array:
    """Multipliers in which C1 takes `shares` of what keeps each outside penalty positive."""
    c1 = [first_c1]
    spare = problem.floor[:-1] + ball[:-1] - problem.norm_budget * ball[1:]
    scales = np.clip(shares, 1e-12, 1 - 1e-9) / problem.subspace_radius**2
    for multiplier, room, scale in zip(c2.tolist(), spare.tolist(), scales.tolist(), strict=False):
        c1.append(max(scale * (room + 1 / (1 / multiplier + 1 / c1[-1])), 1e-150))
    return np.array([c2, c1, ball])
