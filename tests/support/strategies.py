"""Hypothesis strategies: well-conditioned problems, Cart-Pole frames, and runs on known plants."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from hypothesis import assume, settings, target
from hypothesis import strategies as st

import lowrank_lqr as lq
from lowrank_lqr_checks.claims import KnownRun
from lowrank_lqr_checks.strategies import System, Trajectories, costs, on_sphere, roll_out
from support.cases import COST_KINDS, random_cost, random_model


@dataclass
class Problem:
    rng: np.random.Generator
    model: lq.Model
    cost: lq.Cost

    @property
    def dense(self):
        """A, B, Q and R, as the spec layer takes them."""
        sizes = self.model.dim, self.model.inputs
        return (*lq.spec.split(self.model.dense()), *self.cost.dense(*sizes))


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rank, inputs = draw(st.integers(1, 4)), draw(st.integers(1, 3))
    dim, horizon = rank + draw(st.integers(0, 6)), draw(st.integers(2, 8))
    cost = random_cost(rng, draw(st.sampled_from(COST_KINDS)), dim, inputs, horizon)
    return Problem(rng, random_model(rng, dim, rank, inputs), cost)


def assert_close(got, expected, relative=1e-9):
    """Agreement relative to the size of the whole expected array."""
    np.testing.assert_allclose(got, expected, rtol=0, atol=relative * np.abs(expected).max())


# The specification's strategies, beside the public ones of `lowrank_lqr_checks.strategies`.

EXAMPLES = settings().max_examples
seeds = st.integers(0, 2**32 - 1)


def fewer(divisor):
    """Settings for a slow property: a share of the profile's examples."""
    return settings(max_examples=max(EXAMPLES // divisor, 1))


def holds(check):
    """Assert a statement where its hypotheses are met, and steer toward its tight cases.

    Hypothesis fails a test whose hypotheses are seldom met, so none can pass vacuously.
    """
    assume(check.verdict != "hypotheses not met")
    target(-check.margin)
    assert check, str(check)


@cache
def _cartpole():
    return lq.envs.CartPoleFrames(block=50)


@lru_cache(maxsize=1000)
def _filmed(number):
    """Five random pushes, too few for the pole to fall. A state is 96 pixels and two velocities."""
    env, pushes = _cartpole(), np.random.default_rng(number).integers(2, size=5)
    sights = [env.reset(seed=number)[0], *(env.step(int(push))[0] for push in pushes)]
    pixels = (np.array([each["image"] for each in sights], float) - env.goal["image"]) / 25
    velocities = [each["velocities"] for each in sights]
    return np.hstack([pixels.reshape(len(sights), -1), velocities]), 2.0 * pushes[:, None] - 1


@st.composite
def cartpole_frames(draw):
    """Like `trajectories()`, from rendered frames. Their `system` is the estimate M_k."""
    filmed = st.integers(0, EXAMPLES // 2).map(_filmed)  # Rendering is slow.
    episodes = draw(st.lists(filmed, min_size=3, max_size=6, unique_by=id))
    data = Trajectories(None, *map(np.array, zip(*episodes, strict=True)), noise_bound=1.0)
    fit = lq.estimate(data.X, data.U, data.X_next, rank=draw(st.integers(1, 5)))
    return replace(data, system=System(fit.model, coupling=1.0))


def cartpole_systems():
    """Like `systems()`: the models that are fitted to those frames."""
    return cartpole_frames().map(lambda data: data.system)


@st.composite
def with_cost(draw, systems):
    """A, B and a cost of their sizes."""
    system = draw(systems)
    return system.A, system.B, draw(costs(system.model.dim, system.model.inputs, max_horizon=6))


@st.composite
def synthetic_tasks(draw, max_rank=4):
    """`LowRankLinear`, which is built to meet Assumptions 1 to 4."""
    rank = draw(st.integers(1, max_rank))
    sizes = rank + draw(st.integers(0, 5)), rank, draw(st.integers(1, 3)), draw(st.integers(2, 6))
    return lq.envs.LowRankLinear(*sizes, system_seed=draw(seeds))


@st.composite
def warmups(draw, tasks, episodes):
    """A `KnownRun` of so many episodes under random controls of norm 0.3."""
    env, rng = draw(tasks), np.random.default_rng(draw(seeds))
    plant, steps = env.model, env.cost.horizon - 1
    controls = 0.3 * on_sphere(rng, episodes, steps, plant.inputs)
    noise = env.constants.noise_bound * on_sphere(rng, episodes, steps, plant.dim)
    states = roll_out(plant, on_sphere(rng, episodes, plant.rank) @ plant.basis.T, controls, noise)
    return KnownRun(
        plant, env.cost, env.constants, states, controls, noise_variance=env.noise_variance
    )


@lru_cache(maxsize=1000)
def _learned(number):
    rank, spare, horizon = map(int, np.random.default_rng(number).integers([1, 0, 2], [4, 6, 5]))
    env = lq.envs.LowRankLinear(rank + spare, rank, rank, horizon, system_seed=number)
    sizes = {"dim": rank + spare, "inputs": rank, "rank": rank}
    agent = lq.LowRankOFU(env.cost, lq.Settings(**sizes, warmup=3, radius_scale=0.7, seed=number))
    played = [lq.play_episode(env, agent, 100 * number + k) for k in range(12)]
    return KnownRun.from_episodes(env, env.constants, played)


def runs_of_algorithm_1():
    """A `KnownRun` of `LowRankOFU` on a synthetic task. Runs are slow, so the tests share them."""
    return st.integers(0, EXAMPLES // 5).map(_learned)
