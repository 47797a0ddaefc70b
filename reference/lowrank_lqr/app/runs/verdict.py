"""Whether a self-tuning run gave a controller worth having, and if not, what to change."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.riccati import loop_radius, stationary_core_gain
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.task import Findings, RunConfig, learner_settings
from lowrank_lqr.app.runs.trials import STILL_GROWING
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.auto.self_tuning import TUNABLE, Explanation, SelfTuning
from lowrank_lqr.io.archive import to_json
from lowrank_lqr.io.plant import Plant
from lowrank_lqr.io.time_base import MOST_DENSE_STATES

_MOST_JSON_ENTRIES = 2000  # a larger gain is in the record alone
_MOST_PRINTED_ENTRIES = 8  # what fits on a line
_ON_THE_CIRCLE = 1e-12  # a pole at 1 that no input reaches can be computed as slightly less

UNKNOWN = Findings(
    {"stationary_gain": None},
    numbers=dict.fromkeys(
        ("improvement", "closed_loop_radius", "first_gain_radius", "plant_closed_loop_radius")
    ),
)
"""The keys that the JSON of such a run always has."""
_ONE_HORIZON = "Apply the gains in order, for one horizon; none was found safe to hold"


def make_self_tuning(
    config: RunConfig, cost: Cost, exploration: float | None, largest: float = 1.0
) -> SelfTuning:
    """The learner of `config`, which chooses from the data whatever was left unset.

    Without `exploration`, random controls start at the size 1, or at the `largest` possible.
    """
    given = {name for name in TUNABLE if getattr(config, name, exploration) not in (None, "auto")}
    settings = learner_settings(config if "rank" in given else replace(config, rank=1))
    settings = replace(
        settings,
        exploration=min(largest, 1.0) if exploration is None else exploration,
        warmup=config.warmup or min(settings.warmup, (config.count("episodes") + 1) // 2),
    )
    return SelfTuning(cost, settings, config.agent, set(TUNABLE) - given)


def _unsafe_gain(model: Model, cost: Cost, radius: float, true: float) -> Diagnostic:
    """A gain gives the model this spectral `radius`, and the plant one of `true` ≥ 1.

    An episode shows little of a mode that is slower than the episode is long, however many
    episodes there are. So the horizon should reach the loop's time constant, -1 / ln(radius).
    """
    remedies = ["a higher rank"] * (model.rank < model.dim)
    if radius > math.exp(-1 / cost.horizon):
        steps = math.ceil(-1 / math.log(radius))
        remedies.append(
            f"a longer horizon (an episode of {cost.horizon} states shows little of a loop whose "
            f"time constant is {steps} steps, so try --horizon {steps}, or horizon={steps} in Cost)"
        )
    else:
        remedies.append("more episodes")
    return Diagnostic(
        "unsafe-stationary-gain",
        Severity.WARNING,
        "do not hold the stationary gain. It stabilises the model, but not the plant "
        f"(closed-loop radius {true:.6g})",
        f"if the inputs reach every mode that does not decay, use {' or '.join(remedies)}",
    )


def held_gain(model: Model, policy: Policy, cost: Cost, plant: Plant | None) -> Findings:
    """The stationary gain of `model`, of which `policy` is the optimal one over the horizon.

    A model of low rank can leave out a mode, so the gain is tried on the true `plant` as well.
    """
    first = loop_radius(model, policy.core_gains[0] @ (policy.basis.T @ model.basis))
    cause = (
        f"the gains are for {cost.horizon - 1} steps only. Held for ever, the first one does not "
        f"stabilise the model (closed-loop radius {first:.6g})"
    )
    found = Findings(
        diagnostics=[Diagnostic("unsafe-first-gain", Severity.WARNING, cause)] * (first >= 1),
        numbers={"first_gain_radius": first},
        next_step=_ONE_HORIZON,
    )
    try:
        core_gain = stationary_core_gain(model, cost)
    except NumericalError as error:
        return found | Findings.of(Diagnostic("no-stationary-gain", Severity.WARNING, str(error)))
    gain, radius, true = core_gain @ model.basis.T, loop_radius(model, core_gain), None
    line = "Stationary gain"
    if gain.size <= _MOST_PRINTED_ENTRIES:
        line += f" [{'; '.join(', '.join(f'{entry:.4g}' for entry in row) for row in gain)}]"
    line += f", for u = K x: closed-loop radius {radius:.6g} on the model"
    if plant and plant.dim <= MOST_DENSE_STATES:
        true = loop_radius(plant.model(), gain)
        true = 1.0 if abs(true - 1) < _ON_THE_CIRCLE else true
        line += f" and {true:.6g} on the plant"
    found |= Findings(
        {"stationary_gain": to_json(gain) if gain.size <= _MOST_JSON_ENTRIES else None},
        [line],
        arrays={"stationary_gain": gain},
        numbers={"closed_loop_radius": radius, "plant_closed_loop_radius": true},
    )
    if true is not None and true >= 1:
        return found | Findings.of(_unsafe_gain(model, cost, radius, true))
    return replace(
        found,
        next_step="Apply the gains in order for one horizon, or hold stationary_gain for longer "
        f"(closed-loop radius {radius:.6g} on the model)",
    )


def _runaways(learner: SelfTuning, history: Sequence[EpisodeLog]) -> Findings:
    stops = [log.phase for log in history if log.ending == "stopped"]
    # The learner misses a state that is not finite, and the history's phases a gentler controller.
    runaways = max(stops.count("control"), learner.runaways)
    found = Findings({"runaways": runaways})
    if harmless := len(stops) - runaways:
        line = f"Random controls caused {harmless} of the stops, as on any unstable plant"
        found |= Findings(lines=[line])
    if runaways or history[-1].ending == "stopped":
        cause = f"a controller let the state run away in {runaways} of the episodes"
        cause = cause if runaways else "the state ran away in the last episode"
        found |= Findings.of(Diagnostic("runaway", Severity.FAILURE, cause))
    return found


def _with_remedies(
    diagnostics: Sequence[Diagnostic], explanation: Explanation, tuned: Sequence[str]
) -> list[Diagnostic]:
    """Too low a rank can cause any failure, so it comes first. Else the cure is to learn better."""
    rank, needed = explanation.settings.rank, explanation.calibration.needed_rank
    if rank < needed:
        cause = f"rank {rank} is too low for this plant"
        remedy = f'Use the rank {needed}, or let the learner choose (--rank auto, or rank="auto")'
        return [Diagnostic("low-rank", Severity.FAILURE, cause, remedy), *diagnostics]
    remedy = (
        "Learn for longer (--episodes and --warmup, or episodes=), or shorten the horizon "
        "(--horizon, or horizon= in Cost) or the sampling time (--dt, or dt=)"
    )
    if fixed := [name.replace("_", "-") for name in TUNABLE if name not in tuned]:
        remedy = (
            f"Let the learner choose what you set ({', '.join(fixed)}), or learn for longer "
            "(--episodes, or episodes=)"
        )
    return [
        replace(each, remedy=each.remedy or remedy) if each.severity is Severity.FAILURE else each
        for each in diagnostics
    ]


def judge(
    learner: SelfTuning,
    try_controller: Callable[[], Findings],
    history: Sequence[EpisodeLog],
    plant: Plant | None = None,
) -> Findings:
    """A run passes if no controller let the state run away, and the last one passes its trials."""
    try:
        policy, model = learner.controller(), learner.model()
    except (InputError, NumericalError) as error:
        return UNKNOWN | Findings.of(Diagnostic("no-controller", Severity.FAILURE, str(error)))
    explanation, held = learner.explain(), held_gain(model, policy, learner.cost, plant)
    chosen = Findings(
        {"rank": explanation.settings.rank, "tuning": explanation.numbers},
        explanation.lines[:1],
        arrays={"gains": policy.gains, "spectrum": explanation.calibration.spectrum},
    )
    found = UNKNOWN | chosen | _runaways(learner, history) | try_controller()
    if not found.passed:
        found = replace(
            found, diagnostics=_with_remedies(found.diagnostics, explanation, learner.tune)
        )
        return found | replace(held, lines=())
    growing = any(each.code == STILL_GROWING for each in found.diagnostics)
    return found | (replace(held, next_step=_ONE_HORIZON) if growing else held)
