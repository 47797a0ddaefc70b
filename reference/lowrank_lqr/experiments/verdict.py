"""Whether a self-tuning run gave a controller worth having, and if not, what to change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from lowrank_lqr.agents.self_tuning import TUNABLE, SelfTuning
from lowrank_lqr.agents.self_tuning.explanation import Explanation
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.policy import Policy
from lowrank_lqr.envs.linear import Environment
from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.experiments.config import RunConfig
from lowrank_lqr.experiments.history import EpisodeLog
from lowrank_lqr.experiments.task import Findings, learner_settings
from lowrank_lqr.experiments.trial import TRIALS, FixedController, Trial, no_control, try_controller
from lowrank_lqr.io.jsonable import Json, to_json

# An unstable plant costs so much without control that a diverging controller can still save
# nearly all of it. This multiple of the optimal cost counts as divergence.
_WORST_COST_RATIO = 100


@dataclass(frozen=True, eq=False)
class Truth:
    """What only a known plant gives: its optimal policy, and any policy's exact improvement."""

    optimal: Policy
    improvement: Callable[[Policy], float]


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


def _faults(runaways: int, trials: Mapping[str, Trial], improvement: float | None) -> list[str]:
    final, best = trials["controller"], trials.get("optimal")
    faults = []
    if runaways:
        faults.append(f"a controller let the state run away in {runaways} of the episodes")
    if final.runaways:
        faults.append(f"the final controller blew the plant up in {final.runaways} trials")
    elif best and final.cost > _WORST_COST_RATIO * best.cost:
        faults.append(f"the final controller costs over {_WORST_COST_RATIO} times the optimum")
    if not (final.beats(trials["no_control"]) if improvement is None else improvement > 0):
        faults.append("the final controller is no better than no control")
    return faults


def _remedy(explanation: Explanation) -> str:
    rank, needed = explanation.settings.rank, explanation.calibration.needed_rank
    if rank < needed:
        return f"Rank {rank} is too low for this plant: use --rank auto, or --rank {needed}"
    if fixed := [name for name in TUNABLE if name not in explanation.tuned]:
        names = ", ".join(name.replace("_", "-") for name in fixed)
        return f"Let the learner choose what you set ({names}), or raise --episodes"
    return "Raise --warmup and --episodes, or shorten --horizon or --dt"


def judge(
    learner: SelfTuning, env: Environment, history: Sequence[EpisodeLog], truth: Truth | None = None
) -> Findings:
    """A run passes if no controller let the state run away, and the last one beats no control."""
    try:
        policy = learner.controller()
    except (InputError, NumericalError) as error:
        return Findings({"improvement": None}, [f"FAILED: {error}"], passed=False)
    cost, settings, explanation = learner.cost, learner.settings, learner.explain()
    rivals = {
        "controller": FixedController(policy, learner.state_limit),
        "no_control": FixedController(no_control(settings.dim, settings.inputs, cost.horizon)),
    } | ({"optimal": FixedController(truth.optimal)} if truth else {})
    trials = {name: try_controller(env, cost, each, settings.seed) for name, each in rivals.items()}
    improvement = truth.improvement(policy) if truth else None
    stops = [log.phase for log in history if log.ending == "stopped"]
    # The learner misses a state that is not finite, and the history's phases a gentler controller.
    runaways = max(stops.count("control"), learner.runaways)

    lines = explanation.lines
    if harmless := len(stops) - runaways:
        lines.append(f"Random controls caused {harmless} of the stops, as on any unstable plant")
    results = (f"{name.replace('_', ' ')} {trial.describe(cost)}" for name, trial in trials.items())
    lines.append(f"Mean cost from {TRIALS} fresh starts: {', '.join(results)}")
    if improvement is not None:
        lines.append(f"Improvement: {improvement:#.4g} of the achievable saving, in expectation")
    if faults := _faults(runaways, trials, improvement):
        lines += [f"FAILED: {'; '.join(faults)}", _remedy(explanation)]

    summary: dict[str, Json] = {
        "rank": explanation.settings.rank,
        "improvement": to_json(improvement),
        "runaways": runaways,
        "trials": to_json(trials),
        "tuning": explanation.as_json(),
    }
    calibration = explanation.calibration
    spectrum = calibration.reference.spectrum * calibration.choice.state_unit**2
    return Findings(summary, lines, not faults, {"gains": policy.gains, "spectrum": spectrum})
