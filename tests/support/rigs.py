"""Simulated rigs with one run each, which have the troubles of measured logs."""

import numpy as np
from scipy.signal import lfilter

SPRING = [0.9609 + 0.1938j, 0.9609 - 0.1938j]


def held(rng, length, hold=1):
    """Random controls, each held for some steps."""
    return np.repeat(rng.uniform(-1, 1, length // hold + 1), hold)[:length]


def respond(controls, poles, lag=1):
    """The output of a plant with these poles, scaled to deviation 1."""
    outputs = lfilter(np.eye(lag + 1)[-1], np.poly(poles).real, controls)
    return outputs / outputs.std()


def one_run(outputs, controls):
    return [(outputs.reshape(len(outputs), -1), controls.reshape(len(controls), -1)[:-1])]


def spring(seed, length=400, noise=1e-3):
    """The position of a mass on a spring, of steady gain 1, about y = 350 and u = 40."""
    rng, poles = np.random.default_rng(seed), np.poly(SPRING).real
    controls = held(rng, length, 5)
    position = lfilter([0, poles.sum()], poles, controls) + noise * rng.standard_normal(length)
    return one_run(350 + position, 40 + controls)


def states_of(A, B, controls, rng, start=0.0, noise=0.003):
    """One episode of x' = A x + B u + w with one input."""
    states = [np.zeros(len(A)) + start]
    for control in controls:
        states.append(A @ states[-1] + np.multiply(B, control) + rng.normal(0, noise, len(A)))
    return np.array(states), controls[:, None]


def troubled(seed):
    """Outputs and controls, by the name of their trouble."""
    rng = np.random.default_rng(seed)
    fast, slow, noise = held(rng, 600, 5), held(rng, 600, 40), rng.standard_normal((3, 600))
    mixed = np.column_stack([respond(fast, [0.9]) + respond(slow, [0.97]), respond(slow, [0.8])])
    return {
        "dead time": (respond(fast, [0.9], lag=12) + 0.05 * noise[0], fast),
        "integrator": (respond(fast + 0.2, [1, 0.7]) + 0.003 * noise[0], fast),
        "drift": (respond(fast, [0.9, 0.6]) + 0.05 * (noise[0] + noise[1].cumsum()), fast),
        "quantised steps": (np.round(5 * respond(slow, [0.97, 0.9]) + 0.1 * noise[0]), slow),
        "nonlinear": (np.tanh(respond(slow, [0.9, 0.5])) + 0.01 * noise[0], slow),
        "short": (respond(fast[:150], SPRING) + 0.05 * noise[0, :150], fast[:150]),
        "units": ((mixed + 0.05 * noise[:2].T) * [1e4, 1e-3] + 20, np.column_stack([fast, slow])),
    }


def regulated(seed, setpoints=0.0, disturbance=0.3, noise=0.002, length=1000):
    """The position of a free mass under a PID controller, with A and B of the mass."""
    rng, A, B = np.random.default_rng(seed), np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1])
    x, outputs, controls, total = np.zeros(2), [0.0], [], 0.0
    for target in setpoints * held(rng, length, 60):
        outputs.append(y := x[0] + rng.normal(0, noise))
        total += target - y
        controls.append(target - y + 0.01 * total - 15 * (y - outputs[-2]))
        x = A @ x + B * (controls[-1] + rng.normal(0, disturbance))
    return one_run(np.array(outputs[1:]), np.array(controls)), A, B


def holds_the_mass(fitted, A, B):
    controller, x = fitted.controller(), np.array([1.0, 0])
    for _ in range(300):
        x = A @ x + B * controller(x[:1])
    return abs(x[0]) < 0.5


def chirp(seed):
    """A log with no frequency above 0.8 radians a row, and its plant's step response."""
    u, plant = np.sin(0.0005 * np.arange(800) ** 2), ([0, -0.1, 0.13], np.poly([0.9, 0.7]))
    y = lfilter(*plant, u) + np.random.default_rng(seed).normal(0, 0.01, 800)
    return one_run(y, u), lfilter(*plant, np.ones(21))[1:]


def step_response(fitted):
    """The first 20 rows of a single output, after a rest."""
    return fitted.forecast([0], [], np.r_[np.zeros(99), np.ones(20)])[-20:, 0]
