"""Logs on which a wrong model forecasts well. The fit must see through them."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lowrank_lqr import fit_model
from lowrank_lqr.extensions.sysid.dynamics import Arx, Signals
from support.rigs import chirp, holds_the_mass, one_run, regulated, step_response


@pytest.mark.parametrize("draw", [513, 518])
def test_feedback_is_not_averaged_into_a_model_of_the_controller(draw):
    """The set point barely moves. Means of two rows forecast better, and their loops diverge."""
    log, A, B = regulated(draw, setpoints=0.2)
    assert holds_the_mass(fit_model(log, delays="auto"), A, B)


@pytest.mark.parametrize("gain", [0, 0.5])
@pytest.mark.parametrize("rows", [2, 8])
def test_the_share_of_feedback_is_that_of_the_loops_impulse_responses(gain, rows):
    """y' = 0.9 y + u + w under u = e - gain · y, where w has twice the deviation of e."""
    e, w = np.random.default_rng(0).standard_normal((2, 100_000)) * [[1], [2]]
    y = lfilter([0, 1], [1, gain - 0.9], e + w)
    found = Arx.of(Signals.join(one_run(y, e - gain * y)), 2).feedback_share(rows)
    decay = (0.9 - gain) ** np.arange(rows)
    reaction = np.sum(np.cumsum(2 * gain * decay) ** 2)
    free = np.sum(np.cumsum(np.r_[1, -gain * decay[:-1]]) ** 2)
    assert found == pytest.approx(reaction / (reaction + free), abs=0.01)


def test_a_step_response_that_ends_right_and_starts_wrong_is_doubted():
    log, truth = chirp(110_001)
    fitted = fit_model(log, delays="auto")
    assert np.abs(step_response(fitted) - truth).max() > 0.3
    assert fitted.verdict == "doubtful"
    assert "of the peak" in fitted.warnings[0]
