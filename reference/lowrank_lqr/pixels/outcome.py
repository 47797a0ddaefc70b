"""The verdict in words: what a success leaves in doubt, and how near the scene comes to rest."""

from collections.abc import Iterator

from lowrank_lqr.pixels.holding import NEAR
from lowrank_lqr.pixels.settling import Settling
from lowrank_lqr.pixels.verdict import Verdict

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
