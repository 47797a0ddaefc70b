"""Seeded random problems of bounded condition."""

from dataclasses import dataclass

import numpy as np

import lowrank_lqr as lq

COST_KINDS = ("scalar", "diagonal", "matrix", "per-step")


def orthonormal(rng, rows, columns):
    return np.linalg.qr(rng.standard_normal((rows, columns)))[0]


def definite(rng, size):
    """A positive definite matrix with eigenvalues in [0.3, 3]."""
    rotation = orthonormal(rng, size, size)
    return rotation * rng.uniform(0.3, 3, size) @ rotation.T


def random_cost(rng, kind, dim, inputs, horizon):
    if kind == "scalar":
        return lq.Cost(rng.uniform(0.3, 3), rng.uniform(0.3, 3), horizon)
    if kind == "diagonal":
        return lq.Cost(rng.uniform(0.3, 3, dim), rng.uniform(0.3, 3, inputs), horizon)
    if kind == "matrix":
        return lq.Cost(definite(rng, dim), definite(rng, inputs), horizon)
    return lq.Cost.per_step(
        [definite(rng, dim) for _ in range(horizon)],
        [definite(rng, inputs) for _ in range(horizon - 1)],
    )


def random_model(rng, dim, rank, inputs):
    """A rank-m model whose A has norm between 0.6 and 1.2."""
    A = rng.standard_normal((rank, rank))
    A *= rng.uniform(0.6, 1.2) / np.linalg.norm(A, 2)
    B = rng.standard_normal((rank, inputs)) / np.sqrt(rank + inputs)
    return lq.Model.from_matrices(A, B, orthonormal(rng, dim, rank))


def transitions(rng, model, samples, noise=0.05):
    X = rng.standard_normal((samples, model.rank)) @ model.basis.T
    X += noise * rng.standard_normal(X.shape)
    U = rng.standard_normal((samples, model.inputs))
    return X, U, model.predict(X, U) + noise * rng.standard_normal(X.shape)


def fitted(problem, ridge=1.0):
    """The core's estimate of a problem, and the paper's P_k, V_k and M_k."""
    X, U, X_next = transitions(problem.rng, problem.model, 40)
    P = lq.spec.P_k(X, problem.model.rank)
    fit = lq.estimate(X, U, X_next, problem.model.rank, ridge)
    return fit, P, lq.spec.V_k(X, U, P, ridge), lq.spec.M_k(X, U, X_next, P, ridge)


@dataclass
class StepCase:
    region: lq.ConfidenceSet
    cost: lq.Cost
    x1: np.ndarray
    noise: float

    def solve(self, method, **options):
        return lq.optimistic_step(self.region, self.cost, self.x1, self.noise, method, **options)


def step_case(
    rng, *, dim, rank, inputs=1, horizon=5, radius=0.2, G=0.1, ball=None, kind="scalar", noise=0.0
):
    """An optimistic step with x1 off the subspace. C is ‖M_k‖ + `ball`·radius, or infinite."""
    model = random_model(rng, dim, rank, inputs)
    fit = lq.estimate(*transitions(rng, model, 6 * (rank + inputs)), rank)
    beta = radius**2 * np.linalg.eigvalsh(fit.gram)[0]
    bound = np.inf if ball is None else fit.model.norm() + ball * radius
    x1 = fit.basis @ rng.standard_normal(rank) + rng.standard_normal(dim) * np.sqrt(rank / dim) / 2
    cost = random_cost(rng, kind, dim, inputs, horizon)
    return StepCase(lq.ConfidenceSet(fit, beta, G, bound), cost, x1, noise)
