"""`play_episode` learns from what the plant really got."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from gymnasium.wrappers import ClipAction, RescaleAction, TimeLimit

import lowrank_lqr as lq

pytestmark = pytest.mark.filterwarnings("error")
PUSHES = np.array([[9.99], [-7.0], [0.1], [-0.6]])


class Pusher:
    def __init__(self, pushes=PUSHES):
        self.pushes = pushes

    def plan(self, x1):
        return lq.Decision(lq.Policy.open_loop(len(x1), self.pushes), "control")

    def observe(self, states, controls):
        self.controls = controls


class Echo(gymnasium.Env):
    """Its observation is the action that it got. With `step`, it rounds that and says so."""

    observation_space = Box(-np.inf, np.inf, (1, 1), np.float32)

    def __init__(self, dtype=np.float32, step=None):
        self.action_space, self.grid = Box(-2, 2, (1,), dtype), step

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros((1, 1), np.float32), {}

    def step(self, action):
        assert action in self.action_space
        got = np.round(action / self.grid) * self.grid if self.grid else action.copy()
        action[:] = 0
        return np.float32([got]), 0, False, False, {"applied_control": got} if self.grid else {}


def rescaled(env, low, high):
    return RescaleAction(env, np.float32(low), np.float32(high))


@pytest.mark.parametrize(
    ("env", "expected", "to_plant"),
    [
        (Echo(), [2, -2, 0.1, -0.6], (1, 0)),
        (Echo(np.int8), [2, -2, 0, -1], (1, 0)),
        (TimeLimit(ClipAction(Echo()), 9), [2, -2, 0.1, -0.6], (1, 0)),
        (rescaled(Echo(), -1, 1), [1, -1, 0.1, -0.6], (2, 0)),
        (ClipAction(TimeLimit(rescaled(Echo(), 0, 8), 9)), [8, 0, 0.1, 0], (0.5, -2)),
        (rescaled(rescaled(Echo(step=1), 0, 8), -1, 1), [1, -1, 0, -0.5], (2, 0)),
    ],
)
def test_the_agent_observes_what_the_plant_got_in_its_own_units(env, expected, to_plant):
    agent = Pusher()
    episode = lq.play_episode(env, agent, np.int64(0))
    np.testing.assert_allclose(agent.controls[:, 0], expected, atol=1e-7)
    np.testing.assert_allclose(np.polyval(to_plant, agent.controls), episode.states[1:], atol=1e-6)


def test_the_pendulum_clips_at_two():
    env = gymnasium.make("Pendulum-v1")
    controls = lq.play_episode(env, Pusher(), 0).controls
    np.testing.assert_array_equal(controls, np.float32(np.clip(PUSHES, -2, 2)))
    assert controls[-1] == env.unwrapped.last_u


class Bare:
    def __init__(self, start=([0.0], {}), step=([1.0], 1, False, False, {})):
        self.reset, self.step = lambda seed: start, lambda action: step


def test_an_object_without_spaces_gets_the_controls_as_they_are():
    np.testing.assert_array_equal(lq.play_episode(Bare(), Pusher()).controls, PUSHES)


class Aimless(Pusher):
    def plan(self, x1):
        return None


@pytest.mark.parametrize(
    ("env", "agent", "seed", "message"),
    [
        ("Pendulum-v1", Pusher(), 0, "gymnasium.make builds one"),
        (Echo, Pusher(), 0, "single gymnasium environment"),
        (Pusher(), Echo(), 0, "single gymnasium environment"),
        (gymnasium.make_vec("Pendulum-v1", 2), Pusher(), 0, "single gymnasium environment"),
        (gymnasium.make("CartPole-v1"), Pusher(), 0, "action_space must be a Box"),
        (Bare(start=np.zeros(2)), Pusher(), 0, "reset must return"),
        (Bare(step=([1.0], 1, False, {})), Pusher(), 0, "step must return"),
        (Bare(start=({"x": 1}, {})), Pusher(), 0, "observation must be real numbers"),
        (Bare(step=([1.0], None, False, False, {})), Pusher(), 0, "reward must be real numbers"),
        (Echo(), None, 0, "agent must have the methods"),
        (Echo(), lq.LowRankOFU, 0, "agent must have the methods"),
        (Echo(), Aimless(), 0, "must return a Decision"),
        (Echo(), Pusher(np.ones((3, 2))), 0, "inputs=1"),
        (Echo(), Pusher(), -1, "seed"),
        (Echo(), Pusher(), 0.5, "seed"),
    ],
)
def test_bad_arguments_are_refused(env, agent, seed, message):
    with pytest.raises(lq.InputError, match=message):
        lq.play_episode(env, agent, seed)
