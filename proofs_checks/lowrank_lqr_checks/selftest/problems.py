"""Problems at and past the edge of float64."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

import lowrank_lqr as lq
from lowrank_lqr.arrays import Array, orthonormal, spectral_norm, symmetrize
from lowrank_lqr_checks.strategies import with_spectrum


def scale(rng: Generator, share: float = 0.4) -> float:
    """1, or in a `share` of the draws anything from 1e-12 to 1e12."""
    return float(10 ** rng.uniform(-12, 12)) if rng.random() < share else 1.0


def plant(rng: Generator, dim: int, inputs: int) -> tuple[Array, Array]:
    """Stable, unstable, barely controllable, defective, in mixed units or full of zeros."""
    A: Array = rng.normal(size=(dim, dim))
    B: Array = rng.normal(size=(dim, inputs))
    match rng.integers(7):
        case 0:
            A *= rng.uniform(0.1, 1) / spectral_norm(A)
        case 1:
            A *= 10 ** rng.uniform(-0.5, 0.5)
        case 2:
            A = np.diag(np.append(rng.uniform(1, 2.5), rng.uniform(-1, 1, dim - 1)))
            B[0] *= 10 ** rng.uniform(-20, -2)
            turn = orthonormal(rng, dim, dim) if rng.random() < 0.7 else np.eye(dim)
            A, B = turn @ A @ turn.T, turn @ B
        case 3:
            A = rng.uniform(0.5, 1.5) * np.eye(dim) + 10 ** rng.uniform(-2, 2) * np.eye(dim, k=1)
        case 4:
            units = 10 ** rng.uniform(-6, 6, (dim, 1))
            A, B = units * A / units.T / math.sqrt(dim), units * B
        case 5:
            A, B = (each * (rng.random(each.shape) < rng.random()) for each in (np.triu(A), B))
        case _:
            A = orthonormal(rng, dim, dim)
    if rng.random() < 0.25:  # inputs that are dead, or copies of the first
        B = B[:, :1] * np.append(rng.choice([0, 1, rng.normal()], inputs - 1), 1)
    return A, scale(rng, 0.2) * B


def weight(rng: Generator, size: int, *, definite: bool) -> Array:
    """A scalar, a diagonal of mixed sizes, or an ill-conditioned or exactly singular matrix."""
    level, levels = scale(rng), 10 ** rng.uniform(-8 * rng.random(), 0, size)
    match rng.integers(4):
        case 0:
            return np.array(level)
        case 1:
            return level * levels * (definite | (rng.random(size) < 0.7))
        case 2 if not definite:
            factor = rng.integers(-9, 10, (rng.integers(1, size + 1), size))
            return np.asarray(2.0 ** round(math.log2(level)) * (factor.T @ factor))
    return with_spectrum(rng, level * levels)


def cost(rng: Generator, dim: int, inputs: int, horizon: int) -> lq.Cost:
    """Constant, or with a last state cost of its own."""
    Q, last = (weight(rng, dim, definite=False) for _ in range(2))
    R = weight(rng, inputs, definite=True)
    if rng.random() < 0.8:
        return lq.Cost(Q, R, horizon)
    return lq.Cost.per_step([Q] * (horizon - 1) + [last], [R] * (horizon - 1))


def slow(rng: Generator, dim: int, inputs: int) -> tuple[Array, Array, lq.Cost]:
    """A, B and a long cost under which Ψ settles quickly, slowly, never, or only in appearance."""
    horizon, radius = int(rng.choice([70, 150, 400])), rng.choice([1, *rng.uniform(0.5, 1.1, 2)])
    A, B = plant(rng, dim, inputs)
    if rng.random() < 0.7:
        A *= radius / max(np.abs(np.linalg.eigvals(A)).max(), 0.1)
        return A, B, cost(rng, dim, inputs, horizon)
    # The first mode is barely charged and barely reached, so it stays unseen while the rest settle.
    modes, faint = np.append(radius, rng.uniform(-0.5, 0.5, dim - 1)), np.ones((2, dim))
    faint[:, 0] = 10 ** rng.uniform(-20, 0, 2)
    turn = orthonormal(rng, dim, dim) if rng.random() < 0.7 else np.eye(dim)
    Q, B = symmetrize(turn * faint[0] @ turn.T), turn * faint[1] @ rng.normal(size=B.shape)
    return turn * modes @ turn.T, B, lq.Cost(Q, 1, horizon)


@dataclass(frozen=True, eq=False)
class Data:
    """Transitions, and the rank and the ridge to fit them with."""

    X: Array
    U: Array
    X_next: Array
    rank: int
    ridge: float


def data(rng: Generator, *, hard: bool) -> Data:
    """If `hard`, with weak directions, controls that follow the state, and scales far from 1."""
    dim, inputs = int(rng.integers(1, 8)), int(rng.integers(1, 3))
    rank, count = int(rng.integers(1, min(dim, 3) + 1)), int(rng.integers(8, 40))
    lift = orthonormal(rng, dim, rank).T
    inside = rng.normal(size=(count, rank)) * 10 ** rng.uniform(-7 * hard * rng.random(), 0, rank)
    U = rng.normal(size=(count, inputs))
    if hard and rng.random() < 0.4:
        U = inside @ rng.normal(size=(rank, inputs)) + 10 ** rng.uniform(-12, 0) * U
    core = rng.normal(size=(rank, rank + inputs)) * 10 ** rng.uniform(-0.7, 0.5)
    clean = np.array([inside, np.hstack([inside, U]) @ core.T]) @ lift
    size = scale(rng, 0.5 * hard)
    X, X_next = size * (clean + 10 ** rng.uniform(-14, -1) * rng.normal(size=clean.shape))
    ridge = size**2 if rng.random() < 0.6 else 1.0
    ridge *= 10 ** rng.uniform(-12 * hard * rng.random(), 0)
    return Data(X, size * scale(rng, 0.2 * hard) * U, X_next, rank, ridge)
