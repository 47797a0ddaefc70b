"""A user's plant, checked and in discrete time: from matrices, a `StateSpace` or a file."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.plant_sampling import Transition, zero_order_hold
from lowrank_lqr.limits import require_fit
from lowrank_lqr.validation import as_array, as_dynamics, as_matrix, as_positive


@runtime_checkable
class Sparse(Protocol):
    """A SciPy sparse array or matrix, in any format."""

    def tocsr(self) -> sparse.csr_array | sparse.csr_matrix: ...


Matrix = ArrayLike | Sparse


@runtime_checkable
class StateSpace(Protocol):
    """What is read of a python-control or SciPy `StateSpace`."""

    @property
    def A(self) -> ArrayLike: ...
    @property
    def B(self) -> ArrayLike: ...
    @property
    def dt(self) -> float | None: ...


@dataclass(frozen=True, eq=False)
class Plant:
    """x' = A x + B u, with B (d, inputs) dense. `time_base` says in words how it was read."""

    A: Transition
    B: Array
    time_base: str

    @property
    def dim(self) -> int:
        """d, the dimension of the state."""
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        """The dimension of the control."""
        return int(self.B.shape[1])


def densified(value: Matrix, name: str) -> Array:
    """A checked dense array from a dense or sparse one."""
    if not isinstance(value, Sparse):
        return as_array(value, name)
    matrix = value.tocsr()
    require_fit(f"a dense {name}", matrix.shape, "give a smaller one")
    return as_array(matrix.toarray(), name)


def _checked(A: Matrix, B: Matrix) -> tuple[Array | sparse.csr_array, Array]:
    actuation = as_matrix(densified(B, "B"), "B", column=True)
    if not isinstance(A, Sparse):
        return as_dynamics(A, actuation)
    matrix, dim = A.tocsr(), len(actuation)
    if matrix.shape != (dim, dim):
        raise InputError(
            f"A must be square and B must have as many rows, but A has shape {matrix.shape} and "
            f"B has shape {actuation.shape}"
        )
    values = as_array(matrix.data, "the sparse A")
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=(dim, dim)), actuation


def make_plant(A: Matrix, B: Matrix, dt: float | None = None) -> Plant:
    """The discrete-time plant (A, B), or with `dt` the continuous-time one sampled at `dt`."""
    transition, actuation = _checked(A, B)
    if not actuation.any():
        raise InputError("B is zero, so no control has any effect; give the control matrix")
    if dt is None:
        return Plant(transition, actuation, "discrete time")
    dt = as_positive(dt, "dt")
    sampled, held = zero_order_hold(transition, actuation, dt)
    with np.errstate(all="ignore"):
        finite = np.isfinite(held).all() and np.isfinite(sampled @ np.ones(len(held))).all()
    if not finite:
        raise InputError(f"the plant grows beyond float64 within dt = {dt:g}; lower dt")
    return Plant(sampled, held, f"continuous time, sampled at {dt:g} with a zero-order hold")


def from_state_space(system: StateSpace, dt: float | None = None) -> Plant:
    """The plant of a `StateSpace`. Its outputs are ignored: the learner sees the whole state."""
    if not system.dt:
        if dt is None:
            raise InputError(
                "the StateSpace is in continuous time, or has no time base; pass dt= to sample it"
            )
        return make_plant(system.A, system.B, dt)
    if dt is not None and (system.dt is True or not math.isclose(as_positive(dt, "dt"), system.dt)):
        raise InputError(
            f"the StateSpace is in discrete time already, with dt = {system.dt}; leave out dt="
        )
    return make_plant(system.A, system.B)
