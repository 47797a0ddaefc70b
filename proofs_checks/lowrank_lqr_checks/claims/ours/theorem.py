"""The lemmas of docs/extensions/theorem.md."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.confidence import ConfidenceSet
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model, policy_cost
from lowrank_lqr.algorithm.optimism.step import optimistic_step
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, spectral_norm, symmetric_power
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.regret_certificate.closed_loop import root_mean_square
from lowrank_lqr.extensions.theorem import Theorem, certified_gap, probing_policy
from lowrank_lqr.validation import (
    as_dynamics,
    as_matrix,
    as_nonnegative,
    as_probability,
    as_vector,
    require_shape,
    require_type,
)
from lowrank_lqr_checks.claims.check import (
    Check,
    HypothesisUnmet,
    all_of,
    as_cost,
    at_most,
    conditional,
    require_dense,
    round_off,
    tightest,
)
from lowrank_lqr_checks.claims.known_run import KnownRun, regressors
from lowrank_lqr_checks.claims.ours.dense import (
    A_PRIORI,
    Dense,
    assume,
    assume_bounded,
    second_moments,
)
from lowrank_lqr_checks.claims.paper.assumptions import longest
from lowrank_lqr_checks.claims.paper.control import largest_norm

# --------------------------------------------------------------------------------------------------
# Lemmas R1, R2 and R10: what optimal and guarded gains do within a norm bound C.


def _theorem(cost: Cost, plant: Model, constants: Constants, rank: int, delta: float) -> Theorem:
    try:
        return Theorem(cost, rank=rank, inputs=plant.inputs, constants=constants, delta=delta)
    except InputError as error:
        raise HypothesisUnmet(str(error)) from None


def _require_pair(plant: Model, model: Model, cost: Cost) -> None:
    for name, each in (("model", model), ("plant", plant)):
        require_type(each, name, Model, "build one with Model.from_matrices(A, B)")
    if (plant.dim, plant.inputs) != (model.dim, model.inputs):
        raise InputError("plant and model must have the same numbers of states and of inputs")
    require_dense(as_cost(cost, plant.dim, plant.inputs).horizon, plant.dim, plant.dim)


def _least_constants(plant: Model, model: Model, cost: Cost, drives: Array) -> Theorem:
    """Those of the least C and C_w, for the start and the noise in `drives`. λ and δ are unused."""
    lengths = np.linalg.norm(drives, axis=1)
    assume(lengths.max() <= 1 + round_off(8, 1), "the start and the noise must have norm at most 1")
    C, C_w = max(plant.norm(), model.norm(), 1.0), min(lengths[1:].max(initial=0.0), 1.0)
    constants = Constants(noise_bound=C_w, start_eigenvalue=1, norm_bound=C)
    return _theorem(cost, plant, constants, rank=1, delta=0.5)


def _roll(plant: Model, decision: Decision, start: Array, noise: Array) -> tuple[Array, Array]:
    states, controls = [start], []
    for step, push in enumerate(noise):
        controls.append(decision.act(step, states[-1]))
        states.append(plant.predict(states[-1], controls[-1]) + push)
    return np.array(states), np.array(controls)


@conditional
def repair_1(model: Model, cost: Cost) -> Check:
    """Lemma R1: ‖Ψ_h‖ ≤ ψ, and the optimal loop takes no x to a z longer than γ‖x‖.

    Parameters
    ----------
    model : Model
        M. C is its norm, or 1 if that is more.
    cost : Cost

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    _require_pair(model, model, cost)
    theorem = _least_constants(model, model, cost, np.zeros((1, 1)))
    plan, M = solve_model(model, cost), model.dense()
    # One map from x to z for each step at which the loop may have started.
    maps, stretch = np.empty((0, model.dim, model.dim)), 0.0
    for K in plan.gains:
        pairs = np.vstack([np.eye(model.dim), K]) @ np.concatenate([maps, [np.eye(model.dim)]])
        maps = M @ pairs
        stretch = max(stretch, largest_norm(pairs), largest_norm(maps))
    share = round_off(cost.horizon * model.dim, 1)
    psi, gamma = theorem.value_bound, theorem.amplification
    return all_of(
        at_most(largest_norm(plan.value_matrices), psi, "‖Ψ_h‖ ≤ ψ", share * psi),
        at_most(stretch, gamma, "‖z_j‖ ≤ γ‖x‖", share * gamma),
    )


@conditional
def repair_2(plant: Model, model: Model, cost: Cost, x1: ArrayLike, noise: ArrayLike) -> Check:
    """Lemma R2: the guard bounds ‖z‖, and the cost of a wrong model is bounded by its errors Ξ.

    Parameters
    ----------
    plant, model : Model
        M*, and the model whose gains are played. C is the largest of their norms and 1.
    cost : Cost
    x1 : array_like, (d,)
        The start, of norm at most 1.
    noise : array_like, (H-1, d)
        One episode's w. The longest gives C_w.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    _require_pair(plant, model, cost)
    start, pushes = as_vector(x1, "x1", plant.dim), as_matrix(noise, "noise")
    require_shape(pushes, "noise", (cost.horizon - 1, plant.dim), "H-1, d")
    theorem = _least_constants(plant, model, cost, np.vstack([start, pushes]))
    psi, gamma, policy = theorem.value_bound, theorem.amplification, solve_model(model, cost).policy
    # No probe is played, so its share of b is not granted.
    b = theorem.drive - 1
    states, controls = _roll(plant, Decision(policy, "control", guard=theorem.guard), start, pushes)
    paid = cost.realized(states, controls)
    excess = paid - cost.realized(*_roll(model, Decision(policy, "control"), start, pushes))
    errors = plant.predict(states[:-1], controls) - model.predict(states[:-1], controls)
    Xi = float(np.linalg.norm(errors, axis=1).sum())

    wanted = np.hstack([states[:-1], np.einsum("hij,hj->hi", policy.gains, states[:-1])])
    lengths = np.linalg.norm(wanted, axis=1)
    fired = np.cumsum(lengths > theorem.guard)
    first = lengths[np.append(True, fired[:-1] == 0)].max()
    reached = max(longest(np.hstack([states[:-1], controls])), longest(states))
    share = round_off(cost.horizon * plant.dim, 1)
    bound = 2 * psi * b * Xi + 9 * psi * (gamma * Xi) ** 2
    return all_of(
        at_most(reached, theorem.state_bound, "‖z‖ ≤ Z", share * reached),
        at_most(first, gamma * (b + Xi), "‖z‖ ≤ γ(b + Ξ) until the guard fires", share * first),
        at_most(excess, bound, "the excess cost ≤ 2ψbΞ + 9ψγ²Ξ²", share * paid),
    )


@conditional
def repair_10(plant: Model, model: Model, cost: Cost, x1: ArrayLike) -> Check:
    """Lemma R10, without noise: Ψ and K are Lipschitz in M, and the regret is quadratic in it.

    Parameters
    ----------
    plant, model : Model
        M*, and the model whose gains are played. C is the largest of their norms and 1.
    cost : Cost
    x1 : array_like, (d,)
        The start, of norm at most 1.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    _require_pair(plant, model, cost)
    start = as_vector(x1, "x1", plant.dim)
    theorem = _least_constants(plant, model, cost, start[None])
    best, plan = solve_model(plant, cost), solve_model(model, cost)
    psi, gamma, H = theorem.value_bound, theorem.amplification, cost.horizon
    eta = spectral_norm(plant.dense() - model.dense())
    guarded = Decision(plan.policy, "control", guard=theorem.guard)
    states, controls = _roll(plant, guarded, start, np.zeros((H - 1, plant.dim)))
    regret = cost.realized(states, controls) - best.expected_cost(start)
    mistakes = math.fsum((controls - np.einsum("hij,hj->hi", best.gains, states[:-1])).ravel() ** 2)
    values, gains = (
        largest_norm(plan.value_matrices - best.value_matrices),
        largest_norm(plan.gains - best.gains),
    )
    slack = round_off(H * plant.dim, (1 + psi) * theorem.state_bound**2)
    return all_of(
        at_most(regret, psi * mistakes, "regret ≤ ψ Σ‖u - K*x‖²", slack),
        at_most(values, 2 * H * psi * gamma**2 * eta, f"{A_PRIORI}‖Ψ - Ψ*‖ ≤ 2Hψγ²η", slack),
        at_most(gains, 2 * H * gamma**5 * eta, f"{A_PRIORI}‖K - K*‖ ≤ 2Hγ⁵η", slack),
        at_most(regret, theorem.sensitivity * eta**2, f"{A_PRIORI}regret ≤ Γη²", slack),
    )


# --------------------------------------------------------------------------------------------------
# Lemmas R4 to R7: the subspace, the set and the noise's variance, before episode k.


class _Guarded(Dense):
    """A run that meets the theorem's hypotheses, with its constants and the radii of C_k."""

    def __init__(self, run: KnownRun, delta: float) -> None:
        delta = as_probability(delta, "delta")
        assume_bounded(run, 1.0)
        self.theorem = _theorem(run.cost, run.plant, run.constants, run.plant.rank, delta)
        guarded = longest(regressors(run)) <= self.theorem.state_bound
        assume(guarded, "some ‖z‖ exceeds Z, so the run had no guard")
        super().__init__(run)
        self.radii = self.theorem.radii(self.k)

    def true_gram(self) -> Array:
        """T_k."""
        inside = self.Z - self.Pi @ self.Z
        gram = self.L_true @ self.L_true.T + inside @ inside.T
        return np.asarray(gram + self.theorem.horizon * self.k * self.Pi)


@conditional
def repair_4(run: KnownRun, delta: float) -> Check:
    """Lemma R4: ‖P - P*‖ ≤ √2 ‖Y‖_F / g ≤ τ_k, and little energy lies outside P.

    S is the sum of μμᵀ over the columns of X, with μ a start's P*x or a later state's M*z.

    Parameters
    ----------
    run : KnownRun
        The episodes before k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    dense, plant, H = _Guarded(run, delta), run.plant, run.cost.horizon
    later = plant.predict(run.states[:, :-2], run.controls[:, :-1])
    starts = run.states[:, :1] @ plant.basis @ plant.basis.T
    means = np.concatenate([starts, later], axis=1).reshape(-1, plant.dim)
    X, S = dense.Z[: plant.dim], means.T @ means
    Y = X @ X.T - S - len(later) * (H - 2) * run.noise_variance * np.eye(plant.dim)
    gap = float(np.linalg.eigvalsh(plant.basis.T @ S @ plant.basis)[0])
    assume(gap > round_off(plant.dim, np.trace(S)), "the states do not yet span the subspace")
    missed, most = float(np.linalg.norm(dense.outside @ dense.Z)), run.constants.noise_bound
    turn = math.sqrt(2) * float(np.linalg.norm(Y)) / gap
    tau = dense.radii.subspace_radius / dense.radii.norm_bound
    return all_of(
        dense.at_most(dense.tilt, turn, "‖P - P*‖ ≤ √2 ‖Y‖_F / g"),
        dense.at_most(missed, most * math.sqrt(H * dense.k), "‖(I-P)X‖_F ≤ C_w sqrt(Hk)"),
        dense.at_most(dense.tilt, tau, f"{A_PRIORI}‖P - P*‖ ≤ τ"),
    )


@conditional
def repair_5(run: KnownRun, delta: float) -> Check:
    """Lemma R5: the error of M_k splits into the tilt, the ridge and the noise, so M* is in C_k.

    Parameters
    ----------
    run : KnownRun
        The episodes before k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    dense = _Guarded(run, delta)
    tilt, Z, W, C = dense.tilt, dense.Z, dense.W, dense.radii.norm_bound
    along, noise = dense.along(dense.error), spectral_norm(dense.whitened_noise())
    terms = C * (tilt * (spectral_norm(dense.F) + spectral_norm(dense.outside @ Z)) + 1) + noise
    inside, stray = dense.L_true.T @ Z, dense.Pi @ Z
    fixed = W @ inside.T @ symmetric_power(np.eye(len(inside)) + inside @ inside.T, -0.5)
    split = spectral_norm(fixed) * (1 + tilt * spectral_norm(stray))
    split += tilt * spectral_norm(W @ stray.T)
    return all_of(
        dense.at_most(dense.across(dense.error), C * tilt, "‖Δ(I - P)‖ ≤ C‖P - P*‖"),
        dense.at_most(along, terms, "‖ΔV^½‖ ≤ its four terms"),
        dense.at_most(noise, split, "‖N‖ ≤ its parts in and outside the true subspace"),
        dense.at_most(along, math.sqrt(dense.radii.beta), f"{A_PRIORI}‖ΔV^½‖ ≤ √β"),
    )


@conditional
def repair_6(run: KnownRun, A: ArrayLike, B: ArrayLike, delta: float) -> Check:
    """Lemma R6: a member of C_k is near M* in the matrix T_k, which does not depend on P.

    Parameters
    ----------
    run : KnownRun
        The episodes before k.
    A, B : array_like, (d, d) and (d, inputs)
        The member.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    M, dense = np.hstack(as_dynamics(A, B)), _Guarded(run, delta)
    require_shape(M, "[A B]", dense.error.shape, "as the run's plant")
    radii, steps = dense.radii, run.cost.horizon * dense.k
    offset, error = M - dense.estimate.model.dense(), M - run.plant.dense()
    assume(
        dense.at_most(spectral_norm(M), radii.norm_bound, "")
        and dense.along(offset) ** 2 <= radii.beta
        and dense.across(offset) <= radii.subspace_radius,
        "[A B] is not in C_k",
    )
    stray, turned = spectral_norm(error @ dense.Pi), radii.norm_bound * dense.tilt + dense.across(M)
    distance = spectral_norm(error @ dense.true_gram() @ error.T)
    leak = (dense.across(error) + stray) * run.constants.noise_bound * math.sqrt(steps)
    terms = spectral_norm(error) ** 2 + (dense.along(error) + leak) ** 2 + steps * stray**2
    return all_of(
        dense.at_most(stray, turned, "‖ΔΠ‖ ≤ C‖P - P*‖ + ‖M(I - P)‖"),
        dense.at_most(distance, terms, "‖ΔT^½‖² ≤ its three terms"),
        dense.at_most(distance, 7.3 * radii.beta, f"{A_PRIORI}‖ΔT^½‖² ≤ 7.3β"),
    )


@conditional
def repair_7(run: KnownRun, delta: float) -> Check:
    """Lemma R7: the σ̂² that `GuardedOFU` plans with is near σ².

    Parameters
    ----------
    run : KnownRun
        The episodes before k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    dense, dim, most = _Guarded(run, delta), run.plant.dim, run.constants.noise_bound
    guess, samples = dim * dense.theorem.noise_variance(dense.estimate), dense.W.shape[1]
    misfit = float(np.linalg.norm(dense.error @ dense.Z)) / math.sqrt(samples)
    from_sample = abs(guess - float(np.sum(dense.W**2)) / samples)
    from_truth = abs(guess - dim * run.noise_variance)
    rate = len(dense.F) * dense.radii.beta / (run.cost.horizon * dense.k)
    return all_of(
        dense.at_most(from_sample, 2 * most * misfit, "the error in ‖W‖²/n ≤ 2C_w ‖ΔZ‖_F / √n"),
        dense.at_most(
            from_truth, 5 * most * math.sqrt(rate), f"{A_PRIORI}the error in dσ² ≤ 5C_w sqrt(pβ/Hk)"
        ),
    )


# --------------------------------------------------------------------------------------------------
# Lemmas R3, R8, R9 and R11: martingales, potentials, excitation and information.


@conditional
def repair_3(noise: ArrayLike, Y: ArrayLike, noise_bound: float, delta: float) -> Check:
    """Lemma R3, on one draw: ‖S U^-½‖²_F ≤ a² (log det U + 2 log(1/δ)) at all times.

    Parameters
    ----------
    noise, Y : array_like, (n, r) and (n, p)
        The martingale differences ξ, and the vectors y, each known before its ξ.
    noise_bound, delta : float
        a, and the probability with which the lemma may fail.

    Returns
    -------
    Check
        That of the time with the least margin.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    xi, y = as_matrix(noise, "noise", column=True), as_matrix(Y, "Y", column=True)
    require_shape(y, "Y", (len(xi), y.shape[1]), "a row for each row of noise")
    most, surprise = as_nonnegative(noise_bound, "noise_bound"), as_probability(delta, "delta")
    require_dense(len(y), y.shape[1], y.shape[1] + xi.shape[1])
    bounded = len(xi) and longest(xi) <= most * (1 + round_off(xi.shape[1], 1))
    assume(bounded, "there must be some noise, all of it within noise_bound")
    S = np.cumsum(y[:, :, None] * xi[:, None], axis=0)
    U = np.eye(y.shape[1]) + np.cumsum(y[:, :, None] * y[:, None], axis=0)
    lefts = np.sum(S * np.linalg.solve(U, S), axis=(1, 2))
    rights = most * most * (np.linalg.slogdet(U)[1] - 2 * math.log(surprise))
    note, share = "‖S U^-½‖²_F ≤ a² (log det U + 2 log(1/δ))", round_off(len(y), np.trace(U[-1]))
    return tightest(*(at_most(a, b, note, share * a) for a, b in zip(lefts, rights, strict=True)))


@conditional
def repair_8(run: KnownRun, delta: float) -> Check:
    """Lemma R8's sure part: Σ ω_k ≤ log₂ det V° + C_w² (1 + log K) ≤ 2p log(1 + KHZ²).

    Parameters
    ----------
    run : KnownRun
        All K episodes.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    dense, H, K = _Guarded(run, delta), run.cost.horizon, len(run.states)
    width = len(dense.F)
    inside = (dense.Z.T @ dense.L_true).reshape(K, H - 1, width)
    stray = np.sum((dense.Z.T @ dense.Pi).reshape(K, -1) ** 2, axis=1) / (H * np.arange(1, K + 1))
    grams = np.cumsum(np.concatenate([[np.eye(width)], inside.mT @ inside]), axis=0)
    widths = np.sum(inside.mT * np.linalg.solve(grams[:-1], inside.mT), axis=(1, 2))
    total = float(np.minimum(widths + stray, 1).sum())
    potential = float(np.linalg.slogdet(grams[-1])[1]) / math.log(2)
    potential += run.constants.noise_bound**2 * (1 + math.log(K))
    most = 2 * width * math.log1p(K * H * dense.theorem.state_bound**2)
    return all_of(
        dense.at_most(total, potential, "Σω ≤ log det V / log 2 + C_w² (1 + log K)"),
        dense.at_most(potential, most, f"{A_PRIORI}that potential ≤ 2p log(1 + KHZ²)"),
    )


@conditional
def repair_9(run: KnownRun, delta: float) -> Check:
    """Lemma R9: exploring episodes make V large, and so every member of C_k near M_k.

    An episode explores if its first control has length 1 and the others are 0.

    Parameters
    ----------
    run : KnownRun
        The episodes before k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`. The last two need a large j, and the last a small tilt.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    dense, lengths = _Guarded(run, delta), np.linalg.norm(run.controls, axis=2)
    explored = np.isclose(lengths, np.eye(1, run.cost.horizon - 1)).all(axis=1)
    firsts = dense.Z.T[:: run.cost.horizon - 1][explored]
    j, mu, radii = len(firsts), dense.theorem.excitation, dense.radii
    grams = dense.L_true.T @ firsts.T @ firsts @ dense.L_true, dense.estimate.gram
    g, least = (max(float(np.linalg.eigvalsh(V)[0]), 0.0) for V in grams)
    stray = dense.tilt * float(np.linalg.norm(firsts @ dense.Pi))
    excited = max(math.sqrt(max(1 - dense.tilt**2, 0.0) * g) - stray, 0.0)
    reach = dense.along(dense.error) ** 2 / least + dense.across(dense.error) ** 2
    parts = [
        dense.at_most(1 + excited**2, least, "1 + what the tilt leaves of g ≤ λ_min(V)"),
        dense.at_most(spectral_norm(dense.error) ** 2, reach, "‖Δ‖² ≤ its parts along and across"),
    ]
    if j >= 72 * dense.theorem.logarithm(dense.k) / mu**2:
        parts.append(dense.at_most(j * mu / 2, g, "jμ/2 ≤ g"))
        if dense.tilt**2 <= mu / 32:
            eta = radii.beta / least + radii.subspace_radius**2
            parts.append(dense.at_most(eta, 5 * radii.beta / (j * mu), f"{A_PRIORI}η² ≤ 5β/(jμ)"))
    return all_of(*parts)


def repair_11(shift: float) -> Check:
    """Lemma R11: a shift by s lowers the affinity of the cos² density by at most π²s²/(8C_w²).

    Parameters
    ----------
    shift : float
        |s| / C_w.

    Returns
    -------
    Check
        `left` is one minus the affinity, by quadrature.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    s = as_nonnegative(shift, "shift")
    affinity, error = quad(
        lambda w: math.cos(math.pi * w / 2) * math.cos(math.pi * (w - s) / 2), min(s - 1, 1), 1
    )
    bound = math.pi**2 * s * s / 8
    return at_most(1 - affinity, bound, "1 - affinity ≤ π²s²/(8C_w²)", error + round_off(1, 1))


# --------------------------------------------------------------------------------------------------
# Lemmas R12 to R15: the probe pays for the gap of any member.


# The relaxation is solved to this share of the cost, far below the gaps that are checked.
_TOLERANCE = 1e-7


class _Probed(_Guarded):
    """Episode k of a learner whose member is a poor one: the better of the centre and one draw.

    `weight` is F, `U` is β'(V + β'I)⁻¹, `r2` is r², and `policy` is the product's, with its probe.
    """

    def __init__(self, run: KnownRun, beta: float, subspace_radius: float, delta: float) -> None:
        beta, G = as_nonnegative(beta, "beta"), as_nonnegative(subspace_radius, "subspace_radius")
        super().__init__(run, delta)
        beta, G = min(beta, self.radii.beta), min(G, self.radii.subspace_radius)
        self.region = ConfidenceSet(self.estimate, beta, G, self.radii.norm_bound)
        self.start, self.variance = run.states[-1, 0], self.theorem.noise_variance(self.estimate)
        problem = self.region, run.cost, self.start, self.variance
        bound = optimistic_step(*problem, "dual", tolerance=_TOLERANCE).lower_bound
        assume(bound is not None, "C'_k is empty")
        self.step = replace(optimistic_step(*problem, "random", draws=1), lower_bound=bound)
        self.policy = probing_policy(self.region, self.step, self.start)
        values, vectors = np.linalg.eigh(self.estimate.gram)
        root = (vectors * np.sqrt(beta / (values + beta))) @ vectors.T
        self.weight = self.L @ root @ self.L.T + min(G, 1.0) * self.outside
        self.U, self.eta = root @ root, spectral_norm(self.weight)
        self.r2, self.a = spectral_norm(root[run.plant.rank :]) ** 2, longest(self.policy.offsets)

    def width(self, weight: Array, noise: Array | None = None) -> float:
        """Σ_h |`weight` z°_h|, under noise of that covariance, or else σ̂²P."""
        if noise is None:
            noise = self.variance * self.estimate.basis @ self.estimate.basis.T
        moments = second_moments(self.step.model, self.step.plan.policy, self.start, noise)
        return float(root_mean_square(weight, moments).sum())


@conditional
def repair_12(run: KnownRun, beta: float, subspace_radius: float, delta: float) -> Check:
    """Lemma R12: the probe costs at most the certified gap, and reveals at least ar.

    Parameters
    ----------
    run : KnownRun
        The episodes before k. The last also lends episode k its start and its noise.
    beta, subspace_radius : float
        β' and G, the radii of C'_k. They are cut to those of C_k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case = _Probed(run, beta, subspace_radius, delta)
    step, F = case.step, case.weight
    extra = policy_cost(step.model, case.policy, run.cost, case.start, case.variance) - step.value
    seen = F @ np.concatenate([case.start, case.policy.act(0, case.start)])
    size = spectral_norm(F @ case.true_gram() @ F)
    return all_of(
        at_most(extra, certified_gap(step), "Λa² ≤ ε", round_off(len(case.Z), step.value)),
        case.at_most(case.a**2, case.r2, "a² ≤ r²"),
        case.at_most(case.a**2 * case.r2, float(seen @ seen), "a²r² ≤ ‖Fz_1‖²"),
        case.at_most(size, 7.3 * case.radii.beta, f"{A_PRIORI}‖FT^½‖² ≤ 7.3β"),
    )


@conditional
def repair_13(run: KnownRun, beta: float, subspace_radius: float, delta: float) -> Check:
    """Lemma R13: the starts reveal the states' part of the model, so only controls stay unknown.

    Parameters
    ----------
    run : KnownRun
        The episodes before k. The last also lends episode k its start and its noise.
    beta, subspace_radius : float
        β' and G, the radii of C'_k. They are cut to those of C_k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case, m = _Probed(run, beta, subspace_radius, delta), run.plant.rank
    least = float(np.linalg.eigvalsh(case.estimate.gram[:m, :m])[0]) + case.region.beta
    blocks = case.region.beta / least + (1 + float(np.sum(run.controls**2)) / least) * case.r2
    spent = 7 * run.cost.horizon * case.theorem.state_bound**2 * case.r2
    most = (6 * case.radii.beta / case.k + spent) / run.constants.start_eigenvalue
    return all_of(
        case.at_most(spectral_norm(case.U), blocks, "‖U‖ ≤ its bound by block inversion"),
        case.at_most(case.eta**2, most, f"{A_PRIORI}η² ≤ (6β/k + 7HZ²r²)/λ"),
    )


@conditional
def repair_14(run: KnownRun, beta: float, subspace_radius: float, delta: float) -> Check:
    """Lemma R14: a member's gap to the relaxation is small if its own loop is well known.

    The inequality on the relaxation's budgets is a part only where η² ≤ 1/2.

    Parameters
    ----------
    run : KnownRun
        The episodes before k. The last also lends episode k its start and its noise.
    beta, subspace_radius : float
        β' and G, the radii of C'_k. They are cut to those of C_k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case = _Probed(run, beta, subspace_radius, delta)
    theorem, region, phi = case.theorem, case.region, case.width(case.weight)
    second = 82 * theorem.drive * theorem.horizon**3 * (theorem.amplification * case.eta) ** 2
    most = theorem.value_bound * theorem.drive * (18 * phi + second)
    note, slack = f"{A_PRIORI}g ≤ 18ψbφ° + 82ψb²γ²H³η²", _TOLERANCE * case.step.value
    gap = at_most(certified_gap(case.step), most, note, slack)
    budgets = case.width(region.spread @ case.L.T) + region.subspace_radius * case.width(
        case.outside
    )
    within = case.at_most(budgets, math.sqrt(3) * phi, "the budgets ≤ √3 φ°")
    return all_of(gap, within) if case.eta**2 <= 0.5 else all_of(gap)


@conditional
def repair_15(run: KnownRun, beta: float, subspace_radius: float, delta: float) -> Check:
    """Lemma R15's sure steps: the model's loop is as well known as the plant's, but for its errors.

    Parameters
    ----------
    run : KnownRun
        The episodes before k. The last also lends episode k its start and its noise.
    beta, subspace_radius : float
        β' and G, the radii of C'_k. They are cut to those of C_k.
    delta : float
        The theorem's δ.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case, plant, H = _Probed(run, beta, subspace_radius, delta), run.plant, run.cost.horizon
    model, F, gamma = case.step.model, case.weight, case.theorem.amplification
    nu, noise = plant.dim * abs(case.variance - run.noise_variance), case.W.T[1 - H :]
    most = case.width(F, run.noise_variance * np.eye(plant.dim))
    most += H * gamma * case.eta * math.sqrt(H * nu)

    def pairs(system: Model, decision: Decision) -> Array:
        states, controls = _roll(system, decision, case.start, noise)
        return np.hstack([states[:-1], controls])

    real = pairs(plant, Decision(case.policy, "control", guard=case.theorem.guard))
    imagined = pairs(model, Decision(case.step.plan.policy, "control"))
    errors = np.linalg.norm(real @ (plant.dense() - model.dense()).T, axis=1)
    drifts = gamma * (np.cumsum(errors) - errors + case.eta * case.a)
    sides = np.linalg.norm(imagined @ F, axis=1), np.linalg.norm(real @ F, axis=1) + drifts
    return all_of(
        case.at_most(case.width(F), most, "φ° ≤ its value under σ²I + Hγη sqrt(Hν)"),
        *(case.at_most(*pair, "‖Fz°‖ ≤ ‖Fz‖ + γΞ + γηa") for pair in zip(*sides, strict=True)),
    )
