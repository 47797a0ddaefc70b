"""The search for a good model inside the confidence set, by descent or by random draws."""

import math
from collections import deque

import numpy as np

from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.optimism.relaxation import Relaxation
from lowrank_lqr.algorithm.riccati import riccati_pass
from lowrank_lqr.arrays import EPSILON, Array, clip_norm, extend_basis, orthonormal, spectral_norm
from lowrank_lqr.errors import NumericalError

# --------------------------------------------------------------------------------------------------
# Coordinates on the part of the confidence set that the search for a model explores.


# Few are enough: each call goes on from the last, and `retract` makes any result a member.
_PROJECTION_ITERATIONS = 25


class Coordinates:
    """Models core = centre + D·mixer, on the learned basis extended by `directions`.

    The columns `along` of D act on (Lᵀx, u) and the columns `across` on the extension. C2 and C1
    say that each of those blocks has norm at most 1. `anchor` is a D inside C* as well.

    Each radius is lowered by the round-off of a core, so that a model is a member as it is stored.
    """

    def __init__(self, region: ConfidenceSet, member: Array, directions: Array) -> None:
        estimate, gram = region.estimate.model, region.estimate.gram
        self.basis = extend_basis(estimate.basis, directions)
        rank, size, width = estimate.rank, self.basis.shape[1], len(region.spread)
        self.along, self.across = slice(0, width), slice(width, None)
        self.centre = np.zeros((size, size + estimate.inputs))
        self.mixer = np.zeros((size + estimate.inputs, size + estimate.inputs))
        columns = np.r_[:rank, size : size + estimate.inputs]
        self.centre[:rank, columns] = estimate.core
        kept = 1 - 16 * len(self.mixer) * EPSILON
        blur = (1 - kept) * float(np.linalg.norm(estimate.core * np.sqrt(gram.diagonal())))
        along = kept - region.factor.error - blur / math.sqrt(region.beta) if region.beta else 0.0
        self.mixer[:width, columns] = max(along, 0.0) * region.spread
        self.mixer[width:, rank:size] = kept * region.subspace_radius * np.eye(size - rank)
        self.anchor = self.embed(member)
        self.norm_bound = (kept - region.factor.error) * region.norm_bound
        self._anchor_norm = spectral_norm(self.core(self.anchor))
        self._pressure = np.zeros_like(self.centre)

    def embed(self, offset: Array) -> Array:
        """The D of a model on the learned subspace."""
        point = np.zeros_like(self.centre)
        point[: offset.shape[0], : offset.shape[1]] = offset
        return point

    def core(self, point: Array) -> Array:
        return self.centre + point @ self.mixer

    def model(self, point: Array) -> Model:
        return Model(self.basis, self.core(point))

    def clip(self, point: Array) -> Array:
        """The nearest point of C1 ∩ C2."""
        return np.hstack([clip_norm(point[:, block], 1.0) for block in (self.along, self.across)])

    def exceeds_ball(self, point: Array) -> bool:
        core = self.core(point)
        # Frobenius's norm is far cheaper, and often settles it.
        within = np.vdot(core, core) ** 0.5 <= self.norm_bound
        return not within and spectral_norm(core) > self.norm_bound

    def retract(self, point: Array) -> Array:
        """Move a point of C1 ∩ C2 toward the anchor until it is in C* too."""
        if not self.exceeds_ball(point):
            return point
        # The norm is convex on the segment, so every secant estimate is on the safe side.
        outer, inner, inner_norm = spectral_norm(self.core(point)), self.anchor, self._anchor_norm
        for _ in range(3):
            if inner_norm >= self.norm_bound:
                break
            inner = inner + (point - inner) * (self.norm_bound - inner_norm) / (outer - inner_norm)
            inner_norm = spectral_norm(self.core(inner))
        return inner

    def project(self, target: Array, steps: Array) -> Array:
        """A member near the projection of `target`, in the metric 1/`steps` on D's columns.

        Where C* binds, this runs an accelerated ascent on C*'s multiplier, which it keeps for the
        next call.
        """
        point = self.clip(target)
        if not self.exceeds_ball(point):
            return point
        stiffness = spectral_norm(np.sqrt(steps)[:, None] * self.mixer) ** 2
        if stiffness == 0:
            return self.anchor
        pressure = ahead = self._pressure
        for iteration in range(_PROJECTION_ITERATIONS):
            point = self.clip(target - steps * (ahead @ self.mixer.T))
            pushed = self.core(point) + stiffness * ahead
            update = (pushed - clip_norm(pushed, self.norm_bound)) / stiffness
            ahead, pressure = update + iteration / (iteration + 3) * (update - pressure), update
        self._pressure = pressure
        return self.retract(point)


# --------------------------------------------------------------------------------------------------
# J*(M) and its gradient, for cores on one basis.


class Objective:
    """J*_1 from `start`, without the cost of the noise outside `basis`, which no core changes."""

    def __init__(self, basis: Array, inputs: int, cost: Cost, start: Array, noise: float) -> None:
        self._Q = cost.map_states(lambda weight: weight.compress(basis))
        self._R = cost.control_matrices(inputs)
        inside = start @ basis
        self._start, self._noise = np.outer(inside, inside), noise * np.eye(len(inside))
        self._fixed = cost.state_weights[0].quadratic(start) + np.sum(self._Q[1:] * self._noise)

    def _value(self, excess: Array) -> Array:
        later = excess[1:].sum(axis=0)
        return np.asarray(
            self._fixed + np.sum(excess[0] * self._start + later * self._noise, (-2, -1))
        )

    def values(self, cores: Array) -> Array:
        """The value of each core in a stack; infinite for one that overflows."""
        try:
            return self._value(riccati_pass(cores, self._Q, self._R)[1])
        except NumericalError:
            if len(cores) == 1:
                return np.array([math.inf])
            return np.concatenate([self.values(core[None]) for core in cores])

    def value_and_gradient(self, core: Array) -> tuple[float, Array]:
        """The value, and ∇J = 2 Σ_h Ψ_{h+1} M E[z_h z_hᵀ]."""
        gains, excess = riccati_pass(core, self._Q, self._R)
        rank = len(core)
        loops = core[:, :rank] + core[:, rank:] @ gains
        state, crosses = self._start, np.empty_like(loops)
        for step, loop in enumerate(loops):
            crosses[step] = cross = loop.dot(state)
            state = cross.dot(loop.T) + self._noise
        pulls = 2 * (self._Q + excess)[1:] @ crosses
        gradient = np.hstack([pulls.sum(axis=0), (pulls @ gains.mT).sum(axis=0)])
        return float(self._value(excess)), gradient


# --------------------------------------------------------------------------------------------------
# Find a model well inside the set, or prove that there is none.
#
# C1 and C2 always hold M_k, and compressing a member to the subspace keeps it a member. So the set
# is empty exactly when min ‖core + D·spread‖ over ‖D‖ ≤ 1 exceeds C.


# Only a set that C* barely touches needs so many, and the step then says that it is undecided.
_MAX_ITERATIONS = 3000


def _onto_nuclear_ball(matrix: Array) -> Array:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    level = max(float(np.max((np.cumsum(values) - 1) / np.arange(1, len(values) + 1))), 0.0)
    return np.asarray((left * np.maximum(values - level, 0.0)) @ right)


def find_interior(region: ConfidenceSet) -> tuple[Array | None, float]:
    """A member's D, or None; and a proved lower bound on ‖M‖ over C2.

    It minimises the norm until the answer is clear, by Chambolle and Pock, "A first-order
    primal-dual algorithm for convex problems with applications to imaging" (2011).
    Any Y of nuclear norm at most 1 proves ‖M‖ ≥ ⟨Y, core⟩ - ‖Y·spreadᵀ‖_* on C2.
    """
    core, spread, bound = region.estimate.model.core, region.spread, region.norm_bound
    radius, upper = region.radius, spectral_norm(core)
    best = offset = witness = np.zeros_like(core)
    lower = max(upper - radius, 0.0)
    for _ in range(_MAX_ITERATIONS):
        if lower > bound or bound - upper >= 0.25 * (upper - lower):
            break
        moved = clip_norm(offset - witness @ spread.T / radius, 1.0)
        witness = _onto_nuclear_ball(
            witness + 0.95 * (core + (2 * moved - offset) @ spread) / radius
        )
        offset = moved
        if (norm := spectral_norm(core + offset @ spread)) < upper:
            best, upper = offset, norm
        lower = max(
            lower, float(np.vdot(witness, core) - np.linalg.norm(witness @ spread.T, "nuc"))
        )
    return best if upper <= bound * (1 + 1e-12) else None, lower


# --------------------------------------------------------------------------------------------------
# The paper's optimistic step: draw models from the set and keep the cheapest.


# The value matrices of one batch of draws take about 32 MB.
_BATCH_ENTRIES = 4_000_000


def _extreme_points(rng: np.random.Generator, count: int, rows: int, columns: int) -> Array:
    """Uniform matrices whose singular values are all 1."""
    tall = orthonormal(rng, count, max(rows, columns), min(rows, columns))
    return tall if rows >= columns else tall.mT


def random_search(
    chart: Coordinates, objective: Objective, horizon: int, draws: int, rng: np.random.Generator
) -> Array:
    """The best of the anchor and `draws` extreme points of C1 ∩ C2, each pulled into C*.

    The paper does not say how it draws. Extreme points spread J* the most, so they serve the
    search best.
    """
    best, least = chart.anchor, float(objective.values(chart.core(chart.anchor)[None])[0])
    batch = max(1, _BATCH_ENTRIES // (horizon * best.size))
    for done in range(0, draws, batch):
        count = min(batch, draws - done)
        blocks = [best[:, block].shape for block in (chart.along, chart.across)]
        drawn = np.concatenate([_extreme_points(rng, count, *shape) for shape in blocks], axis=2)
        points = np.array([chart.retract(point) for point in drawn])
        values = objective.values(chart.core(points))
        if values.min() < least:
            best, least = points[values.argmin()], float(values.min())
    return best


# --------------------------------------------------------------------------------------------------
# From the relaxation's moments to a good model inside the set.


# These decide only how cheap a member is found, which the step's gap reports.
_MAX_STEPS = 60
# The descent ends once this many steps have together gained no more than their tolerance.
_PATIENCE = 8
# A step of many times the set's radius lands on the extreme point that Frank-Wolfe would take.
_LONGEST = 300.0
# Where C* binds the projection is approximate, and is good only from about a diameter away.
_LONGEST_ON_BALL = 2.0


def fit_moments(problem: Relaxation, joint: Array) -> Array:
    """The D whose error D·spread·ζ best explains the relaxation's e, by least squares."""
    width, total = problem.width, joint.sum(axis=0)
    gram = problem.spread @ total[:width, :width] @ problem.spread.T
    gram += (1e-10 * np.trace(gram) + 1e-300) * np.eye(width)
    return np.asarray(np.linalg.solve(gram, problem.spread @ total[:width, width:]).T)


def descend(
    chart: Coordinates, objective: Objective, guess: Array | None, tolerance: float
) -> Array:
    """Projected gradient descent from the better of the anchor and `guess`.

    Each block of the gradient is scaled to unit norm. A long step is then Frank-Wolfe's, which
    suits an optimum on the boundary, and a short one suits an optimum inside.
    """

    def evaluate(point: Array) -> tuple[float, Array]:
        try:
            value, gradient = objective.value_and_gradient(chart.core(point))
        except NumericalError:
            return math.inf, np.zeros_like(point)
        return value, gradient @ chart.mixer.T

    point = chart.anchor
    value, gradient = evaluate(point)
    if guess is not None and np.isfinite(guess).all():
        fitted = chart.retract(chart.clip(chart.embed(guess)))
        if (result := evaluate(fitted))[0] < value:
            point, (value, gradient) = fitted, result

    length, stalls, recent = _LONGEST, 0, deque([value], maxlen=_PATIENCE)
    for _ in range(_MAX_STEPS):
        steps = np.empty(point.shape[1])
        for block in (chart.along, chart.across):
            steps[block] = 1 / (np.linalg.norm(gradient[:, block]) + 1e-12 * value + 1e-150)
        if length > _LONGEST_ON_BALL and chart.exceeds_ball(
            chart.clip(point - length * steps * gradient)
        ):
            length = _LONGEST_ON_BALL
        trial = chart.project(point - length * steps * gradient, length * steps)
        promised = float(np.vdot(gradient, point - trial))
        trial_value, trial_gradient = evaluate(trial)
        gained = value - trial_value
        if gained > 0:
            point, value, gradient = trial, trial_value, trial_gradient
        sound = promised > 0 and gained >= 0.3 * promised
        small = abs(promised) <= tolerance * value
        stalls = stalls + 1 if small else 0
        if stalls >= (1 if sound and length >= 1 else 3):
            break
        recent.append(value)
        if len(recent) == recent.maxlen and recent[0] - value <= _PATIENCE * tolerance * value:
            break
        length = min(2 * length, _LONGEST) if sound else min(length / 4, 4.0)
    return point
