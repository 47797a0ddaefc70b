"""Right or refused: estimate the round-off, and use more digits where float64 has too few.

docs/accuracy.md states what each function promises.
"""

import decimal
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.arrays import EPSILON, Array, invert_lower, symmetrize
from lowrank_lqr.errors import NumericalError, PrecisionWarning

# --------------------------------------------------------------------------------------------------
# Two arithmetics for the same NumPy code: float64, and long decimals in object arrays.


ACCURACY = 1e-6
"""The relative error that a result may have."""

NEGLIGIBLE = 1e-50
"""A result below this share of its data's scale counts as zero, and has no relative accuracy."""

_DIGITS = 114
# Products in long decimals take about a second for each million of these multiplications.
_WORK_LIMIT = 3e7

Result = TypeVar("Result")


@dataclass(frozen=True)
class Arithmetic:
    """`of` takes float64 numbers into the arithmetic, exactly. `epsilon` is its precision."""

    of: Callable[[ArrayLike], Array]
    epsilon: float

    def round_off(self, terms: int) -> Array:
        """The likely relative error of a few products whose sums have this many `terms`."""
        return self.of(4 * math.sqrt(terms) * self.epsilon)


def _as_decimals(values: ArrayLike) -> Array:
    exact = np.frompyfunc(decimal.Decimal.from_float, 1, 1)
    return np.asarray(exact(np.asarray(values, dtype=float)), dtype=object)


FLOAT = Arithmetic(lambda values: np.asarray(values, dtype=float), EPSILON)
LONG = Arithmetic(_as_decimals, 10.0 ** (1 - _DIGITS))
# float64 again, held to an error of 1e-2. The estimates are often 100 times too cautious.
_LENIENT = Arithmetic(FLOAT.of, 1e-4 * EPSILON)


def as_floats(values: ArrayLike) -> Array:
    """Round to float64. An overflow gives infinity."""
    return np.asarray(values, dtype=float)


def eliminate(rows: Array) -> Array:
    """Gauss's elimination on [G, columns], for a positive definite G or a stack of them."""
    rows = rows.copy()
    for index in range(rows.shape[-2]):
        pivot = rows[..., index : index + 1, index:]
        if not (pivot[..., 0] > 0).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        below = rows[..., index + 1 :, index:]
        below -= below[..., :1] / pivot[..., :1] * pivot
    return rows


def solve(matrix: Array, columns: Array) -> Array:
    """matrix⁻¹ columns in either arithmetic, for a positive definite matrix or a stack."""
    if matrix.dtype != object:
        # Pivoting goes by size, so it is safe only once the diagonal is near 1.
        units = np.ldexp(1.0, -(np.frexp(np.linalg.diagonal(matrix))[1] // 2))[..., None]
        return np.asarray(units * np.linalg.solve(units * matrix * units.mT, units * columns))
    size = matrix.shape[-1]
    columns = np.broadcast_to(columns, (*matrix.shape[:-1], columns.shape[-1]))
    triangle, answer = np.split(eliminate(np.concatenate([matrix, columns], -1)), [size], -1)
    for index in reversed(range(size)):
        answer[..., index, :] /= triangle[..., index, index, None]
        answer[..., :index, :] -= triangle[..., :index, index, None] * answer[..., index, None, :]
    return answer


def error_checked(attempt: Callable[[Arithmetic], Result | None], work: float, what: str) -> Result:
    """The result of `attempt` in the first arithmetic in which it vouches for one.

    `attempt` returns None when its own estimate of its error is too large. `work` is about the
    number of multiplications that it takes, and `what` names the result and the remedy. A problem
    too large for long decimals may get a result that is probably right, with a warning.
    """
    for arithmetic in (FLOAT, LONG if work <= _WORK_LIMIT else _LENIENT):
        with np.errstate(all="ignore"), decimal.localcontext(decimal.Context(prec=_DIGITS)):
            try:
                result = attempt(arithmetic)
            except (np.linalg.LinAlgError, decimal.DecimalException):
                continue
        if result is None:
            continue
        if arithmetic is _LENIENT:
            doubt = (
                "the problem is too large to repeat with more digits, and round-off may reach 1%"
            )
            warnings.warn(f"{doubt} of {what}", PrecisionWarning, stacklevel=3)
        return result
    raise NumericalError(f"float64's range or precision is too small for {what}")


# --------------------------------------------------------------------------------------------------
# The Cholesky factor of an ill-conditioned matrix, accurate in every direction.


@dataclass(frozen=True, eq=False)
class Factor:
    """F and F⁻¹, such that the matrix lies between (1 ± `error`) F Fᵀ."""

    lower: Array
    inverse: Array
    error: float


def cholesky(matrix: Array) -> Factor:
    """Factorising loses the condition number; rounding an exact factor loses only its root."""

    def attempt(arithmetic: Arithmetic) -> Factor | None:
        if arithmetic is FLOAT:
            lower = np.linalg.cholesky(matrix)
        else:
            upper = np.triu(as_floats(eliminate(arithmetic.of(matrix))))
            lower = upper.T / np.sqrt(upper.diagonal())
        inverse = invert_lower(lower)
        root = float(np.linalg.norm(inverse * np.sqrt(matrix.diagonal())))
        error = 4 * math.sqrt(len(matrix)) * (arithmetic.epsilon * root**2 + EPSILON * root)
        return Factor(lower, inverse, error) if error <= ACCURACY else None

    what = "V: it is too close to singular; raise ridge or lower rank"
    return error_checked(attempt, len(matrix) ** 3 / 6, what)


# --------------------------------------------------------------------------------------------------
# Estimates of the round-off in a backward recursion of value matrices, in either arithmetic.
#
# A step's own error in Ψ_h is about the precision times the squares of the terms that it adds up,
# taken before they cancel. To first order the closed loop F carries that error back as it carries
# a cost, so Δ_h = FᵀΔ_{h+1}F + diag(own error) has -Δ_h ⪯ error ⪯ Δ_h. Rescaling a state or an
# input changes no relative estimate.


CANCELLED = 1e-3
"""A gain below this share of its terms has their accuracy, not a relative one of its own."""

# A mode that float64 can tell from 1 dies out within 2^64 steps.
DOUBLINGS = 64

PLAN_REMEDY = (
    "the optimal gains and their cost: a growing mode is almost out of the inputs' reach, or an "
    "input is almost free; shorten the horizon, remove that mode, or raise R"
)
COST_REMEDY = (
    "this expected cost: it overflows, or is what remains when far larger terms cancel; shorten "
    "the horizon, or rescale x1 or the cost"
)


def diagonal(matrices: Array) -> Array:
    """The sizes of the diagonal entries of a matrix, or of each in a stack."""
    return np.asarray(np.abs(matrices.diagonal(0, -2, -1)))


def _weigh(weights: Array, squares: Array) -> Array:
    """Σ_i weights[h, i] squares[h, i, j]."""
    return (weights[:, None, :] @ squares)[:, 0]


def _largest(stack: Array) -> Array:
    return np.asarray(np.maximum.reduce(np.abs(stack).reshape(len(stack), -1), axis=1))


def work_of(horizon: int, size: int) -> float:
    """The multiplications of one product a step, where `size` counts states and inputs."""
    return horizon * (size + 3.0) ** 3


@dataclass(frozen=True, eq=False)
class Recursion:
    """Ψ_h = Q_h + K_hᵀR_hK_h + F_hᵀΨ_{h+1}F_h with F_h = A + B K_h, as `arithmetic` computed it.

    `state_costs` (H, d) holds the size of the terms in the diagonal of each Q_h.
    """

    arithmetic: Arithmetic
    A: Array
    B: Array
    state_costs: Array
    R: Array
    gains: Array
    values: Array

    @cached_property
    def _round_off(self) -> Array:
        return self.arithmetic.round_off(sum(self.B.shape))

    @cached_property
    def _loops(self) -> Array:
        return self.A + self.B @ self.gains

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """The size of the terms in the diagonals of FᵀΨF and of KᵀRK."""
        squares = self.gains**2
        carried = _weigh(diagonal(self.values[1:]), self.A**2 + self.B**2 @ squares)
        return carried, _weigh(diagonal(self.R), squares)

    def _carry_back(self, own: Array) -> Array:
        total = own[:, :, None] * self.arithmetic.of(np.eye(len(self.A)))
        for step in reversed(range(len(self.gains))):
            loop = self._loops[step]
            total[step] += loop.T.dot(total[step + 1]).dot(loop)
        return total

    @cached_property
    def error(self) -> Array:
        """Δ (H, d, d)."""
        own = self.state_costs + diagonal(self.values)
        own[:-1] += np.add(*self._terms)
        return self._carry_back(self._round_off * own)

    def _values_allow(self, error: Array) -> bool:
        of = self.arithmetic.of
        size = _largest(self.values) + of(NEGLIGIBLE) * self.state_costs.max()
        return bool((_largest(error) <= of(ACCURACY) * size).all())

    def is_accurate_optimum(self) -> bool:
        """Whether each Ψ_h and K_h is within `ACCURACY`, and the float64 gains attain the Ψ_h."""
        if not (np.isfinite(as_floats(self.values)).all() and self._values_allow(self.error)):
            return False
        of, B, later = self.arithmetic.of, self.B, self.error[1:]
        curvature = self.R + B.T @ self.values[1:] @ B
        inverse = solve(curvature, of(np.eye(B.shape[1])))
        pushes, prices = diagonal(self.values[1:]) @ B**2, diagonal(self.R)

        # First order is enough only while the error barely changes G = R + BᵀΨB.
        doubt = B.T @ later @ B
        change = diagonal(inverse @ doubt) + self._round_off * (pushes + prices) * diagonal(inverse)
        if not (change <= of(ACCURACY**0.5)).all():
            return False

        # The squared error of K = -G⁻¹BᵀΨA: G⁻¹Bᵀ δΨ F, and the round-off of the solve.
        carried = np.abs((later @ self._loops * self._loops).sum(axis=1))
        squared = _largest(inverse @ doubt @ inverse) * _largest(carried)
        for rows, columns in zip((pushes, prices), self._terms, strict=True):
            squared += self._round_off**2 * _largest(_weigh(rows, inverse**2)) * _largest(columns)
        # A gain may be 0 because its terms cancel. A scalar plant shows their size.
        a, b, value = np.abs(self.A).max(), np.abs(B).max(), _largest(self.values[1:])
        uncancelled = a * b * value / (_largest(self.R) + b * b * value)
        size = _largest(self.gains) + of(CANCELLED) * uncancelled
        excess = squared - (of(ACCURACY) * size) ** 2
        if not (np.isfinite(as_floats(size)).all() and (excess <= 0).all()):
            return False
        if self.arithmetic is not LONG:
            return True

        # Rounding the gains to float64 costs ‖δK x‖² in the metric G, at every step.
        rounding = np.zeros_like(self.state_costs)
        rounding[:-1] = of(EPSILON**2) * _weigh(diagonal(curvature), self.gains**2)
        return self._values_allow(self._carry_back(rounding))

    def accurate_cost(self, total: Array, start: Array, noise_variance: Array) -> float | None:
        """`total` = xᵀΨ_1x + σ² Σ_{h≥2} tr Ψ_h as a float, or None if it is not accurate."""
        error = abs(start @ self.error[0] @ start) + noise_variance * diagonal(self.error[1:]).sum()
        return if_accurate(total, error, self.state_costs.max() * (start @ start + noise_variance))


def sum_for_ever(loop: Array, stage: Array, arithmetic: Arithmetic) -> Array:
    """Σ_t (Fᵗ)ᵀ stage Fᵗ by doubling. It raises `LinAlgError` unless the powers of F die out."""
    for _ in range(DOUBLINGS):
        earlier, stage, loop = stage, stage + loop.T @ stage @ loop, loop @ loop
        if not (size := float(np.abs(loop).max())) < math.inf:
            break
        if size < arithmetic.epsilon and (stage == earlier).all():
            return symmetrize(stage)
    raise np.linalg.LinAlgError("the loop is not stable")


class Stationary(Recursion):
    """One step that is repeated for ever: both `values` are its fixed point Ψ."""

    def _carry_back(self, own: Array) -> Array:
        stage = own[0] * self.arithmetic.of(np.eye(len(self.A)))
        return np.array([sum_for_ever(self._loops[0], stage, self.arithmetic)] * 2)


def evaluate_policy(arithmetic: Arithmetic, *data: Array) -> Recursion:
    """The value matrices of given gains, from A, B, Q, R and K."""
    A, B, Q, R, K = map(arithmetic.of, data)
    loops, values = A + B @ K, Q.copy()
    values[:-1] += K.mT @ R @ K
    for step in reversed(range(len(K))):
        values[step] += loops[step].T @ values[step + 1] @ loops[step]
    return Recursion(arithmetic, A, B, diagonal(Q), R, K, values)


def if_accurate(cost: Array, error: Array, scale: Array) -> float | None:
    """`cost` as a float if its `error` allows, else None. `scale` is the size of the data."""
    total, zero = float(cost), NEGLIGIBLE * float(scale)
    if math.isfinite(total + zero) and float(error) <= ACCURACY * (total + zero):
        return max(total, 0.0)
    return None
