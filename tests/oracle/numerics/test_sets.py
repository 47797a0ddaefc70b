"""Estimates, radii and bounds where float64 alone goes wrong."""

from fractions import Fraction

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr_checks.rigorous import prove_step
from support.cases import random_model, transitions


def exploding_learner(seed, horizon):
    """x' = 2x + u ± 0.1 under u = 0.3x, which never tells A from B."""
    rng = np.random.default_rng(seed)
    constants = lq.Constants(noise_bound=0.1, start_eigenvalue=1.0, norm_bound=2.3)
    settings = lq.Settings(dim=1, inputs=1, rank=1, radii="sound", constants=constants)
    learner = lq.CertaintyEquivalence(lq.Cost(1, 1, horizon), settings)
    for _ in range(5):
        states = [rng.choice([-1.0, 1.0])]
        for _ in range(horizon - 1):
            states.append(2 * states[-1] + 0.3 * states[-1] + rng.choice([-0.1, 0.1]))
        learner.observe(states, 0.3 * np.array(states[:-1]))
    return learner


@pytest.mark.parametrize("horizon", [16, 19, 20, 21, 22, 24, 30])
def test_sound_radii_hold_the_truth_or_refuse(horizon):
    refused = 0
    for seed in range(50):
        learner = exploding_learner(seed, horizon)
        try:
            region = learner.confidence_set()
        except lq.NumericalError:
            refused += 1
            assert learner.plan([1.0]).phase == "fallback"
            continue
        exact = np.vectorize(Fraction, otypes=[object])
        error = exact([2.0, 1.0]) - exact(region.estimate.model.core[0])
        assert error @ exact(region.estimate.gram) @ error <= region.beta
        assert region.contains([[2.0, 1.0]])
    assert refused == 0 or horizon > 20


def test_a_learner_warns_of_an_estimate_that_it_cannot_vouch_for():
    with pytest.warns(lq.PrecisionWarning, match="raise ridge"):
        exploding_learner(0, 19).estimate()


def test_nearly_dependent_regressors_are_fitted_from_the_rows():
    rng = np.random.default_rng(0)
    X = rng.integers(-1000, 1000, (50, 1)).astype(float)
    U = X + 2.0**-11 * rng.integers(-1, 2, (50, 1))
    fit = lq.estimate(X, U, 2 * X + U, rank=1, ridge=0)
    assert fit.model.dense() == pytest.approx(np.array([[2, 1]]), abs=1e-8)


def singular_float32(rng):
    row = rng.normal(size=(1, 5)).astype(np.float32)
    return lq.Cost(np.float32(1e6) * (row.T @ row), 1e-6, 8), 1.0


def cheap_control(rng):
    return lq.Cost(1e9 * rng.uniform(size=5), 1e-9, 8), 1.0


def huge_set(rng):
    return lq.Cost(1, 1, 8), 1e16


def long_horizon(rng):
    return lq.Cost(1, 1, 50), 1e-12


@pytest.mark.parametrize("method", ["dual", "sdp"])
@pytest.mark.parametrize("draw", [singular_float32, cheap_control, huge_set, long_horizon])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_survives_round_off(draw, method, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 5, 2, 2)
    if draw is long_horizon:
        model = lq.Model(model.basis, 26 * model.core / model.norm())
    (cost, beta), x1 = draw(rng), rng.normal(size=5)
    region = lq.ConfidenceSet(lq.estimate(*transitions(rng, model, 30), 2), beta, min(beta, 0.05))
    step = lq.optimistic_step(region, cost, x1, 0.01, method)
    assert 0 < step.lower_bound <= step.value
    assert prove_step(step, region, cost, x1, 0.01).failures == ()


def test_a_step_beyond_float64_is_a_named_refusal():
    rng = np.random.default_rng(0)
    region = lq.ConfidenceSet(
        lq.estimate(*transitions(rng, random_model(rng, 5, 2, 2), 30), 2), 1, 1
    )
    with pytest.raises(lq.NumericalError):
        lq.optimistic_step(region, lq.Cost(1, 1, 8), np.ones(5), 1e308, "dual")
