"""One run for the readers' tests, and a user who pastes the command that a message shows."""

import shlex

import numpy as np
import pytest

from lowrank_lqr import InputError, read_log
from lowrank_lqr.app.cli.fit import read_given_log
from lowrank_lqr.app.cli.frame import parse
from lowrank_lqr.app.cli.main import COMMANDS


def run(seed, steps=30):
    """States (steps, 2) and controls (steps, 1), with so few digits that text keeps them."""
    rng = np.random.default_rng(seed)
    states, controls = rng.standard_normal((steps, 2)), rng.uniform(-1, 1, (steps, 1))
    for step in range(steps - 1):
        states[step + 1] = [[0.8, 0.3], [-0.3, 0.8]] @ states[step] + [1, 0.5] * controls[step]
    return states.round(4), controls.round(4)


Y, U = run(0)
RUN = [(Y, U[:-1])]


def follow(path, **options):
    """The log that the command at the end of the first try's message reads."""
    with pytest.raises(InputError) as refusal:
        read_log(path, **options)
    program, *words = shlex.split(str(refusal.value).splitlines()[-1])
    assert program == "lowrank-lqr", refusal.value
    return read_given_log(parse(program, "lowrank_lqr.app.cli", COMMANDS, words))
