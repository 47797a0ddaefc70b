"""Try the final controller beside no control and, if it fails, say why."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import numpy as np
from scipy.special import stdtrit

from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.episode import episode_seed
from lowrank_lqr.extensions.pixels.design import MOST_ERROR, REACHES, PixelController
from lowrank_lqr.extensions.pixels.learner import NEAR, Fit, PixelLearner
from lowrank_lqr.extensions.pixels.model import Experience
from lowrank_lqr.extensions.pixels.scene import (
    YARDSTICK,
    Picture,
    Played,
    Policy,
    Watcher,
    distance,
)

# --------------------------------------------------------------------------------------------------
# Where a trial leaves the scene: as a whole, along each direction, and cell by cell.


_MOST_FRAMES = 500
# A cell is out of the ordinary at twice what was seen, beyond the noise and a faint flicker.
_MARGIN, _FAINTEST = 2.0, 0.01


class Ending:
    """Watches a trial, and keeps an even sample of its changes. It shows each frame to `also`."""

    def __init__(self, also: Watcher | None = None) -> None:
        self._also, self._seen, self._stride = also, 0, 1
        self._changes: list[Array] = []

    def watch(self, image: Picture, cells: Array, change: Array) -> None:
        if self._also:
            self._also(image, cells, change)
        if self._seen % self._stride == 0:
            self._changes.append(change)
        if len(self._changes) > _MOST_FRAMES:
            self._changes, self._stride = self._changes[::2], 2 * self._stride
        self._seen += 1

    def rest(self, learner: PixelLearner) -> tuple[Array, bool]:
        """The later half's mean change, and whether a part is stranded in it.

        A part is stranded if it spends most of that time in cells that no random episode changed.
        """
        late = np.array(self._changes[len(self._changes) // 2 :])
        ordinary = _MARGIN * (learner.random_peaks + learner.scene.camera.noise + _FAINTEST)
        return late.mean(axis=0), bool(((np.abs(late) > ordinary).mean(axis=0) > 0.5).any())


@dataclass(frozen=True)
class Settling:
    """Distances from the goal, where 1 is as far as random actions usually get.

    `picture` is that of a trial's mean frame over its later half, in which noise and whatever
    wanders about the goal cancel. `directions` has the same for each coordinate on its own scale,
    so that a large object cannot hide a faint one. `usual` is the mean distance over that half,
    and `start` the first frame's. These are means over the trials. No frame of the trials or of
    the random episodes was nearer than `nearest`.
    """

    start: float
    usual: float
    nearest: float
    picture: float
    directions: Sequence[float]

    @property
    def worst(self) -> float:
        return max([self.picture, *self.directions])

    @classmethod
    def of(
        cls, learner: PixelLearner, fit: Fit, trials: Sequence[Played], rests: Sequence[Array]
    ) -> Self:
        """`rests` has the mean change of each trial's later half."""
        edge, random = learner.bounds.edge, learner.random_features
        distances = [np.array(played.distances) / edge for played in trials]
        seen = [np.linalg.norm(each[YARDSTICK], axis=1) / edge for each in random]
        directions = np.zeros(0)
        if fit.design:
            recipe, weights = fit.design.candidate.recipe, fit.design.candidate.weights
            peaks = [np.abs(each[recipe.width] @ weights).max(axis=0) for each in random]
            edges = np.median(peaks, axis=0)[: recipe.rank]
            offsets = [np.abs(np.tensordot(fit.feedback.patterns, rest, 3)) for rest in rests]
            directions = np.mean(offsets, axis=0) / np.where(edges, edges, 1)
        return cls(
            start=float(np.mean([each[0] for each in distances])),
            usual=float(np.mean([each[len(each) // 2 :].mean() for each in distances])),
            nearest=float(np.concatenate([*distances, *seen]).min()),
            picture=float(np.mean([distance(rest) for rest in rests]) / edge),
            directions=directions.tolist(),
        )


# --------------------------------------------------------------------------------------------------
# Long episodes after learning: without control, to choose the controller, and to judge it.


TRIALS, _AUDITIONS, _MOST_VETERANS = 5, 3, 3
_TRIAL_STREAM, _AUDITION_STREAM = 1, 2
_HELD_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Trial:
    """An episode from a fresh start, which was `held` for so many of the steps `allowed`.

    `rest` and `stranded` are those of `Ending.rest`.
    """

    played: Played
    held: int
    allowed: int
    rest: Array
    stranded: bool

    @property
    def lost(self) -> bool:
        return self.held < _HELD_SHARE * self.allowed


def _holding(fit: Fit) -> Policy:
    controller = PixelController(fit.feedback)
    return lambda _, change, vector: controller.control(change, vector)


class Trials:
    """Trials of `steps` steps. Those without control, `idle`, are played at once.

    If the environment ends any of them, it has limits of its own, and `bounds` leaves it to them.
    """

    def __init__(self, learner: PixelLearner, steps: int) -> None:
        self.learner, self.steps = learner, steps
        actions = learner.scene.actions

        def still(step: int, *_: Array) -> Array:
            """With two actions, the nearest thing to none is each in turn."""
            return np.full(actions.inputs, (-1.0) ** step * actions.binary)

        idle = [self._play(still, number, _TRIAL_STREAM) for number in range(TRIALS)]
        policed = learner.bounds.policed or any(played.terminated for played, *_ in idle)
        self.bounds = replace(learner.bounds, policed=policed)
        self.idle: Sequence[Trial] = [self._scored(*each) for each in idle]

    def _play(
        self, policy: Policy, number: int, stream: int, watch: Watcher | None = None
    ) -> tuple[Played, Array, bool]:
        seed, ending = episode_seed(self.learner.seed, number, stream), Ending(watch)
        played = self.learner.scene.play(policy, seed, self.steps, ending.watch)
        return played, *ending.rest(self.learner)

    def _scored(self, played: Played, rest: Array, stranded: bool) -> Trial:
        allowed = self.steps if played.terminated else len(played.controls)
        settling = min(2 * self.learner.horizon, allowed // 2)
        return Trial(played, self.bounds.held(played, settling), allowed, rest, stranded)

    def trial(self, fit: Fit, number: int, watch: Watcher | None) -> Trial:
        """`fit` from the start of `idle[number]`, which no audition shares."""
        return self._scored(*self._play(_holding(fit), number, _TRIAL_STREAM, watch))

    def audition(self, newest: Fit) -> Fit:
        """The newest controller that holds every audition, or else the one that lasts longest.

        The rivals of `newest` are the last few that held an episode of learning.
        """
        held = (note.fit for note in self.learner.notes if note.held_within(self.bounds))
        veterans = list(dict.fromkeys(fit for fit in held if fit.design))
        if not veterans:
            return newest
        lasted: dict[Fit, int] = {}
        for fit in [newest, *veterans[::-1][:_MOST_VETERANS]]:
            plays = (self._play(_holding(fit), n, _AUDITION_STREAM) for n in range(_AUDITIONS))
            trials = [self._scored(*each) for each in plays]
            if fit.design and not any(trial.lost for trial in trials):
                return fit
            lasted[fit] = sum(trial.held for trial in trials)
        return max(lasted, key=lambda fit: (fit.design is not None, lasted[fit]))


# --------------------------------------------------------------------------------------------------
# Why a scene was not held: the first cause that the data bear out, and its remedy.


Finding = tuple[str, str]

_FEWEST_TRANSITIONS, _SHUFFLES, _RECENT = 100, 1000, 10


def _responds(data: Experience, coordinates: Array, ahead: int) -> bool:
    """Whether what the past leaves unexplained follows the controls more than any shuffle's."""
    if len(rows := data.rows(ahead)) < 4 * coordinates.shape[1]:
        return False
    weights = data.span_weights(rows, ahead)
    past = np.hstack([coordinates[rows], coordinates[rows - 1], np.ones((len(rows), 1))]) * weights
    future = coordinates[rows + ahead] * weights
    surprises = np.linalg.qr(future - past @ np.linalg.lstsq(past, future)[0])[0]

    def agreement(controls: Array) -> float:
        pushes = np.array([controls[rows + lag] for lag in range(-1, ahead)]).sum(axis=0)
        pushes = (pushes - pushes.mean(axis=0)) * weights
        return float(np.linalg.norm(surprises.T @ pushes) / (np.linalg.norm(pushes) or 1.0))

    rng, played = np.random.default_rng(0), data.after > 0
    shuffled, chance = data.controls.copy(), 0.0
    for _ in range(_SHUFFLES):
        shuffled[played] = rng.permutation(data.controls[played])
        chance = max(chance, agreement(shuffled))
    return agreement(data.controls) > chance


def _not_beaten(trials: Trials) -> Finding:
    if ended := sum(trial.played.terminated for trial in trials.idle):
        cause = f"no control lost only {ended} of {TRIALS} trials, which is too few to tell"
        return cause, "raise the trial steps"
    return "the scene stays as near to the goal without control", "it may need none"


def _out_of_hand(trials: Trials, lost: Sequence[Trial]) -> Finding:
    learner, actions = trials.learner, trials.learner.scene.actions
    controls = np.vstack([trial.played.controls[: trial.held + 1] for trial in lost])
    low, high = actions.limits()
    pinned = ((controls <= low) | (controls >= high)).any(axis=1).mean()
    if pinned > 0.5 and not actions.binary:
        return (
            f"the scene ran away with the actions at their limits in {pinned:.0%} of the steps",
            "they may be too weak for these starts, or something that moves is out of their reach",
        )
    recent = learner.notes[learner.random :][-_RECENT:]
    if 2 * (held := sum(note.held_within(trials.bounds) for note in recent)) > len(recent):
        return (
            f"{held} of the last {len(recent)} episodes of learning were held, but not the trials",
            "raise the horizon, so that learning sees a slow drift, or the episodes; if that does "
            "not help, something slow is out of the actions' reach",
        )
    return (
        "the actions move the picture, but no linear model of it was good enough",
        "something that moves may be out of sight or out of the actions' reach, or the goal may "
        "not be a point of rest; if not, raise the episodes",
    )


def diagnose(trials: Trials, fit: Fit, lost: Sequence[Trial]) -> Finding:
    """Why `fit` lost the trials `lost` or, if there are none, did not beat no control."""
    learner = trials.learner
    features = [next(iter(each.features.values())) for each in learner.recordings]
    if not any(np.ptp(each, axis=0).any() for each in features):
        return "the frames never change", "check that the observation shows what the actions move"
    if learner.transitions < _FEWEST_TRANSITIONS:
        return f"{learner.transitions} transitions are too few", "raise the episodes or the horizon"
    if fit.design is None:
        return "no model of the frames can be stabilised", "check that the actions move the scene"
    candidate = fit.design.candidate
    data = Experience.of(learner.recordings[: learner.random]).within(max(REACHES))
    coordinates = data.features[candidate.recipe.width] @ candidate.weights
    responds = any(_responds(data, coordinates, ahead) for ahead in (1, 3))
    start = np.median([trial.played.distances[0] for trial in lost]) if lost else 0.0
    if start > NEAR * learner.bounds.edge and (responds or candidate.errors[0] <= MOST_ERROR):
        return (
            f"episodes start {start / learner.bounds.edge:.0%} as far from the goal as random "
            f"actions usually get{'' if responds else ', and there they have no visible effect'}",
            "check the goal, and start nearer to it: the controller is linear, and so local",
        )
    if responds:
        return _out_of_hand(trials, lost) if lost else _not_beaten(trials)
    if candidate.errors[0] > MOST_ERROR:
        return (
            "the actions have no visible effect, and nothing in the frames can be forecast",
            "check that the scene is visible above its noise, and that the actions move it",
        )
    return (
        "the actions have no visible effect on the frames",
        "check that they reach the plant, and that their range is wide enough",
    )


# --------------------------------------------------------------------------------------------------
# Try the final controller beside no control and, if it fails, say why.


_LEAST_SAVING, _CONFIDENCE = 0.1, 0.99


@dataclass(frozen=True, eq=False)
class Verdict:
    """`reason` says why `fit` succeeded or failed, and `remedy` what to do if it failed."""

    success: bool
    reason: str
    remedy: str
    fit: Fit
    trials: Trials
    controlled: Sequence[Trial]
    settling: Settling


def _stays_nearer(controlled: Sequence[Trial], idle: Sequence[Trial]) -> bool:
    """Whether the squared distance from the same starts is less, beyond the trials' noise."""
    savings = []
    for ours, theirs in zip(controlled, idle, strict=True):
        common = min(len(trial.played.distances) for trial in (ours, theirs))
        mine, other = (np.square(t.played.distances[:common]).sum() for t in (ours, theirs))
        savings.append(np.log((other + 1e-12) / (mine + 1e-12)))
    doubt = stdtrit(len(savings) - 1, _CONFIDENCE) * np.std(savings, ddof=1) / len(savings) ** 0.5
    return bool(np.mean(savings) > max(doubt, _LEAST_SAVING))


def _beats(controlled: Sequence[Trial], idle: Sequence[Trial]) -> bool:
    """Whether most starts end badly without control alone, or else control stays nearer."""
    saved = sum(
        theirs.played.terminated > ours.played.terminated or theirs.stranded > ours.stranded
        for ours, theirs in zip(controlled, idle, strict=True)
    )
    return 2 * saved > TRIALS or _stays_nearer(controlled, idle)


def judge(trials: Trials, fit: Fit, watch: Watcher) -> Verdict:
    """Success is to hold every trial, and to beat no control. `watch` sees the first trial."""
    controlled = [trials.trial(fit, n, None if n else watch) for n in range(TRIALS)]
    plays, rests = [t.played for t in controlled], [t.rest for t in controlled]
    settling = Settling.of(trials.learner, fit, plays, rests)
    held, allowed = (fmean(getattr(t, name) for t in controlled) for name in ("held", "allowed"))
    lasted = f"{held:.0f} of {allowed:.0f} steps"
    lost = [trial for trial in controlled if trial.lost]
    if lost or fit.design is None or not _beats(controlled, trials.idle):
        cause, remedy = diagnose(trials, fit, lost)
        seen = f"lost {len(lost)} of {TRIALS} trials, and held {lasted} on average"
        reason = f"{cause}. The controller {seen if lost else 'did not beat no control'}"
    elif settling.worst > NEAR and not trials.bounds.policed:
        reason = (
            f"a part of the scene settles {settling.worst:.0%} as far from the goal as random "
            f"actions take it, though the picture as a whole was held for {lasted}"
        )
        remedy = "something that moves may be out of the actions' reach, or too faint to follow"
    else:
        reason = f"the controller held the scene for {lasted} from {TRIALS} fresh starts"
        reason, remedy = f"{reason}, and beat no control", ""
    return Verdict(not remedy, reason, remedy, fit, trials, controlled, settling)


# --------------------------------------------------------------------------------------------------
# The verdict in words: what a success leaves in doubt, and how near the scene comes to rest.


_AT_GOAL = 0.2
_SCALE = "as far from the goal as random actions get"


def _mismatch(settling: Settling) -> list[str]:
    if min(settling.nearest, settling.picture) <= _AT_GOAL:
        return []
    return [
        f"no frame matches the goal: the nearest is {settling.nearest:.0%} {_SCALE}. Check "
        "that the goal is a frame of this scene, from the same camera"
    ]


def _doubts(verdict: Verdict) -> Iterator[str]:
    settling, steps = verdict.settling, verdict.trials.steps
    if mismatch := _mismatch(settling):
        yield from mismatch
    elif settling.worst > _AT_GOAL:
        yield (
            f"the scene, or a part of it, settles {settling.worst:.0%} {_SCALE}. The actions may "
            "be too weak to rest at the goal, or something that moves is out of their reach"
        )
    elif settling.usual > NEAR:
        yield (
            f"the frames stay {settling.usual:.0%} {_SCALE}. The scene may swing about the goal, "
            "or something else moves in the picture"
        )
    if stranded := sum(trial.stranded for trial in verdict.controlled):
        yield (
            f"in {stranded} of {len(verdict.controlled)} trials, something comes to rest where no "
            "random episode took it. It may be out of the actions' reach, or too faint to follow"
        )
    if (least := min(trial.allowed for trial in verdict.controlled)) < steps:
        yield (
            f"the environment truncated trials after {least} of {steps} steps, so a slower loss "
            "would go unseen. Raise its time limit"
        )


def outcome_lines(verdict: Verdict) -> list[str]:
    """The first lines of a result."""
    settling = verdict.settling
    distance = (
        f"Distance: the trials start {settling.start:.0%} {_SCALE}. Their later halves lie at "
        f"{settling.usual:.0%}, and settle around {settling.picture:.0%}"
    )
    if settling.directions:
        distance += "; by direction, " + ", ".join(f"{each:.0%}" for each in settling.directions)
    if not verdict.success:
        mismatch = (f"Warning: {doubt}" for doubt in _mismatch(settling))
        return [f"FAILED: {verdict.reason}", f"Next: {verdict.remedy}", *mismatch, distance]
    warnings = (f"Warning: {doubt}" for doubt in _doubts(verdict))
    return [f"Success: {verdict.reason}", *warnings, distance]
