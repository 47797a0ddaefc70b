"""A plant that can be regulated stays usable, although no tracker can hold its set points."""

from dataclasses import replace

import numpy as np
import pytest

import lowrank_lqr as lq
from lowrank_lqr.extensions.sysid.fitted import next_step
from lowrank_lqr.extensions.sysid.report import Margins
from support.seeds import seed

A = np.array([[0.7, 0.4], [-0.2, 0.85]])


def logged(B):
    rng, episodes = np.random.default_rng(seed(0)), []
    for _ in range(6):
        states, controls = [rng.normal(size=2)], rng.uniform(-1, 1, (25, 2))
        for control in controls:
            states.append(A @ states[-1] + B @ control + 0.01 * rng.normal(size=2))
        episodes.append((states, controls))
    return episodes


@pytest.mark.learns
@pytest.mark.parametrize("B", [[[0.6, 0], [1, 0]], [[0.6, 0.3], [1, 0.5]]], ids=["dead", "twins"])
def test_a_singular_steady_gain_leaves_the_regulator_usable(B, tmp_path):
    fitted = lq.fit_model(logged(np.array(B)))
    fitted.save(tmp_path / "model.npz")
    for each in (fitted, lq.load_model(tmp_path / "model.npz")):
        assert (each.verdict, each.warnings) == ("usable", [])
        assert np.abs(np.linalg.eigvals(A + B @ each.stationary_gain)).max() < 0.6


@pytest.mark.learns
def test_an_unstable_tracker_is_withheld_and_counts_only_under_the_automatic_cost(tmp_path):
    fitted = lq.fit_model(logged(np.eye(2)))
    unstable = replace(fitted.report, tracker_margins=Margins(1.1))
    given = replace(fitted, report=unstable)
    assert given.verdict == "usable"
    assert [each.code for each in given.diagnostics] == ["unstable"]
    assert next_step(given).endswith(".controller()")
    with pytest.raises(lq.NumericalError, match="no tracker"):
        given.tracker()

    replace(fitted, report=replace(unstable, automatic_cost=True)).save(tmp_path / "model.npz")
    assert lq.load_model(tmp_path / "model.npz").verdict == "unsafe"
