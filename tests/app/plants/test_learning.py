"""What the self-tuning learner achieves, and how it fails."""

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.algorithm.model import policy_cost
from support.plants import heat_rod, random_plant, spring_chain
from support.seeds import seed

pytestmark = pytest.mark.learns

COST = lq.Cost(1.0, 1.0, 20)
A, B = random_plant(4, 2, 0.95)
SIZES = np.logspace(-3, 2, 4)[:, None]
PLANTS = {
    "scalar": ((2.0, 1.0), None),
    "integrators": ((np.eye(4, k=1), np.eye(4, 1, -3)), 0.1),
    "unstable": (random_plant(5, 1, 2.0), None),
    "lightly damped": (spring_chain(6), 0.1),
    "stiff heat": (heat_rod(40, 1e4), 0.1),
    "tiny B": ((A, 1e-7 * B), None),
    "huge B": ((A, 1e7 * B), None),
    "many inputs": (random_plant(6, 12, 1.05), None),
    "mixed units": ((SIZES * A / SIZES.T, SIZES * B), None),
}


def learn(system, cost, **options):
    return lq.learn_controller(system, cost, seed=seed(), **options)


@pytest.mark.parametrize("name", PLANTS)
def test_defaults_recover_the_saving(name):
    system, dt = PLANTS[name]
    # A state that doubles every step hides the inputs, so the warm-up needs room to raise them.
    episodes = 21 if name in ("scalar", "unstable") else 8
    learned = learn(system, COST, dt=dt, episodes=episodes)
    assert learned.success
    assert learned.improvement > 0.9


def test_improvement_is_that_of_the_delivered_gains():
    learned = learn((A, B), COST, rank=2, episodes=6, noise_std=0.1)
    plan = lq.solve_lqr(A, B, COST)
    # The cost is quadratic, so these starts have the second moment of the random ones.
    starts = np.hstack([np.linalg.matrix_power(A, k) @ B for k in range(20)]).T * np.sqrt(40 / 3)
    idle, paid, best = (
        sum(policy_cost(plan.model, policy, COST, start, 0.01) for start in starts)
        for policy in (lq.Policy.open_loop(4, np.zeros((19, 2))), learned.policy, plan.policy)
    )
    assert learned.improvement == pytest.approx((idle - paid) / (idle - best), rel=1e-9)
    assert learned.improvement < 0.999


def test_the_result_does_not_depend_on_the_units():
    plain = learn((A, B), COST, episodes=8)
    milli = learn((A, 1e3 * B), lq.Cost(1e-6, 1.0, 20), episodes=8)
    np.testing.assert_allclose(milli.costs, plain.costs, rtol=1e-5)
    np.testing.assert_allclose(1e3 * milli.policy.gains, plain.policy.gains, atol=1e-6)


def test_the_rank_is_cut_to_what_control_needs():
    A, B = heat_rod(60)
    learned = learn((A, np.hstack([B, B[::-1]])), COST, dt=0.1, episodes=9, noise_std=1e-7)
    explanation = learned.learner.explain()
    assert learned.rank == 16 < explanation.calibration.choice.rank
    assert learned.improvement > 0.99
    assert "whose controller loses under 0.5%" in str(learned)


def test_optimism_is_on_and_stays_affordable():
    learned = learn(spring_chain(6), COST, dt=0.1, episodes=6, noise_std=0.05)
    start = np.ones(12)
    decision = learned.learner.plan(start)
    cost = lq.Cost(decision.state_unit**2, decision.control_unit**2, 20)
    centre = lq.solve_model(decision.region.estimate.model, cost)
    assert decision.region.contains(decision.step.model)
    assert decision.step.value < centre.expected_cost(
        start / decision.state_unit, decision.noise_variance
    )
    assert max(decision.region.radius, decision.region.subspace_radius) < 0.021


def test_a_run_that_never_leaves_its_warm_up_says_so():
    with pytest.raises(lq.InputError, match="allow more episodes"):
        learn((A, B), lq.Cost(1, 1, 2), episodes=3)
