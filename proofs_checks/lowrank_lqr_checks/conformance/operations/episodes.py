"""Episodes played on a seeded system, and what Algorithm 1 makes of them."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy import s_
from numpy.random import Generator

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array, orthonormal, spectral_norm
from lowrank_lqr_checks.conformance.operations.base import Values, values_of
from lowrank_lqr_checks.conformance.operations.draws import costs, edited, with_norm


class Game:
    """A seeded low-rank system that an agent plays without seeing it."""

    def __init__(self, rng: Generator, dim: int, rank: int, inputs: int, horizon: int) -> None:
        """A system near the edge of stability, with a cost that varies by step."""
        self.rng, self.basis = rng, orthonormal(rng, dim, rank)
        A, B = orthonormal(rng, rank, rank), with_norm(rng, rank, inputs, 0.4)
        self.plant = self.basis @ np.hstack([A @ self.basis.T, B])
        usual = {"beta": 0.3, "G": 0.05, "C": 4.0, "noise_variance": 0.01}
        numbers = values_of(**{name: size * rng.uniform(0.7, 1.3) for name, size in usual.items()})
        self.given = numbers | costs(rng, dim, inputs, horizon)

    def _start(self) -> Array:
        return self.basis @ orthonormal(self.rng, self.basis.shape[1], 1)[:, 0]

    def _episode(self, start: Array, gains: Array | None) -> tuple[Array, Array]:
        states, controls = [start], []
        for number, weight in enumerate(self.given["R"]):
            random = self.rng.uniform(-1, 1, len(weight))
            controls.append(random if gains is None else gains[number] @ states[-1])
            noise = self.rng.normal(0, np.sqrt(self.given["noise_variance"]), len(start))
            states.append(self.plant @ np.concatenate([states[-1], controls[-1]]) + noise)
        return np.array(states), np.array(controls)

    def warm_up(self, episodes: int) -> Values:
        """The agent's inputs after `episodes` of random controls."""
        played = [self._episode(self._start(), None) for _ in range(episodes)]
        states, controls = map(np.array, zip(*played, strict=True))
        history = values_of(states=states, controls=controls, rank=self.basis.shape[1])
        return history | self.given | {"x1": self._start()}

    def play(self, inputs: Values, gains: Array) -> Values:
        """The agent's inputs after one more episode, under `gains`."""
        states, controls = self._episode(inputs["x1"], gains)
        return inputs | {
            "states": np.concatenate([inputs["states"], states[None]]),
            "controls": np.concatenate([inputs["controls"], controls[None]]),
            "x1": self._start(),
        }


def transitions(inputs: Values) -> Values:
    """The inputs of `estimate` that the history amounts to."""
    states, controls = inputs["states"], inputs["controls"]
    return {
        "X": np.vstack(list(states[:, :-1])),
        "U": np.vstack(list(controls)),
        "X_next": np.vstack(list(states[:, 1:])),
        "rank": inputs["rank"],
    }


def step_inputs(inputs: Values) -> Values:
    """The agent's inputs, with the M_k, P and V of the optimistic step that it must take."""
    X, U, X_next, rank = transitions(inputs).values()
    P = spec.P_k(X, int(rank))
    return inputs | {"M_k": spec.M_k(X, U, X_next, P), "P": P, "V": spec.V_k(X, U, P)}


# How far C2 reaches: enough for optimism to save well over the threshold.
_REACH = 0.15
# Along an idle input J* has a saddle, on either side of which a sound descent may stop. Within this
# reach the two sides differ by less than the threshold.
_IDLE_REACH = 0.06


def ordinary_histories(rng: Generator, spike: float, unit: float) -> Iterator[Values]:
    """The agent's inputs, each with one feature that real logs have and random draws lack.

    One reading is `spike` times too large, or one channel has numbers `unit` times larger.
    """
    case = Game(rng, 4, 2, 2, 4).warm_up(24)
    states, controls = case["states"], case["controls"]
    for changed in (
        # Rest: episodes start from it, never leave it or end in it; a sensor reads nothing; the
        # next episode starts with some coordinates at rest.
        edited(case, s_[::2, 0], states=0),
        edited(case, s_[::3], states=0, controls=0),
        edited(case, s_[::2, -1], states=0),
        edited(case, s_[..., 1], states=0),
        edited(case, s_[::2], x1=0),
        # Idle inputs: one throughout, or all in some episodes.
        edited(case, s_[..., 0], controls=0),
        edited(case, s_[::2], controls=0),
        # Repeats: of an episode, of a state, of a control, of a channel, and constant channels.
        edited(case, s_[1:8], states=states[0], controls=controls[0]),
        edited(case, s_[::2, 2], states=states[::2, 1]),
        edited(case, s_[:], controls=controls[:, :1]),
        edited(case, s_[..., 1], states=states[..., 0], controls=controls[..., 0]),
        edited(case, s_[..., 3], states=0.2),
        edited(case, s_[..., 1], controls=0.5),
        # Spikes: in a start, in a later state and in a control.
        edited(case, s_[1, 0], states=spike * states[1, 0]),
        edited(case, s_[1, 2], states=spike * states[1, 2]),
        edited(case, s_[1, 1, 0], controls=spike),
        # Units: of a control, large and small, and of a state.
        edited(case, s_[..., 0], controls=unit * controls[..., 0]),
        edited(case, s_[..., 0], controls=controls[..., 0] / unit),
        edited(case, s_[..., 0], states=states[..., 0] / unit),
        # Levels: controls of -1 or 1, as on Cart-Pole, and of 0 or 1; states from a coarse sensor.
        case | {"controls": np.sign(controls)},
        case | {"controls": np.heaviside(controls, 0)},
        case | {"states": states.round(1)},
    ):
        step = step_inputs(changed)
        least = np.linalg.eigvalsh(step["V"])[-4]
        beta = least * (_IDLE_REACH if least < 2 else _REACH) ** 2
        yield changed | values_of(beta=beta, C=spectral_norm(step["M_k"]) + 3)


def ordinary_steps(rng: Generator, arguments: Iterable[str]) -> Iterator[Values]:
    """The `arguments` of the steps after such histories, with exact zeros where nothing moved."""
    for step in map(step_inputs, ordinary_histories(rng, spike=1e3, unit=1e4)):
        yield {name: np.where(np.abs(step[name]) > 1e-14, step[name], 0.0) for name in arguments}
