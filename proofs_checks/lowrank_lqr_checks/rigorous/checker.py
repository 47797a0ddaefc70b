"""Prove a step's three claims. docs/evidence/rigorous.md derives the bound."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from lowrank_lqr.arrays import Array
from lowrank_lqr_checks.rigorous.statement import Proof, Statement

# --------------------------------------------------------------------------------------------------
# Matrices of balls: intervals that are certain to hold the exact result.
#
# A comparison of balls is true only if it holds for all their points.


class NotDefinite(ArithmeticError):
    """A matrix could not be shown to be positive definite."""


def balls(matrix: Array) -> arb_mat:
    """A matrix of floats, exactly. A vector is one column."""
    columns = matrix[:, None] if matrix.ndim == 1 else matrix
    return arb_mat(len(columns), columns.shape[1], columns.ravel().tolist())


def floats(matrix: arb_mat) -> Array:
    """The midpoints, rounded."""
    return np.array([float(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), -1)


def identity(size: int) -> arb_mat:
    """The identity matrix."""
    return balls(np.eye(size))


def block(matrix: arb_mat, rows: slice, columns: slice) -> arb_mat:
    """matrix[rows, columns]."""
    return arb_mat([row[columns] for row in matrix.tolist()[rows]])


def congruent(form: arb_mat, change: arb_mat) -> arb_mat:
    """changeᵀ · form · change."""
    return change.transpose() * form * change


def cholesky(matrix: arb_mat) -> arb_mat:
    """The lower factor. That it exists proves the matrix positive definite."""
    size, entries = matrix.nrows(), matrix.tolist()
    factor = [[arb(0)] * size for _ in range(size)]
    for i, row in enumerate(factor):
        for j in range(i + 1):
            rest = entries[i][j] - sum(a * b for a, b in zip(row[:j], factor[j], strict=False))
            if j == i and not rest > 0:
                raise NotDefinite
            row[j] = rest.sqrt() if j == i else rest / factor[j][j]
    return arb_mat(factor)


def minimise(form: arb_mat, kept: int) -> tuple[arb_mat, arb_mat]:
    """Minimise a quadratic form over all but its first `kept` variables.

    Returns the form that remains, and the minimiser as a linear map of those variables.
    """
    first, rest = slice(kept), slice(kept, None)
    curvature, cross = block(form, rest, rest), block(form, rest, first)
    cholesky(curvature)
    best = -curvature.solve(cross)
    return block(form, first, first) + cross.transpose() * best, best


def riccati(core: arb_mat, Q: list[arb_mat], R: Array) -> tuple[list[arb_mat], list[arb_mat]]:
    """The optimal gains of the model `core` = [A B], and Ψ_h - Q_h."""
    size = core.nrows()
    gains: list[arb_mat] = []
    excess = [arb_mat(size, size)]
    for state_cost, control_cost in zip(Q[:0:-1], R[::-1], strict=True):
        form = congruent(state_cost + excess[0], core) + balls(np.pad(control_cost, (size, 0)))
        least, gain = minimise(form, size)
        gains.insert(0, gain)
        excess.insert(0, least)
    return gains, excess


# --------------------------------------------------------------------------------------------------
# Inequalities between matrices, decided in rational arithmetic.


def fraction(number: float) -> fmpq:
    """A float, exactly."""
    return fmpq(*float(number).as_integer_ratio())


def fractions(matrix: Array) -> fmpq_mat:
    """A matrix of floats, exactly."""
    return fmpq_mat(len(matrix), matrix.shape[1], list(map(fraction, matrix.ravel().tolist())))


def is_semidefinite(matrix: fmpq_mat, *, definite: bool = False) -> bool:
    """A symmetric matrix has no eigenvalue below 0 exactly when det(tI + matrix) has no
    coefficient below 0, and is then definite unless the constant one is 0."""
    coefficients = (-matrix).charpoly().coeffs()
    if matrix != matrix.transpose() or (definite and coefficients[0] == 0):
        return False
    return all(coefficient >= 0 for coefficient in coefficients)


def _is_below(matrix: fmpq_mat, level: fmpq) -> bool:
    return is_semidefinite(level * fractions(np.eye(matrix.nrows())) - matrix)


def violated_sets(step: Statement) -> list[str]:
    """The names of the sets that do not hold the model."""
    rank, size = len(step.estimate), len(step.model)
    across, model = fractions(step.model[:, rank:size]), fractions(step.model)
    along = fractions(np.delete(step.model, np.s_[rank:size], axis=1))
    along -= fractions(np.pad(step.estimate, [(0, size - rank), (0, 0)]))
    holds = {
        "C1": _is_below(across * across.transpose(), fraction(step.subspace_radius) ** 2),
        "C2": _is_below(along * fractions(step.gram) * along.transpose(), fraction(step.beta)),
        "C*": math.isinf(step.norm_bound)
        or _is_below(model * model.transpose(), fraction(step.norm_bound) ** 2),
    }
    return [name for name, inside in holds.items() if not inside]


# --------------------------------------------------------------------------------------------------
# The cost and the start, as an exactly orthonormal basis L sees them.


class SeenCost:
    """One Q, on the orthonormal columns L = `columns` · `straighten`."""

    def __init__(self, Q: Array, columns: Array, straighten: arb_mat, start: Array) -> None:
        self._dim, self._rank = columns.shape
        self._dense = (balls(Q), balls(columns) * straighten) if Q.ndim == 2 else None
        # A diagonal Q is a few levels, each with the Gram matrix of the rows of L that have it.
        self._levels: list[tuple[arb, arb_mat]] = []
        if self._dense:
            self.inside, self.trace = congruent(*self._dense), self._dense[0].trace()
            self.of_start = congruent(self._dense[0], balls(start))[0, 0]
            return
        self.inside, self.trace, self.of_start = arb_mat(self._rank, self._rank), arb(0), arb(0)
        diagonal = np.broadcast_to(Q, self._dim)
        for level in np.unique(diagonal).tolist():
            rows, part = balls(columns[diagonal == level]), balls(start[diagonal == level])
            gram = congruent(rows.transpose() * rows, straighten)
            self._levels.append((arb(level), gram))
            self.inside += gram * level
            self.trace += arb(level) * rows.nrows()
            self.of_start += (part.transpose() * part)[0, 0] * level

    def least(self, price: arb) -> arb_mat:
        """The form y ↦ min of (Ly + s)ᵀQ(Ly + s) + price·‖s‖² over s ⊥ L.

        It is (Lᵀ(Q + price·I)⁻¹L)⁻¹ - price·I, provided that Q + price·I is positive definite.
        """
        if self._dim == self._rank:
            return self.inside
        if self._dense:
            shifted, basis = self._dense[0] + identity(self._dim) * price, self._dense[1]
            cholesky(shifted)
            compliance = basis.transpose() * shifted.solve(basis)
        elif self._levels[0][0] + price > 0:
            compliance = arb_mat(self._rank, self._rank)
            for level, gram in self._levels:
                compliance += gram / (level + price)
        else:
            raise NotDefinite
        return compliance.inv() - identity(self._rank) * price


class Frame:
    """`costs` has each step's Q, `start` is Lᵀx, and `outside` is ‖x‖² - ‖Lᵀx‖²."""

    def __init__(self, columns: Array, Q: Sequence[Array], start: Array) -> None:
        given, x = balls(columns), balls(start)
        straighten = cholesky(given.transpose() * given).inv().transpose()
        distinct = {id(each): each for each in Q}
        seen = {key: SeenCost(each, columns, straighten, start) for key, each in distinct.items()}
        self.costs = [seen[id(each)] for each in Q]
        self.start = straighten.transpose() * (given.transpose() * x)
        self.outside = (x.transpose() * x - self.start.transpose() * self.start)[0, 0]

    def unavoidable(self, noise_variance: float) -> arb:
        """The cost of the start and of each step's fresh noise."""
        return self.costs[0].of_start + sum(each.trace for each in self.costs[1:]) * noise_variance

    def total(self, to_go: Sequence[arb_mat], noise_variance: float) -> arb:
        """That, and what the forms `to_go` on Lᵀx add for the start and the noise."""
        later = sum(form.trace() for form in to_go[1:]) * arb(noise_variance)
        return self.unavoidable(noise_variance) + congruent(to_go[0], self.start)[0, 0] + later


# --------------------------------------------------------------------------------------------------
# Prove a step's three claims. docs/evidence/rigorous.md derives the bound.


# Balls widen at every step of a recursion, so a proof that fails is tried again with more bits.
_BITS = (192, 768, 6144)
_VALUE_ERROR, _ZERO = 1e-6, 1e-50


def optimal_cost(step: Statement) -> arb:
    """J* of the step's model."""
    frame = Frame(step.basis, step.Q, step.start)
    _, excess = riccati(balls(step.model), [each.inside for each in frame.costs], step.R)
    return frame.total(excess, step.noise_variance)


def _dual_value(step: Statement, frame: Frame, multipliers: Array) -> arb:
    """The least cost of an LQR problem in (u, e), in which the sets' budgets have these prices."""
    rank, width = step.estimate.shape
    size = width + rank
    successor = balls(np.hstack([step.estimate, np.eye(rank)]))
    regressor, error = balls(np.eye(width, size)), balls(np.eye(rank, size, width))
    allowed = congruent(balls(step.gram).inv() * step.beta, regressor)
    G, C = arb(step.subspace_radius), arb(0 if math.isinf(step.norm_bound) else step.norm_bound)
    to_go, reward = [arb_mat(rank, rank)], arb(0)
    for h in reversed(range(len(step.R))):
        a, b, c = map(arb, multipliers[:, h].tolist())
        penalty = a * b / (a + b) if a + b > 0 else arb(0)
        arrival = frame.costs[h + 1].least(penalty + c - reward) + identity(rank) * c + to_go[0]
        form = congruent(arrival, successor) + balls(np.pad(step.R[h], rank))
        form += error.transpose() * error * penalty - allowed * a
        form -= regressor.transpose() * regressor * (c * C * C)
        to_go.insert(0, minimise(form, rank)[0])
        reward = b * G * G + c * C * C
    return frame.total(to_go, step.noise_variance) - reward * frame.outside


def _bound_holds(step: Statement, bound: float) -> bool:
    frame = Frame(step.basis[:, : len(step.estimate)], step.Q, step.start)
    if bound <= 0 or frame.unavoidable(step.noise_variance) >= bound:
        return True
    return step.multipliers is not None and _dual_value(step, frame, step.multipliers) >= bound


def _value_holds(step: Statement) -> bool:
    scale = max(float(np.max(Q)) for Q in step.Q) * (
        float(step.start @ step.start) + step.noise_variance
    )
    return abs(optimal_cost(step) - step.value) <= _VALUE_ERROR * (step.value + _ZERO * scale)


def _is_proved(claim: Callable[[], bool]) -> bool:
    for bits in _BITS:
        with ctx.workprec(bits):
            try:
                if claim():
                    return True
            except (NotDefinite, ZeroDivisionError):
                continue
    return False


def _unmet_hypothesis(step: Statement) -> str:
    if not np.allclose(step.basis.T @ step.basis, np.eye(len(step.model)), rtol=0, atol=1e-10):
        return "the basis is not orthonormal"
    for R in (step.gram, *np.unique(step.R, axis=0)):
        if not is_semidefinite(fractions(R), definite=True):
            return "V or R is not positive definite, taken exactly"
    for Q in {id(each): each for each in step.Q}.values():
        if not (is_semidefinite(fractions(Q)) if Q.ndim == 2 else Q.min() >= 0):
            return "Q is not positive semi-definite, taken exactly; add a small multiple of I"
    if (prices := step.multipliers) is not None and (
        prices.min() < 0 or (math.isinf(step.norm_bound) and prices[2].any())
    ):
        return "a multiplier is negative, or prices a norm bound that is infinite"
    return ""


def prove(step: Statement) -> Proof:
    """Try each claim. Whatever is reported as proved is true."""
    claimed = step.lower_bound
    if reason := _unmet_hypothesis(step):
        return Proof(False, False, None if claimed is None else False, (reason,))
    failures = [f"the model is outside {name}" for name in violated_sets(step)]
    member, value = not failures, _is_proved(lambda: _value_holds(step))
    if not value:
        failures.append(f"the model's optimal cost is not shown to be {step.value:.9g}")
    bound = None if claimed is None else _is_proved(lambda: _bound_holds(step, claimed))
    if bound is False:
        failures.append(f"the multipliers do not prove the lower bound {claimed:.9g}")
    return Proof(member, value, bound, tuple(failures))
