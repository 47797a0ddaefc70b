"""Simulated logs. tests/samples/log.csv is `as_text(as_table(simulate(0)))`."""

import numpy as np

CORE_A = np.array([[0.8, 0.3, 0.0], [-0.3, 0.8, 0.0], [0.0, 0.0, 0.5]])
CORE_B = np.array([[1.0, 0.0], [0.0, 0.5], [0.5, -1.0]])
EIGENVALUES = [0.8 + 0.3j, 0.8 - 0.3j, 0.5]
LENGTHS = (9, 6, 12, 8, 10, 7, 11, 9, 5, 12, 8, 10)


def plant(dim=12, core_A=CORE_A, core_B=CORE_B):
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((dim, len(core_A))))[0]
    return basis @ core_A @ basis.T, basis @ core_B, basis


def simulate(seed, lengths=LENGTHS, noise=0.01, policy=None, **design):
    """Episodes of `plant(**design)`. `noise` is a deviation, or one for each coordinate."""
    rng, (A, B, basis), episodes = np.random.default_rng(seed), plant(**design), []
    for length in lengths:
        states = [basis @ rng.standard_normal(basis.shape[1])]
        controls = rng.uniform(-1, 1, (length, B.shape[1]))
        for step in range(length):
            if policy:
                controls[step] = policy(states[-1])
            states.append(A @ states[-1] + B @ controls[step] + noise * rng.standard_normal(len(A)))
        episodes.append((np.array(states), controls))
    return episodes


def as_table(episodes):
    """A header and rows of text, with each last control empty."""
    dim, inputs = (part.shape[1] for part in episodes[0])
    names = [f"x{index}" for index in range(dim)] + [f"u{index}" for index in range(inputs)]
    table = [["episode", "step", *names]]
    for number, (states, controls) in enumerate(episodes):
        for step, state in enumerate(states):
            cells = [f"{value:.5f}" for value in (*state, *controls[step : step + 1].ravel())]
            table.append([str(number), str(step), *cells] + [""] * (len(names) - len(cells)))
    return table


def as_text(table, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in table)


def assert_same_episodes(got, expected):
    assert len(got) == len(expected)
    for pair, expected_pair in zip(got, expected, strict=True):
        for part, expected_part in zip(pair, expected_pair, strict=True):
            np.testing.assert_array_equal(part, expected_part, strict=True)
