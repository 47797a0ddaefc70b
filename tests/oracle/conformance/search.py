"""The search that chose the optimistic step's blueprints. Its argument: small, balanced or large.

A draw is fair if short descents from the centre and from random starts all reach our own model's
cost. Its loss under an alteration is what an exact optimiser of the altered step gives away. The
search keeps the fair draws that together make the losses largest.
"""

import sys
from dataclasses import replace

import numpy as np

from lowrank_lqr_checks.conformance.alterations import alterations
from lowrank_lqr_checks.conformance.operations.step import reference_step
from lowrank_lqr_checks.conformance.operations.step_cases import Blueprint

FAIR, AMPLE = 0.004, 0.12
OBJECTIVE = ("Q", "R", "x1", "noise_variance")
SMALL = [(2, 2, 1, 3), (3, 3, 2, 4), (4, 2, 2, 5), (4, 3, 1, 6), (5, 3, 2, 4), (6, 4, 3, 8)]
# The last of the draws to try at each size.
LARGE = [
    Blueprint(16, 6, 2, 50, 0.0, 29, rise=1e3),
    Blueprint(24, 12, 5, 12, 0.5, 4),
    Blueprint(36, 30, 2, 50, 0.0, 7, rise=1e3),
    Blueprint(56, 50, 3, 4, 0.8, 3),
    Blueprint(200, 50, 2, 3, 0.0, 3, reach=0.4),
]


def costs_and_slopes(M, Q, R, x1, noise_variance):
    """J* and its gradient, for a stack of steps."""
    d = M.shape[1]
    A, B, noise = M[..., :d], M[..., d:], noise_variance[:, None, None] * np.eye(d)
    values, gains = [Q[:, -1]], []
    for h in reversed(range(R.shape[1])):
        pulled = B.mT @ values[0]
        gains.insert(0, -np.linalg.solve(R[:, h] + pulled @ B, pulled @ A))
        values.insert(0, Q[:, h] + A.mT @ values[0] @ (A + B @ gains[0]))
    moment, slope = x1[:, :, None] * x1[:, None], 0
    J = np.sum(values[0] * moment + sum(values[1:]) * noise, axis=(1, 2))
    for gain, value in zip(gains, values[1:], strict=True):
        loop = A + B @ gain
        pull = 2 * value @ loop @ moment
        slope += np.concatenate([pull, pull @ gain.mT], axis=2)
        moment = loop @ moment @ loop.mT + noise
    return J, slope


def descend(case, variants, starts, iterations):
    """The true cost after projected gradients on each variant's objective, from its start."""
    centre, (d, width) = case["M_k"], case["M_k"].shape
    kept = round(np.trace(case["P"])) + width - d
    _, sizes, directions = np.linalg.svd(case["V"])
    radii = np.append(np.sqrt(case["beta"] / sizes[:kept]), [case["G"]] * (width - kept))
    spread = radii[:, None] * directions

    def project(D):
        parts = (np.linalg.svd(part, full_matrices=False) for part in np.split(D, [kept], axis=2))
        return np.concatenate([u * np.minimum(s, 1)[:, None] @ vh for u, s, vh in parts], axis=2)

    def stacked(cases):
        return [np.array([each[name] for each in cases]) for name in OBJECTIVE]

    D, rate, objective = project(starts), np.full(len(starts), 10.0), stacked(variants)
    J, slope = costs_and_slopes(centre + D @ spread, *objective)
    for _ in range(iterations):
        trial = project(D - (rate / J)[:, None, None] * slope @ spread.T)
        found, new_slope = costs_and_slopes(centre + trial @ spread, *objective)
        better = found < J
        D[better], J[better], slope[better] = trial[better], found[better], new_slope[better]
        rate *= np.where(better, 2, 0.25)
    return costs_and_slopes(centre + D @ spread, *stacked([case] * len(D)))[0]


def excess(case, values):
    """What the suite's judge compares with `max_gap`."""
    ours = reference_step(case)
    return 1 - ours.lower_bound / values - ours.gap


def is_fair(case, starts):
    D = np.random.default_rng(0).standard_normal((starts, *case["M_k"].shape))
    D[0] = 0
    values = descend(case, [case] * starts, D, 30)
    return np.ptp(np.log(values)) < FAIR and np.abs(excess(case, values)).max() < FAIR


def losses(case, words):
    variants = {
        f"{argument} {phrase}": altered
        for (argument, phrase), altered in alterations(case, OBJECTIVE).items()
        if phrase not in ("negated", "transposed")
    }
    variants = {name: each for name, each in variants.items() if any(w in name for w in words)}
    starts = np.zeros((len(variants), *case["M_k"].shape))
    values = descend(case, list(variants.values()), starts, 20)
    return dict(zip(variants, excess(case, values), strict=True))


def choose(found, count):
    """Greedily, the draws that bring each alteration's three largest losses nearest to ample."""

    def score(chosen):
        table = np.clip([list(found[each].values()) for each in chosen], 0, AMPLE)
        largest = -np.sort(-table, axis=0)[:3]
        return np.sum(np.sqrt(largest).T / np.arange(1, len(largest) + 1))

    chosen = []
    for _ in range(count):
        rest = [each for each in found if each not in chosen]
        chosen.append(max(rest, key=lambda each: score([*chosen, each])))
    print(*chosen, sep=",\n")
    for name in found[chosen[0]]:
        largest = sorted((found[each][name] for each in chosen), reverse=True)[:3]
        print(f"  {name:<45}", *(f"{loss:7.1%}" for loss in largest), flush=True)
    return chosen


def search(draws, count, *words, starts=8):
    """Choose among `draws`, for the alterations whose names hold one of the `words`."""
    cases = ((each, each.draw()) for each in draws)
    found = {each: losses(case, words) for each, case in cases if is_fair(case, starts)}
    print(f"{len(found)} of {len(draws)} draws are fair")
    return choose(found, count)


def small():
    shares = (0.0, 0.15, 0.4)
    search([Blueprint(*s, noise, n) for s in SMALL for noise in shares for n in range(80)], 14, "")
    # The largest of these steps have more local minima, which only many starts reveal.
    draws = [Blueprint(*SMALL[-1], 0.4, n) for n in range(40)]
    search(draws, 1, "the identity", "frozen at its first", starts=32)


def balanced():
    """A noise of twice or half its size changes the best model least of all."""
    sizes = [(2, 2, 1, 3), (2, 2, 2, 3), (3, 3, 1, 4)]
    draws = [Blueprint(*s, 0.25, n) for s in sizes for n in range(400)]
    words = "variance doubled", "variance halved"
    best = search(draws, 3, *words)
    search([replace(each, noise=share / 50) for each in best for share in range(2, 30)], 2, *words)


def large():
    search([Blueprint(6, 4, 2, 50, 0.7, n, rise=1e3) for n in range(16)], 1, "set to 0", starts=3)
    words = ("the identity", "Q without", "set to 0", "x1 projected")
    for last in LARGE:
        search([replace(last, number=n) for n in range(last.number + 1)], 1, *words, starts=3)


if __name__ == "__main__":
    {"small": small, "balanced": balanced, "large": large}[sys.argv[1]]()
