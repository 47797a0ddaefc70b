"""The paired evaluation of a controller against a baseline, such as zero input.

The caller says what a trial is, what it loses and when it has failed. Trials come in pairs from one
start, and a coin decides which side plays first. If the controls change nothing, the sign of each
pair's difference is therefore a fair coin, whether the environment honours its seed, ignores it or
drifts. So the test is Wilcoxon's signed-rank test, which needs nothing of the noise's distribution
and takes a failure as an infinite loss.

A `lead` passes a margin z by chance with a probability below exp(-z²/2), by Hoeffding's inequality.
With a few costly pairs the exact chance is far smaller: of five pairs the lead passes 2 only if the
controller wins all five (1 in 32), and of seven it passes 2.3 only if it wins all seven (1 in 128).

References: Wilcoxon, "Individual comparisons by ranking methods", Biometrics Bulletin 1 (1945);
Clopper and Pearson, "The use of confidence or fiducial limits illustrated in the case of the
binomial", Biometrika 26 (1934).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.model import Model, Policy, policy_cost
from lowrank_lqr.arrays import Array
from lowrank_lqr.envs.episode import episode_seed
from lowrank_lqr.errors import NumericalError

Trial = TypeVar("Trial")


def trial_seed(seed: int, number: int) -> int:
    """The environment's seed for trial `number`. No episode of learning has its start."""
    return episode_seed(seed, number, stream=1)


def zero_input(dim: int, inputs: int, cost: Cost) -> Policy:
    """The baseline u = 0."""
    return Policy.open_loop(dim, np.zeros((cost.horizon - 1, inputs)))


def cost_on(model: Model, policy: Policy, cost: Cost, start: Array, noise_variance: float) -> float:
    """The exact expected cost. One beyond float64 is infinite: dearer than any other."""
    try:
        return policy_cost(model, policy, cost, start, noise_variance)
    except NumericalError:
        return math.inf


def signed_rank(differences: ArrayLike) -> float:
    """Wilcoxon's statistic, in standard deviations. Zeros and NaNs count for neither side."""
    values = np.asarray(differences, dtype=np.float64)
    values = values[np.abs(values) > 0]
    sizes, ordered = np.abs(values), np.sort(np.abs(values))
    ranks = (ordered.searchsorted(sizes, "left") + ordered.searchsorted(sizes, "right") + 1) / 2
    return float(np.sign(values) @ ranks) / math.sqrt(ranks @ ranks or 1.0)


def clopper_pearson(events: int, trials: int, false_alarm: float) -> float:
    """The exact lower bound on an event's probability, wrong with a chance of `false_alarm`."""
    return float(betaincinv(events, trials - events + 1, false_alarm)) if events else 0.0


@dataclass(frozen=True)
class Evaluation(Generic[Trial]):
    """Paired trials, judged by a `loss` and by the rule for when a trial has `failed`.

    Where the starts of a pair differ, they make most of the noise. `scale` removes it: it gives the
    loss to be expected from a trial's start. A wrong scale can only hide a true lead.
    """

    controlled: Sequence[Trial]
    baseline: Sequence[Trial]
    loss: Callable[[Trial], float]
    failed: Callable[[Trial], bool]
    scale: Callable[[Trial], float] = lambda trial: 1.0

    def means(self, measure: Callable[[Trial], float]) -> tuple[float, float]:
        """The mean of any `measure`, for the controller and for the baseline."""
        ours, theirs = (
            sum(map(measure, side)) / len(side) for side in (self.controlled, self.baseline)
        )
        return ours, theirs

    @property
    def failures(self) -> tuple[int, int]:
        """How many trials the controller fails, and how many the baseline does."""
        return sum(map(self.failed, self.controlled)), sum(map(self.failed, self.baseline))

    @property
    def lead(self) -> float:
        """By how many standard deviations the controller loses less; 0 if the totals disagree."""
        sides = self.controlled, self.baseline
        losses = np.array(
            [[math.inf if self.failed(t) else self.loss(t) for t in side] for side in sides]
        )
        with np.errstate(invalid="ignore"):
            ours, theirs = losses / [[self.scale(trial) for trial in side] for side in sides]
            lead = signed_rank(theirs - ours)
            return lead if lead * (losses[1].sum() - losses[0].sum()) > 0 else 0.0


def evaluate(
    controller: Callable[[int], Trial],
    baseline: Callable[[int], Trial],
    loss: Callable[[Trial], float],
    failed: Callable[[Trial], bool],
    *,
    seed: int,
    pairs: int,
    most_pairs: int = 0,
    settled: Callable[[Evaluation[Trial]], bool] = lambda evaluation: False,
) -> Evaluation[Trial]:
    """Play `pairs` pairs, and double them until they are `settled` or reach `most_pairs`.

    `controller(n)` and `baseline(n)` each give trial n, from the start of `trial_seed(seed, n)`.
    Each look at the trials is another chance of a false lead, so allow for that in the margin.
    """
    coin, players = np.random.default_rng(seed), (controller, baseline)
    sides: tuple[list[Trial], list[Trial]] = ([], [])
    while True:
        for number in range(len(sides[0]), pairs):
            for side in coin.permutation(2):
                sides[side].append(players[side](number))
        evaluation = Evaluation(tuple(sides[0]), tuple(sides[1]), loss, failed)
        if pairs >= most_pairs or settled(evaluation):
            return evaluation
        pairs *= 2
