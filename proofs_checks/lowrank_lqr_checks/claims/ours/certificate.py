"""The lemmas of docs/extensions/regret-certificate.md."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.special import logsumexp

from lowrank_lqr.algorithm.riccati import solve_model
from lowrank_lqr.arrays import Array, spectral_norm
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.regret_certificate.certificate import Spending
from lowrank_lqr.extensions.regret_certificate.closed_loop import (
    Residual,
    curvature,
    longest_pair,
    replay,
    root_mean_square,
    sure_lengths,
)
from lowrank_lqr.extensions.regret_certificate.uncertainty import (
    ErrorBounds,
    subspace_noise,
    variance_proxy,
)
from lowrank_lqr.validation import as_count, as_nonnegative, as_probability, as_vector
from lowrank_lqr_checks.claims.check import (
    Check,
    all_of,
    as_stack,
    at_most,
    conditional,
    require_dense,
    round_off,
)
from lowrank_lqr_checks.claims.known_run import KnownRun
from lowrank_lqr_checks.claims.ours.dense import (
    Dense,
    assume,
    assume_bounded,
    second_moments,
)
from lowrank_lqr_checks.claims.paper.assumptions import longest

# --------------------------------------------------------------------------------------------------
# Lemmas B1 and B2: the certificate's bound on the error inside the learned subspace.


@conditional
def bound_1(values: ArrayLike, probabilities: ArrayLike, dim: int, slope: float) -> Check:
    """Lemma B1: log E exp(sξ) ≤ ς² s²/2, if |ξ| ≤ 1, E ξ = 0 and E ξ² ≤ 1/d.

    Parameters
    ----------
    values, probabilities : array_like, (n,)
        The law of ξ.
    dim : int
        d.
    slope : float
        s, at least 0.

    Returns
    -------
    Check
        `left` is the logarithm.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    xi, dim = as_stack(values, "values", "n"), as_count(dim, "dim", maximum=10**9)
    weights, s = as_vector(probabilities, "probabilities", len(xi)), as_nonnegative(slope, "slope")
    slack = round_off(len(xi), 1)
    is_law = weights.min() >= 0 and abs(weights.sum() - 1) <= slack
    assume(is_law, "the probabilities must be at least 0 and add up to 1")
    assume(
        np.abs(xi).max() <= 1 and abs(weights @ xi) <= slack and dim * weights @ xi**2 <= 1 + slack,
        "ξ must lie in [-1, 1], with mean 0 and variance at most 1/d",
    )
    left, right = logsumexp(s * xi, b=weights), variance_proxy(dim) * s * s / 2
    return at_most(left, right, "log E exp(sξ) ≤ ς² s²/2", slack * (1 + s))


@conditional
def bound_2(run: KnownRun, delta: float) -> Check:
    """Lemma B2, on one draw: the bounds on ‖P* N‖ and on ‖Lᵀ Δ L̄ V^½‖, at the ridge 1.

    Parameters
    ----------
    run : KnownRun
        The data.
    delta : float
        The probability with which the lemma may fail.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    delta = as_probability(delta, "delta")
    assume_bounded(run)
    dense = Dense(run)
    radii = ErrorBounds.of(dense.estimate, run.constants, delta)
    noise = spectral_norm(run.plant.basis.T @ dense.whitened_noise())
    most = subspace_noise(dense.estimate, run.constants, delta / 2, radii.tilt)
    return all_of(
        dense.at_most(noise, most, "‖P* N‖ ≤ its mixture bound"),
        dense.at_most(dense.exact_radii().own_rows, radii.own_rows, "‖LᵀΔV^½‖ ≤ α"),
    )


# --------------------------------------------------------------------------------------------------
# Each policy of a run, replayed densely on the true plant and by the certificate's own code.


class Replayed(Dense):
    """`moments` are the true ones of each episode, and `replays` the certificate's."""

    def __init__(self, run: KnownRun) -> None:
        super().__init__(run)
        if not run.decisions:
            raise InputError("run must have its decisions; KnownRun.from_episodes keeps them")
        require_dense(self.Z.shape[1], len(self.Z), len(self.Z))
        self.radii = self.exact_radii()
        self.plan = solve_model(self.radii.model, run.cost)
        noise = run.noise_variance * np.eye(run.plant.dim)
        played = [(d.policy, x) for d, x in zip(run.decisions, run.states[:, 0], strict=True)]
        self.replays = [replay(self.radii, self.plan, *each) for each in played]
        self.moments = np.array([second_moments(run.plant, *each, noise) for each in played])

    def curvature(self) -> tuple[Array, ...]:
        """Ω^x and Ω^u, whose existence is a hypothesis of Lemmas B5 and B6."""
        blocks = curvature(self.radii, self.run.cost)
        assume(blocks, "the estimate is too far from the plant to prove any curvature")
        return blocks or ()

    def _residual(self, values: Array) -> Array:
        """D_h + M*ᵀΨ_{h+1}M* - diag(Ψ_h, 0), for the Ψ (H, d, d) in `values`."""
        plant = self.run.plant
        Q, R = self.run.cost.dense(plant.dim, plant.inputs)
        own = [block_diag(*pair) for pair in zip((Q - values)[:-1], R, strict=True)]
        return np.asarray(own + plant.dense().T @ values[1:] @ plant.dense())

    def regrets(self) -> Array:
        """Each episode's, by completing squares with the true Ψ."""
        forms = self._residual(solve_model(self.run.plant, self.run.cost).value_matrices)
        return np.asarray(np.sum(forms * self.moments, axis=(1, 2, 3)))

    def residuals(self, directions: Array) -> Array:
        """Each episode's Σ_h E‖Ω_hᵀΛᵀr_h‖², for Ω (H-1, p, ·) in `directions`."""
        lift = self.L_true @ np.linalg.inv(self.L.T @ self.L_true)
        rows = (lift @ directions).mT @ self._residual(self.plan.value_matrices)
        return np.asarray(np.sum(root_mean_square(rows, self.moments) ** 2, axis=1))


# --------------------------------------------------------------------------------------------------
# Lemmas B3 to B7: the certificate's factored bounds, against dense moments on the true plant.


def bound_3(run: KnownRun) -> Check:
    """Lemma B3: a replay on the estimate bounds the root mean square of Δz, and of its two parts.

    Parameters
    ----------
    run : KnownRun
        With its decisions. The estimate is fitted to all of it, and the radii are the exact ones.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case, parts = Replayed(run), []
    inside = case.radii.model.basis @ case.radii.model.basis.T @ case.error
    for replayed, moments in zip(case.replays, case.moments, strict=True):
        for name, rows, bounds in (
            ("Δz", case.error, replayed.error),
            ("PΔz", inside, replayed.error_inside),
            ("(I-P)Δz", case.error - inside, replayed.error_outside),
        ):
            sides = zip(root_mean_square(rows, moments) ** 2, bounds**2, strict=True)
            parts += [case.at_most(*pair, f"E‖{name}‖² ≤ its replayed bound") for pair in sides]
    return all_of(*parts)


def bound_4(run: KnownRun) -> Check:
    """Lemma B4: an episode's regret is at most what it spends beyond its start and fresh noise.

    Parameters
    ----------
    run : KnownRun
        With its decisions. The estimate is fitted to all of it, and the radii are the exact ones.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case = Replayed(run)
    sides = zip(case.regrets(), map(Spending(case.plan).bound, case.replays), strict=True)
    return all_of(*(case.at_most(*pair, "regret ≤ the spending") for pair in sides))


@conditional
def bound_5(run: KnownRun) -> Check:
    """Lemma B5: an episode's regret is at most its Riccati residual, weighed by the curvature.

    Parameters
    ----------
    run : KnownRun
        With its decisions. The estimate is fitted to all of it, and the radii are the exact ones.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case = Replayed(run)
    sides = zip(
        case.regrets(), sum(map(case.residuals, case.curvature()), np.zeros(1)), strict=True
    )
    return all_of(*(case.at_most(*pair, "regret ≤ Σ E‖ΩᵀΛᵀr‖²") for pair in sides))


@conditional
def bound_6(run: KnownRun) -> Check:
    """Lemma B6: the residuals of all the episodes together are at most their pooled bound.

    Parameters
    ----------
    run : KnownRun
        With its decisions. The estimate is fitted to all of it, and the radii are the exact ones.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case, parts = Replayed(run), []
    moments = np.sum([each.moments for each in case.replays], axis=0)
    for name, directions in zip(("state", "control"), case.curvature(), strict=True):
        block = Residual(case.radii, case.plan, directions)
        bound = block.bound(moments, sum(map(block.remainder, case.replays)))
        total = float(case.residuals(directions).sum())
        parts.append(case.at_most(total, bound, f"the residuals in the {name} ≤ their pool"))
    return all_of(*parts)


@conditional
def bound_7(run: KnownRun) -> Check:
    """Lemma B7: no ‖(x, u)‖ of an affine policy passes its bound, with a model or without one.

    Parameters
    ----------
    run : KnownRun
        With its decisions. The estimate is fitted to all of it, and the radii are the exact ones.

    Returns
    -------
    Check
        The tightest of its `parts`.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    """
    case, parts = Replayed(run), []
    assume_bounded(run, starts=False)
    radii, noise = case.radii, run.constants.noise_bound
    for decision, states, controls in zip(run.decisions, run.states, run.controls, strict=True):
        wanted = [decision.policy.act(step, state) for step, state in enumerate(states[:-1])]
        played = np.allclose(wanted, controls, rtol=1e-12, atol=1e-12)
        assume(played, "an episode did not play its affine policy")
        reached = longest(np.hstack([states[:-1], controls]))
        modelled = longest_pair(radii.model, decision.policy, states[0], noise, radii.error)
        blind = float(sure_lengths(decision, states[0], run.constants)[1].max())
        parts.append(case.at_most(reached, modelled, "‖z‖ ≤ its bound from the estimate"))
        parts.append(case.at_most(reached, blind, "‖z‖ ≤ its bound without data"))
    return all_of(*parts)
