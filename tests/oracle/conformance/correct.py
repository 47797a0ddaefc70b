"""Implementations that are right, each by another route."""

import numpy as np
import scipy.linalg
import scipy.optimize

from oracle.conformance import plain
from oracle.conformance.optimisers import OPTIMISERS


def recursion(update):
    """A `riccati` from one step's update, which returns lists and never symmetrises."""

    def riccati(A, B, Q, R):
        gains, values = [], [Q[-1]]
        for state_cost, control_cost in zip(Q[-2::-1], R[::-1], strict=True):
            gain, value = update(A, B, state_cost, control_cost, values[0])
            gains, values = [gain, *gains], [value, *values]
        return gains, values

    return riccati


def as_printed(A, B, Q, R, Psi):
    inverse, cross = np.linalg.inv(R + B.T @ Psi @ B), B.T @ Psi @ A
    return -inverse @ cross, Q + A.T @ Psi @ A - cross.T @ inverse @ cross


def joseph(A, B, Q, R, Psi):
    K = -scipy.linalg.solve(R + B.T @ Psi @ B, B.T @ Psi @ A, assume_a="pos")
    return K, Q + K.T @ R @ K + (A + B @ K).T @ Psi @ (A + B @ K)


def square_root(A, B, Q, R, Psi):
    root, du = scipy.linalg.cholesky, len(R)
    stacked = np.vstack([scipy.linalg.block_diag(root(R), root(Q)), root(Psi) @ np.hstack([B, A])])
    T = np.linalg.qr(stacked, mode="r")
    return -scipy.linalg.solve_triangular(T[:du, :du], T[:du, du:]), T[du:, du:].T @ T[du:, du:]


def information(A, B, Q, R, Psi):
    weight = np.linalg.inv(np.linalg.inv(Psi) + B @ np.linalg.solve(R, B.T))
    return -np.linalg.solve(R, B.T @ weight @ A), Q + A.T @ weight @ A


def cost_by_simulation(A, B, Q, R, x1, noise_variance):
    moment, total = np.outer(x1, x1), 0.0
    for h, K in enumerate(recursion(joseph)(A, B, Q, R)[0]):
        total += np.sum((Q[h] + K.T @ R[h] @ K) * moment)
        moment = (A + B @ K) @ moment @ (A + B @ K).T + noise_variance * np.eye(len(A))
    return total + np.sum(Q[-1] * moment)


def by_eigh(X, rank):
    return np.linalg.eigh(X.T @ X)[1][:, -rank:]


def by_rotated_svd(X, rank):
    """Another choice at every tie, and another basis of the subspace."""
    rng = np.random.default_rng(X.shape)
    turn, mix = (np.linalg.qr(rng.standard_normal((n, n)))[0] for n in (X.shape[1], rank))
    return turn @ np.linalg.svd(X @ turn, full_matrices=False)[2][:rank].T @ mix


def least_squares(basis_of):
    def estimate(X, U, X_next, rank):
        L = basis_of(X, rank)
        lift = scipy.linalg.block_diag(L, np.eye(U.shape[1], dtype=X.dtype))
        design = np.vstack([np.hstack([X, U]) @ lift, np.eye(lift.shape[1], dtype=X.dtype)])
        targets = np.vstack([X_next @ L, np.zeros((lift.shape[1], rank), dtype=X.dtype)])
        return L @ L.T, L @ scipy.linalg.lstsq(design, targets)[0].T @ lift.T

    return estimate


def literal_estimate(X, U, X_next, rank):
    """Equation 15 letter by letter, with NumPy's default cut-off in the pseudo-inverse."""
    P, Z = plain.subspace(X, rank), np.hstack([X, U]).T
    Pa = plain.augment(P, len(Z))
    V = Pa @ (Z @ Z.T + np.eye(len(Z))) @ Pa
    return P, (np.linalg.pinv(V) @ (Pa @ Z) @ (P @ X_next.T).T).T


def forms(M, M_k, P, V, beta, G, C):
    """Each constraint as (E, W), which stands for E W Eᵀ ⪯ I."""
    identity = np.eye(len(V))
    outside = identity - plain.augment(P, len(V))
    return (M - M_k, outside / G**2), (M - M_k, V / beta), (M, identity / C**2)


def spectra(*inputs):
    """The constraints as eigenvalues that must not be negative."""
    return 1 - np.linalg.eigvalsh([E @ W @ E.T for E, W in forms(*inputs)]).ravel()


def slopes_of_spectra(*inputs):
    """An eigenvalue of E W Eᵀ with the vector v has the gradient 2 v vᵀ E W."""
    pairs = forms(*inputs)
    vectors = np.linalg.eigh([E @ W @ E.T for E, W in pairs])[1].mT
    slopes = vectors[..., None] * (vectors @ [E @ W for E, W in pairs])[:, :, None]
    return -2 * slopes.reshape(-1, inputs[0].size)


def slsqp_step(M_k, P, V, beta, G, C, Q, R, x1, noise_variance):
    def objective(flat):
        value, slope = plain.log_cost(flat.reshape(M_k.shape), Q, R, x1, noise_variance)
        return value, slope.ravel()

    def slack(flat):
        return spectra(flat.reshape(M_k.shape), M_k, P, V, beta, G, C)

    def slopes(flat):
        return slopes_of_spectra(flat.reshape(M_k.shape), M_k, P, V, beta, G, C)

    constraint = {"type": "ineq", "fun": slack, "jac": slopes}
    found = scipy.optimize.minimize(
        objective, M_k.ravel(), jac=True, method="SLSQP", constraints=constraint, tol=1e-4
    ).x
    while slack(found).min() < 0:
        found = M_k.ravel() + 0.995 * (found - M_k.ravel())
    return found.reshape(M_k.shape)


def in_float32(function):
    """Round the inputs, so that everything is computed in single precision."""

    def narrowed(*inputs):
        return function(
            *(value if isinstance(value, int) else np.float32(value) for value in inputs)
        )

    return narrowed


def with_15_digits(function):
    digits = np.vectorize(lambda number: float(f"{number:.15g}"))
    return lambda *inputs: tuple(map(digits, function(*inputs)))


FLOAT32 = {
    "riccati": in_float32(recursion(as_printed)),
    "optimal_cost": in_float32(
        lambda A, B, Q, R, x1, noise: (
            x1 @ (Psi := recursion(joseph)(A, B, Q, R)[1])[0] @ x1 + noise * sum(Psi[1:]).trace()
        )
    ),
    "subspace": in_float32(by_eigh),
    "estimate": in_float32(least_squares(by_eigh)),
    "radii": in_float32(lambda *numbers: plain.radii(*map(np.float32, numbers))),
    "membership": in_float32(plain.membership),
    "optimistic_step": lambda *inputs: np.float32(plain.optimistic_step(*inputs)),
    "agent": lambda *inputs: tuple(map(np.float32, in_float32(plain.agent)(*inputs))),
    "PRECISION": "float32",
}

CORRECT = {
    "plain": plain,
    "literal": {"riccati": recursion(as_printed), "estimate": literal_estimate},
    "joseph-eigh": {
        "riccati": recursion(joseph),
        "optimal_cost": cost_by_simulation,
        "subspace": by_eigh,
        "estimate": least_squares(by_eigh),
    },
    "square-root-rotated": {
        "riccati": recursion(square_root),
        "subspace": by_rotated_svd,
        "estimate": least_squares(by_rotated_svd),
    },
    "information-form": {"riccati": recursion(information)},
    "slsqp": {
        "membership": lambda *inputs: spectra(*inputs).min() >= 0,
        "optimistic_step": slsqp_step,
    },
    **{name: {"optimistic_step": step} for name, step in OPTIMISERS.items()},
    "15-digits": {
        name: with_15_digits(getattr(plain, name)) for name in ("riccati", "estimate", "radii")
    },
    "float32": FLOAT32,
}
