"""The episodes of learning: random controls, then certainty equivalence with a dither."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.episode import episode_seed
from lowrank_lqr.extensions.pixels.design import Design, Feedback, PixelController, Recipe, choose
from lowrank_lqr.extensions.pixels.model import Experience, Recording
from lowrank_lqr.extensions.pixels.scene import Played, Scene, distance, under_every_blur

# --------------------------------------------------------------------------------------------------
# What it means to hold a scene, without its rewards or its state.


NEAR, _WINDOW = 0.6, 10


@dataclass(frozen=True)
class Bounds:
    """`edge` is the farthest that a usual episode of random controls gets from the goal.

    `policed` says that the environment ended most of those, and so has limits of its own.
    """

    edge: float
    policed: bool

    @classmethod
    def of(cls, random: Sequence[Played]) -> Self:
        edge = float(np.median([max(episode.distances) for episode in random]))
        return cls(edge or 1.0, 2 * sum(episode.terminated for episode in random) > len(random))

    def held(self, played: Played, settling: int) -> int:
        """The steps until the environment ended the episode or, without limits, it strayed.

        It strays when ten frames are, on average, beyond `NEAR` times the edge. It is forgiven
        if it is back for good within `settling` steps.
        """
        steps = len(played.controls)
        if self.policed:
            return steps
        window = min(_WINDOW, steps + 1)
        means = np.convolve(played.distances, np.ones(window) / window, "valid")
        away = means > NEAR * self.edge
        settled = min(max(settling - window + 1, 0), len(away) - 1)
        if not away[settled:].any():
            return steps
        if away[: settled + 1].all():
            return 0
        left = int(np.argmax(away[1:] & ~away[:-1]))
        return min(left + window // 2, steps - 1)


# --------------------------------------------------------------------------------------------------
# What learning remembers of its controllers, and of the episodes that they played.


@dataclass(frozen=True, eq=False)
class Fit:
    """A controller, made from so many `episodes`. Without a `design` it is idle."""

    feedback: Feedback
    design: Design | None
    episodes: int


@dataclass(frozen=True)
class EpisodeNote:
    """An episode of learning. `distance` is its mean distance from the goal over `Bounds.edge`."""

    steps: int
    reward: float
    distance: float
    held: bool
    terminated: bool
    fit: Fit

    def held_within(self, bounds: Bounds) -> bool:
        """As `held`, for bounds that may since have learned of the environment's limits."""
        return not self.terminated if bounds.policed else self.held


# --------------------------------------------------------------------------------------------------
# The episodes of learning: random controls, then certainty equivalence with a dither.


_WARM_UP, _LONGEST_WARM_UP, _FEWEST_TRANSITIONS = 7, 15, 80
_TOO_SHORT, _WEAKEST = 5, 1 / 256
_DITHER, _DITHER_MEMORY = 0.28, 0.8
_GROWTH, _FORGIVENESS = 1.3, 0.9


class PixelLearner:
    """Call `learn` once, and then `refit` for the newest controller.

    `random` counts the episodes of the warm-up, and `strength` is the size of its controls.
    `random_features` has its frames under every blur, however far they strayed, and
    `random_peaks` the largest change of each cell in them.
    """

    def __init__(self, scene: Scene, horizon: int, seed: int) -> None:
        self.scene, self.horizon, self.seed, self._steps = scene, horizon, seed, horizon - 1
        self._rng = np.random.default_rng(seed)
        self.recordings: list[Recording] = []
        self.notes: list[EpisodeNote] = []
        self.random_features: list[dict[float, Array]] = []
        self.random, self.random_peaks = 0, np.zeros_like(scene.camera.goal)
        self.bounds, self.strength, self._fitted = Bounds(1.0, policed=False), 1.0, 0
        self._fit = Fit(Feedback.idle(scene.layout, scene.camera, scene.actions), None, 0)
        self._losses: dict[Recipe, float] = {}

    @property
    def transitions(self) -> int:
        """How many it has kept."""
        return sum(len(recording.controls) for recording in self.recordings)

    def learn(self, episodes: int, progress: Callable[[int], object] | None = None) -> None:
        """Play `episodes`, of which at most half are random."""
        self.warm_up(most=(episodes + 1) // 2)
        for played in range(self.random, episodes + 1):
            if progress:
                progress(played)
            if played < episodes:
                self.practise()

    def _random(self, number: int, cells: list[Array]) -> Played:
        actions = self.scene.actions
        draws = self.strength * self._rng.uniform(-1, 1, (self._steps, actions.inputs))
        return self.scene.play(
            lambda step, *_: actions.feasible(draws[step]),
            episode_seed(self.seed, number),
            self._steps,
            lambda _, shrunk, __: cells.append(shrunk),
        )

    def warm_up(self, most: int) -> None:
        """Play at most `most` episodes of random controls, and calibrate the camera on them."""
        scene = self.scene
        episodes: list[Played] = []
        films: list[list[Array]] = []
        while len(episodes) < min(most, _LONGEST_WARM_UP) and (
            len(episodes) < _WARM_UP or sum(map(len, films)) - len(films) < _FEWEST_TRANSITIONS
        ):
            films.append([])
            episodes.append(last := self._random(len(episodes), films[-1]))
            if last.terminated and len(last.controls) <= _TOO_SHORT and not scene.actions.binary:
                self.strength = max(self.strength / 2, _WEAKEST)
        controls = np.vstack([episode.controls for episode in episodes])
        frames = [frame for film in films for frame in film[1:]]
        # A thinned sample tells as much, and bounds the memory at long horizons.
        every = len(frames) // 500 + 1
        scene.camera = scene.camera.calibrated(frames[::every], controls[::every])
        changes = [[scene.camera.change(frame) for frame in film] for film in films]
        for episode, seen in zip(episodes, changes, strict=True):
            episode.distances = [distance(change) for change in seen]
        self.bounds, self.random = Bounds.of(episodes), len(episodes)
        for episode, seen in zip(episodes, changes, strict=True):
            self.random_peaks = np.maximum(self.random_peaks, np.abs(seen).max(axis=0))
            self.random_features.append(under_every_blur(seen))
            self._keep(episode, self.random_features[-1])

    def _keep(self, played: Played, seen: Mapping[float, Array]) -> None:
        """Keep an episode until it strays, as if the environment had ended it there."""
        steps = self.bounds.held(played, settling=0) or len(played.controls)
        features = {width: rows[: steps + 1] for width, rows in seen.items()}
        vectors = np.array(played.vectors[: steps + 1]) - self.scene.goal_vector
        self.recordings.append(Recording(features, vectors, np.array(played.controls[:steps])))
        mean = float(np.mean(played.distances)) / self.bounds.edge
        held = self.bounds.held(played, self._steps) == len(played.controls)
        held &= not played.terminated
        self.notes.append(
            EpisodeNote(
                len(played.controls), played.reward, mean, held, played.terminated, self._fit
            )
        )

    def refit(self) -> Fit:
        """The controller from all episodes so far."""
        scene = self.scene
        data = Experience.of(self.recordings, noisy=scene.camera.noise > 0)
        design = choose(data, scene.actions, self.strength, self._losses)
        self._fitted = self.transitions
        idle = Feedback.idle(scene.layout, scene.camera, scene.actions)
        feedback = idle.following(design, scene.goal_vector) if design else idle
        self._fit = Fit(feedback, design, len(self.notes))
        return self._fit

    def _dither(self) -> Array:
        """Fast noise shows what one control does, and slow noise shows the slow modes."""
        fast, slow = self._rng.standard_normal((2, self._steps, self.scene.actions.inputs))
        slow *= np.sqrt(1 - _DITHER_MEMORY**2)
        for step in range(1, len(slow)):
            slow[step] += _DITHER_MEMORY * slow[step - 1]
        return np.asarray(_DITHER * self.strength * (fast + slow))

    def practise(self) -> None:
        """Play one episode, after a refit if the last was lost or the data have grown enough."""
        grown = self.transitions > _GROWTH * self._fitted
        if grown or (self._fit.design and not self.notes[-1].held):
            self.refit()
        controller, dither = PixelController(self._fit.feedback), self._dither()
        changes: list[Array] = []
        played = self.scene.play(
            lambda step, change, vector: controller.control(change, vector, dither[step]),
            episode_seed(self.seed, len(self.notes)),
            self._steps,
            lambda _, __, change: changes.append(change),
        )
        self._keep(played, under_every_blur(changes))
        self._losses = {lost: _FORGIVENESS * count for lost, count in self._losses.items()}
        if self._fit.design and not self.notes[-1].held:
            recipe = self._fit.design.candidate.recipe
            self._losses[recipe] = self._losses.get(recipe, 0.0) + 1
