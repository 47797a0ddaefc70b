"""The stalling and the published plants, embedded."""

import numpy as np
import pytest

from lowrank_lqr import spec
from lowrank_lqr.envs.families import FAMILIES, EmbeddedPlant


@pytest.mark.parametrize("name", FAMILIES)
def test_the_embedding_keeps_the_small_plants_optimal_cost(name):
    (A, B, cost), env = FAMILIES[name], EmbeddedPlant(name, dim=9, system_seed=3)
    A, B = np.array(A), np.array(B)
    start = env.reset(seed=0)[0]
    inside = start @ env.model.basis
    small = spec.optimal_cost(A, B, *cost.dense(*B.shape), inside, 0)
    large = spec.optimal_cost(
        *spec.split(env.model.dense()), *env.cost.dense(9, env.inputs), start, 0
    )
    assert (large, np.linalg.norm(inside)) == pytest.approx((small, 1))


@pytest.mark.parametrize(
    ("words", "cause"),
    [("uav --dim 3", "raise dim"), ("uav --inputs 1", "has 2 inputs"), ("uav --dt 0.1", "dt")],
)
def test_sizes_that_do_not_fit_the_family_are_refused(cli, words, cause):
    finished = cli("run", *words.split())
    assert (finished.code, cause in finished.err) == (2, True), finished.err
