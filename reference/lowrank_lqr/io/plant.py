"""A user's plant, checked and in discrete time: from matrices, a `StateSpace` or a file."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.linalg import lapack

from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Array
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_array, as_dynamics, as_matrix, as_positive, require_fit

# --------------------------------------------------------------------------------------------------
# Sample a continuous-time plant with a zero-order hold.


# The series of exp(M) reaches float64's precision after this many terms when ‖M‖ ≤ `_REACH`.
_TERMS, _REACH = 32, 4.0
# A run makes many more products than a dense exponential costs, and sparse ones are slower.
_SPARSE_HANDICAP = 10
_SAMPLING_COPIES = 10
# Scaling and squaring errs by about 1e-16 ‖A‖ dt in the slow modes.
_STIFFEST = 1e11


@dataclass(frozen=True, eq=False)
class Flow:
    """exp(`generator`)^`repeats` as an operator, for a sparse generator of norm at most 4.

    SciPy's `expm_multiply` would estimate norms anew at every product, from the global generator.
    """

    generator: sparse.csr_array
    repeats: int

    @property
    def T(self) -> "Flow":
        return Flow(sparse.csr_array(self.generator.T), self.repeats)

    def __matmul__(self, columns: Array) -> Array:
        for _ in range(self.repeats):
            term, columns = columns, np.array(columns, order="C")
            for order in range(1, _TERMS + 1):
                term = self.generator @ term
                term *= 1 / order
                columns += term
        return columns

    def integral(self, columns: Array) -> Array:
        """The mean of exp(t · repeats · generator) @ columns over t in [0, 1]."""
        dim, count = columns.shape
        forced = sparse.hstack([self.generator, sparse.csr_array(columns / self.repeats)])
        joint = sparse.csr_array(sparse.vstack([forced, sparse.csr_array((count, dim + count))]))
        return (Flow(joint, self.repeats) @ np.eye(dim + count, count, -dim))[:dim]


Transition = Array | sparse.csr_array | Flow
"""A (d, d), of which only `A @ columns` and `A.T` are used."""


def zero_order_hold(A: Array | sparse.csr_array, B: Array, dt: float) -> tuple[Transition, Array]:
    """The discrete-time A and B of dx/dt = A x + B u, with u held for `dt`.

    A sparse A stays an operator if that is cheaper than its exponential, which is dense.
    """
    dim, inputs = B.shape
    if isinstance(A, sparse.csr_array):
        norm = dt * float(max(abs(A).sum(axis=0).max(), abs(A).sum(axis=1).max()))
        if _SPARSE_HANDICAP * _TERMS * max(norm / _REACH, 1.0) * max(A.nnz, dim) < dim**2:
            repeats = max(math.ceil(norm / _REACH), 1)
            flow = Flow(A * (dt / repeats), repeats)
            return flow, flow.integral(B * dt)
    size = dim + inputs
    require_fit(
        f"the matrix exponential of {dim} states",
        (_SAMPLING_COPIES, size, size),
        "lower dt, or give a sparse discrete-time plant",
    )
    # The result is linear in B, so its size need not cost the exponential any accuracy.
    sizes = np.where(B.any(axis=0), np.abs(B).max(axis=0), 1.0)
    joint = np.zeros((size, size))
    joint[:dim, :dim] = dt * (A.toarray() if isinstance(A, sparse.csr_array) else A)
    joint[:dim, dim:] = B / sizes
    if not (fastest := np.abs(joint.diagonal()).max()) < _STIFFEST:
        raise InputError(
            f"the plant is too stiff for float64: a rate times dt is {fastest:.2g}; lower dt, or "
            "replace its fastest states by their steady values"
        )
    with np.errstate(all="ignore"):
        sampled = np.asarray(linalg.expm(joint), dtype=np.float64)
        return sampled[:dim, :dim].copy(), sampled[:dim, dim:] * (sizes * dt)


# --------------------------------------------------------------------------------------------------
# The plant, from matrices or from a `StateSpace`.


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
    """x' = A x + B u, with B (d, inputs) dense.

    `time_base` says in words how it was read, and `doubt` why that may be wrong.
    """

    A: Transition
    B: Array
    time_base: str
    doubt: str = ""

    @property
    def dim(self) -> int:
        """d, the dimension of the state."""
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        """The dimension of the control."""
        return int(self.B.shape[1])

    def model(self) -> Model:
        """The same as a dense model."""
        identity = np.eye(self.dim)
        return Model(identity, np.hstack([self.A @ identity, self.B]))


def as_period(dt: float | None) -> float | None:
    """A sampling period; or True, python-control's word for discrete time; or None."""
    if isinstance(dt, bool | np.bool_):
        if not dt:
            raise InputError("dt=False is no sampling period; pass a number, or True if discrete")
        return True
    return None if dt is None else as_positive(dt, "dt")


def densified(value: Matrix, name: str) -> Array:
    """A checked dense array from a dense or sparse one."""
    if not isinstance(value, Sparse):
        return as_array(value, name)
    matrix = value.tocsr()
    require_fit(f"a dense {name}", matrix.shape, "give a smaller one")
    return as_array(matrix.toarray(), name)


def checked(A: Matrix, B: Matrix) -> tuple[Array | sparse.csr_array, Array]:
    """A (d, d), which stays sparse if it is, and a dense B (d, inputs)."""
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
    """The discrete-time plant (A, B), or with a number `dt` the continuous-time one, sampled."""
    transition, actuation = checked(A, B)
    if not actuation.any():
        raise InputError("B is zero, so no control has any effect; give the control matrix")
    if (dt := as_period(dt)) is None or dt is True:
        return Plant(transition, actuation, "discrete time")
    sampled, held = zero_order_hold(transition, actuation, dt)
    with np.errstate(all="ignore"):
        finite = np.isfinite(held).all() and np.isfinite(sampled @ np.ones(len(held))).all()
    if not finite:
        raise InputError(f"the plant grows beyond float64 within dt = {dt:g}; lower dt")
    return Plant(sampled, held, f"continuous time, sampled at {dt:g} with a zero-order hold")


def from_state_space(system: StateSpace, dt: float | None) -> Plant:
    """The plant of a `StateSpace`. Its outputs are ignored: the learner sees the whole state.

    `dt` is as `as_period` returns it.
    """
    if not system.dt:
        # python-control leaves the time base open with dt=None, where SciPy means continuous time.
        undecided = system.dt is None and hasattr(system, "isdtime")
        if dt is None or (dt is True and not undecided):
            raise InputError(
                "the StateSpace has no time base; pass dt=True if it is in discrete time, or "
                "pass dt= a period to sample it"
                if undecided
                else "the StateSpace is in continuous time; pass dt= a period in seconds to sample "
                "it (dt=True would mean discrete time)"
            )
        return make_plant(system.A, system.B, dt)
    stated = as_period(system.dt)
    if isinstance(dt, float) and not (isinstance(stated, float) and math.isclose(dt, stated)):
        raise InputError(
            f"the StateSpace is in discrete time already, with dt = {system.dt}; leave out dt="
        )
    return make_plant(system.A, system.B)


# --------------------------------------------------------------------------------------------------
# Turn E dx/dt = A x + B u, or E x' = A x + B u, into a plant without E.


# Up to this condition number, after scaling rows and columns, E⁻¹A keeps about five digits.
_WORST_CONDITION = 1e11
_DESCRIPTOR_COPIES = 5
_SINGULAR = (
    "the matrix {0} is singular, or too nearly so for its precision, so the plant has "
    "algebraic constraints; eliminate the states that they fix and save the ordinary A and B "
    "that remain, or leave {0} out of the file if it is no descriptor matrix"
)


def diagonal_of(matrix: sparse.csr_array) -> Array | None:
    """The diagonal of a square matrix that has nothing else."""
    diagonal = matrix.diagonal()
    return diagonal if matrix.count_nonzero() == np.count_nonzero(diagonal) else None


def without_descriptor(
    E: Matrix, name: str, A: Array | sparse.csr_array, B: Array
) -> tuple[Array | sparse.csr_array, Array]:
    """E⁻¹A and E⁻¹B, for the same state. A sparse A stays sparse if E is sparse and diagonal."""
    if isinstance(E, sparse.csr_array) and (diagonal := diagonal_of(E)) is not None:
        if not (diagonal := densified(diagonal, name)).all():
            raise InputError(_SINGULAR.format(name))
        column = diagonal[:, None]
        scaled = A / column if isinstance(A, np.ndarray) else sparse.csr_array(A * (1 / column))
        return scaled, B / column
    dim = len(B)
    require_fit(
        f"inverting {name}", (_DESCRIPTOR_COPIES, dim, dim), "lump it into a sparse diagonal"
    )
    mass = densified(E, name).reshape(dim, dim)
    # Units alone must not make it look singular.
    rows, columns, *_, empty = lapack.dgeequb(mass)
    mass = rows[:, None] * mass * columns
    factors, pivots, _ = lapack.dgetrf(mass)
    single = getattr(E, "dtype", None) == np.float32
    worst = 0.1 / np.finfo(np.float32).eps if single else _WORST_CONDITION
    if empty or not worst * lapack.dgecon(factors, np.linalg.norm(mass, 1))[0] > 1:
        raise InputError(_SINGULAR.format(name))
    right = rows[:, None] * np.hstack([densified(A, "A"), B])
    solved = columns[:, None] * lapack.dgetrs(factors, pivots, right)[0]
    return solved[:, :dim], solved[:, dim:]
