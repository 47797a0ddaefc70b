"""The lemmas of docs/theorem.md."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, spectral_norm, symmetric_power
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.theorem import Theorem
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
    all_of,
    as_cost,
    at_most,
    require_dense,
    round_off,
    tightest,
    unmet,
)
from lowrank_lqr_checks.claims.known_run import KnownRun
from lowrank_lqr_checks.claims.ours.dense import A_PRIORI, Dense, theorem_of
from lowrank_lqr_checks.claims.paper.assumptions import longest

# --------------------------------------------------------------------------------------------------
# Lemmas R4 to R7: the subspace, the set and the noise's variance, before episode k.


def repair_4(run: KnownRun, delta: float) -> Check:
    """Lemma R4: ‖P - P*‖ ≤ √2 ‖Y‖_F / g ≤ τ_k, and little energy lies outside P.

    S is the sum of μμᵀ over the columns of X, with μ a start itself or a later state's M*z.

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
    if isinstance(theorem := theorem_of(run, delta), Check):
        return theorem
    dense, plant, H = Dense(run), run.plant, theorem.horizon
    later = plant.predict(run.states[:, :-2], run.controls[:, :-1])
    means = np.concatenate([run.states[:, :1], later], axis=1).reshape(-1, plant.dim)
    X, S = dense.Z[: plant.dim], means.T @ means
    Y = X @ X.T - S - len(later) * (H - 2) * run.noise_variance * np.eye(plant.dim)
    gap = float(np.linalg.eigvalsh(plant.basis.T @ S @ plant.basis)[0])
    if gap <= round_off(plant.dim, np.trace(S)):
        return unmet("the states do not yet span the subspace")
    missed, most = float(np.linalg.norm(dense.outside @ dense.Z)), run.constants.noise_bound
    turn = math.sqrt(2) * float(np.linalg.norm(Y)) / gap
    tau = theorem.radii(dense.k).subspace_radius
    return all_of(
        dense.at_most(dense.tilt, turn, "‖P - P*‖ ≤ √2 ‖Y‖_F / g"),
        dense.at_most(missed, most * math.sqrt(H * dense.k), "‖(I-P)X‖_F ≤ C_w sqrt(Hk)"),
        dense.at_most(dense.tilt, tau, f"{A_PRIORI}‖P - P*‖ ≤ τ"),
    )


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
    if isinstance(theorem := theorem_of(run, delta), Check):
        return theorem
    dense = Dense(run)
    tilt, Z, W = dense.tilt, dense.Z, dense.W
    along, noise = dense.along(dense.error), spectral_norm(dense.whitened_noise())
    terms = tilt * (spectral_norm(dense.F) + spectral_norm(dense.outside @ Z)) + 1 + noise
    inside, stray = dense.L_true.T @ Z, dense.Pi @ Z
    fixed = W @ inside.T @ symmetric_power(np.eye(len(inside)) + inside @ inside.T, -0.5)
    split = spectral_norm(fixed) * (1 + tilt * spectral_norm(stray))
    split += tilt * spectral_norm(W @ stray.T)
    return all_of(
        dense.at_most(dense.across(dense.error), tilt, "‖Δ(I - P)‖ ≤ ‖P - P*‖"),
        dense.at_most(along, terms, "‖ΔV^½‖ ≤ its four terms"),
        dense.at_most(noise, split, "‖N‖ ≤ its parts in and outside the true subspace"),
        dense.at_most(along, math.sqrt(theorem.radii(dense.k).beta), f"{A_PRIORI}‖ΔV^½‖ ≤ √β"),
    )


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
    M = np.hstack(as_dynamics(A, B))
    if isinstance(theorem := theorem_of(run, delta), Check):
        return theorem
    dense = Dense(run)
    require_shape(M, "[A B]", dense.error.shape, "as the run's plant")
    radii, steps = theorem.radii(dense.k), theorem.horizon * dense.k
    offset, error = M - dense.estimate.model.dense(), M - run.plant.dense()
    if not (
        dense.at_most(spectral_norm(M), 1.0, "")
        and dense.along(offset) ** 2 <= radii.beta
        and dense.across(offset) <= radii.subspace_radius
    ):
        return unmet("[A B] is not in C_k")
    inside, stray = dense.Z - dense.Pi @ dense.Z, spectral_norm(error @ dense.Pi)
    T = dense.L_true @ dense.L_true.T + inside @ inside.T + steps * dense.Pi
    distance = spectral_norm(error @ T @ error.T)
    leak = (dense.across(error) + stray) * run.constants.noise_bound * math.sqrt(steps)
    terms = spectral_norm(error) ** 2 + (dense.along(error) + leak) ** 2 + steps * stray**2
    return all_of(
        dense.at_most(stray, dense.tilt + dense.across(M), "‖ΔΠ‖ ≤ ‖P - P*‖ + ‖M(I - P)‖"),
        dense.at_most(distance, terms, "‖ΔT^½‖² ≤ its three terms"),
        dense.at_most(distance, 7.3 * radii.beta, f"{A_PRIORI}‖ΔT^½‖² ≤ 7.3β"),
    )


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
    if isinstance(theorem := theorem_of(run, delta), Check):
        return theorem
    dense, dim, most = Dense(run), run.plant.dim, run.constants.noise_bound
    guess, samples = dim * theorem.noise_variance(dense.estimate), dense.W.shape[1]
    misfit = float(np.linalg.norm(dense.error @ dense.Z)) / math.sqrt(samples)
    from_sample = abs(guess - float(np.sum(dense.W**2)) / samples)
    from_truth = abs(guess - dim * run.noise_variance)
    rate = len(dense.F) * theorem.radii(dense.k).beta / (theorem.horizon * dense.k)
    return all_of(
        dense.at_most(from_sample, 2 * most * misfit, "the error in ‖W‖²/n ≤ 2C_w ‖ΔZ‖_F / √n"),
        dense.at_most(
            from_truth, 5 * most * math.sqrt(rate), f"{A_PRIORI}the error in dσ² ≤ 5C_w sqrt(pβ/Hk)"
        ),
    )


# --------------------------------------------------------------------------------------------------
# Lemmas R3, R8, R9 and R11: martingales, potentials, excitation and information.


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
    if not len(xi) or longest(xi) > most * (1 + round_off(xi.shape[1], 1)):
        return unmet("there must be some noise, all of it within noise_bound")
    S = np.cumsum(y[:, :, None] * xi[:, None], axis=0)
    U = np.eye(y.shape[1]) + np.cumsum(y[:, :, None] * y[:, None], axis=0)
    lefts = np.sum(S * np.linalg.solve(U, S), axis=(1, 2))
    rights = most * most * (np.linalg.slogdet(U)[1] - 2 * math.log(surprise))
    note, share = "‖S U^-½‖²_F ≤ a² (log det U + 2 log(1/δ))", round_off(len(y), np.trace(U[-1]))
    return tightest(*(at_most(a, b, note, share * a) for a, b in zip(lefts, rights, strict=True)))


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
    if isinstance(theorem := theorem_of(run, delta), Check):
        return theorem
    dense, H, K = Dense(run), theorem.horizon, len(run.states)
    width = len(dense.F)
    inside = (dense.Z.T @ dense.L_true).reshape(K, H - 1, width)
    stray = np.sum((dense.Z.T @ dense.Pi).reshape(K, -1) ** 2, axis=1) / (H * np.arange(1, K + 1))
    grams = np.cumsum(np.concatenate([[np.eye(width)], inside.mT @ inside]), axis=0)
    widths = np.sum(inside.mT * np.linalg.solve(grams[:-1], inside.mT), axis=(1, 2))
    total = float(np.minimum(widths + stray, 1).sum())
    potential = float(np.linalg.slogdet(grams[-1])[1]) / math.log(2)
    potential += run.constants.noise_bound**2 * (1 + math.log(K))
    most = 2 * width * math.log1p(K * H * theorem.state_bound**2)
    return all_of(
        dense.at_most(total, potential, "Σω ≤ log det V / log 2 + C_w² (1 + log K)"),
        dense.at_most(potential, most, f"{A_PRIORI}that potential ≤ 2p log(1 + KHZ²)"),
    )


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
        The tightest of its `parts`. The last two appear once j and k are large enough.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    if isinstance(theorem := theorem_of(run, delta), Check):
        return theorem
    dense, lengths = Dense(run), np.linalg.norm(run.controls, axis=2)
    explored = np.isclose(lengths, np.eye(1, theorem.horizon - 1)).all(axis=1)
    firsts = dense.Z.T[:: theorem.horizon - 1][explored] @ dense.L_true
    j, mu, radii = len(firsts), theorem.excitation, theorem.radii(dense.k)
    g, least = (float(np.linalg.eigvalsh(V)[0]) for V in (firsts.T @ firsts, dense.estimate.gram))
    reach = dense.along(dense.error) ** 2 / least + dense.across(dense.error) ** 2
    parts = [
        dense.at_most(1 + (1 - dense.tilt**2) * g, least, "1 + (1 - ‖P - P*‖²) g ≤ λ_min(V)"),
        dense.at_most(spectral_norm(dense.error) ** 2, reach, "‖Δ‖² ≤ its parts along and across"),
    ]
    if j >= 72 * theorem.logarithm(dense.k) / mu**2:
        parts.append(dense.at_most(j * mu / 2, g, "jμ/2 ≤ g"))
        if dense.k >= theorem.tilt_scale(dense.k) ** 2:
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
# Lemmas R1, R2 and R10: what optimal and guarded gains do inside the unit ball.


_ONE = 1 + round_off(8, 1)
_OUTSIDE = "the models, the start and the noise must each have norm at most 1"


def _constants(model: Model, cost: Cost, noise_bound: float = 0.0) -> Theorem:
    """These lemmas read neither λ nor δ."""
    constants = Constants(noise_bound=min(noise_bound, 1.0), start_eigenvalue=1.0)
    return Theorem.of(cost, rank=1, inputs=model.inputs, constants=constants, delta=0.5)


def _start(plant: Model, model: Model, cost: Cost, x1: ArrayLike) -> Array:
    for name, each in (("plant", plant), ("model", model)):
        require_type(each, name, Model, "build one with Model.from_matrices(A, B)")
    if (plant.dim, plant.inputs) != (model.dim, model.inputs):
        raise InputError("plant and model must have the same numbers of states and of inputs")
    require_dense(as_cost(cost, plant.dim, plant.inputs).horizon, plant.dim, plant.dim)
    return as_vector(x1, "x1", plant.dim)


def _roll(plant: Model, decision: Decision, start: Array, noise: Array) -> tuple[Array, Array]:
    states, controls = [start], []
    for step, push in enumerate(noise):
        controls.append(decision.act(step, states[-1]))
        states.append(plant.predict(states[-1], controls[-1]) + push)
    return np.array(states), np.array(controls)


def _norm(stack: Array) -> float:
    return float(np.linalg.matrix_norm(stack, ord=2).max())


def repair_1(model: Model, cost: Cost) -> Check:
    """Lemma R1: ‖Ψ_h‖ ≤ ψ, and the optimal loop takes no x to a z longer than γ‖x‖.

    Parameters
    ----------
    model : Model
        M, of norm at most 1.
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
    require_type(model, "model", Model, "build one with Model.from_matrices(A, B)")
    require_dense(as_cost(cost, model.dim, model.inputs).horizon, model.dim, model.dim)
    if model.norm() > _ONE:
        return unmet(_OUTSIDE)
    theorem, plan, M = _constants(model, cost), solve_model(model, cost), model.dense()
    # One map from x to z for each step at which the loop may have started.
    maps, stretch = np.empty((0, model.dim, model.dim)), 0.0
    for K in plan.gains:
        pairs = np.vstack([np.eye(model.dim), K]) @ np.concatenate([maps, [np.eye(model.dim)]])
        maps, stretch = M @ pairs, max(stretch, _norm(pairs))
    share = round_off(cost.horizon * model.dim, 1)
    psi, gamma = theorem.value_bound, theorem.amplification
    return all_of(
        at_most(_norm(plan.value_matrices), psi, "‖Ψ_h‖ ≤ ψ", share * psi),
        at_most(stretch, gamma, "‖z_j‖ ≤ γ‖x‖", share * gamma),
    )


def repair_2(plant: Model, model: Model, cost: Cost, x1: ArrayLike, noise: ArrayLike) -> Check:
    """Lemma R2: the guard bounds ‖z‖, and the cost of a wrong model is bounded by its errors Ξ.

    Parameters
    ----------
    plant, model : Model
        M*, and the model whose gains are played, each of norm at most 1.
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
    start, pushes = _start(plant, model, cost, x1), as_matrix(noise, "noise")
    require_shape(pushes, "noise", (cost.horizon - 1, plant.dim), "H-1, d")
    if max(plant.norm(), model.norm(), longest(start[None]), longest(pushes)) > _ONE:
        return unmet(_OUTSIDE)
    theorem, policy = _constants(plant, cost, longest(pushes)), solve_model(model, cost).policy
    psi, gamma, b = theorem.value_bound, theorem.amplification, theorem.drive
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


def repair_10(plant: Model, model: Model, cost: Cost, x1: ArrayLike) -> Check:
    """Lemma R10, without noise: Ψ and K are Lipschitz in M, and the regret is quadratic in it.

    Parameters
    ----------
    plant, model : Model
        M*, and the model whose gains are played, each of norm at most 1.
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
    start = _start(plant, model, cost, x1)
    if max(plant.norm(), model.norm(), longest(start[None])) > _ONE:
        return unmet(_OUTSIDE)
    theorem, best, plan = (
        _constants(plant, cost),
        solve_model(plant, cost),
        solve_model(model, cost),
    )
    psi, gamma, H = theorem.value_bound, theorem.amplification, cost.horizon
    eta = spectral_norm(plant.dense() - model.dense())
    guarded = Decision(plan.policy, "control", guard=theorem.guard)
    states, controls = _roll(plant, guarded, start, np.zeros((H - 1, plant.dim)))
    regret = cost.realized(states, controls) - best.expected_cost(start)
    mistakes = math.fsum((controls - np.einsum("hij,hj->hi", best.gains, states[:-1])).ravel() ** 2)
    values, gains = _norm(plan.value_matrices - best.value_matrices), _norm(plan.gains - best.gains)
    slack = round_off(H * plant.dim, (1 + psi) * theorem.state_bound**2)
    return all_of(
        at_most(regret, psi * mistakes, "regret ≤ ψ Σ‖u - K*x‖²", slack),
        at_most(values, 2 * H * psi * gamma**2 * eta, f"{A_PRIORI}‖Ψ - Ψ*‖ ≤ 2Hψγ²η", slack),
        at_most(gains, 2 * H * gamma**5 * eta, f"{A_PRIORI}‖K - K*‖ ≤ 2Hγ⁵η", slack),
        at_most(regret, theorem.sensitivity * eta**2, f"{A_PRIORI}regret ≤ Γη²", slack),
    )
