"""Lemmas B3 to B7: what an affine policy can do on every plant near the estimate.

Its responses on the estimate bound its states. Replayed with the error bounds, they give its
moments, and from those and the cost's curvature comes a bound on its regret.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.cost import Cost, Weight
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.riccati import Plan
from lowrank_lqr.arrays import Array, remove_span, spectral_norm, symmetric_power
from lowrank_lqr.extensions.regret_certificate.uncertainty import MAX_CONDITION, ErrorBounds


@dataclass(frozen=True, eq=False)
class _Response:
    """ζ_h = (Lᵀx_h, u_h) as an affine function of the disturbances of the h states before.

    `mean` (p,) is its value without them. `inside` (p, h, m) acts on their parts along L, and
    `outside` (p, h, ·) on orthonormal coordinates of their parts across it.
    """

    mean: Array
    inside: Array
    outside: Array


def _triangle(tall: Array) -> Array:
    """A matrix with the same Gram matrix, and no more rows than columns."""
    return np.asarray(np.linalg.qr(tall, mode="r"))


def _responses(model: Model, policy: Policy, start: Array) -> Iterator[_Response]:
    """The response at each of the H-1 steps that have a control."""
    L, rank, width = model.basis, model.rank, model.rank + model.inputs
    along = policy.core_gains @ (policy.basis.T @ L)
    beyond = remove_span(policy.basis, L)
    across = _triangle(_triangle(beyond) @ policy.core_gains.mT).mT
    # Column 0 is the mean, and a block of columns follows for each disturbance.
    block = rank + across.shape[2]
    state = (start @ L)[:, None]
    for step, gain in enumerate(along):
        control = gain @ state
        control[:, 0] += policy.offsets[step]
        if step:
            control[:, state.shape[1] - across.shape[2] :] += across[step]
        else:
            control[:, 0] += policy.core_gains[0] @ (start @ beyond)
        both = np.vstack([state, control])
        blocks = both[:, 1:].reshape(width, step, block)
        yield _Response(both[:, 0], blocks[..., :rank], blocks[..., rank:])
        state = np.hstack([model.core @ both, np.eye(rank, block)])


def longest_pair(
    model: Model, policy: Policy, start: Array, noise_bound: float, error: float
) -> float:
    """Lemma B7: a bound on every ‖(x, u)‖ of `policy`, on any plant within `error` of `model`."""
    pushes, longest = np.zeros(len(policy.offsets)), 0.0
    outside = float(np.linalg.norm(remove_span(start, model.basis)))
    with np.errstate(over="ignore", invalid="ignore"):
        for step, response in enumerate(_responses(model, policy, start)):
            blocks = np.concatenate([response.inside, response.outside], axis=2)
            if not np.isfinite(blocks).all():
                return math.inf
            pushed = np.linalg.norm(blocks, 2, axis=(0, 2)) @ pushes[:step]
            length = float(np.hypot(np.linalg.norm(response.mean) + pushed, outside))
            if not length < math.inf:
                return math.inf
            pushes[step] = outside = noise_bound + error * length
            longest = max(longest, length)
    return longest


def guard_is_idle(
    decision: Decision, model: Model, start: Array, noise_bound: float, error: float = 0.0
) -> bool:
    """Whether no noise within `noise_bound` fires the guard on a plant `error` from `model`."""
    if decision.guard == math.inf:
        return True
    return longest_pair(model, decision.policy, start, noise_bound, error) < decision.guard


def sure_lengths(decision: Decision, start: Array, constants: Constants) -> tuple[Array, Array]:
    """Lemma B7 without a model: bounds (H-1,) on ‖u‖ and ‖(x, u)‖, whatever the guard does.

    The guard cannot fire if the second stay below it.
    """
    policy, guard, state = decision.policy, decision.guard, float(np.linalg.norm(start))
    gains = np.linalg.svd(policy.core_gains, compute_uv=False).max(axis=1, initial=0.0)
    controls, pairs = np.linalg.norm(policy.offsets, axis=1), np.empty(len(gains))
    for step, gain in enumerate(gains):
        controls[step] = np.fmin(controls[step] + gain * state, guard)
        pairs[step] = min(math.hypot(state, controls[step]), max(guard, state))
        state = constants.norm_bound * pairs[step] + constants.noise_bound
    return controls, pairs


# --------------------------------------------------------------------------------------------------
# A past policy replayed on the estimate, and how far the plant can stray from that: Lemma B3.


@dataclass(frozen=True, eq=False)
class Replay:
    """One row a step. `moments` (H-1, p, p) is E ζζᵀ on the estimate, with ζ = (Lᵀx, u).

    The others (H-1,) bound root mean squares on the plant. `error`, `error_inside` and
    `error_outside` are those of Δz, LᵀΔz and (I-P)Δz. Each drift is that of a linear function of
    ζ, less its value on the estimate: the prediction Θζ, the control, and the mistake u - K̂x.
    """

    moments: Array
    error: Array
    error_inside: Array
    error_outside: Array
    prediction_drift: Array
    control_drift: Array
    mistake_drift: Array


def root_mean_square(matrix: Array, moments: Array) -> Array:
    """sqrt(E‖F ζ‖²) for one F and E ζζᵀ, or for stacks of them."""
    return np.asarray(np.sqrt(np.maximum(np.sum(matrix @ moments * matrix, axis=(-2, -1)), 0.0)))


def replay(radii: ErrorBounds, plan: Plan, policy: Policy, start: Array) -> Replay:
    """`plan` is the estimate's optimal controller."""
    model, steps = radii.model, len(policy.offsets)
    rank, width = model.core.shape
    controls = np.eye(width)[rank:]
    groups = np.cumsum([0, width, rank, model.inputs])
    moments, drifts = np.empty((steps, width, width)), np.empty((steps, 4))
    error, inside, outside = np.zeros((3, steps))
    unseen = float(np.linalg.norm(remove_span(start, model.basis)))
    for step, response in enumerate(_responses(model, policy, start)):
        mistake = np.hstack([-plan.core_gains[step], controls[:, rank:]])
        readout = np.vstack([radii.whiten, model.core, controls, mistake])
        moments[step], drifts[step] = np.outer(response.mean, response.mean), 0.0
        for blocks, pushes in ((response.inside, inside), (response.outside, outside)):
            columns = blocks.reshape(width, -1)
            moments[step] += radii.noise_variance * columns @ columns.T
            squares = (
                ((readout @ columns) ** 2).reshape(len(readout), *blocks.shape[1:]).sum(axis=2)
            )
            drifts[step] += np.sqrt(np.add.reduceat(squares, groups)) @ pushes[:step]
        seen = root_mean_square(radii.whiten, moments[step]) + drifts[step, 0]
        error[step] = radii.all_rows * seen + radii.across * unseen
        inside[step] = radii.own_rows * seen + radii.across * unseen
        outside[step] = radii.all_rows * seen + radii.tilt * radii.across * unseen
        unseen = math.hypot(math.sqrt(rank * radii.noise_variance), outside[step])
    return Replay(moments, error, inside, outside, *drifts.T[1:])


# --------------------------------------------------------------------------------------------------
# What a departure from the optimal trajectory must cost, on every plant in the set: Lemma B5.


# The share of a step's curvature in the state that goes to the step before. Any in [0, 1) is valid.
_PASSED_ON = 0.6
# Any share in Young's inequality is valid, so the best of these is taken, down to 2⁻¹².
_YOUNG = 0.5 ** np.arange(0, 12, 0.5)[:, None, None]


def _coupling(weight: Weight, basis: Array) -> float:
    """χ = ‖(I-P) Q L‖."""
    return spectral_norm(remove_span(weight.apply(basis), basis))


def _firmest(candidates: Array) -> Array:
    """The matrix of the largest determinant among the definite ones, or else the first."""
    values = np.linalg.eigvalsh(candidates)
    volumes = np.log(values, out=np.full_like(values, -np.inf), where=values > 0).sum(axis=1)
    return np.asarray(candidates[np.argmax(volumes)])


def curvature(radii: ErrorBounds, cost: Cost) -> tuple[Array, Array] | None:
    """Ω^x (H-1, p, m) and Ω^u (H-1, p, inputs), or None if the data prove no curvature.

    A departure whose learned coordinates are Ω^x_h v_h + Ω^u_h v'_h costs at least Σ‖(v, v')‖².
    """
    if radii.tilt >= 1:
        return None
    L, core = radii.model.basis, radii.model.core
    rank, width = core.shape

    def least_weight(weight: Weight) -> Array:
        tilted = weight.compress(L) - 2 * _coupling(weight, L) * radii.slope * np.eye(rank)
        return _firmest(np.array([weight.smallest_eigenvalue * np.eye(rank), tilted]))

    Q, R = cost.map_states(least_weight), cost.control_matrices(radii.model.inputs)
    by_state, by_control = np.zeros((len(R), width, rank)), np.zeros((len(R), width, width - rank))
    later = Q[-1]
    for step in reversed(range(len(R))):
        lost = (1 / _YOUNG - 1) * spectral_norm(later) * radii.core_error**2 * np.eye(width)
        kept = block_diag(Q[step], R[step]) + (1 - _YOUNG) * (core.T @ later @ core) - lost
        # No departure moves the start, so the first step needs curvature in the control alone.
        free = np.s_[:] if step else np.s_[rank:]
        form = _firmest(kept[:, free, free])
        if not np.linalg.eigvalsh(form)[0] * MAX_CONDITION > np.trace(form):
            return None
        control_form = form[rank - width :, rank - width :]
        by_control[step, rank:] = symmetric_power(control_form, -0.5)
        if step:
            lift = np.vstack([np.eye(rank), -np.linalg.solve(control_form, form[rank:, :rank])])
            state_form = lift.T @ form @ lift
            later = _PASSED_ON * state_form
            by_state[step] = lift @ symmetric_power(state_form - later, -0.5)
    return by_state, by_control


# --------------------------------------------------------------------------------------------------
# The regret of many episodes at once, from their residuals in the Riccati equation: Lemma B6.


def _norms(stack: Array) -> Array:
    return np.asarray(np.linalg.matrix_norm(stack, ord=2))


class Residual:
    """The residual as one block Ω of the curvature sees it: `directions` is (H-1, p, ·)."""

    def __init__(self, radii: ErrorBounds, plan: Plan, directions: Array) -> None:
        model, cost, seen = radii.model, plan.cost, directions.mT
        L, core, slope = model.basis, model.core, radii.slope
        values = (cost.map_states(lambda weight: weight.compress(L)) + plan.core_excess)[1:]
        couplings = cost.map_states(lambda weight: _coupling(weight, L))[1:]
        largest = cost.map_states(lambda weight: weight.largest_eigenvalue)[1:]
        R = cost.control_matrices(model.inputs)
        identities = np.broadcast_to(np.eye(model.inputs), R.shape)
        mistake = np.concatenate([-plan.core_gains, identities], axis=2)
        per_mistake = seen @ mistake.mT @ (R + model.actuation.T @ values @ model.actuation)

        self._core, self._pull = core, values @ core
        self._nominal = per_mistake @ mistake
        self._spread = radii.own_rows * radii.whiten @ directions
        self._widths = np.linalg.svd(self._spread, compute_uv=False)[:, : model.rank] ** 2

        along, sizes = _norms(self._spread), _norms(values)
        across = radii.across * slope * _norms(directions[:, : model.rank])
        moved = _norms(core @ directions) + along + across
        self._per_mistake = _norms(per_mistake)
        self._per_drift = along * sizes
        self._per_prediction = across * sizes + slope * moved * couplings
        self._per_outside = moved * (couplings + slope * largest)
        self._per_inside = _norms(self._pull @ directions) + (along + across) * sizes
        self._per_inside += slope * moved * couplings

    def remainder(self, replay: Replay) -> float:
        """Σ_h ρ_h² of one episode: all that `bound` does not treat exactly."""
        predictions = root_mean_square(self._core, replay.moments) + replay.prediction_drift
        rest = (
            self._per_mistake * replay.mistake_drift
            + self._per_drift * replay.prediction_drift
            + self._per_prediction * predictions
            + self._per_inside * replay.error_inside
            + self._per_outside * replay.error_outside
        )
        return float(rest @ rest)

    def bound(self, moments: Array, remainder: float) -> float:
        """This block's share of the regret of episodes whose moments and remainders are summed.

        One plant underlies them all, so its error cannot add to the mistakes of each.
        """
        weighted = self._nominal @ moments
        nominal = max(np.vdot(weighted, self._nominal), 0.0)
        cross = np.linalg.norm((self._spread @ weighted @ self._pull.mT).sum(axis=0), "nuc")
        pulls = np.linalg.eigvalsh(self._pull @ moments @ self._pull.mT)[:, ::-1]
        errors = np.vdot(self._widths, np.abs(pulls[:, : self._widths.shape[1]]))
        return float((np.sqrt(nominal + 2 * cross + errors) + np.sqrt(remainder)) ** 2)
