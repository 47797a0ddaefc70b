"""The result of `learn_from_pixels`, and its file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from statistics import fmean
from typing import Self

import numpy as np

from lowrank_lqr.arrays import Array, Snapshot, nest, unnest
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.pixels.design import (
    LEAST_NOVELTY,
    PRICES,
    Design,
    Feedback,
    PixelController,
    most_error,
)
from lowrank_lqr.extensions.pixels.learner import NEAR, PixelLearner
from lowrank_lqr.extensions.pixels.model import DELAYS
from lowrank_lqr.extensions.pixels.scene import (
    WIDTHS,
    Actions,
    Camera,
    Layout,
    Picture,
    modes,
    shrink_factor,
)
from lowrank_lqr.extensions.pixels.verdict import Verdict, outcome_lines
from lowrank_lqr.io.archive import Archive, complete, from_json, read_archive, write_archive
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.validation import as_array, as_nonnegative, as_positive

# --------------------------------------------------------------------------------------------------
# What a run chose and what came of it, as plain values and in words.


_RIVALS = 8


def _camera_lines(learner: PixelLearner) -> list[str]:
    camera, (height, width, _) = learner.scene.camera, learner.scene.goal_image.shape
    rows, columns, channels = camera.goal.shape
    factor = shrink_factor(height, width)
    size = f"averaged to {rows}×{columns} cells" if factor > 1 else "kept whole"
    lines = [f"Frames: {height}×{width}×{channels}, {size}, minus the goal's"]
    if camera.noise:
        lines.append(
            f"Noise: still cells differ from the goal's by {camera.noise * camera.unit:.2g}, any "
            "noise in the goal included; they are set to 0"
        )
    if ignored := int(camera.ignored.sum()):
        lines.append(f"Ignored: {ignored} cells that display the action just played")
    if learner.strength < 1:
        lines.append(f"Random actions: {learner.strength:.1%} of the range, as more ended episodes")
    return lines


def _design_lines(learner: PixelLearner, design: Design, side: int) -> list[str]:
    candidate, shape = design.candidate, learner.scene.camera.goal.shape
    recipe = candidate.recipe
    down, across = (each.shape[1] for each in modes(shape, recipe.width))
    offered = ", ".join(f"{side * width:.3g}" for width in WIDTHS)
    missed = ", ".join(f"{error:.1%}" for error in candidate.errors[: recipe.rank])
    rank = f"Rank: {recipe.rank}, whose held-out forecasts miss {missed} of the variance"
    if recipe.rank < len(candidate.errors):
        error, novelty = candidate.errors[recipe.rank], candidate.novelties[recipe.rank]
        if novelty <= LEAST_NOVELTY:
            rank += f". The next direction is {1 - novelty:.0%} a function of these"
        elif error >= most_error(candidate.noisy):
            rank += f". Those of the next direction miss {min(error, 1):.0%}"
        else:
            rank += ". Controllers with more lost their episodes"
    return [
        f"Smoothing: a blur of {side * recipe.width:.3g} pixels, the best of {offered}, which "
        f"leaves a resolution of {down}×{across}",
        rank,
        f"Reach: the fit favours frames within {recipe.reach:g} times an episode's early distance",
        f"Stack: {design.delays} frames, which forecast best of {DELAYS[0]} to {DELAYS[-1]}",
        f"Cost: the blurred frame's squared distance from the goal, plus {design.price:g} u²: the "
        f"highest price of {PRICES[-1]:g} to {PRICES[0]:g} that did nearly best in rehearsal",
    ]


def _rivals(design: Design, side: int) -> list[dict[str, float]]:
    return [
        {
            "blur": side * each.recipe.width,
            "reach": each.recipe.reach,
            "rank": each.recipe.rank,
            "forecast_score": each.score,
            "charge_for_losses": charge,
        }
        for each, charge in design.rivals[:_RIVALS]
    ]


@dataclass(frozen=True, eq=False, repr=False)
class Account:
    """The values of a `PixelResult`, which describes them."""

    success: bool
    reason: str
    lines: Sequence[str]
    horizon: int
    seed: int
    rank: int
    delays: int
    blur: float | None
    rewards: Sequence[float]
    steps: Sequence[int]
    distances: Sequence[float]
    phases: Sequence[str]
    evaluation_steps: Sequence[int]
    forecast_errors: Sequence[float]
    candidates: Sequence[Mapping[str, float]]

    @classmethod
    def of(cls, learner: PixelLearner, verdict: Verdict) -> Self:
        design, notes, trials = verdict.fit.design, learner.notes, verdict.trials
        side, recent = max(learner.scene.goal_image.shape[:2]), notes[-10:]
        random = learner.random
        lost = sum(not note.held_within(trials.bounds) for note in notes[random:])
        rule = "until the environment ends the episode"
        if not trials.bounds.policed:
            rule += f", or it strays {NEAR:.0%} as far as under random actions"
        earlier = (
            f"Kept: the controller fitted after episode {verdict.fit.episodes}, which outlasted "
            "the last fit in auditions"
        )
        lines = [
            *outcome_lines(verdict),
            f"Learning: {len(notes)} episodes at H={learner.horizon}, seed {learner.seed}; "
            f"{random} were random, and {lost} of the rest were lost. Mean reward of the last "
            f"{len(recent)}: {fmean(note.reward for note in recent):.4g}",
            f"Held: {rule}. No control held {fmean(t.held for t in trials.idle):.0f} of "
            f"{fmean(t.allowed for t in trials.idle):.0f} steps",
            *([earlier] if verdict.fit.episodes < len(notes) else []),
            *_camera_lines(learner),
            *(_design_lines(learner, design, side) if design else []),
        ]
        rank = design.candidate.recipe.rank if design else 0
        return cls(
            success=verdict.success,
            reason=verdict.reason,
            lines=lines,
            horizon=learner.horizon,
            seed=learner.seed,
            rank=rank,
            delays=design.delays if design else 1,
            blur=round(side * design.candidate.recipe.width, 1) if design else None,
            rewards=[note.reward for note in notes],
            steps=[note.steps for note in notes],
            distances=[note.distance for note in notes],
            phases=["warm-up"] * random + ["control"] * (len(notes) - random),
            evaluation_steps=[trial.held for trial in verdict.controlled],
            forecast_errors=design.candidate.errors[:rank].tolist() if design else [],
            candidates=_rivals(design, side) if design else [],
        )


# --------------------------------------------------------------------------------------------------
# The pictures and curves that a report shows.


_LONGEST_SIDE, _MOST_FRAMES = 320, 125


class Exhibits:
    """Watches one trial of at most `steps` steps. Every `stride`-th frame joins the `film`."""

    def __init__(self, goal: Picture, steps: int) -> None:
        values = goal.astype(np.float64)
        self._range = (0.0, 255.0) if goal.dtype == np.uint8 else (values.min(), values.max())
        self._goal, self._stride = self._small(goal), -(-steps // _MOST_FRAMES)
        self._film: list[Array] = []
        self._seen = 0
        self._farthest: tuple[float, Array, Array] = -1.0, self._goal, np.zeros((1, 1, 1))

    @staticmethod
    def _small(image: Picture) -> Array:
        every = -(-max(image.shape[:2]) // _LONGEST_SIDE)
        channels = [0, 1, 2] if image.shape[2] >= 3 else [0]
        return np.array(image[::every, ::every, channels])

    def watch(self, image: Picture, _: Array, change: Array) -> None:
        if self._seen % self._stride == 0:
            self._film.append(self._small(image))
        if (size := float(np.linalg.norm(change))) > self._farthest[0]:
            self._farthest = size, self._small(image), change
        self._seen += 1

    def _bytes(self, image: Array) -> Array:
        low, high = self._range
        scaled = (image.astype(np.float64) - low) / (high - low or 1.0)
        pixels = (255 * scaled.clip(0, 1)).round().astype(np.uint8)
        return np.repeat(pixels, 3 // pixels.shape[-1], axis=-1)

    def arrays(self, verdict: Verdict) -> Snapshot:
        """Frames are uint8 (height, width, 3), and distances are over `Bounds.edge`."""
        _, frame, change = self._farthest
        first, idle = verdict.controlled[0].played, verdict.trials.idle[0].played
        edge = verdict.trials.bounds.edge
        return {
            "goal": self._bytes(self._goal),
            "frame": self._bytes(frame),
            "change": change,
            "patterns": verdict.fit.feedback.patterns,
            "film": np.array([self._bytes(each) for each in self._film]),
            "stride": np.array(self._stride),
            "controlled": np.array(first.distances) / edge,
            "ended": np.array([first.terminated, idle.terminated], dtype=np.float64),
            "idle": np.array(idle.distances) / edge,
        }


# --------------------------------------------------------------------------------------------------
# The result of `learn_from_pixels`, and its file.


KIND, VERSION = "pixel-controller", 1


@dataclass(frozen=True, eq=False, repr=False)
class PixelResult(Account):
    """What `learn_from_pixels` found. Printing it shows the verdict, then the choices.

    Attributes
    ----------
    success : bool
        Whether the controller held every trial and beat no control. Use it only then.
    reason : str
        Why, or why not.
    evaluation_steps : sequence of int
        The steps for which it held each of five fresh starts.
    rewards, steps, distances, phases : sequences
        One entry for each episode of learning. A distance is the mean one from the goal's image,
        where 1 is as far as random actions usually get.
    rank, delays : int
        The number of directions of the image, and of frames in the stack.
    blur : float or None
        The smoothing, in pixels. It is None, and the rank 0, if no model was found.
    forecast_errors : sequence of float
        The share of each direction's variance that held-out forecasts miss.
    candidates : sequence of dict
        The best front ends with their scores, of which less is better.
    horizon, seed : int
        As given.
    lines : sequence of str
        What printing shows.
    """

    _feedback: Feedback
    _exhibits: Snapshot = field(default_factory=dict)

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    def controller(self) -> PixelController:
        """A fresh callable from each observation to an action. Take a new one after each reset."""
        return PixelController(self._feedback)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write all but the report's pictures to an .npz file, for `load_pixel_result`.

        Raises `InputError` if `path` cannot be written, or exists without `overwrite`.
        """
        feedback = self._feedback
        camera, actions = feedback.camera, feedback.actions
        header = {
            "account": values(self),
            "layout": feedback.layout,
            "unit": camera.unit,
            "noise": camera.noise,
            "binary": actions.binary,
        }
        arrays = {name: getattr(feedback, name) for name in ("patterns", "gain", "bias")}
        arrays |= {"goal": camera.goal, "ignored": camera.ignored, "watched": camera.watched}
        arrays |= {"low": actions.low, "high": actions.high}
        arrays |= nest("front", feedback.front.snapshot())
        write_archive(path, KIND, VERSION, header, arrays, overwrite=overwrite)


def values(account: Account) -> dict[str, object]:
    """The public attributes, by name."""
    return {each.name: getattr(account, each.name) for each in fields(Account)}


def exhibits(result: PixelResult) -> Snapshot:
    """The arrays of its report. A result that was loaded has the patterns alone."""
    return result._exhibits or {"patterns": result._feedback.patterns}


def _restore(archive: Archive) -> Feedback:
    header, stored = archive.header, archive.arrays
    given = from_json(Layout, header["layout"], "the layout")
    layout = Layout(given.image_key, tuple(given.shape), dict(given.vectors))
    names = "goal", "ignored", "watched", "patterns", "gain", "bias"
    goal, ignored, watched, patterns, gain, bias = (as_array(stored[name], name) for name in names)
    unit, noise = (np.asarray(header[name], np.float64).item() for name in ("unit", "noise"))
    camera = Camera(
        goal, as_positive(unit, "unit"), as_nonnegative(noise, "noise"), ignored, watched
    )
    actions = Actions(stored["low"], stored["high"], bool(header["binary"]))
    front = FrontEnd.restore(unnest("front", stored))
    inputs, outputs = actions.inputs, len(patterns) + sum(layout.vectors.values())
    if (
        (patterns.shape[1:], ignored.shape, bias.shape) != (goal.shape, goal.shape[:2], (inputs,))
        or watched.shape != ignored.shape
        or (len(front.unit), len(front.control_unit)) != (outputs, inputs)
        or gain.shape != (inputs, front.delays * (outputs + inputs) - inputs)
        or not (actions.low <= actions.high).all()
    ):
        raise InputError("its arrays do not fit together")
    return Feedback(layout, camera, actions, patterns, front, gain, bias)


def load_pixel_result(path: PathLike) -> PixelResult:
    """Read what `PixelResult.save` or a command wrote. Its controller acts as the saved one did.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind or from a newer release.
    """
    archive = read_archive(path, KIND, VERSION)
    try:
        with complete("it"):
            account = from_json(Account, archive.header["account"], "the account")
            return PixelResult(**vars(account), _feedback=_restore(archive))
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot use {path}: {error}") from None
