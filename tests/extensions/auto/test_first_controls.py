"""The first controls are never violent, and do not stay too faint to learn from."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from lowrank_lqr.envs.linear import LinearPlant
from lowrank_lqr.extensions.auto.exploration import initial_controls
from support.seeds import seed

A = np.array([[0.8, 0.3], [-0.2, 0.7]])
B = np.array([[0.6, 0.1], [-0.2, 0.5]])


class Plant(LinearPlant):
    def __init__(self, R=1.0, gain=1.0, start=1.0):
        super().__init__(lq.Model.from_matrices(A, gain * B), lq.Cost(1.0, R, 10), 0.1**2)
        self.size = start

    def _draw_start(self):
        direction = self.np_random.standard_normal(2)
        return self.size * direction / np.linalg.norm(direction)


def self_tuning(cost, settings):
    return lq.SelfTuning(cost, settings, "auto")


def costs(plant, kind, episodes, runs=3):
    """Each episode's mean expected cost: under the agent, under no control, and at best."""
    idle = lq.Policy.open_loop(2, np.zeros((9, 2)))
    best = lq.solve_model(plant.model, plant.cost).policy
    paid = np.zeros((3, episodes))
    for run in range(runs):
        agent = kind(plant.cost, lq.Settings(dim=2, inputs=2, rank=2, seed=seed(run)))
        for number in range(episodes):
            episode = lq.play_episode(plant, agent, seed(100 * run + number))
            start = episode.states[0], plant.noise_variance
            paid[:, number] += [
                policy_cost(plant.model, policy, plant.cost, *start)
                for policy in (episode.decision.policy, idle, best)
            ]
    return paid / runs


def test_the_opening_costs_half_of_what_the_start_does():
    R, start = np.array([[4.0, 1.0], [1.0, 0.7]]), np.array([1.0, 2.0])
    controls = initial_controls(lq.Cost(3.0, R, 9), start, 2, 5, np.random.default_rng(0))
    assert np.sum(controls @ R * controls) == pytest.approx(0.5 * 3 * start @ start)


@pytest.mark.parametrize("size", [1e-30, 1.0, 1e30])
def test_free_controls_open_at_root_five_times_the_starts_length(size):
    start, cost = size * np.array([3.0, 4.0]), lq.Cost(3.0, 1e-12, 9)
    controls = initial_controls(cost, start, 2, 5, np.random.default_rng(0))
    assert np.linalg.norm(controls) / size == pytest.approx(5 * np.sqrt(5))


@pytest.mark.parametrize("kind", [lq.Auto, self_tuning])
@pytest.mark.parametrize(
    "R",
    [1e-2, 1e-12, [1e-6, 1.0], [[1, 1 - 1e-6], [1 - 1e-6, 1]], 1e4],
    ids=["cheap", "free", "one free input", "a free difference", "dear"],
)
@pytest.mark.learns
def test_no_price_of_control_makes_an_episode_violent(kind, R):
    paid, idle, _ = costs(Plant(R=R), kind, 4)
    assert paid.max() < 5 * idle.mean()


@pytest.mark.parametrize(
    ("kind", "plant"),
    [
        (lq.Auto, Plant(start=1e-3)),
        (self_tuning, Plant(start=1e-3)),
        (lq.Auto, Plant(R=1e-8, gain=1e-4)),
    ],
    ids=["small start", "small start, self-tuning", "small unit"],
)
@pytest.mark.learns
def test_controls_below_the_noise_are_raised_until_control_pays(kind, plant):
    """Of 36 single runs, the worst lost 0.42 of the saving in these episodes."""
    paid, idle, best = costs(plant, kind, 24)[:, 16:].sum(axis=1)
    assert paid - best < 0.5 * (idle - best)


@pytest.mark.learns
def test_an_input_that_does_nothing_is_not_raised_for_ever():
    paid, idle, _ = costs(Plant(R=1e-4, gain=0.0), lq.Auto, 16)
    assert paid.max() < 2 * idle.mean()
