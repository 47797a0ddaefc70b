"""Local searches for the optimistic model, each by another method.

All write M = M_k + D spread, so that C2 and C1 bound the norms of two blocks of columns of D.
"""

import numpy as np
import scipy.optimize
from numpy.linalg import norm, svd

from oracle.conformance import plain


def blockwise(function, D, kept):
    return np.hstack([function(D[:, :kept]), function(D[:, kept:])])


def polar(D):
    left, values, right = svd(D, full_matrices=False)
    return left * (values > 1e-12) @ right


def frank_wolfe(objective, D, kept):
    """Move towards the corner that the gradient points at, until the duality gap is small."""
    (value, slope), share = objective(D), 1.0
    for _ in range(300):
        move = -blockwise(polar, slope, kept) - D
        if -np.sum(slope * move) < 2e-3:
            break
        if (found := objective(D + share * move))[0] < value:
            D, (value, slope), share = D + share * move, found, min(2 * share, 1)
        else:
            share /= 3
    return D


def momentum(objective, D, kept):
    """Projected heavy-ball steps, which start again from rest when one does not descend."""
    (value, slope), velocity, rate = objective(D), 0, 1.0
    for _ in range(300):
        trial = blockwise(plain.clip, D + 0.7 * velocity - rate * slope, kept)
        if abs((found := objective(trial))[0] - value) < 1e-6:
            break
        if found[0] < value:
            D, velocity, (value, slope), rate = trial, trial - D, found, 1.5 * rate
        else:
            velocity, rate = 0, rate / 3
    return D


def quasi_newton(objective, D, kept):
    """L-BFGS without constraints: a point outside stands for its projection, at a price."""

    def penalised(flat):
        outside = (W := flat.reshape(D.shape)) - blockwise(plain.clip, W, kept)
        value, slope = objective(W)
        return value + 20 * np.sum(outside**2), (slope + 40 * outside).ravel()

    # With the default of 20 tries, the first line search can fail at the edge and return the start.
    settings = {"jac": True, "method": "L-BFGS-B", "tol": 1e-5, "options": {"maxls": 200}}
    found = scipy.optimize.minimize(penalised, D.ravel(), **settings)
    return blockwise(plain.clip, found.x.reshape(D.shape), kept)


def step_by(descend, spread_of_start=0.0):
    """An `optimistic_step`. C* is a penalty, and a last pull towards the centre."""

    def optimistic_step(M_k, P, V, beta, G, C, Q, R, x1, noise_variance):
        d, width = M_k.shape
        kept = round(np.trace(P)) + width - d
        sizes, directions = np.linalg.eigh(V)
        radii = np.append(np.sqrt(beta / sizes[: -kept - 1 : -1]), [G] * (width - kept))
        spread, shift = radii[:, None] * directions.T[::-1], 0

        def excess(M):
            return M + shift - C * plain.clip((M + shift) / C) if norm(M + shift) > C else 0 * M

        def objective(D):
            value, slope = plain.log_cost(M := M_k + D @ spread, Q, R, x1, noise_variance)
            return value + 3 * np.sum((over := excess(M)) ** 2), (slope + 6 * over) @ spread.T

        start = np.random.default_rng(M_k.shape).normal(0, spread_of_start, M_k.shape)
        D = blockwise(plain.clip, start, kept)
        for _ in range(20):
            D = descend(objective, D, kept)
            if (size := norm(M_k + D @ spread, 2)) < C + 5e-4:
                break
            shift = excess(M_k + D @ spread)
        room = C - norm(M_k, 2)
        return M_k + D @ spread * room / max(size - norm(M_k, 2), room)

    return optimistic_step


OPTIMISERS = {
    "frank-wolfe": step_by(frank_wolfe),
    "momentum-from-a-random-start": step_by(momentum, 1.0),
    "l-bfgs": step_by(quasi_newton),
}
