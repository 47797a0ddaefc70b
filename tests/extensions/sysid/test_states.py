"""The fit recovers a known plant in any units, and its report notices what is wrong."""

from functools import cache, partial

import numpy as np
import pytest

from lowrank_lqr import Cost, InputError, solve_lqr
from lowrank_lqr.extensions.sysid import fit_model
from support.logs import CORE_A, EIGENVALUES, plant, simulate
from support.seeds import seed

pytestmark = pytest.mark.learns

EPISODES = simulate(seed())
plain_fit = cache(partial(fit_model, EPISODES))


def test_a_noise_free_log_gives_the_true_model_and_gains():
    A, B, _ = plant()
    cost = Cost(np.arange(1.0, 13), [2.0, 0.5], horizon=7)
    fitted = fit_model(simulate(seed(), noise=0), cost=cost)
    assert fitted.model.rank == 3
    np.testing.assert_allclose(fitted.model.dense(), np.hstack([A, B]), atol=1e-5)
    np.testing.assert_allclose(fitted.eigenvalues, EIGENVALUES, atol=1e-5)
    np.testing.assert_allclose(fitted.gains, solve_lqr(A, B, cost).gains, atol=1e-5)


@pytest.mark.parametrize("rank", ["auto", 2, 12])
@pytest.mark.parametrize(("states", "controls"), [(1e3, 1), (1e-3, 1), (1e-100, [1e4, 1e-3])])
def test_units_change_neither_rank_nor_eigenvalues(rank, states, controls):
    plain = plain_fit(rank)
    scaled = fit_model([(x * states, u * controls) for x, u in EPISODES], rank)
    assert scaled.model.rank == plain.model.rank
    np.testing.assert_allclose(scaled.eigenvalues, plain.eigenvalues, atol=1e-9)
    B, scaled_B = (fitted.model.dense()[:, 12:] for fitted in (plain, scaled))
    np.testing.assert_allclose(scaled_B * controls / states, B, atol=1e-9)


def test_the_reported_errors_are_those_on_fresh_episodes():
    fitted, fresh = fit_model(simulate(seed(), [10] * 60)), simulate(seed(1), [10] * 200)
    X, U, X_next = map(np.vstack, zip(*((x[:-1], u, x[1:]) for x, u in fresh), strict=True))
    error, naive = (np.linalg.norm(X_next - guess) for guess in (fitted.model.predict(X, U), X))
    report, size = fitted.report, np.linalg.norm(X_next)
    assert report.held_out_error == pytest.approx(error / size, rel=0.1)
    assert report.naive_error == pytest.approx(naive / size, rel=0.1)
    assert report.noise_std == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("noise", [0, 0.01, 0.2])
@pytest.mark.parametrize("draw", range(3))
def test_a_plant_that_meets_the_assumptions_passes_them_all(draw, noise):
    fitted = fit_model(simulate(seed(draw), noise=noise))
    assert [finding for finding in fitted.report.assumptions if not finding.holds] == []
    assert fitted.warnings == []


def sensed(episodes):
    rng = np.random.default_rng(seed(1))
    return [(x + 0.05 * rng.standard_normal(x.shape), u) for x, u in episodes]


LONG = simulate(seed(), [20] * 30)
RESET = tuple(np.vstack([one[:5], other[5:]]) for one, other in zip(*LONG[7:9], strict=True))
FAULTS = {
    "low-rank": simulate(seed(), dim=3),
    "excitation": simulate(seed(), policy=lambda state: -0.3 * state[:2]),
    "controllability": simulate(seed(), core_B=np.array([[1.0, 0], [0, 0.5], [0, 0]])),
    "stability": simulate(seed(), core_A=CORE_A + 5 * np.eye(3, k=2)),
    "starts": [(np.vstack([0 * x[0], x]), np.vstack([0 * u[0], u])) for x, u in EPISODES],
    "noise-mean": [(x, u + 0.5) for x, u in EPISODES],
    "noise-independence": sensed(LONG),
    "noise-isotropy": simulate(seed(), noise=np.append(0.1, np.full(11, 0.001))),
    "outliers": [*LONG[:7], RESET, *LONG[9:]],
    "timing": [(x, np.vstack([0 * u[0], u[:-1]])) for x, u in EPISODES],
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_finding_notices_its_fault(name):
    findings = {finding.name: finding for finding in fit_model(FAULTS[name]).report.assumptions}
    assert findings.keys() == FAULTS.keys()
    assert findings[name].holds is False


def test_warnings_say_what_to_change():
    assert "rank 3 predicts better" in plain_fit(2).warnings[0]
    assert "episode '7' at transition 4" in fit_model(FAULTS["outliers"], 3).warnings[-1]
    rng = np.random.default_rng(seed())
    noise = [(rng.standard_normal((9, 4)), rng.standard_normal(8)) for _ in range(9)]
    assert "no better than a naive guess" in fit_model(noise).warnings[0]


def test_a_short_log_claims_little():
    findings = fit_model(simulate(seed(), [6]), 3).report.assumptions
    undecided = {finding.name for finding in findings if finding.holds is None}
    assert undecided >= {"controllability", "starts", "noise-mean", "timing"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv"], "read a file with read_log"),
        ([[]], "no transition"),
        ([[EPISODES[0], (EPISODES[1][0], EPISODES[0][1])]], "episode 1: controls must have shape"),
        ([EPISODES, 13], "above the state dimension"),
        ([EPISODES, "full"], "rank must be a whole number"),
        ([EPISODES, 3, Cost(np.ones(3), 1, 5)], "Q has size 3"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_model(*arguments)
