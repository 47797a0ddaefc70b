"""Plants and logs for the tests of tuning and of users' plants."""

import numpy as np
from scipy import sparse


def random_plant(dim, inputs, radius, seed=0):
    """Discrete-time A with this spectral radius, and B."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((dim, dim))
    return A * radius / np.abs(np.linalg.eigvals(A)).max(), rng.standard_normal((dim, inputs))


def heat_rod(dim, conductivity=10.0):
    """Continuous-time sparse A, and B with one heater."""
    A = conductivity * sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(dim, dim))
    return sparse.csr_array(A), 5 * np.eye(dim, 1, -dim // 3)


def spring_chain(masses, stiffness=100.0):
    """Continuous-time A, lightly damped, and B with a force on the first mass."""
    K, zero = heat_rod(masses, stiffness)[0].toarray(), np.zeros((masses, masses))
    A = np.block([[zero, np.eye(masses)], [K, 1e-4 * K]])
    return A, 10 * np.eye(2 * masses, 1, -masses)


def low_rank_log(dim, rank, episodes, steps, noise, inputs=2, seed=0):
    """Episodes of a rank-`rank` system under Gaussian controls."""
    rng = np.random.default_rng([seed, 1])
    A, B = random_plant(rank, inputs, 0.9, seed)
    basis = np.linalg.qr(rng.standard_normal((dim, rank)))[0]
    log = []
    for _ in range(episodes):
        states, controls = [basis @ rng.standard_normal(rank)], rng.standard_normal((steps, inputs))
        for control in controls:
            moved = basis @ (A @ (states[-1] @ basis) + B @ control)
            states.append(moved + noise * rng.standard_normal(dim))
        log.append((np.array(states), controls))
    return log
