"""Whether a self-tuning run gave a controller worth having, and if not, what to change."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lowrank_lqr.agents.explanation import Explanation
from lowrank_lqr.agents.self_tuning import TUNABLE, SelfTuning
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.core.policy import Policy
from lowrank_lqr.envs.linear import Environment
from lowrank_lqr.errors import NumericalError
from lowrank_lqr.experiments.config import RunConfig
from lowrank_lqr.experiments.history import EpisodeLog
from lowrank_lqr.experiments.task import Findings, learner_settings
from lowrank_lqr.experiments.trial import TRIALS, FixedController, no_control, try_controller
from lowrank_lqr.io.jsonable import Json, to_json

Measure = Callable[[Policy], float]
"""A controller's exact share of the achievable saving."""


def make_self_tuning(
    config: RunConfig, cost: Cost, exploration: float | None, reach: float = 1.0
) -> SelfTuning:
    """The learner of `config`, which chooses from the data whatever was left unset.

    Without `exploration`, random controls start at the size 1, or `reach` if that is smaller.
    """
    given = {name for name in TUNABLE if getattr(config, name, exploration) not in (None, "auto")}
    settings = learner_settings(config if "rank" in given else replace(config, rank=1))
    settings = replace(
        settings, exploration=min(reach, 1.0) if exploration is None else exploration
    )
    return SelfTuning(cost, settings, config.agent, set(TUNABLE) - given)


def _remedy(explanation: Explanation) -> str:
    rank, needed = explanation.settings.rank, explanation.calibration.needed_rank
    if "rank" not in explanation.tuned and rank < needed:
        return f"Rank {rank} is too low for this plant: use --rank auto, or --rank {needed}"
    if fixed := [name for name in TUNABLE if name not in explanation.tuned]:
        names = ", ".join(name.replace("_", "-") for name in fixed)
        return f"Let the learner choose what you set ({names}), or raise --episodes"
    return "Raise --warmup and --episodes, or shorten --horizon or --dt"


def judge(
    learner: SelfTuning,
    env: Environment,
    history: Sequence[EpisodeLog],
    measure: Measure | None = None,
) -> Findings:
    """A run passes if no controller let the state run away, and the last one beats no control."""
    try:
        policy = learner.controller() if learner.is_ready else None
    except NumericalError as error:
        return _no_controller(str(error))
    if policy is None:
        return _no_controller("the warm-up never ended; raise --episodes or lower --rank")
    cost, seed, explanation = learner.cost, learner.settings.seed, learner.explain()
    trial = try_controller(env, cost, FixedController(policy, learner.state_limit), seed)
    idle = try_controller(
        env,
        cost,
        FixedController(no_control(learner.settings.dim, learner.settings.inputs, cost.horizon)),
        seed,
    )
    improvement = measure(policy) if measure else None

    lines = [*explanation.lines]
    stopped = [log.phase for log in history if log.ending == "stopped"]
    runaways = stopped.count("control")
    if harmless := len(stopped) - runaways:
        lines.append(
            f"Random controls caused {harmless} of the stops, as they do on unstable plants"
        )
    lines.append(
        f"Final controller on {TRIALS} fresh starts: mean cost {trial.cost:.4g} over "
        f"{trial.steps:.3g} steps, against {idle.cost:.4g} over {idle.steps:.3g} without control"
    )
    if improvement is not None:
        lines.append(f"Improvement: {improvement:.4g} of the achievable saving, exactly")
    faults = []
    if runaways:
        faults.append(f"a controller let the state run away in {runaways} of the episodes")
    if trial.runaways:
        faults.append(f"the final controller let it run away in {trial.runaways} of the trials")
    if not (trial.beats(idle) if improvement is None else improvement > 0):
        faults.append("the final controller is no better than no control")
    if faults:
        lines.append(f"FAILED: {'; '.join(faults)}. {_remedy(explanation)}")

    summary: dict[str, Json] = {
        "rank": explanation.settings.rank,
        "improvement": to_json(improvement),
        "runaways": runaways,
        "trial": to_json({"controller": trial, "no_control": idle}),
        "tuning": explanation.as_json(),
    }
    calibration = explanation.calibration
    spectrum = calibration.reference.spectrum * calibration.choice.state_unit**2
    return Findings(summary, lines, not faults, {"gains": policy.gains, "spectrum": spectrum})


def _no_controller(reason: str) -> Findings:
    return Findings({"improvement": None}, [f"FAILED: there is no controller: {reason}"], False)
