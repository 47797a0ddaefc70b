"""Try the final controller beside zero input, and say what the trials and the data bear out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.extensions.evaluation import evaluate, trial_seed
from lowrank_lqr.extensions.pixels import hyperparameters as hyper
from lowrank_lqr.extensions.pixels.camera import Picture
from lowrank_lqr.extensions.pixels.front_end import Experience, Projection
from lowrank_lqr.extensions.pixels.scene import Rollout, Watcher
from lowrank_lqr.extensions.pixels.training import Checkpoint, Training

SCALE = "as far from the goal as random actions get"


def responds(data: Experience, coordinates: Array) -> bool:
    """Whether what the past leaves unexplained follows the random controls more than any shuffle.

    It looks one step ahead, three for inertia, and as far as the forecasts do for a latency.
    """
    rng = np.random.default_rng(0)
    shuffles = np.array(
        [data.controls, *(rng.permutation(data.controls) for _ in range(hyper.SHUFFLES))]
    )
    for ahead in {1, min(3, data.steps), data.steps}:
        if len(rows := data.rows(2, ahead)) < 4 * coordinates.shape[1]:
            continue
        weights = replace(data, steps=ahead).span_weights(rows)
        past = np.c_[coordinates[rows], coordinates[rows - 1], np.ones(len(rows))] * weights
        future = coordinates[rows + ahead] * weights
        surprises = np.linalg.qr(future - past @ np.linalg.lstsq(past, future)[0])[0]
        pushes = reduce(np.add, (shuffles[:, rows + lag] for lag in range(-1, ahead)))
        pushes = (pushes - np.mean(pushes, axis=1, keepdims=True)) * weights
        shared, sizes = (np.linalg.norm(x, axis=(1, 2)) for x in (surprises.T @ pushes, pushes))
        if (shared[0] * sizes[1:] > shared[1:] * sizes[0]).all():
            return True
    return False


@dataclass(frozen=True, eq=False)
class SceneTrial:
    """A part of the scene is `stranded` if it ends up in cells that no random episode changed."""

    rollout: Rollout
    stranded: bool

    @property
    def late(self) -> slice:
        """Its later half."""
        return slice((self.rollout.steps + 1) // 2, None)


class SceneVerdict:
    """Plays paired trials of `steps` steps. `watch` is shown the controller's first.

    `held` and `allowed` are the controller's steps in each, and `baseline` the mean that zero input
    held. Distances are means over the trials, where 1 is as far as random actions usually get:
    `start` is the first frame's, and `usual` the mean one over the later half. `rests` has that of
    the half's mean frame, in which noise and whatever wanders cancel, and then each direction's on
    its own scale, so that a large object cannot hide a faint one. No frame came within `nearest`.
    """

    def __init__(self, training: Training, final: Checkpoint, steps: int, watch: Watcher) -> None:
        self._training, self._final, self._steps, self._watch = training, final, steps, watch
        self.evaluation = evaluate(
            partial(self._play, True),
            partial(self._play, False),
            loss=lambda trial: float(np.mean(trial.rollout.distances**2)),
            failed=lambda trial: trial.rollout.terminated,
            seed=training.seed,
            pairs=hyper.TRIALS,
        )
        # Random episodes may be too short to show that the environment has limits of its own.
        limits = training.rule.terminates or self.evaluation.failures[1] > 0
        self.rule = rule = replace(training.rule, terminates=limits)
        trials, idle = self.evaluation.controlled, self.evaluation.baseline
        score = partial(rule.score, steps=steps, horizon=training.horizon)
        self._own, self._other = self.evaluation.means(self.evaluation.loss)
        self.held, self.allowed = np.array([score(each.rollout) for each in trials]).T
        self.baseline = float(np.mean([score(each.rollout)[0] for each in idle]))
        self.start = np.mean([each.rollout.distances[0] for each in trials]) / rule.edge
        self.usual = np.mean([t.rollout.distances[t.late].mean() for t in trials]) / rule.edge
        self.rests = np.mean([self._rest(each) for each in trials], axis=0)
        seen = [*training.rollouts, *(each.rollout for each in trials)]
        self.nearest = min(self.rests[0], *(each.distances.min() / rule.edge for each in seen))

    def _play(self, controlled: bool, number: int) -> SceneTrial:
        training, inputs = self._training, self._training.scene.actions.inputs
        # A cell is out of the ordinary at twice what was seen, beyond the noise and a flicker.
        ordinary = 2 * (training.peaks + training.idle.camera.noise + 0.01)
        lately, rate = np.zeros_like(ordinary), 2 / min(training.horizon, self._steps)

        def watch(image: Picture, change: Array) -> None:
            lately[...] += rate * ((np.abs(change) > ordinary) - lately)
            if controlled and not number:
                self._watch(image, change)

        # Where no level is 0, zero input is the two nearest in turn.
        nudge = 1e-9 * (training.scene.actions.discrete and not controlled)
        offsets: Array = np.outer((-1.0) ** np.arange(self._steps), np.full(inputs, nudge))
        feedback = self._final.feedback if controlled else training.idle
        rollout = training.scene.play(feedback, trial_seed(training.seed, number), offsets, watch)
        return SceneTrial(rollout, bool((lately > 0.5).any()))

    def _rest(self, trial: SceneTrial) -> Array:
        picture = np.linalg.norm(np.mean(trial.rollout.pictures[trial.late], axis=0))
        if (chosen := self._final.projection) is None:
            return np.array([picture / self.rule.edge])
        random = self._training.footage[: len(self._training.draws)]
        peaks = [np.abs(each.features[chosen.blur] @ chosen.weights).max(0) for each in random]
        edges = np.median(peaks, axis=0)[: chosen.rank]
        offsets = np.abs(np.mean(trial.rollout.measurements[trial.late], axis=0))[: chosen.rank]
        return np.append(picture / self.rule.edge, offsets / np.where(edges, edges, 1))

    @property
    def evidence(self) -> str:
        """What the trials showed, in a clause. Where zero input holds too, the distance decides."""
        return (
            f"held the scene for {self.held.mean():.0f} of {self.allowed.mean():.0f} steps from "
            f"{hyper.TRIALS} fresh starts, against {self.baseline:.0f} with zero input"
        ) + (
            f", at {self._own / self._other:.0%} of its mean squared distance from the goal"
            if self._other and 2 * self.baseline > self.held.mean() >= self.baseline
            else ""
        )

    def _outperforms(self) -> bool:
        """Whether most starts end badly with zero input alone, or else control stays nearer."""
        trials = self.evaluation
        saved = sum(
            theirs.rollout.terminated > ours.rollout.terminated or theirs.stranded > ours.stranded
            for ours, theirs in zip(trials.controlled, trials.baseline, strict=True)
        )
        nearer = trials.lead > hyper.LEAD and self._own < (1 - hyper.LEAST_SAVING) * self._other
        return 2 * saved > hyper.TRIALS or nearer

    def _has_effect(self, chosen: Projection) -> bool:
        """Whether the trials, or else the random episodes, show that the actions move the scene."""
        better = self._outperforms() or self.held.mean() > 1.5 * self.baseline
        if better or self.evaluation.lead < -hyper.LEAD:
            return True
        # Trials that equal those of zero input to the last digit outweigh a test's false alarm.
        if self._own == self._other != 0:
            return False
        data = self._training.experience(len(self._training.draws)).within(max(hyper.BANDWIDTHS))
        return responds(data, data.features[chosen.blur] @ chosen.weights)

    def _causes(self, lost: bool) -> Iterator[tuple[str, str, str]]:
        """The code, cause and remedy of each reason for a failure, the most basic first."""
        training, chosen = self._training, self._final.projection
        noise = (
            "noise",
            "the actions have no visible effect, and nothing in the frames can be forecast",
            "check that the scene is visible above its noise",
        )
        if not any(np.ptp(each.pictures, axis=0).any() for each in training.rollouts):
            still = "still", "the frames never change", "check that they show what the actions move"
            yield noise if training.idle.camera.noise else still
        if (count := training.transitions) < hyper.FEWEST_TRANSITIONS:
            yield (
                "few-data",
                f"{count} transitions are too few",
                "raise the episodes or the horizon",
            )
        if chosen is None:
            yield (
                "no-model",
                "no model of the frames can be stabilised",
                "check the actions' effect",
            )
            return
        effect = self._has_effect(chosen)
        if not effect and chosen.errors[0] > hyper.MOST_ERROR:
            yield noise
        # Distances tell nothing of the goal or of the starts if the picture jitters as far.
        if lost and (jitter := training.jitter) > hyper.AT_GOAL:
            cause = f"from one frame to the next, the picture jitters {jitter:.0%} {SCALE}"
            yield "noise", cause, "steady the camera and the light, or enlarge what moves"
        if self.nearest > hyper.AT_GOAL:
            yield self._mismatch()
        if lost and self.start > hyper.STRAYED:
            cause = f"episodes start {self.start:.0%} {SCALE}"
            yield "far-starts", cause, "start nearer: the controller is linear, and so local"
        if not effect:
            cause = "the actions have no visible effect on how the scene moves"
            yield "no-effect", cause, "check that they reach the plant, over a wide enough range"
        yield self._out_of_hand() if lost else self._not_needed()

    def _mismatch(self) -> tuple[str, str, str]:
        cause = f"no frame matches the goal: the nearest is {self.nearest:.0%} {SCALE}"
        return "goal", cause, "check that it is a frame of this scene and camera, and start near it"

    def _not_needed(self) -> tuple[str, str, str]:
        if ended := self.evaluation.failures[1]:
            cause = f"zero input lost only {ended} of {hyper.TRIALS} trials, too few to tell"
            return "undecided", cause, "raise the trial steps"
        return (
            "not-needed",
            "the scene stays as near to the goal by itself",
            "it may need no control",
        )

    def _out_of_hand(self) -> tuple[str, str, str]:
        training, actions = self._training, self._training.scene.actions
        trials = zip(self.evaluation.controlled, self.held, self.allowed, strict=True)
        lost = np.vstack(
            [t.rollout.controls[: held + 1] for t, held, most in trials if held < most]
        )
        least, greatest = actions.feasible(np.outer([-np.inf, np.inf], np.ones(actions.inputs)))
        pinned = ((lost <= least) | (lost >= greatest)).any(axis=1).mean()
        if pinned > 0.5 and not actions.discrete:
            cause = "the scene ran away with the actions at their limits in most steps"
            return "saturated", cause, "they may be too weak, or something is out of their reach"
        recent = training.rollouts[len(training.draws) :][-10:]
        if 2 * (held := sum(not self.rule.lost(each) for each in recent)) > len(recent):
            return (
                "drift",
                f"{held} of the last {len(recent)} episodes were held, but not the longer trials",
                "raise the horizon, so that learning sees a slow drift, or the episodes; if that "
                "does not help, something slow is out of the actions' reach",
            )
        return (
            "poor-model",
            "the actions move the picture, but no linear model of it was good enough",
            "something that moves may be out of sight or out of the actions' reach, or the goal "
            "may not be a point of rest; if not, raise the episodes",
        )

    def _caveats(self) -> Iterator[tuple[str, str, str]]:
        """What a success leaves open. Frames alone do not tell whether it matters."""
        unreached = "something may be out of the actions' reach, too faint, or lit unlike the goal"
        if self.nearest > hyper.AT_GOAL:
            yield self._mismatch()
        elif (worst := self.rests.max()) > hyper.AT_GOAL:
            yield "offset", f"the picture, or a part of it, settles {worst:.0%} {SCALE}", unreached
        elif self.usual > hyper.STRAYED:
            remedy = "the scene may swing about the goal, or something else moves in the picture"
            yield "swing", f"the frames stay {self.usual:.0%} {SCALE}", remedy
        if count := sum(each.stranded for each in self.evaluation.controlled):
            cause = (
                f"in {count} of {hyper.TRIALS} trials, something settles outside the training data"
            )
            yield "stranded", cause, unreached
        if (least := self.allowed.min()) < self._steps:
            cause = f"the environment truncated trials after {least} of {self._steps} steps"
            yield "truncated", cause, "raise its time limit, or a slower loss would go unseen"

    def diagnostics(self) -> list[Diagnostic]:
        """One failure, or the warnings of a success: to hold every trial, and outperform."""
        lost = bool((self.held < hyper.HELD_SHARE * self.allowed).any())
        if lost or self._final.projection is None or not self._outperforms():
            code, cause, remedy = next(self._causes(lost))
        elif self.rests.max() > hyper.STRAYED and not self.rule.terminates:
            code, cause, remedy = next(self._caveats())
        else:
            return [Diagnostic(code, Severity.WARNING, *words) for code, *words in self._caveats()]
        return [
            Diagnostic(code, Severity.FAILURE, f"{cause}. The controller {self.evidence}", remedy)
        ]
