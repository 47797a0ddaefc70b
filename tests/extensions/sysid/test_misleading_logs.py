"""Particular logs on which a wrong model forecasts well. The verdict must see through them."""

import numpy as np
import pytest

from lowrank_lqr import fit_model
from support.rigs import chirp, holds_the_mass, regulated, step_response


@pytest.mark.parametrize("draw", [504, 538, 10_000])
def test_a_model_of_the_controller_is_not_passed_as_the_plant(draw):
    """The set point barely moves. The chosen models' steps are off by a third of their peak."""
    log, A, B = regulated(draw, setpoints=0.2)
    fitted = fit_model(log, delays="auto")
    assert fitted.verdict == "unsafe" or holds_the_mass(fitted, A, B)


def test_a_step_response_that_ends_right_and_starts_wrong_is_not_passed():
    log, truth = chirp(110_001)
    fitted = fit_model(log, delays="auto")
    assert fitted.verdict == "unsafe" or np.abs(step_response(fitted) - truth).max() < 0.3
