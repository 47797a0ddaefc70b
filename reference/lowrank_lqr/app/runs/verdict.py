"""Whether a self-tuning run gave a controller worth having, and if not, what to change."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.riccati import loop_radius, stationary_core_gain
from lowrank_lqr.app.runs.evaluation import (
    MARGIN,
    REWARD_MARGIN,
    Comparison,
    FixedController,
    Trials,
    compare,
    no_control,
    try_controller,
)
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.task import Findings, RunConfig, learner_settings
from lowrank_lqr.arrays import Array, Snapshot
from lowrank_lqr.envs.linear import Environment
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.extensions.auto.self_tuning import TUNABLE, Explanation, SelfTuning
from lowrank_lqr.io.archive import Json, to_json
from lowrank_lqr.io.plant import Plant

# --------------------------------------------------------------------------------------------------
# What trials show of a final controller, in words: on a known plant, and on an environment.


_PLANT_TRIALS = 10
# An unstable plant costs so much without control that a diverging controller can still save
# nearly all of it. This multiple of the optimal cost counts as divergence.
_WORST_COST_RATIO = 100
_NEGLIGIBLE_SHARE = 0.01
_NO_BETTER = "the final controller is no better than no control"


@dataclass(frozen=True, eq=False)
class Truth:
    """What only a known plant gives: any policy's exact share of the `achievable` saving."""

    plant: Plant
    optimal: Policy
    improvement: Callable[[Policy], float]
    achievable: float


@dataclass(frozen=True)
class Fault:
    """Why a run fails. Without a `remedy` of its own, the cure is to learn better."""

    cause: str
    remedy: str = ""


@dataclass(frozen=True)
class Assessment:
    """`praise` is the verdict if there are no `faults`. If the state `grows`, no gain is safe."""

    trials: Mapping[str, Trials]
    praise: str
    faults: Sequence[Fault]
    warnings: Sequence[str]
    improvement: float | None = None
    grows: bool = False


def _blow_ups(final: Trials) -> list[Fault]:
    cause = f"the final controller blew the plant up in {final.runaways} of {final.count} trials"
    return [Fault(cause)] if final.runaways else []


def _negligible(what: str, saving: float, idle: Trials) -> list[str]:
    if not 0 <= saving < _NEGLIGIBLE_SHARE * idle.cost:
        return []
    return [
        f"Warning: the {what} is negligible, about {100 * saving / idle.cost:.2g}% of the cost "
        "without control; check the time base and the inputs' units, lower R, or lengthen the "
        "horizon"
    ]


def assess_plant(
    env: Environment,
    cost: Cost,
    rivals: tuple[FixedController, FixedController],
    seed: int,
    truth: Truth,
) -> Assessment:
    """The improvement is an exact expectation, so it has no noise that a margin must pass."""
    final, idle, best = (
        Trials.of([try_controller(env, cost, agent, seed, each) for each in range(_PLANT_TRIALS)])
        for agent in (*rivals, FixedController(truth.optimal))
    )
    trials, faults = {"controller": final, "no_control": idle, "optimal": best}, _blow_ups(final)
    try:
        improvement = truth.improvement(rivals[0].policy)
    except NumericalError as error:
        return Assessment(trials, "", [*faults, Fault(f"the improvement is unknown: {error}")], [])
    if not faults and final.cost > _WORST_COST_RATIO * best.cost:
        faults = [Fault(f"the final controller costs over {_WORST_COST_RATIO} times the optimum")]
    if not improvement > 0:
        faults.append(Fault(_NO_BETTER))
    warnings = _negligible("achievable saving", truth.achievable, idle)
    saving = "a negligible" if warnings else "the"
    praise = f"The controller beats no control: it gets {improvement:.1%} of {saving} achievable"
    return Assessment(trials, f"{praise} saving", faults, warnings, improvement)


def _caveats(comparison: Comparison, final: Trials, idle: Trials) -> list[str]:
    """What the comparison leaves out."""
    warnings = []
    if cuts := sum(each.ending == "cut" for each in comparison.controlled):
        warnings.append(
            f"Warning: the environment truncates {cuts} of {final.count} trials early, and these "
            "pay for fewer steps; if that is a failure, report it as terminated"
        )
    if math.isnan(final.reward - idle.reward):
        warnings.append("Warning: the reward is not a number, so only the cost was judged")
    return warnings


def assess_environment(comparison: Comparison) -> Assessment:
    """The controller must never fall, lead beyond the noise, and not lose reward beyond it."""
    final, idle = Trials.of(comparison.controlled), Trials.of(comparison.idle)
    costs = f"mean cost {final.cost:.4g} against {idle.cost:.4g}"
    rewards = f"mean reward {final.reward:.4g} against {idle.reward:.4g}"
    faults, warnings = _blow_ups(final), _caveats(comparison, final, idle)
    if final.falls:
        cause = (
            f"the environment still terminates in {final.falls} of {final.count} trials, after "
            f"{final.steps:.3g} steps on average (without control {idle.falls}, after "
            f"{idle.steps:.3g})"
        )
        remedy = (
            "Raise episodes, weigh the states that end an episode more in Q, or start nearer the "
            "origin. If the ending is a goal, give it a bonus in the reward; if it is neither a "
            "goal nor a failure, report it as truncated"
        )
        faults.append(Fault(cause, remedy))
    if comparison.reward_lead < -REWARD_MARGIN:
        remedy = "Shift the observation so that the goal is 0, and choose Q and R like the reward"
        faults.append(Fault(f"the reward is worse than with no control ({rewards})", remedy))
    elif final.reward < idle.reward:
        warnings.append(
            f"Warning: the reward is worse than with no control, within the noise ({rewards})"
        )
    if not faults and comparison.lead <= MARGIN:
        cause = f"{_NO_BETTER}, beyond the noise of {final.count} trials each ({costs})"
        remedy = (
            "Check that the actions move the observation, and that reset honours its seed; or "
            "raise episodes, which allows more trials too"
        )
        faults.append(Fault(cause, remedy))
    praise = (
        f"The controller beats no control, beyond the noise of {final.count} trials each: "
        f"{costs}, {rewards}"
    )
    if idle.falls:
        praise += f". It never terminates in failure, where no control does {idle.falls} times"
    if final.goals:
        praise += f". {final.goals} trials terminate at what the reward marks as a goal"
    if comparison.clock:
        praise += f". Every episode terminates at step {comparison.clock}, taken as a time limit"
    if not faults and final.steps == idle.steps:
        warnings += _negligible("saving", idle.cost - final.cost, idle)
    if grows := not faults and 2 * comparison.escapes > final.count:
        warnings.append(
            f"Warning: the state is still growing at the end of {comparison.escapes} of "
            f"{final.count} trials, whatever the model predicts; widen the action space, start "
            "nearer the origin, or lengthen the horizon"
        )
    trials = {"controller": final, "no_control": idle}
    return Assessment(trials, praise, faults, warnings, grows=grows)


# --------------------------------------------------------------------------------------------------
# The gain to hold for ever after a run, and whether holding a gain keeps the loop stable.


KEYS = ("stationary_gain", "closed_loop_radius", "first_gain_radius", "plant_closed_loop_radius")
ONE_HORIZON = "Next: Apply the gains in order, for one horizon; none was found safe to hold"
_MOST_JSON_ENTRIES, _MOST_PRINTED_ENTRIES, _MOST_DENSE_STATES = 2000, 8, 1000
# A pole at 1 that no input reaches can be computed as slightly less.
_ON_THE_CIRCLE = 1e-12


@dataclass(frozen=True, eq=False)
class HeldGain:
    """The stationary `gain` (inputs, d), and spectral radii of closed loops. None is unknown."""

    first_radius: float
    warnings: list[str]
    gain: Array | None = None
    radius: float | None = None
    plant_radius: float | None = None

    @property
    def summary(self) -> dict[str, Json]:
        """A large gain is left to `arrays`."""
        small = self.gain is not None and self.gain.size <= _MOST_JSON_ENTRIES
        values = (self.gain if small else None, self.radius, self.first_radius, self.plant_radius)
        return dict(zip(KEYS, map(to_json, values), strict=True))

    @property
    def next_step(self) -> str:
        """What to do with a controller that passed."""
        if self.gain is None or (self.plant_radius or 0.0) >= 1:
            return ONE_HORIZON
        return (
            "Next: Apply the gains in order for one horizon, or hold stationary_gain for longer "
            f"(closed-loop radius {self.radius:.6g} on the model)"
        )

    @property
    def arrays(self) -> Snapshot:
        return {} if self.gain is None else {"stationary_gain": self.gain}

    @property
    def lines(self) -> list[str]:
        if self.gain is None:
            return []
        shown = ""
        if self.gain.size <= _MOST_PRINTED_ENTRIES:
            rows = (", ".join(f"{entry:.4g}" for entry in row) for row in self.gain)
            shown = f" [{'; '.join(rows)}]"
        true = "" if self.plant_radius is None else f" and {self.plant_radius:.6g} on the plant"
        return [
            f"Stationary gain{shown}, for u = K x: closed-loop radius {self.radius:.6g} on the "
            f"model{true}"
        ]


def held_gain(model: Model, policy: Policy, cost: Cost, plant: Plant | None) -> HeldGain:
    """The stationary gain of `model`, of which `policy` is the optimal one over the horizon.

    A model of low rank can leave out a mode, so the gain is tried on the true `plant` as well.
    """
    first = loop_radius(model, policy.core_gains[0] @ (policy.basis.T @ model.basis))
    warnings = []
    if first >= 1:
        warnings.append(
            f"Warning: the gains are for {cost.horizon - 1} steps only. Held for ever, the first "
            f"one does not stabilise the model (closed-loop radius {first:.6g})"
        )
    try:
        core_gain = stationary_core_gain(model, cost)
    except NumericalError as error:
        return HeldGain(first, [*warnings, f"Warning: {error}"])
    gain, radius, true = core_gain @ model.basis.T, loop_radius(model, core_gain), None
    if plant and plant.dim <= _MOST_DENSE_STATES:
        true = loop_radius(plant.model(), gain)
        true = 1.0 if abs(true - 1) < _ON_THE_CIRCLE else true
    if true is not None and true >= 1:
        warnings.append(
            "Warning: do not hold the stationary gain. It stabilises the model, but not the plant "
            f"(closed-loop radius {true:.6g}); a higher rank or more episodes may mend that, if "
            "the inputs reach every mode that does not decay"
        )
    return HeldGain(first, warnings, gain, radius, true)


# --------------------------------------------------------------------------------------------------
# Whether a self-tuning run gave a controller worth having, and if not, what to change.


def make_self_tuning(
    config: RunConfig, cost: Cost, exploration: float | None, reach: float = 1.0
) -> SelfTuning:
    """The learner of `config`, which chooses from the data whatever was left unset.

    Without `exploration`, random controls start at the size 1, or `reach` if that is smaller.
    """
    given = {name for name in TUNABLE if getattr(config, name, exploration) not in (None, "auto")}
    settings = learner_settings(config if "rank" in given else replace(config, rank=1))
    settings = replace(
        settings,
        exploration=min(reach, 1.0) if exploration is None else exploration,
        warmup=config.warmup or min(settings.warmup, (config.count("episodes") + 1) // 2),
    )
    return SelfTuning(cost, settings, config.agent, set(TUNABLE) - given)


def _learning_remedy(explanation: Explanation) -> str:
    rank, needed = explanation.settings.rank, explanation.calibration.needed_rank
    if rank < needed:
        return f"Rank {rank} is too low for this plant: use --rank auto, or --rank {needed}"
    if fixed := [name for name in TUNABLE if name not in explanation.tuned]:
        names = ", ".join(name.replace("_", "-") for name in fixed)
        return f"Let the learner choose what you set ({names}), or raise --episodes"
    return "Raise --warmup and --episodes, or shorten --horizon or --dt"


def _failure(faults: Sequence[Fault], explanation: Explanation) -> list[str]:
    """Too low a rank can cause any fault, so it is mended first."""
    too_low = explanation.settings.rank < explanation.calibration.needed_rank
    remedies = [_learning_remedy(explanation)] if too_low else []
    remedies += [fault.remedy or _learning_remedy(explanation) for fault in faults]
    causes = "; ".join(fault.cause for fault in faults)
    return [f"FAILED: {causes}", *(f"Next: {each}" for each in dict.fromkeys(remedies))]


def judge(
    learner: SelfTuning,
    env: Environment,
    history: Sequence[EpisodeLog],
    truth: Truth | None = None,
    warnings: Sequence[str] = (),
) -> Findings:
    """A run passes if no controller let the state run away, and the last one beats no control.

    The summary's `verdict` holds the lines to read first: the result, the next step and warnings.
    """
    try:
        policy, model = learner.controller(), learner.model()
    except (InputError, NumericalError) as error:
        unknown: dict[str, Json] = dict.fromkeys(("improvement", *KEYS))
        return Findings(unknown | {"verdict": [f"FAILED: {error}", *warnings]}, passed=False)
    cost, settings, explanation = learner.cost, learner.settings, learner.explain()
    rivals = (
        FixedController(policy, learner.state_limit),
        FixedController(no_control(settings.dim, settings.inputs, cost.horizon)),
    )
    if truth:
        found = assess_plant(env, cost, rivals, settings.seed, truth)
    else:
        found = assess_environment(compare(env, cost, rivals, settings.seed, history, model))
    held = held_gain(model, policy, cost, truth.plant if truth else None)

    stops = [log.phase for log in history if log.ending == "stopped"]
    # The learner misses a state that is not finite, and the history's phases a gentler controller.
    runaways, faults = max(stops.count("control"), learner.runaways), found.faults
    if runaways:
        cause = f"a controller let the state run away in {runaways} of the episodes"
        faults = [Fault(cause), *faults]
    elif history[-1].ending == "stopped":
        faults = [Fault("the state ran away in the last episode"), *faults]
    next_step = ONE_HORIZON if found.grows else held.next_step
    verdict = _failure(faults, explanation) if faults else [found.praise, next_step]

    lines = explanation.lines
    if harmless := len(stops) - runaways:
        lines.append(f"Random controls caused {harmless} of the stops, as on any unstable plant")
    results = (f"{name.replace('_', ' ')} {t.describe(cost)}" for name, t in found.trials.items())
    count = found.trials["controller"].count
    lines.append(f"Mean cost from {count} fresh starts: {', '.join(results)}")
    if found.improvement is not None:
        share = f"{found.improvement:#.4g}"
        lines.append(f"Improvement: {share} of the achievable saving, in expectation")
    summary: dict[str, Json] = {
        "verdict": [*verdict, *warnings, *found.warnings, *held.warnings],
        "rank": explanation.settings.rank,
        "improvement": to_json(found.improvement),
        "runaways": runaways,
        **held.summary,
        "trials": to_json(found.trials),
        "tuning": explanation.as_json(),
    }
    calibration = explanation.calibration
    spectrum = calibration.reference.spectrum * calibration.choice.state_unit**2
    arrays = {"gains": policy.gains, "spectrum": spectrum, **held.arrays}
    return Findings(summary, lines + ([] if faults else held.lines), not faults, arrays)
