"""The means of a diagnosis: a subject to probe, and its answers sorted into right and wrong."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lowrank_lqr.arrays import Array
from lowrank_lqr_checks.conformance.alterations import alterations
from lowrank_lqr_checks.conformance.mistakes import Pair, close
from lowrank_lqr_checks.conformance.operations import control, radii, region, step
from lowrank_lqr_checks.conformance.operations.base import (
    CaseVerdict,
    Operation,
    Standard,
    Values,
    draw_cases,
    is_large,
    sizes_of,
    values_of,
)
from lowrank_lqr_checks.conformance.operations.episodes import step_inputs
from lowrank_lqr_checks.conformance.operations.membership import CONSTRAINTS, SETS, model_at
from lowrank_lqr_checks.conformance.operations.step import reference_step
from lowrank_lqr_checks.conformance.subjects.local import Ask

# --------------------------------------------------------------------------------------------------
# The means of a diagnosis: a subject to probe, and its answers sorted into right and wrong.


@dataclass(frozen=True, eq=False)
class Inquiry:
    """`failed` are inputs on which a check has already failed."""

    operation: Operation
    ask: Ask
    standard: Standard
    failed: Sequence[Values] = ()

    def answers(self, cases: Iterable[Values]) -> list[Pair]:
        """Those of the `cases` that get a usable answer, with it."""
        return [(inputs, answer) for inputs in cases if (answer := self.ask(inputs).outputs)]

    @cached_property
    def verdicts(self) -> list[tuple[Values, CaseVerdict]]:
        """On every case of the quick profile, and on those that failed."""
        cases = {
            id(each): each
            for each in (*self.operation.quick_cases(self.standard.seed), *self.failed)
        }
        return [(inputs, self.verdict(inputs)) for inputs in cases.values()]

    def verdict(self, inputs: Values) -> CaseVerdict:
        """On the subject's answer to `inputs`."""
        return self.ask(inputs).judged(self.operation, inputs, self.standard)

    def _pairs(self, passed: bool) -> list[Pair]:
        return self.answers(
            inputs
            for inputs, verdict in self.verdicts
            if not (verdict.skipped or is_large(inputs)) and verdict.passed == passed
        )

    @cached_property
    def wrong(self) -> list[Pair]:
        """The small cases with a usable answer that is wrong."""
        return self._pairs(passed=False)

    @cached_property
    def right(self) -> list[Pair]:
        """The small cases with a right answer."""
        return self._pairs(passed=True)


# --------------------------------------------------------------------------------------------------
# Which argument does a wrong answer ignore, or misread?


_WITNESSES = 6
# No alteration of these leaves the others as they are.
_COUPLED = ("M_k", "P", "V")
# An answer that is the same after these changes depends on nothing, or on a part only.
_WHOLLY = ("doubled", "halved", "reversed")
_PARTLY = ("frozen", "cut", "projected", "uncoupled", "without")


def _differ(first: Values, second: Values, share: float) -> bool:
    return any(
        np.abs(first[name] - second[name]).max() > share * np.abs(first[name]).max()
        for name in first.keys() & second.keys()
    )


class _Witness:
    """A case, its answer, and the valid alterations of it."""

    def __init__(self, inquiry: Inquiry, pair: Pair) -> None:
        self._inquiry, (self._inputs, self._answer) = inquiry, pair

    @cached_property
    def table(self) -> dict[tuple[str, str], Values]:
        return alterations(self._inputs, (name for name in self._inputs if name not in _COUPLED))

    def _altered(self, key: tuple[str, str]) -> Values | None:
        with suppress(ArithmeticError, ValueError):
            return self._inquiry.operation.repair(self.table[key]) and self.table[key]
        return None

    def reacts_to(self, key: tuple[str, str]) -> bool | None:
        """Whether the answer changes; None if the case does not, or gets no answer."""
        altered = self._altered(key)
        if not altered or not _differ(self._inputs, altered, 1e-9):
            return None
        answer = self._inquiry.ask(altered).outputs
        return _differ(self._answer, answer, 1e-9) if answer else None

    def is_blind_to(self, key: tuple[str, str]) -> bool:
        """Whether the answer stays the same, though the right one does not."""
        if self.reacts_to(key) is not False:
            return False
        # Two right answers may differ where the minimum is flat, so one must fail for the other.
        given, altered = self._inputs, self.table[key]
        due, moved = map(self._inquiry.operation.solve, (given, altered))
        either = self._passes(altered, due) and self._passes(given, moved)
        return _differ(due, moved, 1e-3) and not either

    def is_right_for(self, key: tuple[str, str]) -> bool:
        """Whether the answer fits the altered inputs."""
        altered = self._altered(key)
        return bool(altered and self._passes(altered, self._answer))

    def _passes(self, inputs: Values, answer: Values) -> bool:
        """An optimistic model must fit more closely than is due."""
        standard = self._inquiry.standard
        strict = replace(standard, max_gap=standard.max_gap / 4)
        return self._inquiry.operation.assess(inputs, answer, strict).passed


def _unseen(witnesses: list[_Witness], keys: list[tuple[str, str]]) -> bool:
    """Whether no alteration changes an answer."""
    return not any(witness.reacts_to(key) for key in keys for witness in witnesses)


def _ignored(wrong: list[_Witness], right: list[_Witness]) -> Iterator[tuple[bool, str]]:
    """What the wrong answers ignore, each with whether the right ones ignore it too."""
    for argument in dict.fromkeys(argument for argument, _ in wrong[0].table):
        own = [key for key in wrong[0].table if key[0] == argument]
        whole = f"{argument}: it stays the same when {argument} is changed"
        claims = {whole: [key for key in own if key[1] in _WHOLLY]} | {
            f"a part of {argument}: it is the same for {argument} {key[1]}": [key]
            for key in own
            if key[1].startswith(_PARTLY)
        }
        for claim, keys in claims.items():
            if _unseen(wrong, keys) and any(w.is_blind_to(key) for key in keys for w in wrong):
                always = _unseen(_spread(right), keys) and _unseen(right, keys[:1])
                yield always, f"{'' if always else 'where it fails, '}the answer ignores {claim}"
                break


def _spread(witnesses: list[_Witness]) -> list[_Witness]:
    """A few from all over, the last first: the first cases have too few entries to show much."""
    return witnesses[:: -max(math.ceil(len(witnesses) / _WITNESSES), 1)]


def misread(inquiry: Inquiry) -> Iterator[str]:
    """The arguments that are ignored, or else the alterations that give the same answers."""
    if inquiry.operation.name == "membership":  # one bit of an answer shows neither
        return
    wrong = [_Witness(inquiry, pair) for pair in inquiry.wrong]
    right = [_Witness(inquiry, pair) for pair in inquiry.right]
    ignored = list(_ignored(_spread(wrong), right))
    yield from (claim for _, claim in sorted(ignored, key=lambda found: not found[0]))
    if any(always for always, _ in ignored):
        return
    # A few wrong answers fit an alteration by chance, so then all the right ones must fit it too.
    everything = wrong + (right if len(wrong) < _WITNESSES else _spread(right))
    fits = [key for key in wrong[0].table if all(each.is_right_for(key) for each in everything)]
    if fits:
        yield "the answers are the right ones for " + ", or for ".join(map(" ".join, fits[:3]))


# --------------------------------------------------------------------------------------------------
# Where does the subject believe the edges of the confidence set to be?


_FAR, _HALVINGS, _SAME = 1e3, 16, 1e-3
_RADII = dict(zip(CONSTRAINTS, ("G", "beta", "C"), strict=True))


def _bisect(inquiry: Inquiry, name: str, number: int) -> tuple[float, list[Pair]]:
    """The share of one radius at which the answer turns, 0 or infinite if it never does."""
    low, high, asked = 1 / _FAR, _FAR, list[Pair]()
    for _ in range(_HALVINGS):
        level, rng = math.sqrt(low * high), np.random.default_rng([inquiry.standard.seed, number])
        inputs = model_at(rng, *SETS[number], {"C1": 1e-4, "C2": 1e-4, "C*": 1e-2, name: level})
        if not (answer := inquiry.ask(inputs).outputs):
            return math.nan, asked
        asked.append((inputs, answer))
        low, high = (level, high) if answer["inside"] else (low, level)
    return (0.0 if low == 1 / _FAR else math.inf if high == _FAR else level), asked


def bisected(inquiry: Inquiry) -> list[Pair]:
    """Answers that close in on each of the subject's own edges, from both sides."""
    rays = (_bisect(inquiry, name, n) for name in CONSTRAINTS for n in range(len(SETS)))
    return [pair for _, asked in rays for pair in asked]


def in_other_sets(inquiry: Inquiry) -> list[Pair]:
    """Answers in tight and in tiny sets, where a search that is merely stuck may take a step."""
    (tight,) = (family for family in inquiry.operation.families if family.name == "norm-bound")
    cases = list(draw_cases(tight, inquiry.standard.seed))
    cases += [case | {"beta": 1e-10 * case["beta"], "G": 1e-5 * case["G"]} for case in cases[:2]]
    return inquiry.answers(cases)


def _span(shares: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{share:.3g}" for share in (min(shares), max(shares))))


def _shares(model: Values, inputs: Values) -> dict[str, float]:
    found = region.constraints(model["M"], inputs, 0.0, 0.0)
    return {each.name: each.used / each.allowed for each in found if each.allowed}


def of_membership(inquiry: Inquiry) -> Iterator[str]:
    """Each edge that is not where it belongs, and the argument at which it lies."""
    rays = {name: [_bisect(inquiry, name, n) for n in range(len(SETS))] for name in CONSTRAINTS}
    if not any(level for each in rays.values() for level, _ in each):
        yield "it refuses even models next to the centre M_k"
        return
    for name, radius in _RADII.items():
        levels = np.array([level for level, _ in rays[name]])
        if np.isnan(levels).any() or np.allclose(levels, 1, _SAME):
            continue
        if np.isinf(levels).all():
            yield f"it accepts models {_FAR:g} times as far out as {name} allows"
            continue
        cases = [asked[-1][0] for _, asked in rays[name]]
        shares = [_shares(case, case)[name] for case in cases]
        used = [share * case[radius] for share, case in zip(shares, cases, strict=True)]
        for other in (other for other in _RADII.values() if other != radius):
            if np.allclose(used, [case[other] for case in cases], _SAME, 0):
                yield f"it compares {name} with {other}, in place of {radius}"
                break
        else:
            yield f"its edge of {name} lies at {_span(shares)} times {radius}"
    if all(answer["inside"] for _, answer in inquiry.wrong):
        models = [_shares(inputs, inputs) for inputs, _ in inquiry.wrong]
        left = [name for name in CONSTRAINTS if any(each.get(name, 0) > 1 for each in models)]
        yield f"it refuses no member, but accepts models outside {' or '.join(left)}"
    elif not any(answer["inside"] for _, answer in inquiry.wrong):
        yield "it accepts no model outside the set, but refuses members"


def of_models(pairs: Sequence[Pair], tolerance: float) -> Iterator[str]:
    """How the wrong answers to optimistic steps lie in their sets."""
    shares = [_shares(answer, inputs) for inputs, answer in pairs]
    used = {name: [each.get(name, 0.0) for each in shares] for name in CONSTRAINTS}
    slack = 1 + 2 * max(step.SOLVER_SLACK, tolerance)
    if left := [name for name in CONSTRAINTS if max(used[name]) > slack]:
        reach = ", ".join(f"{max(used[name]):.7g} times {_RADII[name]}" for name in left)
        yield f"its models leave {' and '.join(left)}: they use up to {reach}"
        return
    moves = [np.hsplit(answer["M"] - inputs["M_k"], [len(answer["M"])]) for inputs, answer in pairs]
    for position, block in enumerate("AB"):
        if max(np.abs(move[position]).max() for move in moves) < 1e-9:
            yield f"where it fails, its search never moves {block}"
    if max(used["C1"]) < 1e-6 and any(np.trace(x["P"]) < len(x["P"]) - 0.5 for x, _ in pairs):
        yield "where it fails, its search never uses the room that C1 gives"
    if max(used["C2"]) < 0.98:
        yield f"where it fails, its search stops inside C2, at {_span(used['C2'])} times beta"
    elif min(used["C2"]) < 0.98:
        yield f"where it fails, its models are members that use {_span(used['C2'])} times beta"
    else:
        suspects = "its objective, its gradient, when it stops, and the shape of its set"
        yield f"where it fails, its models are members on the edge of C2, so look at {suspects}"


def of_search(inquiry: Inquiry) -> Iterator[str]:
    """Where an optimiser's models stop."""
    return of_models(inquiry.wrong, inquiry.standard.tolerance)


# --------------------------------------------------------------------------------------------------
# To which cases is a fault confined?


# A feature sets the wrong cases apart if at least this share of the cases that have it are wrong.
_MOST = 0.75


def _features(inputs: Values) -> dict[str, float]:
    """Sizes, and properties as 0 or 1, under the words for the cases that have less of them."""
    sizes = sizes_of(inputs) | {name: inputs[name] for name in ("rank",) if name in inputs}
    found = {f"{axis} < {{:g}}": float(size) for axis, size in sizes.items() if axis.isalpha()}
    for name in sorted(inputs.keys() & {"Q", "R"}):
        stack = inputs[name]
        found[f"a constant {name}"] = bool(np.ptp(stack, axis=0).any())
        found[f"a diagonal {name}"] = bool((stack * (1 - np.eye(stack.shape[1]))).any())
    if "A" in inputs:
        found["a symmetric A"] = not np.allclose(inputs["A"], inputs["A"].T)
    if "noise_variance" in inputs:
        found["no noise"] = bool(inputs["noise_variance"])
    if "rank" in inputs and "d" in sizes:
        found["rank = d"] = bool(inputs["rank"] < sizes["d"])
    return found


def units_of_cost(inquiry: Inquiry) -> Iterator[str]:
    """Whether a search fails only where J is far from 1, and is right there in other units."""
    name, failed = inquiry.operation.name, [x for x, found in inquiry.verdicts if found.departure]
    if name not in ("optimistic_step", "agent") or not failed:
        return
    costs = []
    for inputs in failed:
        costs.append(J := reference_step(step_inputs(inputs) if name == "agent" else inputs).value)
        scaled = inputs | {weight: inputs[weight] / J for weight in "QR"}
        if 0.01 < J < 100 or not inquiry.verdict(scaled).passed:
            return
    yield (
        f"it fails only where J is {_span(costs)}, and is right there once Q and R are divided by "
        "J: make its steps and thresholds relative, for instance by descending log J"
    )


def confined(inquiry: Inquiry) -> Iterator[str]:
    """The size or property that best sets the cases that fail apart from those that pass."""
    wrong = [_features(inputs) for inputs, verdict in inquiry.verdicts if verdict.departure]
    right = [_features(inputs) for inputs, verdict in inquiry.verdicts if verdict.passed]
    counts = {}
    for words in wrong[0] if wrong else ():
        least = min(each[words] for each in wrong)
        below = sum(each[words] < least for each in right)
        if below > 1 and len(wrong) >= _MOST * (len(wrong) + len(right) - below):
            counts[words.format(least)] = below
    if counts:
        most = max(counts.values())
        best = ", as on those with ".join(words for words in counts if counts[words] == most)
        yield f"it is right on all {most} cases with {best}"


# --------------------------------------------------------------------------------------------------
# The first step or term that departs, in the operations that have one right answer.


def _factors(quantity: str, sums: Iterable[tuple[Array, Values]]) -> Iterator[str]:
    """Where each value is the same combination of its right terms, the factors that are not 1."""
    blocks, names = [], list[str]()
    for got, terms in sums:
        block, names = np.column_stack([each.ravel() for each in (*terms.values(), got)]), [*terms]
        blocks.append(block / (np.abs(block).max() or 1.0))
    if len(blocks) <= len(names):
        return
    table = np.vstack(blocks)
    factors, _, rank, _ = np.linalg.lstsq(table[:, :-1], table[:, -1])
    if rank == len(names) and np.abs(table[:, :-1] @ factors - table[:, -1]).max() < 1e-10:
        for name, factor in zip(names, factors.round(7), strict=True):
            if factor != 1:
                effect = f"has the factor {factor:.8g}" if factor else "is missing"
                yield f"in {quantity}, {name} {effect}"


def in_riccati(inquiry: Inquiry) -> Iterator[str]:
    """The recursion's first wrong step, and its terms."""
    solve = control.solve_riccati
    firsts = [
        (len(inputs["Q"]) - found[1], found[0], inputs, answer)
        for inputs, answer in inquiry.wrong
        if (found := control.first_departure(inputs, answer, solve(inputs), inquiry.standard))
    ]
    back, name = min(first[:2] for first in firsts)
    until = "whatever the recursion gives before it is right" if back > 1 else "it must be Q[H-1]"
    yield f"going backwards, the first to depart is {name}[H-{back}]; {until}"

    def terms(inputs: Values, answer: Values) -> tuple[Array, Values]:
        right, step = solve(inputs), len(inputs["Q"]) - back
        if name == "K" or back == 1:
            return answer[name][step], {"the whole": right[name][step]}
        A, pulled = inputs["A"], inputs["A"].T @ right["Psi"][step + 1]
        parts = {"Q[h]": inputs["Q"][step], "A' Psi[h+1] A": pulled @ A}
        return answer[name][step], parts | {
            "A' Psi[h+1] B K[h]": pulled @ inputs["B"] @ right["K"][step]
        }

    sums = (terms(*first[2:]) for first in firsts if first[:2] == (back, name))
    yield from _factors(f"{name}[H-{back}]", sums)


def in_cost(inquiry: Inquiry) -> Iterator[str]:
    """The start's term and the noise's, each asked for alone."""
    alone = {"the start's term": "noise_variance", "the noise's term": "x1"}
    parts = [
        {term: inputs | {other: 0 * inputs[other]} for term, other in alone.items()}
        for inputs, _ in inquiry.wrong[:12]
    ]
    faulty = [
        term for term in alone if any(inquiry.verdict(each[term]).departure for each in parts)
    ]
    if len(faulty) == 1:
        yield f"{faulty[0]} departs, and the other is right when asked for alone"
    elif faulty:
        yield "both the start's term and the noise's depart, so look at the recursion for Psi"
    else:
        yield "the start's term and the noise's are each right alone, but not their sum"
    terms = ({name: control.solve_cost(case)["J"] for name, case in each.items()} for each in parts)
    yield from _factors("J", zip((answer["J"] for _, answer in inquiry.wrong), terms, strict=False))


def in_radii(inquiry: Inquiry) -> Iterator[str]:
    """The formulas that are right, and the terms of the first that is not."""
    cases = [(inputs, got, radii.solve_radii(inputs)) for inputs, got in inquiry.wrong]

    def departs(name: str) -> bool:
        parts = ((inputs, {name: got[name]}) for inputs, got, _ in cases if name in got)
        return any(inquiry.operation.assess(*part, inquiry.standard).departure for part in parts)

    faulty = [name for name in inquiry.operation.outputs if departs(name)]
    if right := [name for name in cases[0][1] if name not in faulty]:
        yield f"the first formula to depart is {faulty[0]}; {' and '.join(right)} came out right"
    elif len(faulty) == len(inquiry.operation.outputs):
        yield "all three formulas depart, so look at what they share, such as Cmax"

    def terms(inputs: Values, expected: Values) -> Values:
        if faulty[0] != "beta":
            return {"the whole": expected[faulty[0]]}
        noise = radii.noise_term(inputs)
        drift = float(expected["beta"]) - 1 - noise
        return values_of(**{"the 1": 1.0, "4 C^2 G^2 H k": drift, "G'": noise})

    sums = ((got[faulty[0]], terms(case, due)) for case, got, due in cases if faulty[0] in got)
    yield from _factors(faulty[0], sums)


def in_estimate(inquiry: Inquiry) -> Iterator[str]:
    """What kind of matrix a wrong P is, or else which part of M departs."""
    round_off, solve = inquiry.standard.round_off, inquiry.operation.solve
    quantities = {
        verdict.departure.quantity for _, verdict in inquiry.verdicts if verdict.departure
    }
    if "P" in quantities:
        found = [(got["P"], inputs["rank"]) for inputs, got in inquiry.wrong if "P" in got]
        if not all(close(P @ P.T, P, round_off) for P, _ in found):
            yield "P is no orthogonal projector, nor an orthonormal basis"
        elif any(round(np.trace(P)) != rank for P, rank in found):
            yield "P is a projector, but not of the rank that was asked for"
        elif found:
            yield "P is a projector of the right rank, on other directions than the leading ones"
        return
    unique = (pair for pair in inquiry.wrong if inquiry.operation.tolerances(pair[0], round_off))
    cases = [(answer["M"], solve(inputs)) for inputs, answer in unique]
    if "P" not in inquiry.wrong[0][1]:
        yield "without P, a wrong subspace cannot be told from a wrong regression"
        return
    yield "the subspace is right, so the first to depart is the regression"
    if not all(close(due["P"] @ M, M, round_off) for M, due in cases):
        yield "M's outputs leave the subspace: P M is not M"
    if not all(close(M[:, : len(M)] @ due["P"], M[:, : len(M)], round_off) for M, due in cases):
        yield "M reads states outside the subspace: A P is not A"
    masked = ((M, due["M"], np.arange(M.shape[1]) < len(M)) for M, due in cases)
    sums = ((M, {"A": due * of_states, "B": due * ~of_states}) for M, due, of_states in masked)
    yield from _factors("M = [A B]", sums)
