"""Our own factored core and learner, as an implementation for the suite to check."""

import numpy as np

import lowrank_lqr as lq
from lowrank_lqr.arrays import Array
from lowrank_lqr_checks.conformance.operations.base import values_of
from lowrank_lqr_checks.conformance.operations.region import as_confidence_set


def riccati(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """The recursion on the smallest subspace that holds the dynamics."""
    plan = _plan(A, B, Q, R)
    return plan.gains, plan.value_matrices


def _plan(A: Array, B: Array, Q: Array, R: Array) -> lq.Plan:
    directions, sizes, _ = np.linalg.svd(np.hstack([A, A.T, B]), full_matrices=False)
    basis = directions[:, : max(int(np.sum(sizes > 1e-14 * sizes[0])), 1)]
    model = lq.Model.from_matrices(basis.T @ A @ basis, basis.T @ B, basis)
    return lq.solve_model(model, lq.Cost.per_step(Q, R))


def optimal_cost(A: Array, B: Array, Q: Array, R: Array, x1: Array, noise_variance: float) -> float:
    """J*, without any dense value matrix."""
    return _plan(A, B, Q, R).expected_cost(x1, noise_variance)


def subspace(X: Array, rank: int) -> Array:
    """A basis."""
    return lq.estimate(X, np.zeros(len(X)), X, rank).basis


def estimate(X: Array, U: Array, X_next: Array, rank: int) -> tuple[Array, Array]:
    """P_k and M_k."""
    fit = lq.estimate(X, U, X_next, rank)
    return fit.basis @ fit.basis.T, fit.model.dense()


def membership(M: Array, M_k: Array, P: Array, V: Array, beta: float, G: float, C: float) -> bool:
    """`ConfidenceSet.contains`."""
    return bool(as_confidence_set(values_of(M_k=M_k, P=P, V=V, beta=beta, G=G, C=C)).contains(M))


def optimistic_step(
    M_k: Array,
    P: Array,
    V: Array,
    beta: float,
    G: float,
    C: float,
    Q: Array,
    R: Array,
    x1: Array,
    noise_variance: float,
) -> Array:
    """`optimistic_step` on the factored set."""
    region = as_confidence_set(values_of(M_k=M_k, P=P, V=V, beta=beta, G=G, C=C))
    return _step(region, lq.Cost.per_step(Q, R), x1, noise_variance).model.dense()


def _step(region: lq.ConfidenceSet, cost: lq.Cost, x1: Array, noise: float) -> lq.OptimisticStep:
    """The method `sdp` where it is quick. The suite takes its bound from the method `dual`."""
    method = "sdp" if region.estimate.model.rank <= 4 else "dual"
    return lq.optimistic_step(region, cost, x1, noise, method)


def agent(
    states: Array,
    controls: Array,
    rank: int,
    beta: float,
    G: float,
    C: float,
    Q: Array,
    R: Array,
    x1: Array,
    noise_variance: float,
) -> tuple[Array, Array]:
    """The estimate of `LowRankOFU`, and a step with the given radii and noise."""
    settings = lq.Settings(dim=len(x1), inputs=R.shape[1], rank=rank, optimism="dual")
    learner = lq.LowRankOFU(lq.Cost.per_step(Q, R), settings)
    for episode in zip(states, controls, strict=True):
        learner.observe(*episode)
    step = _step(lq.ConfidenceSet(learner.estimate(), beta, G, C), learner.cost, x1, noise_variance)
    return step.plan.gains, step.model.dense()
