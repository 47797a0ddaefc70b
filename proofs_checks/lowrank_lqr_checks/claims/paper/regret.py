"""The regret's proof, as explicit inequalities: widths, Proposition 2's terms, then Theorem 1.

Sums run over the late episodes, k > ⌈√K⌉, and all their steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.model import Policy, policy_cost
from lowrank_lqr.algorithm.riccati import Plan, solve_model
from lowrank_lqr.arrays import Array
from lowrank_lqr.validation import as_probability, as_rank
from lowrank_lqr_checks.claims import known_run
from lowrank_lqr_checks.claims.check import (
    Check,
    as_stack,
    at_most,
    conditional,
    require_dense,
    round_off,
    tightest,
    unmet,
    unmet_if,
)
from lowrank_lqr_checks.claims.known_run import KnownRun, Ledger, Martingale

# --------------------------------------------------------------------------------------------------
# Sums of squared widths: Lemmas 12 and 13, as explicit inequalities.
#
# Ṽ_k and P_k come from the episodes before k.


def burn_in(episodes: int) -> int:
    """⌈√K⌉, the episodes that the analysis of regret sets aside."""
    return math.isqrt(episodes - 1) + 1


class _History:
    """z (K, H-1, n), Ṽ_k (K, n, n) and L_k^aug (K, n, m + inputs), with n = d + inputs."""

    def __init__(self, states: ArrayLike, controls: ArrayLike, rank: int) -> None:
        visited = as_stack(states, "states", "episodes", "H", "d")
        episodes, H, dim = visited.shape
        applied = as_stack(
            controls, "controls", "episodes", "H-1", "inputs", sizes=(episodes, H - 1)
        )
        rank, inputs = as_rank(rank, dim), applied.shape[2]
        require_dense(episodes, dim + inputs, dim + inputs)
        self.regressors = z = np.concatenate([visited[:, :-1], applied], axis=2)
        moments = np.zeros((episodes, dim + inputs, dim + inputs))
        np.cumsum(z[:-1].mT @ z[:-1], axis=0, out=moments[1:])
        self.grams = moments + np.eye(dim + inputs)
        self.bases = np.zeros((episodes, dim + inputs, rank + inputs))
        self.bases[:, :dim, :rank] = np.linalg.eigh(moments[:, :dim, :dim])[1][:, :, -rank:]
        self.bases[:, dim:, rank:] = np.eye(inputs)

    def squared_widths(self, bases: Array) -> Array:
        """‖z‖² in (P Ṽ_k P)†, for one basis of P or one an episode."""
        rows = self.regressors @ bases
        return np.asarray(
            np.vecdot(rows, np.linalg.solve(bases.mT @ self.grams @ bases, rows.mT).mT)
        )

    def potential(self) -> float:
        """Lemma 13's bound."""
        episodes, size = len(self.regressors), int(self.bases.shape[2])
        energy = float(np.sum(self.regressors**2, axis=(1, 2)).max())
        slope = energy / math.log1p(energy) if energy else 1.0
        return slope * size * math.log1p(episodes * energy / size)

    def check(self, left: float, right: float, note: str) -> Check:
        condition = float(np.trace(self.grams[-1]))
        return at_most(left, right, note, round_off(self.grams.shape[1], condition * left))


def lemma_13(states: ArrayLike, controls: ArrayLike, rank: int) -> Check:
    """Σ_{k,h} ‖z‖² in V_{K,k}† ≤ S / log(1+S) · (m+d_u) log(1 + KS/(m+d_u)).

    S is the largest Σ_h ‖z‖² of an episode. The paper's O(mH log HK) follows if ‖z‖ ≤ C.

    Parameters
    ----------
    states, controls : array_like, (K, H, d) and (K, H-1, inputs)
        The episodes, in order.
    rank : int
        m, from 1 to d.

    Returns
    -------
    Check
        `left` is the sum and `right` its bound Λ.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    TooLargeError
        If the dense matrices cannot fit in memory.
    """
    history = _History(states, controls, rank)
    total = float(history.squared_widths(history.bases[-1]).sum())
    return history.check(total, history.potential(), "Σ ‖z‖² in V_(K,k)† ≤ the potential")


@conditional
def lemma_12(states: ArrayLike, controls: ArrayLike, rank: int) -> Check:
    """Γ² = Σ_{k>⌈√K⌉, h} ‖z‖² in V_k† ≤ (a √Λ + b)², where Λ is Lemma 13's bound.

    With ε_k = ‖P_k - P_K‖ and P⊥ = I - P_K^aug, a = max_k (1 + ε_k ‖P⊥ Ṽ_k P⊥‖^½) and
    b² = Σ ε_k² ‖P⊥ z‖². The paper's proof has no factor a, because it uses Proposition 3.

    Parameters
    ----------
    states, controls : array_like, (K, H, d) and (K, H-1, inputs)
        The episodes, in order.
    rank : int
        m, from 1 to d.

    Returns
    -------
    Check
        `left` is Γ². Its hypotheses are not met if no episode comes after ⌈√K⌉.

    Raises
    ------
    InputError
        If an argument has the wrong type, shape or range, or is not finite.
    TooLargeError
        If the dense matrices cannot fit in memory.
    """
    history = _History(states, controls, rank)
    late = slice(burn_in(len(history.grams)), None)
    unmet_if(not len(history.grams[late]), "no episode comes after ⌈√K⌉")
    last = history.bases[-1]
    outside = np.eye(len(last)) - last @ last.T
    tilts = np.linalg.matrix_norm(outside @ history.bases[late], ord=2)
    stray = np.linalg.eigvalsh(outside @ history.grams[late] @ outside)[:, -1]
    factor = float(np.max(1 + tilts * np.sqrt(np.abs(stray))))
    leak = math.sqrt(tilts**2 @ np.sum((history.regressors[late] @ outside) ** 2, axis=(1, 2)))
    total = float(history.squared_widths(history.bases)[late].sum())
    bound = (factor * math.sqrt(history.potential()) + leak) ** 2
    return history.check(total, bound, "Γ² ≤ (a √Λ + b)²")


# --------------------------------------------------------------------------------------------------
# The regret's terms: Proposition 2 and Lemmas 4, 5 and 11, as explicit inequalities.


def _late_ledgers(run: KnownRun, *, covered: bool) -> list[Ledger]:
    """The late episodes' ledgers. `covered` asks for the event E in them."""
    late = known_run.ledgers(run)[burn_in(len(run.states)) :]
    ledgers = [ledger for ledger in late if ledger is not None]
    unmet_if(
        not late or len(ledgers) < len(late),
        "there must be episodes after ⌈√K⌉, each with an optimistic decision played",
    )
    unmet_if(
        covered and not all(ledger.truth_inside for ledger in ledgers),
        "the event E fails: M* is outside the set in an episode after ⌈√K⌉",
    )
    return ledgers


def proposition_2(run: KnownRun) -> Check:
    """Each optimistic episode's regret is exactly Σ_h (Δ + Δ' + Δ'') + J*(M̃) - J*(M*).

    The paper drops the last difference, which is at most 0 under E if M̃ is the minimiser.

    Parameters
    ----------
    run : KnownRun
        All K episodes, with their decisions.

    Returns
    -------
    Check
        The identity in its worst episode. Its hypotheses are not met if none was optimistic.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    checks = [ledger.identity() for ledger in known_run.ledgers(run) if ledger is not None]
    return tightest(*checks) if checks else unmet("no episode played an optimistic decision")


def _martingale_bound(terms: Sequence[Martingale], noise: float, delta: float) -> float:
    sizes = np.concatenate([term.linear * noise + term.quadratic * noise**2 for term in terms])
    spread = 1 + float(sizes @ sizes)
    return math.sqrt(2 * spread * math.log(math.sqrt(spread) / as_probability(delta, "delta")))


def _martingales(run: KnownRun, ledgers: Sequence[Ledger], delta: float) -> list[Check]:
    """Lemma 4 for Δ, and for Δ'."""
    named = {"Δ": [each.played for each in ledgers], "Δ'": [each.planned for each in ledgers]}
    return [
        at_most(
            abs(sum(float(term.differences.sum()) for term in terms)),
            _martingale_bound(terms, run.constants.noise_bound, delta),
            f"|Σ {name}| ≤ sqrt(2v log(√v / δ))",
        )
        for name, terms in named.items()
    ]


@conditional
def lemma_4(run: KnownRun, delta: float) -> Check:
    """|ΣΔ| and |ΣΔ'| are each at most sqrt(2v log(√v / δ)), except with probability 2δ.

    v = 1 + Σc², where c = 2‖P M*z‖ C_w + ‖P‖ C_w² bounds a term and P is its quadratic form.

    Parameters
    ----------
    run : KnownRun
        All K episodes, with their decisions.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        The tighter of the two sums. Its hypotheses are not met unless every episode after ⌈√K⌉
        played an optimistic decision, with ‖w‖ ≤ C_w and ‖x_1‖ ≤ 1.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    known_run.assume(run, stable=False, inside=False)
    ledgers = _late_ledgers(run, covered=False)
    return known_run.unless_noise_is_at_fault(run, tightest(*_martingales(run, ledgers, delta)))


def model_error(ledgers: Sequence[Ledger], width: float | None = None) -> Check:
    """Lemma 11's inequality over these episodes. `width` stands in for Γ."""
    if width is None:
        width = math.sqrt(sum(each.widths @ each.widths for each in ledgers))
    scale = max(each.planned.quadratic.max() * each.model_norm for each in ledgers)
    energy = sum(each.lengths @ each.lengths for each in ledgers)
    beta = max(each.region.beta for each in ledgers)
    leak = sum(each.region.subspace_radius**2 * (each.outside @ each.outside) for each in ledgers)
    bound = 4 * scale * math.sqrt(energy) * (math.sqrt(beta) * width + math.sqrt(leak))
    total = sum(float(np.abs(each.model_errors).sum()) for each in ledgers)
    note = "Σ|Δ''| ≤ 4ψC sqrt(Σ‖z‖²) (√β Γ + sqrt(Σ G²‖(I-P)z‖²))"
    return at_most(total, bound, note, sum(each.tolerance for each in ledgers))


@conditional
def lemma_11(run: KnownRun) -> Check:
    """Under E, Σ|Δ''| ≤ 4ψC sqrt(Σ‖z‖²) (√β Γ + sqrt(Σ G²‖(I-P)z‖²)), with Γ² = Σ‖z‖² in V†.

    ψ bounds ‖Ψ(M̃)‖, C bounds ‖M*‖ and ‖M̃‖, and β is the largest of the episodes'.

    Parameters
    ----------
    run : KnownRun
        All K episodes, with their decisions.

    Returns
    -------
    Check
        `left` is Σ|Δ''|. Its hypotheses are not met unless every episode after ⌈√K⌉ played an
        optimistic decision, with M* in its set.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    """
    return model_error(_late_ledgers(run, covered=True))


@conditional
def lemma_5(run: KnownRun) -> Check:
    """Lemma 11 with Lemma 12's bound in place of Γ.

    Parameters
    ----------
    run : KnownRun
        All K episodes, with their decisions.

    Returns
    -------
    Check
        `left` is Σ|Δ''|. It has Lemma 11's hypotheses, and needs exact PCA and the ridge 1.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    TooLargeError
        If the dense matrices cannot fit in memory.
    """
    ledgers = _late_ledgers(run, covered=True)
    widths = lemma_12(run.states, run.controls, ledgers[0].region.estimate.model.rank)
    unmet_if(
        not math.isclose(
            widths.left, sum(each.widths @ each.widths for each in ledgers), rel_tol=1e-6
        ),
        "the learner's V_k is not the paper's: exact PCA of all data, with ridge 1",
    )
    return model_error(ledgers, math.sqrt(widths.right))


# --------------------------------------------------------------------------------------------------
# Theorem 1, as the explicit inequality that its proof yields.


# An inexact optimistic step leaves gains near 0, not at it, and these save less than this share.
_LEAST_SAVING = 0.01


def _beats_idling(run: KnownRun, ledgers: Sequence[Ledger], best: Plan) -> bool:
    """Whether one of the last episodes saves some of the regret of u = 0, or has none to save."""
    idle = Policy.open_loop(run.plant.dim, np.zeros_like(run.controls[0]))
    for start, ledger in zip(run.states[-len(ledgers) :, 0], ledgers, strict=True):
        spent = policy_cost(run.plant, idle, run.cost, start, run.noise_variance)
        lost = spent - best.expected_cost(start, run.noise_variance)
        if ledger.regret <= (1 - _LEAST_SAVING) * lost + ledger.tolerance:
            return True
    return False


@conditional
def theorem_1(run: KnownRun, delta: float) -> Check:
    """Reg(K) is at most the sum of the bounds of Lemmas 4 and 5, except with probability 2δ.

    That is under E, and after adding the whole cost of the first ⌈√K⌉ episodes and what an
    inexact optimistic step loses. It is the inequality that the proof yields, not the rate. Wide
    radii make it true of a learner that never acts, so it asks that some late episode beat u = 0.

    Parameters
    ----------
    run : KnownRun
        All K episodes, with their decisions.
    delta : float
        δ, between 0 and 1.

    Returns
    -------
    Check
        `left` is Reg(K). It has the hypotheses of Lemmas 4 and 5 too.

    Raises
    ------
    InputError
        If `run` is no `KnownRun`, or `delta` is no probability.
    NumericalError
        If float64 cannot carry the Riccati recursion.
    TooLargeError
        If the dense matrices cannot fit in memory.
    """
    known_run.assume(run, stable=False, inside=False)
    ledgers = _late_ledgers(run, covered=True)
    unmet_if(math.isnan((model := lemma_5(run)).slack), model.note)
    early, variance = range(burn_in(len(run.states))), run.noise_variance
    starts, best = run.states[:, 0], solve_model(run.plant, run.cost)
    spent = sum(
        policy_cost(run.plant, run.decisions[k].policy, run.cost, starts[k], variance)
        for k in early
    )
    regret = spent - sum(best.expected_cost(starts[k], variance) for k in early)
    regret += sum(each.regret for each in ledgers)
    bound = spent + model.right + sum(max(each.excess, 0.0) for each in ledgers)
    bound += sum(part.right for part in _martingales(run, ledgers, delta))
    check = at_most(regret, bound, "Reg(K) ≤ the sum of the lemmas' bounds", model.tolerance)
    unmet_if(
        check and not _beats_idling(run, ledgers, best),
        "no episode after ⌈√K⌉ does better than u = 0, whose regret is linear in K: "
        "the radii are too wide for the theorem, or the run is too short",
    )
    return known_run.unless_noise_is_at_fault(run, check)
