"""Trials of a final controller from fresh starts, and what they show on a user's environment.

docs/guide/learner.md gives an outline. The test itself is that of `extensions.evaluation`.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean, median

from lowrank_lqr.algorithm.agent import Agent
from lowrank_lqr.algorithm.baselines import FixedController
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.app.runs.history import EpisodeLog
from lowrank_lqr.app.runs.task import Findings
from lowrank_lqr.arrays import Array
from lowrank_lqr.diagnostics import Diagnostic, Severity
from lowrank_lqr.envs.episode import play_episode
from lowrank_lqr.envs.linear import Environment
from lowrank_lqr.extensions.auto.self_tuning import SelfTuning
from lowrank_lqr.extensions.evaluation import Evaluation, cost_on, evaluate, trial_seed, zero_input
from lowrank_lqr.io.archive import to_json

_MARGIN = 3.8  # a lead that chance passes less than 0.07% of the time, at each look
_REWARD_MARGIN = 2.0  # the burden of proof is on success, so a worse reward needs less evidence
_FIRST_PAIRS = 20  # about the fewest whose lead can pass the margin
_ENOUGH_PAIRS = 160  # enough to show a saving of a third of the pairs' standard deviation
_PAIRS_PER_EPISODE = 4  # whoever can afford longer learning can afford more trials
_NEGLIGIBLE_SHARE = 0.01  # a smaller saving points to a wrong time base, unit or cost

STILL_GROWING = "still-growing"
"""The code of the warning after which no gain is safe to hold."""


@dataclass(frozen=True)
class StateTrial:
    """One episode under a fixed policy. `sizes` holds each state's xᵀQx.

    `ending` is "time", "cut" (truncated early), "clock" (a time limit that terminates), "goal",
    "fall" or "runaway". `scale` is what the start is expected to cost under zero input.
    """

    cost: float
    reward: float
    step_rewards: Sequence[float]
    sizes: Sequence[float]
    ending: str
    scale: float
    escaped: bool = False

    @property
    def steps(self) -> int:
        return len(self.step_rewards)

    def ends_rewarded(self, usual_rewards: Sequence[float]) -> bool:
        """Whether the last step earned a bonus, or ended a toll on time at no penalty.

        A trial of one step is compared with the `usual_rewards` of steps that end nothing.
        """
        earlier, last = self.step_rewards[:-1] or usual_rewards, self.step_rewards[-1]
        return bool(earlier) and (
            last > max(0.0, *earlier) or (sum(earlier) < 0 and last >= min(earlier))
        )


Pairs = Evaluation[StateTrial]


def play_trial(
    env: Environment,
    learner: SelfTuning,
    agent: Agent,
    number: int,
    scale: Callable[[Array], float] = lambda start: 1.0,
) -> StateTrial:
    """Trial `number`, in which every agent meets the same start and noise if `env` allows.

    Any termination counts as a fall here, and any early truncation as a cut. It takes the other
    trials to tell a goal or a clock.
    """
    episode = play_episode(env, agent, trial_seed(learner.settings.seed, number))
    ending = "fall" if episode.terminal else "cut" if episode.ending == "terminated" else "time"
    return StateTrial(
        cost=learner.cost.realized(episode.states, episode.controls),
        reward=episode.reward,
        step_rewards=episode.step_rewards,
        sizes=[learner.cost.state_weights[0].quadratic(state) for state in episode.states],
        ending="runaway" if episode.ending == "stopped" else ending,
        scale=scale(episode.states[0]),
    )


def paired_trials(
    env: Environment,
    learner: SelfTuning,
    pairs: int,
    most_pairs: int = 0,
    settled: Callable[[Pairs], bool] = lambda pairs: True,
    scale: Callable[[Array], float] = lambda start: 1.0,
) -> Pairs:
    """The learner's controller against zero input. A trial that falls pays for fewer steps, so it
    counts as failed whatever its cost.
    """
    settings = learner.settings
    controller = FixedController(learner.controller(), learner.state_limit)
    baseline = FixedController(zero_input(settings.dim, settings.inputs, learner.cost))
    return evaluate(
        partial(play_trial, env, learner, controller, scale=scale),
        partial(play_trial, env, learner, baseline, scale=scale),
        loss=lambda trial: trial.cost,
        failed=lambda trial: trial.ending in ("fall", "runaway"),
        seed=settings.seed,
        pairs=pairs,
        most_pairs=most_pairs,
        settled=settled,
    )


def trial_findings(pairs: Pairs, cost: Cost, optimal: Sequence[StateTrial] = ()) -> Findings:
    """The means and the endings of each side's trials. A runaway among them fails the run."""
    sides = {"controller": pairs.controlled, "no_control": pairs.baseline, "optimal": optimal}
    means = {name: _means(trials) for name, trials in sides.items() if trials}
    costs = (
        f"{'zero input' if name == 'no_control' else name} {each['cost']:.4g}"
        + (f" in {each['steps']:.3g} steps" if each["steps"] < cost.horizon - 1 else "")
        for name, each in means.items()
    )
    count, runaways = len(pairs.controlled), means["controller"]["runaways"]
    cause = f"the final controller blew the plant up in {runaways} of {count} trials"
    return Findings(
        {"trials": to_json(means)},
        [f"Mean cost from {count} fresh starts: {', '.join(costs)}"],
        [Diagnostic("trial-runaway", Severity.FAILURE, cause)] if runaways else [],
    )


def _means(trials: Sequence[StateTrial]) -> dict[str, float]:
    return {
        "count": len(trials),
        "cost": fmean(each.cost for each in trials),
        "reward": sum(each.reward for each in trials) / len(trials),
        "steps": fmean(each.steps for each in trials),
    } | {f"{way}s": sum(t.ending == way for t in trials) for way in ("runaway", "fall", "goal")}


def negligible(what: str, saving: float, baseline_cost: float) -> Iterator[Diagnostic]:
    """A warning, if `saving` is too small a share of the cost to be worth a controller."""
    if 0 <= saving < _NEGLIGIBLE_SHARE * baseline_cost:
        yield Diagnostic(
            "negligible-saving",
            Severity.WARNING,
            f"the {what} is negligible, about {100 * saving / baseline_cost:.2g}% of the cost "
            "under zero input",
            "check the time base and the inputs' units, lower R, or lengthen the horizon",
        )


# --------------------------------------------------------------------------------------------------
# On an environment, whose trials are all the evidence that there is.


def _read_endings(pairs: Pairs, history: Sequence[EpisodeLog]) -> Pairs:
    """An early ending with the state at its farthest is a fall, whatever its flag and its reward.

    A time limit is told by its step: no episode passes it, and the controller holds the state
    until then at least once. If it is flagged as a termination, no episode may end sooner either.
    """
    trials = [*pairs.controlled, *pairs.baseline]
    lengths = {each.steps for each in trials}
    lengths |= {log.steps for log in history if log.ending != "stopped"}
    usual_start = median(each.sizes[0] for each in trials)
    usual_rewards = [reward for each in trials for reward in each.step_rewards[:-1]]

    def escapes(trial: StateTrial) -> bool:
        return trial.sizes[-1] > max([usual_start, *trial.sizes[:-1]])

    held = not all(map(escapes, pairs.controlled))

    def ending(trial: StateTrial) -> str:
        if trial.ending not in ("fall", "cut"):
            return trial.ending
        if held and len(lengths) == 1 and all(each.ending == "fall" for each in trials):
            return "clock"
        if held and trial.ending == "cut" and trial.steps == max(lengths):
            return "time"
        if escapes(trial):
            return "fall"
        is_goal = trial.ending == "fall" and trial.ends_rewarded(usual_rewards)
        return "goal" if is_goal else trial.ending

    controlled, baseline = (
        [replace(each, ending=ending(each), escaped=escapes(each)) for each in side]
        for side in (pairs.controlled, pairs.baseline)
    )
    return replace(pairs, controlled=controlled, baseline=baseline)


def _leads(pairs: Pairs) -> tuple[float, float]:
    """The controller's lead, and its lead in the reward alone.

    The first is the cost's. Where episodes end early that misses part, so the reward's counts too.
    """
    in_cost = replace(pairs, scale=lambda trial: trial.scale).lead
    in_reward = replace(pairs, loss=lambda trial: -trial.reward, failed=lambda trial: False).lead
    whole = all(each.ending in ("time", "clock") for each in (*pairs.controlled, *pairs.baseline))
    return in_cost if whole else max(in_cost, in_reward or -math.inf), in_reward


def _is_settled(pairs: Pairs) -> bool:
    """Whether more trials would be wasted. They go on while a worse reward could still hide."""
    lead, reward_lead = _leads(pairs)
    if pairs.failures[0] or pairs.controlled == pairs.baseline or min(lead, reward_lead) < -_MARGIN:
        return True
    both = zip(pairs.controlled, pairs.baseline, strict=True)
    tied = not any(abs(ours.reward - theirs.reward) > 0 for ours, theirs in both)
    return lead > _MARGIN and (tied or reward_lead > _REWARD_MARGIN)


def _against(pairs: Pairs, measure: str) -> str:
    ours, theirs = pairs.means(lambda trial: getattr(trial, measure))
    return f"mean {measure} {ours:.4g} against {theirs:.4g}"


def _diagnose(pairs: Pairs) -> Iterator[Diagnostic]:
    """The controller must never fall, lead beyond the noise, and not lose reward beyond it."""
    ours, theirs = _means(pairs.controlled), _means(pairs.baseline)
    (lead, reward_lead), count = _leads(pairs), ours["count"]
    if cuts := sum(each.ending == "cut" for each in pairs.controlled):
        yield Diagnostic(
            "truncated",
            Severity.WARNING,
            f"the environment truncates {cuts} of {count} trials early, and these pay for fewer "
            "steps",
            "if that is a failure, report it as terminated",
        )
    if math.isnan(ours["reward"] - theirs["reward"]):
        cause = "the reward is not a number, so only the cost was judged"
        yield Diagnostic("no-reward", Severity.WARNING, cause)
    if ours["falls"]:
        yield Diagnostic(
            "falls",
            Severity.FAILURE,
            f"the environment still terminates in {ours['falls']} of {count} trials, after "
            f"{ours['steps']:.3g} steps on average (under zero input {theirs['falls']}, after "
            f"{theirs['steps']:.3g})",
            "Raise episodes, weigh the states that end an episode more in Q, or start nearer the "
            "origin. If the ending is a goal, give it a bonus in the reward; if it is neither a "
            "goal nor a failure, report it as truncated",
        )
    worse = f"the reward is worse than under zero input ({_against(pairs, 'reward')})"
    if reward_lead < -_REWARD_MARGIN:
        remedy = "Shift the observation so that the goal is 0, and choose Q and R like the reward"
        yield Diagnostic("worse-reward", Severity.FAILURE, worse, remedy)
    elif ours["reward"] < theirs["reward"]:
        yield Diagnostic("worse-reward", Severity.WARNING, f"{worse}, within the noise")
    if pairs.failures[0] or reward_lead < -_REWARD_MARGIN:
        return
    if lead <= _MARGIN:
        yield Diagnostic(
            "no-better",
            Severity.FAILURE,
            "the final controller is no better than zero input, beyond the noise of "
            f"{count} trials each ({_against(pairs, 'cost')})",
            "Check that the actions move the observation, and that reset honours its seed; or "
            "raise episodes, which allows more trials too",
        )
        return
    if ours["steps"] == theirs["steps"]:
        yield from negligible("saving", theirs["cost"] - ours["cost"], theirs["cost"])
    if 2 * (escapes := sum(each.escaped for each in pairs.controlled)) > count:
        yield Diagnostic(
            STILL_GROWING,
            Severity.WARNING,
            f"the state is still growing at the end of {escapes} of {count} trials, whatever the "
            "model predicts",
            "widen the action space, start nearer the origin, or lengthen the horizon",
        )


def _praise(pairs: Pairs) -> str:
    first, endings = pairs.controlled[0], Counter(each.ending for each in pairs.controlled)
    praise = (
        "The controller outperforms the zero-input baseline, beyond the noise of "
        f"{endings.total()} trials each: {_against(pairs, 'cost')}, {_against(pairs, 'reward')}"
    )
    if falls := sum(each.ending == "fall" for each in pairs.baseline):
        praise += f". It never terminates in failure, where the baseline does {falls} times"
    if endings["goal"]:
        praise += f". {endings['goal']} trials terminate at what the reward marks as a goal"
    if endings["clock"]:
        praise += f". Every episode terminates at step {first.steps}, taken as a time limit"
    return praise


def try_on_environment(
    env: Environment, learner: SelfTuning, history: Sequence[EpisodeLog]
) -> Findings:
    """Double the pairs of trials until their result is clear, and say what it is."""
    model, cost = learner.model(), learner.cost
    baseline = zero_input(model.dim, model.inputs, cost)
    noises = [log.noise_variance * log.state_unit**2 for log in history if log.phase == "control"]

    def scale(start: Array) -> float:
        expected = cost_on(model, baseline, cost, start, sum(noises[-1:]))
        return expected if 0 < expected < math.inf else 1.0  # Any scale leaves the test valid.

    played = paired_trials(
        env,
        learner,
        _FIRST_PAIRS,
        max(_ENOUGH_PAIRS, _PAIRS_PER_EPISODE * len(history)),
        lambda so_far: _is_settled(_read_endings(so_far, history)),
        scale,
    )
    pairs = _read_endings(played, history)
    found = Findings(diagnostics=list(_diagnose(pairs)), praise=_praise(pairs))
    return trial_findings(pairs, cost) | found
