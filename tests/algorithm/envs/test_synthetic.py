"""The random systems satisfy Assumptions 1-4."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import lowrank_lqr as lq
from lowrank_lqr import spec
from lowrank_lqr.envs import LowRankLinear
from support.strategies import assert_close


@pytest.mark.parametrize("name", ["LowRankLinear-v0", "PixelCartPole-v0"])
def test_gymnasium_accepts_the_environment(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*(infinity|symmetric and normalized)")
        check_env(gymnasium.make(f"lowrank_lqr/{name}").unwrapped)


@pytest.mark.parametrize(("noise_std", "variance"), [(None, 0.01 / 5), (0.3, 0.09)])
def test_noise_and_starts(noise_std, variance):
    env, count = LowRankLinear(dim=5, rank=2, noise_std=noise_std), 3000
    env.reset(seed=0)
    starts, successors = np.array(
        [(env.reset()[0], env.step([0, 0])[0]) for _ in range(count)]
    ).swapaxes(0, 1)
    noise, error = successors - starts @ env.model.dense()[:, :5].T, 5 / np.sqrt(count)
    assert np.linalg.norm(noise, axis=1).max() <= env.constants.noise_bound * (1 + 1e-12)
    assert np.linalg.norm(starts, axis=1).max() <= 1 + 1e-12
    np.testing.assert_allclose(noise.mean(axis=0) / np.sqrt(variance), 0, atol=error)
    assert_close(noise.T @ noise / count, variance * np.eye(5), error)
    projector = env.model.basis @ env.model.basis.T
    assert_close(starts.T @ starts / count, env.constants.start_eigenvalue * projector, error)


def test_rewards_add_up_to_minus_the_cost():
    env = LowRankLinear(dim=5, horizon=4)
    episode = lq.play_episode(env, lq.OptimalController(env.cost, env.model), seed=0)
    assert episode.states.shape == (4, 5)
    assert_close(-episode.reward, np.sum(episode.states**2) + np.sum(episode.controls**2))


@pytest.mark.parametrize("name", ["LowRankLinear-v0", "PixelCartPole-v0"])
def test_gymnasium_may_pass_no_render_mode(name):
    assert gymnasium.make(f"lowrank_lqr/{name}", render_mode=None).render_mode is None


def test_a_long_horizon_keeps_the_contraction():
    """The core is drawn against the last 200 steps alone."""
    env = LowRankLinear(3, 3, 1, horizon=600, system_seed=1)
    assert spec.closed_loop_norm(env.model.dense(), *env.cost.dense(3, 1)) <= 0.8
