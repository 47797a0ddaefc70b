"""Counterexamples: in rational arithmetic, and in closed form where they are too large to play.

docs/paper/errata.md shows that each meets the printed hypotheses.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from typing import cast

import numpy as np
from numpy.typing import NDArray

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array
from lowrank_lqr.precision import solve
from lowrank_lqr_checks.claims.check import Check, at_most, conditional, unmet, unmet_if
from lowrank_lqr_checks.claims.suite.evidence import Evidence, Role, cases

# --------------------------------------------------------------------------------------------------
# Exact arithmetic for the counterexamples.


Rationals = NDArray[np.object_]


def rationals(rows: Sequence[Sequence[int | str | Fraction]]) -> Rationals:
    """A matrix of fractions."""
    return np.array([[Fraction(entry) for entry in row] for row in rows], dtype=np.object_)


def inverse(matrix: Rationals) -> Rationals:
    """The inverse of a positive definite matrix. Gauss's elimination is exact on fractions."""
    identity = np.eye(len(matrix), dtype=np.object_)
    return np.asarray(solve(cast("Array", matrix), cast("Array", identity)), np.object_)


def log_ceiling(value: Fraction) -> Fraction:
    """A multiple of 1/100 that is provably above log `value`, for `value` ≥ 1."""
    ceiling = Fraction(int(100 * np.log(float(value))), 100)
    # A partial sum of its series is below the exponential.
    while sum(ceiling**order / math.factorial(order) for order in range(41)) <= value:
        ceiling += Fraction(1, 100)
    return ceiling


# --------------------------------------------------------------------------------------------------
# Counterexamples in rational arithmetic. Each returns the left side, which exceeds the right.


Sides = tuple[Fraction, Fraction]


def exact(role: Role, method: str, claim: str, *witnesses: Sides) -> Evidence:
    """The claim that each left side is at most its right, with both written out."""
    checks = (at_most(left, right, f"{claim}: {left} against {right}") for left, right in witnesses)
    return cases(role, method, checks)


def _gram(rows: Rationals) -> Rationals:
    return np.asarray(np.eye(rows.shape[1], dtype=np.object_) + rows.T @ rows)


def proposition_3() -> Sides:
    """The last entries of P Ṽ⁻¹ P and V†, for states (2,0) and (0,1), controls 0 and 1, m = 1."""
    full, L = _gram(rationals([[2, 0, 0], [0, 1, 1]])), rationals([[1, 0], [0, 0], [0, 1]])
    printed, dagger = L @ L.T @ inverse(full) @ L @ L.T, L @ inverse(L.T @ full @ L) @ L.T
    return printed[2, 2], dagger[2, 2]


def proposition_6(bound: int) -> Sides:
    """Ψ_1 for A = 1, B = 0, Q = R = 1 and H = `bound` + 1, against `bound`."""
    A, B, value = Fraction(1), Fraction(0), Fraction(1)
    for _ in range(bound):
        value = 1 + A * value * A - (A * value * B) ** 2 / (1 + B * value * B)
    return value, Fraction(bound)


def proposition_8() -> Sides:
    """Both sides for d = m = 1, M* = [3/5, 4/5], one z = (6/25, 8/25), and w = -2/5."""
    M, z, w = rationals([["3/5", "4/5"]]), rationals([["6/25", "8/25"]]), rationals([["-2/5"]])
    V = _gram(z)
    error = M - (M @ z.T + w) @ z @ inverse(V)
    return (error @ V @ error.T)[0, 0], 1 + (w @ z @ inverse(V) @ z.T @ w)[0, 0]


def lemma_9() -> Sides:
    """The least left side over all 64 draws of η = ±1, against the right side, rounded up.

    t = 6, y_s = e_s, δ = 1/2, and P projects on (η_1, ..., η_5, 0), so V = 2P and det* V = 2.
    """
    lefts = []
    for signs in product((-1, 1), repeat=6):
        direction, eta = rationals([[*signs[:-1], 0]]).T, rationals([signs]).T
        P = direction @ direction.T / 5
        lefts.append((eta.T @ P @ (P / 2) @ P @ eta)[0, 0])
    return min(lefts), log_ceiling(2 / Fraction(1, 2) ** 2)


def lemma_10(inputs: int, squared_bound: int) -> Sides:
    """The left side's floor over all draws, against the right side rounded up, in units of C_w².

    d = m = 1, k = K = 2, δ = 1/4, C² = `squared_bound`, and H-1 = `inputs`. The first episode
    plays ±e_h. Then ẐᵀẐ ⪰ I, so Ẑᵀ V⁻¹ Ẑ is at least what it is when every state is 0.
    """
    z, w = rationals(np.eye(inputs, inputs + 1, 1, int).tolist()), rationals([[1] * inputs])
    floor = (w @ z @ inverse(_gram(z)) @ z.T @ w.T)[0, 0]
    return floor, log_ceiling((1 + (inputs + 1) * 2 * squared_bound) / Fraction(1, 4) ** 2)


# --------------------------------------------------------------------------------------------------
# Counterexamples that are too large to simulate, from the closed forms in docs/paper/errata.md.


UNSTABLE = "closed form: ‖M*‖ above 1, as the main text allows"
_DELTA = 1e-8


def _first_episode(symbols: spec.Symbols) -> int:
    return math.floor(spec.K_min(**symbols)) + 1


def _if_claimed(check: Check, failure: float) -> Check:
    return check if failure < 1 else unmet(f"the statement may fail with probability {failure:.3g}")


@conditional
def lemma_3_empty_set() -> Check:
    """With one input and d = 10^5000, G is negative after the warm-up, so C1 is empty."""
    symbols = spec.Symbols(H=2, m=1, d=1, delta=_DELTA, lambda_minus=1.0, C_w=0.4)
    k, level = _first_episode(symbols), 5000 * math.log(10) - math.log(_DELTA)
    deviation = spec.C_max(0.4) * math.sqrt(2 * k * level)
    unmet_if(2 * deviation**2 >= k**2, "k is not above the second term of K_min")
    G = deviation / (k + k**0.75 * 2 * math.log(_DELTA) - deviation)
    return _if_claimed(at_most(0.0, G, f"C1 is empty unless 0 ≤ G, at k = {k}"), 4 * k * _DELTA)


def open_loop_regret(horizon: int) -> float:
    """A floor on one warm-up episode's regret for A = 2, B = 1, Q = 10, R = 1 and |w| ≤ 1/4."""
    return 10 * 4.0 ** (horizon - 1) - 14 * (1 + horizon / 16)


def theorem_1_unstable_plant() -> Check:
    """That floor at H = 200, against the printed rate with a constant of 10⁶ and ten logarithms."""
    horizon, delta = 200, 1e-40
    symbols = spec.Symbols(H=horizon, m=1, d=1, delta=delta, lambda_minus=1.0, C_w=0.25)
    K = _first_episode(symbols) ** 2
    rate = 1e6 * (horizon**2.5 + horizon) * math.sqrt(K) * math.log(K / delta) ** 10
    check = at_most(open_loop_regret(horizon), rate, "the first episode's regret ≤ the rate")
    return _if_claimed(check, (4 * K + 2) * delta)


def lemma_13_unstable_plant() -> Check:
    """On that plant V = I in the first episode, whose last z has a mean square above 4^(H-2)."""
    horizon = 200
    rate = 1e6 * horizon * math.log(horizon)
    return at_most(4.0 ** (horizon - 2), rate, "Σ ‖z‖² in V† ≤ 10⁶ mH log HK at K = 1")
