"""Solve the relaxation through its dual, by Riccati passes alone."""

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.optimism.balance import balance, first_certificate, try_c2_prices
from lowrank_lqr.optimism.certificate import Certificate
from lowrank_lqr.optimism.newton import follow_path
from lowrank_lqr.optimism.relaxation import Relaxation


def solve_dual(
    problem: Relaxation, tolerance: float, warm_start: Array | None = None
) -> tuple[Certificate | None, bool]:
    """The best certificate found, and whether it met the relative `tolerance`."""
    with np.errstate(all="ignore"):
        start = None if warm_start is None else try_c2_prices(problem, 0.9 * warm_start[0])
        start = start or first_certificate(problem)
        if start is None:
            return None, False
        certificate, remaining = balance(problem, start, tolerance)
        if remaining <= tolerance * max(certificate.value, problem.trivial_value):
            return certificate, True
        return follow_path(problem, certificate, remaining, tolerance)
