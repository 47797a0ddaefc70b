"""The episodes of learning. Every learner begins with the same random ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic
from lowrank_lqr.envs.episode import episode_seed
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.pixels import hyperparameters as hyper
from lowrank_lqr.extensions.pixels.camera import patterns, smooth
from lowrank_lqr.extensions.pixels.front_end import Experience, Footage, Projection
from lowrank_lqr.extensions.pixels.scene import Feedback, Rollout, Scene


@dataclass(frozen=True)
class HoldRule:
    """What it means to hold a scene, without its rewards or its state.

    `edge` is the farthest that a usual episode of random controls gets from the goal. `terminates`
    says that the environment ends episodes that go wrong, and so has limits of its own.
    """

    edge: float
    terminates: bool

    def held(self, rollout: Rollout, settling: int) -> int:
        """The steps until the environment ended the episode or, without limits, it strayed.

        Straying is forgiven if the scene is back for good within `settling` steps.
        """
        window = min(hyper.WINDOW, rollout.steps + 1)
        means = np.convolve(rollout.distances, np.ones(window) / window, "valid")
        away = means > hyper.STRAYED * self.edge
        settled = min(max(settling - window + 1, 0), len(away) - 1)
        if self.terminates or not away[settled:].any():
            return rollout.steps
        if away[: settled + 1].all():
            return 0
        return min(int(np.argmax(away[1:] & ~away[:-1])) + window // 2, rollout.steps - 1)

    def lost(self, rollout: Rollout) -> bool:
        """Whether an episode of learning was terminated, or ends astray."""
        return rollout.terminated or self.held(rollout, rollout.steps) < rollout.steps

    def score(self, rollout: Rollout, steps: int, horizon: int) -> tuple[int, int]:
        """The steps held in a trial of `steps`, and those allowed: a truncation is no loss."""
        allowed = steps if rollout.terminated else rollout.steps
        return self.held(rollout, settling=min(2 * horizon, allowed // 2)), allowed


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A controller, made from so many `episodes`. Without a `projection` it is the zero input.

    `details` say in words how it was chosen, and `rivals` are the front ends that it was chosen
    from, best first, each with its penalty for lost episodes.
    """

    feedback: Feedback
    episodes: int
    projection: Projection | None = None
    details: Sequence[str] = ()
    diagnostics: Sequence[Diagnostic] = ()
    rivals: Sequence[tuple[Projection, float]] = ()


class Training:
    """Plays random controls in at most half of the `episodes`, and calibrates the camera on them.

    `draws` holds those controls before they were made feasible, and `strength` is their last size.
    `peaks` is the largest change of each cell under them. `rollouts` has every episode, and
    `footage` those that the front end may be chosen from. `idle` is the calibrated zero input.
    """

    def __init__(self, scene: Scene, horizon: int, seed: int, episodes: int) -> None:
        self.scene, self.horizon, self.seed, self.strength = scene, horizon, seed, 1.0
        self.draws, self.rollouts = list[Array](), list[Rollout]()
        films, shape = list[list[Array]](), (horizon - 1, scene.actions.inputs)
        while len(films) < min((episodes + 1) // 2, 2 * hyper.RANDOM_EPISODES + 1) and (
            len(films) < hyper.RANDOM_EPISODES or self.transitions < hyper.FEWEST_TRANSITIONS
        ):
            self.draws.append(self.generator().uniform(-self.strength, self.strength, shape))
            films.append(self.play(scene.feedback, self.draws[-1]))
            last = self.rollouts[-1]
            if last.terminated and last.steps <= hyper.SUDDEN_LOSS and not scene.actions.discrete:
                self.strength /= 2

        # 500 frames tell as much as all, and bound the memory at long horizons.
        thinned = slice(None, None, self.transitions // 500 + 1)
        camera = scene.feedback.camera.calibrated(
            np.array([frame for film in films for frame in film[1:]][thinned]),
            np.vstack([each.controls for each in self.rollouts])[thinned],
        )
        self.idle = replace(scene.feedback, camera=camera)
        for rollout, film in zip(self.rollouts, films, strict=True):
            film[:] = map(camera.change, film)
            rollout.pictures = [smooth(change, hyper.YARDSTICK) for change in film]
        self.peaks: Array = np.max([np.abs(film).max(axis=0) for film in films], axis=0)
        edge = float(np.median([each.distances.max() for each in self.rollouts])) or 1.0
        self.rule = HoldRule(edge, 2 * sum(each.terminated for each in self.rollouts) > len(films))
        self.footage = [*map(self.blurred, self.rollouts, films)]

    @property
    def transitions(self) -> int:
        return sum(each.steps for each in self.rollouts)

    @property
    def jitter(self) -> float:
        """The size of the picture's white noise over `rule.edge`, from its second differences.

        Only the random episodes count, since a controller may itself make the scene chatter.
        """
        random = self.rollouts[: len(self.draws)]
        bends = np.vstack([np.diff(each.pictures, 2, axis=0) for each in random])
        return float(np.linalg.norm(bends) / np.sqrt(6 * max(len(bends), 1)) / self.rule.edge)

    def generator(self) -> np.random.Generator:
        """That of the next episode. It is an agent's own, so these draws are its warm-up."""
        return np.random.default_rng([self.seed, len(self.rollouts)])

    def play(self, feedback: Feedback, offsets: Array) -> list[Array]:
        """The changes in one more episode, which joins the `rollouts`."""
        seed, film = episode_seed(self.seed, len(self.rollouts)), list[Array]()
        self.rollouts.append(self.scene.play(feedback, seed, offsets, lambda _, x: film.append(x)))
        return film

    def blurred(self, rollout: Rollout, film: Sequence[Array]) -> Footage:
        """An episode and its changes, as the front end's data."""
        goal = self.scene.goal_vector
        features = {blur: np.array([smooth(each, blur) for each in film]) for blur in hyper.BLURS}
        vectors = np.array([each[len(each) - len(goal) :] for each in rollout.measurements]) - goal
        steps = self.rule.held(rollout, settling=0) or rollout.steps
        return Footage(features, vectors, np.array(rollout.controls), steps)

    def experience(self, episodes: int | None = None) -> Experience:
        """The first `episodes` of the footage, or all of it."""
        return Experience.of(self.footage[:episodes], noisy=self.idle.camera.noise > 0)

    def feedback(
        self, projection: Projection, directions: int, delays: int, gain: Array
    ) -> Feedback:
        """u = `gain` · (stack, 1), for a stack of the first `directions` and the vectors."""
        idle, zeros = self.idle, np.zeros(len(gain))
        offset = np.append(np.zeros(directions), self.scene.goal_vector)
        unit = np.append(np.ones(directions), projection.units)
        images = patterns(
            projection.weights[:, :directions], idle.camera.goal.shape, projection.blur
        )
        front = FrontEnd(offset, unit, zeros, zeros + 1, delays)
        return replace(
            idle, patterns=images, front=front, gain=gain[:, :-1].copy(), bias=gain[:, -1]
        )
