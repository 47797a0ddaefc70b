"""No false success, no lost true one, and the gain to hold for ever."""

import math

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box
from scipy import linalg, signal

import lowrank_lqr as lq
from lowrank_lqr.app.runs.verdict import held_gain
from lowrank_lqr.diagnostics import Severity
from lowrank_lqr.io.plant import make_plant
from support.seeds import seed

pytestmark = pytest.mark.learns

COST = lq.Cost(1.0, 0.1, 8)


class Line(gymnasium.Env):
    """x' = pole x + gain u + noise, from a start of size 1 to 2. `rule` gives reward and ending."""

    observation_space = Box(-np.inf, np.inf, (1,), np.float64)

    def __init__(self, pole=0.9, gain=1.0, limit=5.0, noise=0.01, own_seed=None, rule=None):
        self.action_space = Box(-limit, limit, (1,), np.float64)
        self.pole, self.gain, self.noise = pole, gain, noise
        self.own = None if own_seed is None else np.random.default_rng(seed(own_seed))
        self.rule = rule or (lambda x, step: (-x * x, False))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.rng, self.steps = self.own or self.np_random, 0
        self.x = self.rng.uniform(1, 2) * self.rng.choice([-1, 1])
        return np.array([self.x]), {}

    def step(self, action):
        self.x = self.pole * self.x + self.gain * action[0] + self.noise * self.rng.normal()
        self.steps += 1
        return np.array([self.x]), *self.rule(self.x, self.steps), False, {}


def learn(env, cost=COST, number=0):
    options = {"episodes": 8, "seed": seed(number), "agent": "certainty-equivalence"}
    return lq.learn_controller(env, cost, **options)


def codes(result):
    return [each.code for each in result.diagnostics if each.severity > Severity.NOTE]


@pytest.mark.parametrize("number", range(2))
def test_a_dead_actuator_fails_although_the_seed_is_ignored(number):
    learned = learn(Line(gain=0.0, noise=0.3, own_seed=number), number=number)
    assert not learned.success
    assert learned.lines[0].startswith("FAILED")
    assert learned.lines[1].startswith("Next")


def test_an_environment_that_favours_every_other_episode_gives_no_success():
    class Alternating(Line):
        def reset(self, *, seed=None, options=None):
            self.pole = 1.4 - self.pole
            return super().reset(seed=seed)

    assert not any(learn(Alternating(pole=pole, gain=0.0)).success for pole in (0.5, 0.9))


@pytest.mark.parametrize("own_seed", [None, 0])
@pytest.mark.parametrize("limit", [5.0, 0.1])
def test_a_live_actuator_succeeds_with_or_without_the_seed(own_seed, limit):
    learned = learn(Line(limit=limit, noise=0.05, own_seed=own_seed))
    assert learned.success
    assert learned.lines[0].startswith("The controller outperforms the zero-input baseline")


def alive(x, step):
    return float(abs(x) < 4), abs(x) >= 4


@pytest.mark.parametrize("rule", [alive, lambda x, step: (-x * x, abs(x) >= 4)])
def test_lasting_longer_is_no_success_while_trials_still_fall(rule):
    learned = learn(Line(pole=1.6, limit=0.3, rule=rule))
    assert not learned.success
    assert "still terminates in 20 of 20 trials" in learned.lines[0]
    assert learn(Line(pole=1.6, rule=rule)).success


def test_a_worse_reward_fails_although_the_cost_is_lower():
    learned = learn(Line(rule=lambda x, step: (x * x, False)))
    assert not learned.success
    assert "the reward is worse than under zero input" in learned.lines[0]


@pytest.mark.parametrize("number", range(1, 3))
def test_so_does_one_that_the_first_trials_cannot_tell_from_noise(number):
    rng = np.random.default_rng(seed(number))
    learned = learn(Line(rule=lambda x, step: (x * x + 5 * rng.normal(), False)), number=number)
    assert not learned.success
    assert "the reward is worse than under zero input" in learned.lines[0]


@pytest.mark.parametrize("pole", [0.6, 1.0])
@pytest.mark.parametrize(
    "reward", [lambda x: -1.0, lambda x: -x * x, lambda x: 100.0 * (abs(x) < 0.1) + 0.1]
)
def test_an_ending_that_the_reward_marks_as_a_goal_is_no_fall(pole, reward):
    learned = learn(Line(pole=pole, rule=lambda x, step: (reward(x), abs(x) < 0.1)))
    # A toll rewards haste, but where the reward pays for time it is worse to arrive early.
    assert learned.success == (reward(1.0) < 0 or pole == 1.0)
    assert "still terminates" not in learned.lines[0]


def test_a_clock_that_terminates_is_no_fall():
    learned = learn(Line(rule=lambda x, step: (1.0, step == 6)))
    assert learned.success
    assert "step 6, taken as a time limit" in learned.lines[0]


class Truncating(Line):
    def step(self, action):
        observation, reward, ended, _, info = super().step(action)
        return observation, reward, False, ended, info


@pytest.mark.parametrize("kind", [Line, Truncating])
def test_a_plant_that_always_falls_at_one_step_has_no_clock(kind):
    class SameStart(kind):
        def reset(self, *, seed=None, options=None):
            return super().reset(seed=1)

    learned = learn(SameStart(pole=3.0, limit=0.05, rule=lambda x, step: (1.0, abs(x) > 60)))
    assert "still terminates in 20 of 20 trials" in learned.lines[0]


def test_a_fall_that_is_flagged_as_a_truncation_is_a_fall():
    assert "still terminates" in learn(Truncating(pole=1.6, limit=0.3, rule=alive)).lines[0]


def test_a_time_limit_is_no_fall_although_no_control_falls_sooner():
    learned = learn(gymnasium.wrappers.TimeLimit(Line(pole=1.6, rule=alive), 5))
    assert learned.success
    assert "Warning" not in str(learned)


def test_any_other_truncation_is_said():
    learned = learn(Truncating(rule=lambda x, step: (0.0, abs(x) < 0.5)))
    assert learned.success
    assert "truncates 20 of 20 trials early" in learned.lines[2]


@pytest.mark.parametrize(
    ("pole", "limit", "rule"),
    [
        (1.0, 5.0, lambda x, step: (0.0, abs(x) < 0.5)),
        (1.6, 0.3, lambda x, step: (1 + step / 1000, abs(x) >= 4)),
    ],
)
def test_neither_a_silent_reward_nor_one_that_rises_in_a_fall_marks_a_goal(pole, limit, rule):
    assert "still terminates in 20 of 20" in learn(Line(pole, limit=limit, rule=rule)).lines[0]


def test_a_goal_that_is_reached_in_one_step_is_a_goal():
    assert learn(Line(1.0, rule=lambda x, step: (float(abs(x) < 0.5), abs(x) < 0.5))).success


def test_no_gain_is_offered_to_hold_while_the_state_grows():
    learned = learn(Line(pole=1.3, limit=0.1))
    assert "none was found safe to hold" in learned.lines[1]
    assert "still growing at the end of 20 of 20 trials" in learned.lines[2]


def test_a_reward_that_is_no_number_is_said():
    assert "only the cost was judged" in learn(Line(rule=lambda x, step: (math.nan, 0))).lines[2]


def test_the_result_gives_the_radius_on_the_plant_too():
    """No gain moves the pole at 1.2, and one that tries may push the other beyond it."""
    A, B = np.diag([0.5, 1.2]), np.array([[1.0], [0]])
    learned = learn((A, B))
    radius = np.abs(np.linalg.eigvals(A + B @ learned.stationary_gain)).max()
    assert learned.plant_closed_loop_radius == pytest.approx(radius)
    assert "none was found safe to hold" in str(learned)
    assert learn(Line()).plant_closed_loop_radius is None


def test_a_negligible_saving_is_said_at_the_top():
    weak, strong = (learn(([[0.9]], [[B]]), lq.Cost(1, 1, 8)) for B in (1e-4, 1.0))
    assert "negligible" in weak.lines[0]
    assert weak.lines[2].startswith("Warning: the achievable saving is negligible")
    assert "negligible" not in str(strong)
    assert "saving is negligible" in learn(Line(limit=1e-3, noise=0.0)).lines[2]


@pytest.mark.parametrize("agent", ["certainty-equivalence", "optimal"])
def test_a_short_horizon_gets_a_warning_and_the_stationary_gain(cli, agent):
    A, B = np.array([[0, 1], [9.0, 0]]), np.array([[0], [1.0]])
    np.savez("plant.npz", A=A, B=B)
    words = ["run", "plant.npz", "--dt", 0.01, "--episodes", 10, "--agent", agent, "--out", "out"]
    # The default noise leaves the gain off by a percent or so. This is a hundredth of it.
    words += ["--seed", seed(), "--noise-std", 2e-7]
    top = cli(*words).out.split("plant.npz:")[0]
    assert "the first one does not stabilise the model" in top
    assert "hold stationary_gain" in top
    summary = cli(*words, "--resume", "--json").json
    np.testing.assert_allclose(summary["stationary_gain"], [[-17.78, -6.00]], rtol=0.02)
    assert summary["closed_loop_radius"] == pytest.approx(0.9746, abs=1e-3)
    assert summary["first_gain_radius"] == pytest.approx(1.029, abs=1e-3)
    gain = np.load("out/run.npz")["findings.stationary_gain"]
    A, B = signal.cont2discrete((A, B, np.eye(2), 0 * B), 0.01)[:2]
    radius = np.abs(np.linalg.eigvals(A + B @ gain)).max()
    assert summary["plant_closed_loop_radius"] == pytest.approx(radius)


def test_the_stationary_gain_is_in_the_users_units():
    A, B = np.array([[1.1, 0.2], [0, 0.7]]), np.array([[0], [1e3]])
    learned = learn((A, B), lq.Cost(1, 1e6, 12))
    value = linalg.solve_discrete_are(A, B, np.eye(2), 1e6)
    gain = -np.linalg.solve(1e6 + B.T @ value @ B, B.T @ value @ A)
    np.testing.assert_allclose(learned.stationary_gain, gain, rtol=0.01)
    radius = np.abs(np.linalg.eigvals(A + B @ gain)).max()
    assert learned.closed_loop_radius == pytest.approx(radius, abs=0.01)
    assert "Warning" not in str(learned)


def test_a_mode_out_of_reach_is_said_whether_or_not_the_model_has_it():
    plant = make_plant(np.diag([0.5, 1.01]), [1.0, 0])
    whole, part = plant.model(), lq.Model.from_matrices(0.5, 1.0, basis=[1.0, 0])
    seen, missed = (
        held_gain(model, lq.solve_model(model, COST).policy, COST, plant) for model in (whole, part)
    )
    assert "stationary_gain" not in seen.arrays
    assert codes(seen)[-1] == "no-stationary-gain"
    assert "not the plant (closed-loop radius 1.01)" in missed.diagnostics[0].cause
    assert "a higher rank or more episodes" in missed.diagnostics[0].remedy
    assert all("none was found safe to hold" in held.next_step for held in (seen, missed))


@pytest.mark.parametrize(("horizon", "advised"), [(20, True), (2000, False)])
def test_a_loop_that_is_slower_than_an_episode_calls_for_a_longer_horizon(horizon, advised):
    """The model's loop has its pole near 1 - 1e-3, and the plant's input has the other sign."""
    model, cost = lq.Model.from_matrices(1.0, 1e-3), lq.Cost(1, 1, horizon)
    found = held_gain(model, lq.solve_model(model, cost).policy, cost, make_plant(1.0, -1e-3))
    (warning,) = found.diagnostics
    assert warning.code == "unsafe-stationary-gain"
    assert ("--horizon 100" in warning.remedy) == advised != ("more episodes" in warning.remedy)
    assert "rank" not in warning.remedy
