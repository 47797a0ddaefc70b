"""A linear model that acts inside a subspace, and an affine feedback policy on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.arrays import Array, extend_basis, spectral_norm
from lowrank_lqr.errors import InputError
from lowrank_lqr.precision import (
    COST_REMEDY,
    Arithmetic,
    diagonal,
    error_checked,
    evaluate_policy,
    work_of,
)
from lowrank_lqr.validation import (
    as_array,
    as_count,
    as_dynamics,
    as_matrix,
    as_vector,
    require_fit,
    require_shape,
)


@dataclass(frozen=True, eq=False)
class Model:
    """M = [L A Lᵀ, L B], held as orthonormal columns `basis` = L (d, r) and `core` = [A B].

    The constructor trusts its arrays. `from_matrices` checks a user's.
    """

    basis: Array
    core: Array

    @classmethod
    def from_matrices(cls, A: ArrayLike, B: ArrayLike, basis: ArrayLike | None = None) -> Self:
        """The model x' = A x + B u, or with `basis` the same inside that subspace.

        Parameters
        ----------
        A : (r, r)
        B : (r, inputs), or (r,) for one input
        basis : (d, r), optional
            Orthonormal columns L. The model is then x' = L (A Lᵀx + B u). Without it d is r.

        Raises
        ------
        InputError
            If the shapes do not match, or the columns are not orthonormal to 1e-6.
        """
        core = np.hstack(as_dynamics(A, B))
        if basis is None:
            return cls(np.eye(len(core)), core)
        columns = as_matrix(basis, "basis", column=True)
        rank = len(core)
        if columns.shape[1] != rank or not np.allclose(
            columns.T @ columns, np.eye(rank), atol=1e-6
        ):
            raise InputError(
                f"basis must have {rank} orthonormal columns, one for each row of A, but has "
                f"shape {columns.shape}; numpy.linalg.qr makes columns orthonormal"
            )
        left, _, right = np.linalg.svd(columns, full_matrices=False)
        return cls(left @ right, core)

    @property
    def dim(self) -> int:
        """d, the dimension of the state."""
        return int(self.basis.shape[0])

    @property
    def rank(self) -> int:
        """The dimension of the subspace."""
        return int(self.basis.shape[1])

    @property
    def inputs(self) -> int:
        """The dimension of the control."""
        return int(self.core.shape[1]) - self.rank

    @property
    def transition(self) -> Array:
        """The core's A (r, r)."""
        return self.core[:, : self.rank]

    @property
    def actuation(self) -> Array:
        """The core's B (r, inputs)."""
        return self.core[:, self.rank :]

    def norm(self) -> float:
        """‖M‖₂."""
        return spectral_norm(self.core)

    def predict(self, states: ArrayLike, controls: ArrayLike) -> Array:
        """The noise-free next state, for one sample or for rows of samples.

        Parameters
        ----------
        states : (d,) or (n, d)
        controls : (inputs,) or (n, inputs)
            One input needs no axis of its own.

        Returns
        -------
        array of the shape of `states`
        """
        visited, applied = as_array(states, "states"), as_array(controls, "controls")
        samples = visited.shape[:-1]
        if self.inputs == 1 and applied.shape == samples:
            applied = applied[..., None]
        require_shape(visited, "states", (*samples, self.dim), "a row for each sample")
        require_shape(applied, "controls", (*samples, self.inputs), "a row for each state")
        return np.concatenate([visited @ self.basis, applied], axis=-1) @ self.core.T @ self.basis.T

    def in_basis(self, basis: Array) -> Model:
        """The same model on orthonormal columns whose span includes this one's."""
        change = basis.T @ self.basis
        return Model(basis, change @ np.hstack([self.transition @ change.T, self.actuation]))

    def dense(self) -> Array:
        """M = [A B] as one matrix (d, d + inputs)."""
        shape = (self.dim, self.dim + self.inputs)
        require_fit("a dense model", shape, "use its .basis and .core, or .predict")
        return self.basis @ np.hstack([self.transition @ self.basis.T, self.actuation])


# --------------------------------------------------------------------------------------------------
# An affine feedback policy, and its exact expected cost on a linear plant.


@dataclass(frozen=True, eq=False)
class Policy:
    """u_h = core_gains[h] · basisᵀx + offsets[h].

    `basis` (d, r) is orthonormal, `core_gains` is (H-1, inputs, r) and `offsets` (H-1, inputs).
    """

    basis: Array
    core_gains: Array
    offsets: Array

    @classmethod
    def open_loop(cls, dim: int, controls: Array) -> Policy:
        """Play `controls` (H-1, inputs) whatever the state."""
        return cls(np.zeros((dim, 0)), np.zeros((*controls.shape, 0)), controls)

    @property
    def gains(self) -> Array:
        """K (H-1, inputs, d)."""
        require_fit("the gains", (*self.offsets.shape, len(self.basis)), "use .act or .core_gains")
        rows = self.core_gains.reshape(self.offsets.size, self.basis.shape[1])
        return (rows @ self.basis.T).reshape(*self.offsets.shape, len(self.basis))

    def act(self, step: int, state: ArrayLike) -> Array:
        """The control (inputs,) for one `state` (d,) at `step`, which counts from 0.

        Raises `InputError` from step H-1 on, or if the state has another size.
        """
        if as_count(step, "step", minimum=0) >= len(self.offsets):
            raise InputError(f"step must be below {len(self.offsets)}: H states have H-1 controls")
        inside = as_vector(state, "state", len(self.basis)) @ self.basis
        return np.asarray(self.core_gains[step] @ inside + self.offsets[step])


def policy_cost(
    plant: Model, policy: Policy, cost: Cost, start: Array, noise_variance: float
) -> float:
    """J^π_1 on `plant` within 1e-6 of itself, or else `NumericalError`.

    A last state that is always 1 carries the offsets. Beyond the span of the plant, the policy and
    the start, the state is fresh noise that nothing reads, so it adds a constant.
    """
    basis = extend_basis(plant.basis, np.column_stack([policy.basis, start]))
    size, rank = basis.shape[1], plant.rank
    A, B = np.zeros((size + 1, size + 1)), np.zeros((size + 1, plant.inputs))
    A[:rank, :rank], A[size, size], B[:rank] = plant.transition, 1.0, plant.actuation
    K = np.dstack([policy.core_gains @ (policy.basis.T @ basis), policy.offsets])
    Q = np.zeros((cost.horizon, size + 1, size + 1))
    Q[:, :size, :size] = cost.map_states(lambda weight: weight.compress(basis))
    R = cost.control_matrices(plant.inputs)
    traces = cost.map_states(lambda weight: weight.trace(plant.dim))
    unseen = (traces - diagonal(Q).sum(axis=1))[1:].sum()

    def attempt(arithmetic: Arithmetic) -> float | None:
        recursion = evaluate_policy(arithmetic, A, B, Q, R, K)
        values, variance = recursion.values, arithmetic.of(noise_variance)
        first = arithmetic.of(np.append(start @ basis, 1.0))
        noise = diagonal(values[1:, :size, :size]).sum() + arithmetic.of(unseen)
        total = first @ values[0] @ first + variance * noise
        return recursion.accurate_cost(total, first, variance)

    return error_checked(attempt, work_of(cost.horizon, size + plant.inputs), COST_REMEDY)
