"""The public strategies keep their promises and reach the corners."""

import control
import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import lowrank_lqr as lq
from lowrank_lqr_checks import strategies


def reach(system):
    model = system.model
    values = np.linalg.svd(control.ctrb(model.transition, model.actuation), compute_uv=False)
    return values[-1] / values[0]


def data_gap(data):
    values = np.append(np.linalg.eigvalsh(data.X.T @ data.X)[::-1], 0)
    rank = data.system.model.rank
    return (values[rank - 1] - values[rank]) / values[0]


def pair_gap(pair):
    values = np.linalg.eigvalsh(pair.matrix)[::-1]
    return (values[pair.rank - 1] - values[pair.rank]) / np.abs(values).max()


CORNERS = {
    "d=m": (strategies.systems(), lambda s: s.model.dim == s.model.rank > 1),
    "m=1": (strategies.systems(), lambda s: s.model.dim > s.model.rank == 1),
    "inputs>m": (strategies.systems(), lambda s: s.model.inputs > s.model.rank),
    "unstable": (strategies.systems(), lambda s: np.abs(np.linalg.eigvals(s.A)).max() > 1),
    "nearly-uncontrollable": (strategies.systems(), lambda s: reach(s) < 1e-5),
    "cost-H=2": (strategies.costs(2, 1), lambda cost: cost.horizon == 2),
    "data-H=2": (strategies.trajectories(), lambda data: data.states.shape[1] == 2),
    "data-eigengap": (strategies.trajectories(), lambda data: data_gap(data) < 1e-4),
    "matrix-eigengap": (strategies.symmetric_pairs(), lambda pair: pair_gap(pair) < 1e-6),
}


@pytest.mark.parametrize("corner", CORNERS)
def test_reaches(corner):
    strategy, wanted = CORNERS[corner]
    options = settings(max_examples=500, phases=[Phase.generate])
    assert wanted(find(strategy, wanted, settings=options))


@given(strategies.systems(max_norm=0.9))
def test_systems_are_low_rank_and_controllable(system):
    P = system.model.basis @ system.model.basis.T
    assert np.allclose(P @ system.A @ P, system.A)
    assert np.allclose(P @ system.B, system.B)
    assert np.linalg.norm(np.hstack([system.A, system.B]), 2) <= 0.9 + 1e-12
    assert reach(system) > 1e-14


@given(strategies.costs(3, 2))
def test_costs_are_definite(cost):
    assert all(np.linalg.eigvalsh(stack).min() > 0 for stack in cost.dense(3, 2))


@given(strategies.trajectories())
def test_trajectories_follow_their_system(data):
    noise = data.X_next - data.X @ data.system.A.T - data.U @ data.system.B.T
    assert np.allclose(np.linalg.norm(noise, axis=1), data.noise_bound)
    assert len(data.X) >= data.system.model.rank
    assert np.linalg.norm(data.states[:, 0], axis=1).max() <= 1 + 1e-12


@given(st.data())
@settings(max_examples=1)
def test_bad_sizes_are_named(data):
    with pytest.raises(lq.InputError, match="max_dim"):
        data.draw(strategies.systems(max_dim=0))
