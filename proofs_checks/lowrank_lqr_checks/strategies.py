"""Hypothesis strategies for rank-m systems, costs and trajectories.

Hypothesis draws the sizes and the few numbers that decide how hard a case is, so it can shrink
them and `target` can steer them. The remaining entries come from a drawn seed. The strategies
reach d = m, m = 1, more inputs than m, H = 2, small eigengaps and nearly uncontrollable pairs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model
from lowrank_lqr.arrays import Array, orthonormal, spectral_norm, symmetrize
from lowrank_lqr.validation import as_count, as_positive, require_type

__all__ = [
    "SymmetricPair",
    "System",
    "Trajectories",
    "costs",
    "symmetric_pairs",
    "systems",
    "trajectories",
]


# --------------------------------------------------------------------------------------------------
# Random matrices with a chosen spectrum.


def as_size(value: object, name: str, minimum: int = 1) -> int:
    """A size that a strategy may draw. Its matrices are dense, and drawn again for each example."""
    return as_count(value, name, minimum, maximum=10_000)


def generators() -> st.SearchStrategy[np.random.Generator]:
    """NumPy generators from a drawn seed."""
    return st.integers(0, 2**32 - 1).map(np.random.default_rng)


def magnitudes(lowest: float, highest: float) -> st.SearchStrategy[float]:
    """Numbers from 10^lowest to 10^highest, drawn by their exponent, which shrinks to `highest`."""
    return st.floats(0, highest - lowest).map(lambda drop: float(10 ** (highest - drop)))


def with_spectrum(rng: np.random.Generator, eigenvalues: Array) -> Array:
    """A symmetric matrix with these eigenvalues and random eigenvectors."""
    rotation = orthonormal(rng, len(eigenvalues), len(eigenvalues))
    return symmetrize(rotation * eigenvalues @ rotation.T)


@dataclass(frozen=True, eq=False)
class SymmetricPair:
    """A symmetric `matrix` (d, d), a symmetric `perturbation` of it, and a `rank` below d."""

    matrix: Array
    perturbation: Array
    rank: int


@st.composite
def symmetric_pairs(draw: st.DrawFn, *, max_dim: int = 8) -> SymmetricPair:
    """The gap below eigenvalue `rank` is 1e-8 to 1 of the scale, which is 1e-6 to 1e6.

    The perturbation's norm is 1e-4 to 3 times that gap.

    Parameters
    ----------
    max_dim : int
        The largest d, at least 2.

    Returns
    -------
    SearchStrategy of SymmetricPair
        Arguments for `claims.theorem_2`.

    Raises
    ------
    InputError
        At the first draw, if a size or a bound is out of range.
    """
    dim = draw(st.integers(2, as_size(max_dim, "max_dim", minimum=2)))
    rank, rng = draw(st.integers(1, dim - 1)), draw(generators())
    gap, spread, scale = draw(magnitudes(-8, 0)), draw(st.floats(0, 1)), draw(magnitudes(-6, 6))
    above = np.append(0.0, rng.uniform(0, spread, rank - 1)) + gap
    below = np.append(0.0, rng.uniform(-spread, 0, dim - rank - 1))
    matrix = with_spectrum(rng, np.concatenate([above, below]) + draw(st.floats(-1, 1)))
    push = symmetrize(rng.standard_normal((dim, dim)))
    push *= gap * draw(magnitudes(-4, 0.5)) / spectral_norm(push)
    return SymmetricPair(scale * matrix, scale * push, rank)


# --------------------------------------------------------------------------------------------------
# Rank-m systems and quadratic costs.


@dataclass(frozen=True, eq=False)
class System:
    """A rank-m controllable pair, as a factored `model` and as dense `A` and `B`.

    The inputs reach the last direction of the subspace only through a link of relative strength
    `coupling`, so a small one means a nearly uncontrollable pair.
    """

    model: Model
    coupling: float

    @property
    def A(self) -> Array:
        """A (d, d)."""
        return self.model.dense()[:, : self.model.dim]

    @property
    def B(self) -> Array:
        """B (d, inputs)."""
        return self.model.basis @ self.model.actuation


@st.composite
def systems(
    draw: st.DrawFn,
    *,
    max_dim: int = 8,
    max_rank: int = 4,
    max_inputs: int = 4,
    max_norm: float = 1.5,
) -> System:
    """Systems that meet Definition 1, with ‖[A B]‖ from a tenth of `max_norm` up to it.

    `coupling` is 1 in about half of them, and goes down to 1e-6 in the others.

    Parameters
    ----------
    max_dim, max_rank, max_inputs : int
        The largest d, m and number of inputs.
    max_norm : float
        The largest ‖[A B]‖.

    Returns
    -------
    SearchStrategy of System
        Each has `A` (d, d), `B` (d, inputs) and their factored `model`.

    Raises
    ------
    InputError
        At the first draw, if a size or a bound is out of range.
    """
    largest = as_size(max_dim, "max_dim")
    rank = draw(st.integers(1, min(as_size(max_rank, "max_rank"), largest)))
    dim = draw(st.integers(rank, largest))
    inputs, rng = draw(st.integers(1, as_size(max_inputs, "max_inputs"))), draw(generators())
    coupling = draw(magnitudes(-6, 0)) if draw(st.booleans()) else 1.0
    # [B A] is upper triangular with a full diagonal: the first input reaches each state in turn.
    chain = np.triu(rng.standard_normal((rank, rank + 1)))
    np.fill_diagonal(chain, rng.uniform(0.5, 1.5, rank))
    A, B = chain[:, 1:], np.column_stack([chain[:, 0], rng.standard_normal((rank, inputs - 1))])
    A[-1, :-1] *= coupling
    B[-1] *= coupling
    rotation = orthonormal(rng, rank, rank)
    core = rotation @ np.hstack([A @ rotation.T, B @ orthonormal(rng, inputs, inputs)])
    core *= as_positive(max_norm, "max_norm") * draw(st.floats(0.1, 1)) / spectral_norm(core)
    return System(Model(orthonormal(rng, dim, rank), core), coupling)


@st.composite
def costs(
    draw: st.DrawFn, dim: int, inputs: int, *, horizon: int | None = None, max_horizon: int = 8
) -> Cost:
    """Positive definite costs: scalar, diagonal, full or varying by step.

    Q and R each have a scale from 0.01 to 100 and a condition number of at most 1,000.

    Parameters
    ----------
    dim, inputs : int
        The sizes of Q and R.
    horizon : int, optional
        H, at least 2. By default it is drawn, up to `max_horizon`.

    Returns
    -------
    SearchStrategy of Cost
        Costs of these sizes.

    Raises
    ------
    InputError
        At the first draw, if a size or a bound is out of range.
    """
    sizes = as_size(dim, "dim"), as_size(inputs, "inputs")
    if horizon is None:
        horizon = draw(st.integers(2, as_size(max_horizon, "max_horizon", minimum=2)))
    kind = draw(st.sampled_from(["scalar", "diagonal", "matrix", "per-step"]))
    scales = draw(magnitudes(-2, 2)), draw(magnitudes(-2, 2))
    decades, rng = draw(st.floats(0, 3)), draw(generators())

    def weight(which: int) -> Array | float:
        if kind == "scalar":
            return scales[which]
        eigenvalues = scales[which] * 10 ** rng.uniform(-decades, 0, sizes[which])
        return eigenvalues if kind == "diagonal" else with_spectrum(rng, eigenvalues)

    if kind != "per-step":
        return Cost(weight(0), weight(1), horizon)
    steps = range(as_size(horizon, "horizon", minimum=2))
    return Cost.per_step([weight(0) for _ in steps], [weight(1) for _ in steps[1:]])


# --------------------------------------------------------------------------------------------------
# Episodes of a rank-m system under random controls.


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`states` (episodes, H, d) and `controls` (episodes, H-1, inputs) of `system`.

    Each noise vector has norm `noise_bound`. `X`, `U` and `X_next` hold one transition a row.
    """

    system: System
    states: Array
    controls: Array
    noise_bound: float

    @property
    def X(self) -> Array:
        """The states (n, d) that have a successor."""
        return self.states[:, :-1].reshape(-1, self.states.shape[2])

    @property
    def U(self) -> Array:
        """The controls (n, inputs)."""
        return self.controls.reshape(-1, self.controls.shape[2])

    @property
    def X_next(self) -> Array:
        """The successors (n, d)."""
        return self.states[:, 1:].reshape(-1, self.states.shape[2])


def on_sphere(rng: np.random.Generator, *shape: int) -> Array:
    """Uniform unit vectors along the last axis."""
    directions = rng.standard_normal(shape)
    return np.asarray(directions / np.linalg.norm(directions, axis=-1, keepdims=True))


def roll_out(plant: Model, starts: Array, controls: Array, noise: Array) -> Array:
    """The states (episodes, H, d), from one start a row and a control and a noise a step."""
    states = [starts]
    for step in range(controls.shape[1]):
        states.append(plant.predict(states[-1], controls[:, step]) + noise[:, step])
    return np.stack(states, axis=1)


@st.composite
def trajectories(
    draw: st.DrawFn,
    system: System | None = None,
    *,
    horizon: int | None = None,
    max_horizon: int = 6,
    max_episodes: int = 8,
) -> Trajectories:
    """Episodes that start in the subspace with norm at most 1, with at least m transitions in all.

    That minimum overrides `max_episodes`. The starts excite one direction up to 1,000 times less
    than the others, which gives small eigengaps. Noise is uniform on a sphere of radius 3e-4 to
    0.3, and controls on one of radius 0.01 to 1.

    Parameters
    ----------
    system : System, optional
        By default one is drawn from `systems()`.
    horizon : int, optional
        H, at least 2. By default it is drawn, up to `max_horizon`.
    max_episodes : int
        The most episodes.

    Returns
    -------
    SearchStrategy of Trajectories
        Each has `states` (episodes, H, d) and `controls` (episodes, H-1, inputs).

    Raises
    ------
    InputError
        At the first draw, if a size or a bound is out of range.
    """
    system = draw(systems()) if system is None else system
    require_type(system, "system", System, "draw one from systems()")
    if horizon is None:
        horizon = draw(st.integers(2, as_size(max_horizon, "max_horizon", minimum=2)))
    plant, steps = system.model, as_size(horizon, "horizon", minimum=2) - 1
    fewest = -(-plant.rank // steps)
    episodes = draw(st.integers(fewest, max(fewest, as_size(max_episodes, "max_episodes"))))
    noise_bound, rng = 0.3 * draw(magnitudes(-3, 0)), draw(generators())
    starts = on_sphere(rng, episodes, plant.rank)
    starts[:, -1] *= draw(magnitudes(-3, 0))
    controls = draw(magnitudes(-2, 0)) * on_sphere(rng, episodes, steps, plant.inputs)
    noise = noise_bound * on_sphere(rng, episodes, steps, plant.dim)
    states = roll_out(plant, starts @ plant.basis.T, controls, noise)
    return Trajectories(system, states, controls, noise_bound)
