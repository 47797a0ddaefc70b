"""`learn_controller` on a StateSpace and on gymnasium environments."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from scipy import signal

import lowrank_lqr as lq
from support.plants import random_plant, spring_chain
from support.seeds import seed

COST = lq.Cost(1.0, 1.0, 10)
A, B = random_plant(4, 2, 1.1)


class Rig(gymnasium.Env):
    """Float32, shaped, bounded and strict. It ends early, and reuses its observation's memory."""

    observation_space = Box(-np.inf, np.inf, (2, 2), np.float32)

    def __init__(self, limit=0.5, gain=1.0, start=0.1, edge=3.0):
        self.action_space = Box(-limit, limit, (1, 2), np.float32)
        self.gain, self.start, self.edge = gain, start, edge
        self.state, self.lengths = np.zeros((2, 2), np.float32), []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state[:], self.over = self.start * self.np_random.standard_normal((2, 2)), False
        self.lengths.append(0)
        return self.state, {"reward": "not a number"}

    def step(self, action):
        assert action in self.action_space
        assert not self.over
        self.state[:] = (A @ self.state.ravel() + self.gain * B @ action[0]).reshape(2, 2)
        self.over = np.abs(self.state).max() > self.edge
        self.lengths[-1] += 1
        return self.state, np.float32(1), self.over, False, {}


@pytest.mark.parametrize("options", [{"limit": 0.05}, {"edge": 1.5}, {"start": 0.0}])
@pytest.mark.learns
def test_an_environment_yields_the_optimal_gains(options):
    rig = Rig(**options)
    learned = lq.learn_controller(rig, COST, episodes=8, exploration=1.0, seed=seed())
    np.testing.assert_allclose(learned.policy.gains, lq.solve_lqr(A, B, COST).gains, atol=1e-3)
    assert learned.improvement is None
    assert learned.rewards == rig.lengths[:8]
    assert (min(rig.lengths[:4]) < 9) == ("edge" in options) or "start" in options
    # From rest and without noise, no controller can beat doing nothing.
    assert learned.success == ("start" not in options)


@pytest.mark.learns
def test_an_environment_that_ignores_its_controls_is_not_a_success():
    learned = lq.learn_controller(Rig(gain=0.0, edge=np.inf), COST, episodes=8, seed=seed())
    assert not learned.success
    assert "no better than zero input" in str(learned)


@pytest.mark.parametrize("library", ["control", "scipy"])
def test_a_state_space_gives_the_result_of_its_matrices(library):
    build = pytest.importorskip("control").ss if library == "control" else signal.StateSpace
    springs, outputs = spring_chain(2), (np.ones((1, 4)), 0)
    continuous = build(*springs, *outputs)
    discrete = build(*signal.cont2discrete((*springs, *outputs), 0.1)[:4], dt=0.1)
    expected = lq.learn_controller(springs, COST, dt=0.1, episodes=4).policy.gains
    unstated = build(discrete.A, discrete.B, *outputs, dt=True)
    pair = (discrete.A, discrete.B)
    for system, dt in (
        (continuous, 0.1),
        (discrete, None),
        *((each, True) for each in (discrete, unstated, pair)),
        (pair, np.True_),
    ):
        learned = lq.learn_controller(system, COST, dt=dt, episodes=4)
        np.testing.assert_allclose(learned.policy.gains, expected, atol=1e-6)
    for system, dt, message in (
        (continuous, None, "pass dt="),
        (continuous, True, "dt=True would mean discrete time"),
        (discrete, 0.2, "leave out dt="),
        (unstated, 1.0, "leave out dt="),
        (pair, False, "dt=False is no sampling period"),
    ):
        with pytest.raises(lq.InputError, match=message):
            lq.learn_controller(system, COST, dt=dt)


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (gymnasium.make("CartPole-v1"), {}, "action_space must be a Box"),
        (Rig(), {"dt": 0.1}, "dt does not apply"),
        (A, {}, "must be a pair"),
        ((A, B), {"agent": "optimal"}, "agent must be one of"),
        ((A, B), {"rank": "best"}, "rank must be a whole number"),
        ((A, B), {"exploration": 0}, "exploration must be above 0"),
    ],
)
def test_bad_arguments_are_refused(system, options, message):
    with pytest.raises(lq.InputError, match=message):
        lq.learn_controller(system, COST, **options)
