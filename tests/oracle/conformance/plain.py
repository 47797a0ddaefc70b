"""Every operation in plain NumPy, written apart from `spec`. `faults.py` edits this text."""

import numpy as np
from numpy.linalg import inv, norm, pinv, solve, svd  # noqa: F401 (the faults use them)


def riccati(A, B, Q, R):
    H, (d, du) = len(Q), B.shape
    K, Psi = np.zeros((H - 1, du, d)), np.zeros((H, d, d))
    Psi[-1] = Q[-1]
    for h in range(H - 2, -1, -1):
        S = R[h] + B.T @ Psi[h + 1] @ B
        gain = solve(S, B.T @ Psi[h + 1] @ A)
        K[h] = -gain
        Psi[h] = Q[h] + A.T @ Psi[h + 1] @ (A - B @ gain)
    return K, Psi


def optimal_cost(A, B, Q, R, x1, noise_variance):
    values = riccati(A, B, Q, R)[1]
    return x1 @ values[0] @ x1 + noise_variance * sum(map(np.trace, values[1:]))


def subspace(X, rank):
    L = svd(X, full_matrices=False)[2][:rank].T
    return L @ L.T


def augment(P, width):
    Pa = np.eye(width)
    Pa[: len(P), : len(P)] = P
    return Pa


def estimate(X, U, X_next, rank):
    P, Z = subspace(X, rank), np.hstack([X, U])
    Pa, identity = augment(P, Z.shape[1]), np.eye(Z.shape[1])
    gram = Z.T @ Z + identity
    inverse = inv(Pa @ gram @ Pa + identity - Pa) @ Pa
    return P, P @ X_next.T @ Z @ Pa @ inverse


def radii(k, H, m, d, delta, lam, C_w, C):
    C_max = 4 * C_w + 2 * 2**0.5 * C_w**2
    terms = (H * np.log(m / delta) / lam) ** 4, C_max**2 * H * np.log(d / delta) / lam**2
    deviation = C_max * np.sqrt(H * k * np.log(d / delta))
    G = deviation / (k * lam - k**0.75 * H * np.log(m / delta) - deviation)
    G_prime = m**2 * C_w**2 * np.log(np.sqrt(1 + H * k * C**2 / m) / delta)
    return 2 * max(terms), G, 1 + 4 * C**2 * G**2 * H * k + G_prime


def membership(M, M_k, P, V, beta, G, C):
    E = M - M_k
    values, vectors = np.linalg.eigh(V)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    c1 = norm(E - E @ augment(P, len(V)), 2) <= G
    c2 = norm(E @ root, 2) ** 2 <= beta
    return c1 and c2 and norm(M, 2) <= C


def clip(D):
    left, values, right = svd(D, full_matrices=False)
    return left * np.minimum(values, 1) @ right


def log_cost(M, Q, R, x1, variance):
    """log J* and its gradient."""
    d = len(M)
    gains, values = riccati(M[:, :d], M[:, d:], Q, R)
    moment, slope = np.outer(x1, x1), 0
    for gain, value in zip(gains, values[1:], strict=True):
        lift = np.vstack([np.eye(d), gain])
        slope += 2 * value @ M @ lift @ moment @ lift.T
        moment = M @ lift @ moment @ lift.T @ M.T + variance * np.eye(d)
    J = x1 @ values[0] @ x1 + variance * np.trace(values[1:].sum(axis=0))
    return np.log(J), slope / J


def optimistic_step(M_k, P, V, beta, G, C, Q, R, x1, noise_variance):
    """Projected gradients on M = M_k + D spread, with C* in an augmented Lagrangian."""
    d, width = M_k.shape
    kept = round(np.trace(P)) + width - d
    _, sizes, directions = svd(V)
    spread = np.append(np.sqrt(beta / sizes[:kept]), [G] * (width - kept))[:, None] * directions

    def objective(D):
        M = M_k + D @ spread
        value, slope = log_cost(M, Q, R, x1, noise_variance)
        excess = M + shift - C * clip((M + shift) / C)
        return value + 2 * np.sum(excess**2), (slope + 4 * excess) @ spread.T, excess

    D, shift = np.zeros((d, width)), 0
    for _ in range(8):
        (value, slope, excess), rate = objective(D), 10.0
        for _ in range(200):
            trial = D - rate * slope
            trial = np.hstack([clip(trial[:, :kept]), clip(trial[:, kept:])])
            found = objective(trial)
            if abs(found[0] - value) < 1e-5:
                break
            if found[0] < value:
                D, (value, slope, excess), rate = trial, found, 2 * rate
            else:
                rate /= 4
        if norm(M_k + D @ spread, 2) < C + 1e-3:
            break
        shift = excess
    move = D @ spread
    if norm(M_k + move, 2) > C:
        move *= (C - norm(M_k, 2)) / (norm(M_k + move, 2) - norm(M_k, 2))
    return M_k + move


def agent(states, controls, rank, beta, G, C, Q, R, x1, noise_variance):
    d = len(x1)
    X, X_next = states[:, :-1].reshape(-1, d), states[:, 1:].reshape(-1, d)
    U = controls.reshape(len(X), -1)
    P, M_k = estimate(X, U, X_next, rank)
    Pa = augment(P, M_k.shape[1])
    projected = np.hstack([X, U]) @ Pa
    V = projected.T @ projected + Pa
    M = optimistic_step(M_k, P, V, beta, G, C, Q, R, x1, noise_variance)
    return riccati(M[:, :d], M[:, d:], Q, R)[0], M
