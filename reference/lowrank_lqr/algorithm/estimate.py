"""The rank-m ridge estimate M_k, and how it follows from sums over the data."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from lowrank_lqr.algorithm.krylov import times_rows
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.algorithm.subspace import RESOLUTION, Subspace, principal_subspace, quick_subspace
from lowrank_lqr.arrays import EPSILON, Array, invert_lower, remove_span, sum_of_squares, symmetrize
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.precision import ACCURACY
from lowrank_lqr.validation import as_nonnegative, as_rank, as_transitions, within_memory

# --------------------------------------------------------------------------------------------------
# Ridge regression that knows how much of its answer is round-off.
#
# A column's `scale` is the norm against which it was rounded: its own for a control, and that of
# all the states for a coordinate Lᵀx, whose terms may cancel.


class UnresolvedError(InputError, NumericalError):
    """The ridge is lost in round-off. A caller may mend that as an argument or as a failure."""


@dataclass(frozen=True)
class RoundOff:
    """Estimates of the round-off in a computed V̂ and Θ̂, against the exact V and Θ.

    V lies between (1 ± `gram`) V̂. `along` is ‖(Θ̂ - Θ) V^{1/2}‖, and `core` is ‖Θ̂ - Θ‖ / ‖Θ‖.
    """

    gram: float = 0.0
    along: float = 0.0
    core: float = 0.0


@dataclass(frozen=True, eq=False)
class _RidgeFit:
    """Θ (m, m + inputs), V and their round-off."""

    core: Array
    gram: Array
    round_off: RoundOff


@dataclass(frozen=True, eq=False)
class _RidgeProblem:
    ridge: float
    scales: Array
    target_scale: float
    precision: float

    def reach(self, whiten: Array, scales: Array) -> float:
        """How far errors of these sizes in the columns reach, where V is the identity."""
        return float(np.linalg.norm(whiten * np.hypot(scales, math.sqrt(self.ridge))))

    def push(self, core: Array) -> float:
        """The round-off in the targets and in their prediction."""
        return self.precision * (self.target_scale + float(np.linalg.norm(core * self.scales)))

    def relative(self, error: float, core: Array) -> float:
        """A core that is 0 by cancellation is measured against the ratio of the data's sizes."""
        regressors = math.hypot(*self.scales)
        size = np.linalg.norm(core) + self.target_scale * regressors / (regressors**2 + self.ridge)
        return float(error / size) if error else 0.0


def _from_moments(problem: _RidgeProblem, moments: Array) -> _RidgeFit | None:
    width = len(problem.scales)
    gram = symmetrize(moments[:width, :width]) + problem.ridge * np.eye(width)
    try:
        whiten = invert_lower(np.linalg.cholesky(gram))
    except np.linalg.LinAlgError:
        return None
    core = (whiten.T @ (whiten @ moments[:width, width:])).T
    push, reach = problem.push(core), problem.reach(whiten, problem.scales)
    error = push * float(np.linalg.norm(whiten.T @ whiten * problem.scales))
    round_off = RoundOff(problem.precision * reach**2, push * reach, problem.relative(error, core))
    return _RidgeFit(core, gram, round_off)


def _from_rows(problem: _RidgeProblem, rows: Array) -> _RidgeFit | None:
    """By a QR decomposition, which does not square the condition number."""
    width = len(problem.scales)
    penalty = math.sqrt(problem.ridge) * np.eye(width, rows.shape[1])
    triangle = np.asarray(np.linalg.qr(np.vstack([rows, penalty]), mode="r"))
    factor, residual = triangle[:width, :width], float(np.linalg.norm(triangle[width:, width:]))
    if not factor.diagonal().all():
        return None
    whiten = invert_lower(factor.T)
    core = solve_triangular(factor, triangle[:width, width:]).T
    push, reach = problem.push(core), problem.reach(whiten, problem.scales)
    drift = problem.precision * residual
    error = push * np.linalg.norm(whiten) + drift * np.linalg.norm(
        whiten.T @ whiten * problem.scales
    )
    stored = problem.reach(whiten, np.linalg.norm(factor, axis=0)) ** 2
    round_off = RoundOff(
        gram=problem.precision * (stored + 2 * reach),
        along=push + drift * reach,
        core=problem.relative(float(error), core),
    )
    return _RidgeFit(core, symmetrize(factor.T @ factor), round_off)


def _regress(problem: _RidgeProblem, moments: Array, rows: Array | None) -> _RidgeFit:
    """Regress y on z, from `moments` = Σ v vᵀ over v = (z, y), or where those fail from the `rows`.

    Raises `UnresolvedError` unless V is known within a factor of 2 in every direction.
    """
    with np.errstate(all="ignore"):
        fit = _from_moments(problem, moments)
        if rows is not None and not (
            fit and max(fit.round_off.core, fit.round_off.gram) <= ACCURACY
        ):
            fit = _from_rows(problem, rows)
    if fit is None or not fit.round_off.gram <= 0.5:
        enough = 4 * problem.precision * float(problem.scales @ problem.scales)
        raise UnresolvedError(
            f"ridge {problem.ridge:g} is too small for these data, which leave a direction of the "
            f"state or the control unexcited beside their size; raise ridge above {enough:.1g}, "
            "lower rank, or shorten episodes in which the state grows"
        )
    return fit


# --------------------------------------------------------------------------------------------------
# The rank-m ridge estimate M_k, and how it follows from sums over the data.


Energies = tuple[float, float]
"""Σ‖x‖² and Σ‖x'‖²."""


@dataclass(frozen=True)
class Approximation:
    """Proved bounds in spectral norm, up to round-off, on how far a streaming estimate is off.

    P is the estimate's projector and X̂, X̂' are the states that it was fitted to. P°, X and X'
    are those of the exact estimate. docs/extensions/scale.md has the proofs.

    - `subspace_error` ≥ ‖P - P°‖
    - `state_error` ≥ ‖X̂ P - X P°‖
    - `next_state_error` ≥ ‖X̂' P - X' P°‖
    - `discarded` ≥ ‖XᵀX - X̂ᵀX̂‖, so no entry of the spectrum is low by more than this.
    """

    subspace_error: float
    state_error: float
    next_state_error: float
    discarded: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """M_k, with the statistics of the data that the radii need. With L the basis:

    - `gram` (m+inputs, m+inputs) is V_k in the coordinates (Lᵀx, u), ridge included.
    - `spectrum` holds the leading eigenvalues of XᵀX, descending, at least m+1 of them. The
      first m are exact to round-off and the others never exceed the true ones.
    - `tail_bound` is a proved upper bound on λ_{m+1}, so spectrum[m] ≤ λ_{m+1} ≤ `tail_bound`.
    - `residual_gram` (m, m) is Σ r rᵀ over the residuals r = Lᵀ(x' - M_k z).
    - `outside_energy` is Σ‖(I-P)x‖² and `outside_next_energy` is Σ‖(I-P)x'‖².
    - `outside_cross` and `outside_next_cross` (d, m+inputs) are Σ (I-P)x zᵀ and Σ (I-P)x' zᵀ over
      z = (Lᵀx, u). They are None at rank d, where the estimate is approximate, and where
      `estimate` saves itself these passes over large data.
    - `approximation` is None for an exact estimate. A streaming learner's is fitted to sketched
      data, to which the other fields then refer, and this bounds the difference.
    - `round_off` estimates the error of `gram` and of the model's core.
    """

    model: Model
    gram: Array
    ridge: float
    samples: int
    spectrum: Array
    residual_gram: Array
    outside_energy: float
    outside_next_energy: float
    tail_bound: float = math.inf
    outside_cross: Array | None = None
    outside_next_cross: Array | None = None
    approximation: Approximation | None = None
    round_off: RoundOff = field(default_factory=RoundOff)

    @property
    def basis(self) -> Array:
        """Orthonormal columns (d, m) with P_k = basis · basisᵀ."""
        return self.model.basis

    @property
    def inaccuracy(self) -> str:
        """Why the model is not within the promised accuracy of the exact M_k; empty if it is."""
        if self.round_off.core <= ACCURACY:
            return ""
        return (
            f"round-off may exceed {ACCURACY:g} of M_k, because the states and controls are nearly "
            "dependent or differ too much in size; raise ridge, lower rank or rescale them"
        )

    @property
    def energy_round_off(self) -> float:
        """The error of `outside_energy`, which is a difference of two sums."""
        rank = self.model.rank
        return RESOLUTION * (float(np.trace(self.gram[:rank, :rank])) + self.outside_energy)

    @property
    def data_rank(self) -> int:
        """How many columns of the basis the data determine; the others are arbitrary."""
        return int(np.sum(self.spectrum[: self.model.rank] > RESOLUTION * self.spectrum[0]))

    @property
    def fitted_directions(self) -> float:
        """The regression's degrees of freedom, tr(I - ridge·V⁻¹)."""
        return max(len(self.gram) - self.ridge * float(np.trace(np.linalg.inv(self.gram))), 0.0)

    @property
    def noise_covariance(self) -> Array:
        """The residuals' covariance (m, m), corrected for the degrees of freedom."""
        return self.residual_gram / max(self.samples - self.fitted_directions, 1.0)

    @property
    def subspace_is_unique(self) -> bool:
        """False when the m-th singular value ties with the next: any tied choice is then valid."""
        rank = self.model.rank
        gap = self.spectrum[rank - 1] - self.spectrum[rank]
        return rank == self.model.dim or bool(gap > RESOLUTION * self.spectrum[0])


def require_finite_energy(energies: Iterable[float]) -> None:
    """Raise unless the data's sums of squares are within float64's range."""
    if not math.isfinite(sum(map(float, energies))):
        raise NumericalError("the squares of X, U or X_next overflow float64; rescale the data")


def estimate_from_moments(
    subspace: Subspace,
    moments: Array,
    *,
    samples: int,
    energies: Energies,
    ridge: float,
    rows: Array | None = None,
) -> Estimate:
    """The estimate from `moments` = Σ v vᵀ over v = (Lᵀx, u, Lᵀx').

    `rows` have those moments, where they are still at hand.
    """
    (dim, rank), (state_energy, next_energy) = subspace.basis.shape, energies
    width, squares = len(moments) - rank, np.abs(moments.diagonal())
    if rank < dim or rows is not None:
        squares[:rank] = state_energy
    scales, target_scale = (
        np.sqrt(squares[:width]),
        math.sqrt(max(next_energy, squares[width:].sum())),
    )
    # Blocked sums keep the growth with the number of samples slow.
    problem = _RidgeProblem(ridge, scales, target_scale, (2 + math.log2(samples) / 2) * EPSILON)
    fit = _regress(problem, moments, rows)
    core = fit.core
    to_residual = np.hstack([-core, np.eye(rank)])
    return Estimate(
        model=Model(subspace.basis, core),
        gram=fit.gram,
        ridge=ridge,
        samples=samples,
        spectrum=subspace.spectrum,
        residual_gram=symmetrize(to_residual @ moments @ to_residual.T),
        outside_energy=max(state_energy - float(np.trace(moments[:rank, :rank])), 0.0),
        outside_next_energy=max(next_energy - float(np.trace(moments[width:, width:])), 0.0),
        tail_bound=subspace.tail_bound,
        round_off=fit.round_off,
    )


def estimate_from_crosses(
    subspace: Subspace,
    regressor_moments: Array,
    *,
    crosses: tuple[Array, Array],
    next_moments: Array,
    samples: int,
    energies: Energies,
    ridge: float,
    rows: Array | None,
) -> Estimate:
    """The estimate from sums over z = (Lᵀx, u) and y = Lᵀx'.

    They are Σ z zᵀ, `crosses` = (Σ z xᵀ, Σ z x'ᵀ) and Σ y yᵀ.
    """
    basis = subspace.basis
    inside = crosses[1] @ basis
    result = estimate_from_moments(
        subspace,
        np.vstack([np.hstack([regressor_moments, inside]), np.hstack([inside.T, next_moments])]),
        samples=samples,
        energies=energies,
        ridge=ridge,
        rows=rows,
    )
    outside, outside_next = (remove_span(cross.T, basis) for cross in crosses)
    return replace(result, outside_cross=outside, outside_next_cross=outside_next)


# --------------------------------------------------------------------------------------------------
# M_k from transitions that are all at hand.


def _quickly(
    states: Array, controls: Array, successors: Array, rank: int, ridge: float, energies: Energies
) -> Estimate | None:
    """In the fewest passes over large data, and so without the sums outside the subspace."""
    if (found := quick_subspace(states, rank, energies[0])) is None:
        return None
    subspace, coordinates = found
    rows = np.hstack([coordinates, controls, times_rows(subspace.basis.T, successors).T])
    with suppress(UnresolvedError):
        result = estimate_from_moments(
            subspace, rows.T @ rows, samples=len(rows), energies=energies, ridge=ridge, rows=rows
        )
        # The coordinates may err 50 times more than the product that `round_off` assumes.
        if 50 * max(result.round_off.core, result.round_off.gram) <= ACCURACY:
            return result
    return None


def fit_transitions(
    X: ArrayLike, U: ArrayLike, X_next: ArrayLike, rank: int, ridge: float, *, crosses: bool = False
) -> Estimate:
    """`estimate`, for callers that judge the model by its predictions or read its `round_off`.

    The radii "sound" need `crosses`, without which large data may get no `outside_cross`.
    """
    states, controls, successors = as_transitions(X, U, X_next, finite=False)
    rank, ridge = as_rank(rank, states.shape[1]), as_nonnegative(ridge, "ridge")
    if len(states) < rank:
        raise InputError(
            f"X has {len(states)} samples (rows), too few for rank {rank}; "
            "collect more or lower rank"
        )
    energies = sum_of_squares(states), sum_of_squares(successors)
    if not math.isfinite(total := sum(energies) + sum_of_squares(controls)):
        as_transitions(X, U, X_next)  # names an entry that is not finite, if there is one
        require_finite_energy([total])
    if not crosses and (result := _quickly(states, controls, successors, rank, ridge, energies)):
        return result
    subspace = principal_subspace(states, rank, energy=energies[0])
    basis = subspace.basis
    regressors, targets = np.hstack([states @ basis, controls]), successors @ basis
    return estimate_from_crosses(
        subspace,
        regressors.T @ regressors,
        crosses=(regressors.T @ states, regressors.T @ successors),
        next_moments=targets.T @ targets,
        samples=len(states),
        energies=energies,
        ridge=ridge,
        rows=np.hstack([regressors, targets]),
    )


@within_memory()
def estimate(
    X: ArrayLike, U: ArrayLike, X_next: ArrayLike, rank: int, ridge: float = 1.0
) -> Estimate:
    """Uncentred PCA of X, then ridge regression of X_next on (X, U) inside that subspace.

    Parameters
    ----------
    X, X_next : (n, d)
        The states and their successors. Rows are samples.
    U : (n, inputs), or (n,) for one input
    rank : int
        m, at most min(n, d).
    ridge : float
        The weight of the penalty, at least 0. The paper's is 1.

    Returns
    -------
    Estimate
        M_k within 1e-6 of its size, on the basis that is returned. Data of rank below `rank` and
        tied singular values give a valid estimate: see `data_rank` and `subspace_is_unique`.

    Raises
    ------
    InputError
        If the shapes do not match, or the ridge is too small to resolve every direction.
    NumericalError
        If the data's squares overflow, or round-off may exceed 1e-6 of M_k.
    """
    result = fit_transitions(X, U, X_next, rank, ridge)
    if result.inaccuracy:
        raise NumericalError(result.inaccuracy)
    return result
