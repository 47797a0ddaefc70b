"""The result of `learn_from_pixels`: its values, its words, its pictures and its file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean

import numpy as np

from lowrank_lqr.arrays import Array, Snapshot, nest, unnest
from lowrank_lqr.diagnostics import Diagnostic, Severity, advice, failed, headline
from lowrank_lqr.errors import InputError
from lowrank_lqr.extensions.delays import FrontEnd
from lowrank_lqr.extensions.pixels import dither
from lowrank_lqr.extensions.pixels import hyperparameters as hyper
from lowrank_lqr.extensions.pixels.camera import Camera, Layout, Picture, is_stack
from lowrank_lqr.extensions.pixels.front_end import Projection
from lowrank_lqr.extensions.pixels.scene import Actions, Feedback, PixelController
from lowrank_lqr.extensions.pixels.training import Checkpoint, Training
from lowrank_lqr.extensions.pixels.verdict import SCALE, SceneVerdict
from lowrank_lqr.io.archive import Archive, complete, from_json, read_archive, write_archive
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.validation import as_array, as_nonnegative, as_positive

KIND, VERSION = "pixel-controller", 2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PixelResult:
    """What `learn_from_pixels` found. Printing it shows the verdict, then the choices.

    Attributes
    ----------
    success : bool
        Whether the controller held every trial and outperformed zero input. Use it only then.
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
    horizon, seed, learner : int, int and str
        As given.
    optimism : str or None
        The method of the optimistic step, for a learner that takes one.
    statuses, gaps, optimistic_costs, lower_bounds : sequences
        For each episode, those of its `OptimisticStep`, or None where it took none.
    diagnostics : sequence of Diagnostic
        The failure or the warnings, and the notes. Programs tell them by their `code`.
    lines, details : sequences of str
        What printing shows, and the end of that: each choice with its reason.
    """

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
    learner: str = dither.NAME
    optimism: str | None = None
    statuses: Sequence[str | None] = ()
    gaps: Sequence[float | None] = ()
    optimistic_costs: Sequence[float | None] = ()
    lower_bounds: Sequence[float | None] = ()
    diagnostics: Sequence[Diagnostic] = ()
    details: Sequence[str] = ()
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
            "account": attributes(self),
            "layout": feedback.layout,
            "unit": camera.unit,
            "noise": camera.noise,
            "discrete": actions.discrete,
        }
        arrays = {name: getattr(feedback, name) for name in ("patterns", "gain", "bias")}
        arrays |= {"goal": camera.goal, "ignored": camera.ignored, "watched": camera.watched}
        arrays |= {"low": actions.low, "high": actions.high}
        arrays |= nest("front", feedback.front.snapshot())
        write_archive(path, KIND, VERSION, header, arrays, overwrite=overwrite)


def attributes(result: PixelResult) -> dict[str, object]:
    """The public ones, by name."""
    return {name: value for name, value in vars(result).items() if not name.startswith("_")}


def exhibits(result: PixelResult) -> Snapshot:
    """The arrays of its report. A result that was loaded has the patterns alone."""
    return result._exhibits or {"patterns": result._feedback.patterns}


def _restore(archive: Archive) -> Feedback:
    header, stored = archive.header, archive.arrays
    discrete = "binary" if archive.version == 1 else "discrete"
    given = from_json(Layout, header["layout"], "the layout")
    layout = Layout(given.image_key, tuple(given.shape), dict(given.vectors))
    names = "goal", "ignored", "watched", "patterns", "gain", "bias"
    goal, ignored, watched, patterns, gain, bias = (as_array(stored[name], name) for name in names)
    unit, noise = (np.asarray(header[name], np.float64).item() for name in ("unit", "noise"))
    camera = Camera(
        goal, as_positive(unit, "unit"), as_nonnegative(noise, "noise"), ignored, watched
    )
    actions = Actions(stored["low"], stored["high"], bool(header[discrete]))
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
            build = partial(PixelResult, _feedback=_restore(archive))
            result = from_json(build, archive.header["account"], "the account")
            typed = [from_json(Diagnostic, each, "a diagnostic") for each in result.diagnostics]
            # Version 1 has its warnings as words alone.
            return replace(result, diagnostics=typed, details=result.details or result.lines[1:])
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot use {path}: {error}") from None


# --------------------------------------------------------------------------------------------------
# From a finished training to its result.


_LONGEST_SIDE = 320  # pixels of a filmed frame
_MOST_FRAMES = 125  # of the film; with the side, this keeps a page to a few megabytes


class _Exhibits:
    """Watches one trial of at most `steps` steps. Every `stride`-th frame joins the `film`."""

    def __init__(self, goal: Picture, steps: int) -> None:
        values = goal.astype(np.float64)
        self._range = (0.0, 255.0) if goal.dtype == np.uint8 else (values.min(), values.max())
        self._goal, self._stride = self._shown(goal), -(-steps // _MOST_FRAMES)
        self._film, self._seen = list[Array](), 0
        self._farthest: tuple[float, Array, Array] = -1.0, self._goal, np.zeros((1, 1, 1))

    def _shown(self, image: Picture) -> Array:
        (low, high), every = self._range, -(-max(image.shape[:2]) // _LONGEST_SIDE)
        small = image[::every, ::every, [0, 1, 2] if image.shape[2] >= 3 else [0, 0, 0]]
        return np.asarray(np.rint(255 * ((small - low) / (high - low or 1.0)).clip(0, 1)), np.uint8)

    def watch(self, image: Picture, change: Array) -> None:
        if self._seen % self._stride == 0:
            self._film.append(self._shown(image))
        if (size := float(np.linalg.norm(change))) > self._farthest[0]:
            self._farthest = size, self._shown(image), change
        self._seen += 1

    def arrays(self, verdict: SceneVerdict) -> Snapshot:
        """Frames are uint8 (height, width, 3), and distances are over `HoldRule.edge`."""
        (_, frame, change), trials = self._farthest, verdict.evaluation
        first, idle = trials.controlled[0].rollout, trials.baseline[0].rollout
        return {
            "goal": self._goal,
            "frame": frame,
            "change": change,
            "film": np.array(self._film),
            "stride": np.array(self._stride),
            "controlled": first.distances / verdict.rule.edge,
            "ended": np.array([first.terminated, idle.terminated], dtype=np.float64),
            "idle": idle.distances / verdict.rule.edge,
        }


def _notes(training: Training, verdict: SceneVerdict) -> Iterator[tuple[str, str]]:
    """The figures that matter, and each way in which the environment had to be interpreted."""
    rollouts, random, actions = training.rollouts, len(training.draws), training.scene.actions
    recent = rollouts[-10:]
    yield "learning", (
        f"it learned in {len(rollouts)} episodes at H={training.horizon}: {random} were random, "
        f"and it lost {sum(map(verdict.rule.lost, rollouts[random:]))} of the rest. The last "
        f"{len(recent)} earned a mean reward of {fmean(each.reward for each in recent):.4g}"
    )  # fmt: skip
    if actions.discrete and (levels := actions.high - actions.low + 1) > 2:
        yield "levels", f"the {levels:.0f} actions were read as evenly spaced levels of one input"
    if is_stack(shape := training.scene.layout.shape):
        yield (
            "stack",
            f"of {shape[0]} stacked frames the last is read; the controller stacks its own",
        )


def _details(training: Training, verdict: SceneVerdict, final: Checkpoint) -> Iterator[str]:
    camera, rests = training.idle.camera, ", ".join(f"{each:.0%}" for each in verdict.rests[1:])
    yield (
        f"Distance: the trials start {verdict.start:.0%} {SCALE}. Their later halves lie at "
        f"{verdict.usual:.0%}, and settle around {verdict.rests[0]:.0%}"
        + (f"; by direction, {rests}" if rests else "")
    )
    strays = "" if verdict.rule.terminates else f", or it strays {hyper.STRAYED:.0%} {SCALE}"
    yield f"Held: until the environment ends the episode{strays}. Zero input is the middle action"
    if final.episodes < len(training.rollouts):
        yield f"Kept: the controller fitted after episode {final.episodes}; the last fit did worse"
    shapes = *training.scene.goal_image.shape, *camera.goal.shape
    yield "Frames: {}×{}×{}, as {}×{} cells, minus the goal's".format(*shapes)
    if camera.noise:
        yield f"Noise: still cells are {camera.noise * camera.unit:.2g} off, and are set to 0"
    if ignored := int(camera.ignored.sum()):
        yield f"Ignored: {ignored} cells that display the action just played"
    if training.strength < 1:
        yield f"Random actions: {training.strength:.1%} of the range, as more ended episodes"
    if chosen := final.projection:
        yield f"Smoothing: a blur of {chosen.blur:.0%} of the frame's longer side"
        yield (
            f"Weights: the model is fitted mostly to frames near the goal, within "
            f"{chosen.bandwidth:g} times the distance at which episodes begin"
        )
        yield _rank_line(chosen)
    yield from final.details


def _rank_line(chosen: Projection) -> str:
    rank, missed = chosen.rank, ", ".join(f"{each:.1%}" for each in chosen.errors[: chosen.rank])
    following = (
        f". For the next pattern they miss {min(error, 1):.0%}, and the better ones explain "
        f"{max(1 - novelty, 0):.0%} of it"
        for error, novelty in zip(chosen.errors[rank:], chosen.novelties[rank:], strict=True)
    )
    return (
        f"Rank: {rank} image pattern(s), of whose variance held-out forecasts miss {missed}"
        + next(following, "")
    )


def conclude(training: Training, final: Checkpoint, trial_steps: int) -> PixelResult:
    """Try the `final` controller, and put the training and the verdict into a result."""
    shown = _Exhibits(training.scene.goal_image, trial_steps)
    verdict = SceneVerdict(training, final, trial_steps, shown.watch)
    notes = [Diagnostic(code, Severity.NOTE, words) for code, words in _notes(training, verdict)]
    diagnostics = [*verdict.diagnostics(), *notes, *final.diagnostics]
    causes = (each.cause for each in diagnostics if each.severity is Severity.FAILURE)
    reason = next(causes, f"the controller {verdict.evidence}")
    details, chosen = list(_details(training, verdict, final)), final.projection
    rollouts, random = training.rollouts, len(training.draws)
    side, rank = max(training.scene.goal_image.shape[:2]), chosen.rank if chosen else 0
    return PixelResult(
        success=not failed(diagnostics),
        reason=reason,
        lines=[headline(diagnostics, f"Success: {reason}"), *advice(diagnostics), *details],
        horizon=training.horizon,
        seed=training.seed,
        rank=rank,
        delays=final.feedback.front.delays,
        blur=round(side * chosen.blur, 1) if chosen else None,
        rewards=[each.reward for each in rollouts],
        steps=[each.steps for each in rollouts],
        distances=[float(each.distances.mean()) / verdict.rule.edge for each in rollouts],
        phases=["warm-up"] * random + ["control"] * (len(rollouts) - random),
        evaluation_steps=verdict.held.tolist(),
        forecast_errors=chosen.errors[:rank].tolist() if chosen else [],
        candidates=[
            {
                "blur": side * each.blur,
                "reach": each.bandwidth,
                "rank": each.rank,
                "forecast_score": each.score,
                "charge_for_losses": penalty,
            }
            for each, penalty in final.rivals[:8]
        ],
        diagnostics=diagnostics,
        details=details,
        _feedback=final.feedback,
        _exhibits=shown.arrays(verdict) | {"patterns": final.feedback.patterns},
    )
