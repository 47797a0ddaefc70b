"""The radii "sound" as a learner uses them, their edge cases, and their study."""

import math
from dataclasses import replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.learner import RULES
from lowrank_lqr.algorithm.radii import Context
from lowrank_lqr.app.sweep.cell import Result
from lowrank_lqr.research.studies.lab import Lab
from lowrank_lqr.research.studies.radii import (
    MEASURES,
    HostilePlant,
    conduct,
    measure_radii,
    narrow_from,
    printed_milestones,
)
from support import seeds
from support.cases import random_model


def sound_set(fit, **constants):
    known = lq.Constants(**({"start_eigenvalue": 0.5, "norm_bound": 2.0} | constants))
    radii = RULES["sound"](fit, Context(episode=2, horizon=5, delta=0.05, constants=known))
    return lq.ConfidenceSet(fit, radii.beta, radii.subspace_radius, radii.norm_bound)


def rollout(model, noise_bound, steps=60, seed=0):
    rng = np.random.default_rng(seed)
    states = [model.basis @ rng.standard_normal(model.rank)]
    controls = rng.standard_normal((steps, model.inputs))
    for control in controls:
        noise = rng.standard_normal(model.dim)
        states.append(model.predict(states[-1], control) + noise_bound * noise / math.hypot(*noise))
    return np.array(states[:-1]), controls, np.array(states[1:])


@pytest.fixture(scope="module")
def model():
    drawn = random_model(np.random.default_rng(0), 8, 2, 1)
    return lq.Model(drawn.basis, 0.9 * drawn.core / drawn.norm())


@pytest.mark.learns
@pytest.mark.parametrize("hostile", [False, True])
def test_the_truth_stays_in_an_informative_set_and_leaves_a_shrunken_one(hostile):
    run = measure_radii(
        seed=seeds.seed(), episodes=30, agent="certainty-equivalence", hostile=hostile
    )
    assert run["sound.inside"].all()
    assert 0.25 < run["sound.used"].max() <= 1
    assert max(run["sound.radius"][-1], run["sound.subspace_radius"][-1]) < 1
    assert run["paper.radius"].min() > 1


@pytest.mark.parametrize("rank", [2, 3, 8], ids=["true rank", "spare rank", "full rank"])
@pytest.mark.parametrize("noise_bound", [0.0, 1e-9, 0.1])
def test_any_ridge_noise_and_sufficient_rank(model, rank, noise_bound):
    data = rollout(model, noise_bound)
    for ridge in (1e-6, 1.0, 1e12):
        region = sound_set(lq.estimate(*data, rank, ridge), noise_bound=noise_bound)
        assert region.contains(model)
        assert region.subspace_radius <= (0 if rank == model.dim else 2.0)


def test_exact_data_without_a_ridge_pin_the_model_down(model):
    region = sound_set(lq.estimate(*rollout(model, 0.0), 2, ridge=0), noise_bound=0.0)
    assert region.contains(model)
    assert max(region.radius, region.subspace_radius) < 1e-12


def test_data_that_show_nothing_rule_nothing_out():
    region = sound_set(
        lq.estimate(np.zeros((4, 3)), np.zeros(4), np.zeros((4, 3)), 1), noise_bound=0
    )
    assert min(region.radius, region.subspace_radius) >= region.norm_bound


def test_the_set_does_not_depend_on_the_units(model):
    data = rollout(model, 0.1)
    usual = sound_set(lq.estimate(*data, 2), noise_bound=0.1)
    fit = lq.estimate(*(1e-4 * part for part in data), 2, ridge=1e-8)
    small = sound_set(fit, noise_bound=1e-5, start_eigenvalue=0.5e-8)
    assert small.radius == pytest.approx(usual.radius)
    assert small.subspace_radius == pytest.approx(usual.subspace_radius)


def test_what_the_proof_cannot_cover_is_refused(model):
    fit = lq.estimate(*rollout(model, 0.1), 2)
    with pytest.raises(lq.InputError, match="raise noise_bound or rank"):
        sound_set(fit, noise_bound=0.05)
    with pytest.raises(lq.InputError, match="streaming"):
        sound_set(replace(fit, outside_cross=None), noise_bound=0.1)
    with pytest.raises(lq.InputError, match="need the paper's constants"):
        RULES["sound"](fit, Context(episode=2, horizon=5, delta=0.05))


def test_the_hostile_plant_meets_the_hypotheses():
    plant = HostilePlant(0)
    plant.reset(seed=0)
    values = np.unique([plant._draw_noise() for _ in range(1500)], axis=0)
    assert len(values) == 100
    np.testing.assert_allclose(values.mean(axis=0), 0, atol=1e-15)
    np.testing.assert_allclose(values.T @ values / 100, 0.01 / 50 * np.eye(50), atol=1e-15)


def test_informative_means_for_good():
    assert narrow_from(np.array([2, 0.5, 1, 0.5, 0.5]), 1, episodes=6) == 5
    assert narrow_from(np.array([0.5, 0.5]), 1, episodes=6) == 5
    assert narrow_from(np.array([0.5, 1]), 1, episodes=6) == math.inf


def test_the_printed_g_first_drops_below_one_where_the_study_says():
    first = printed_milestones(lq.envs.LowRankLinear())["c1_informative"]
    symbols = {"H": 10, "m": 3, "d": 50, "delta": 0.05, "lambda_minus": 1 / 3, "C_w": 0.1}
    assert 0 < lq.spec.G(first, **symbols) < 1 <= lq.spec.G(first - 1, **symbols)


def test_the_study_counts_a_run_that_loses_the_truth_once():
    def compute(cells):
        results = []
        for cell in cells:
            columns = {name: [2.0, 0.5, 0.5] for name in MEASURES}
            columns["inside"] = [1.0, float(cell.options["seed"] > 0), 1.0]
            values = {f"{rule}.{name}": columns[name] for rule in RULES for name in MEASURES}
            results.append(Result(values))
        return results

    found = conduct(Lab("quick", compute)).data["many"]["rules"]["sound"]
    assert (found["stayed"], found["informative_worst"]) == (1, 7)
    assert found["coverage_at_least"] == pytest.approx(1 - math.sqrt(0.95))
