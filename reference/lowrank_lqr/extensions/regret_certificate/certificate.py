"""`RegretCertificate`: keeps the data and the policies, and bounds their regret on request."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from lowrank_lqr.algorithm.agent import Decision
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.learner import Settings
from lowrank_lqr.algorithm.memory import make_memory
from lowrank_lqr.algorithm.model import Policy
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.riccati import Plan, solve_model
from lowrank_lqr.algorithm.sound_radii import require_low_rank
from lowrank_lqr.arrays import Array, Snapshot, nest, symmetric_power, threads_for, unnest
from lowrank_lqr.errors import InputError, NumericalError, PrecisionWarning
from lowrank_lqr.extensions.regret_certificate import uncertainty
from lowrank_lqr.extensions.regret_certificate.closed_loop import (
    Replay,
    Residual,
    curvature,
    guard_is_idle,
    replay,
    root_mean_square,
    sure_lengths,
)
from lowrank_lqr.extensions.regret_certificate.uncertainty import MAX_CONDITION, ErrorBounds
from lowrank_lqr.extensions.theorem import obeys, outgrows
from lowrank_lqr.validation import (
    as_array,
    as_count,
    as_episode,
    require_shape,
    stored_array,
    stored_count,
)

# --------------------------------------------------------------------------------------------------
# The episodes' policies, guards and starts, as the certificate keeps and stores them.


PastEpisode = tuple[Decision, Array]
"""An episode's policy and guard, and its start."""
PolicyShape = tuple[int, int, int]
"""H-1, the number of inputs, and d."""


def _own_copy(policy: Policy, shape: PolicyShape) -> Policy:
    """The same policy on an orthonormal basis no wider than its gains can use."""
    (steps, inputs, dim), meaning = shape, "as the cost and the settings imply"
    basis, gains, offsets = (
        as_array(getattr(policy, name), name) for name in ("basis", "core_gains", "offsets")
    )
    rank = gains.shape[-1] if gains.ndim else 0
    require_shape(basis, "the policy's basis", (dim, rank), meaning)
    require_shape(gains, "the policy's core_gains", (steps, inputs, rank), meaning)
    require_shape(offsets, "the policy's offsets", (steps, inputs), meaning)
    if rank > steps * inputs:
        basis = basis @ gains.reshape(-1, rank).T
        gains = np.eye(steps * inputs).reshape(steps, inputs, -1)
    orthonormal, triangle = np.linalg.qr(basis)
    return Policy(np.ascontiguousarray(orthonormal), gains @ triangle.T, offsets.copy())


def _pack(played: Sequence[PastEpisode], shape: PolicyShape) -> Snapshot:
    """A few arrays, however many episodes there are."""
    (*steps, dim), policies = shape, [decision.policy for decision, _ in played]
    return {
        "guards": np.array([decision.guard for decision, _ in played]),
        "starts": np.reshape([start for _, start in played], (-1, dim)),
        "offsets": np.reshape([policy.offsets for policy in policies], (-1, *steps)),
        "ranks": np.array([float(policy.basis.shape[1]) for policy in policies]),
        "bases": np.hstack([np.empty((dim, 0)), *(policy.basis for policy in policies)]),
        "gains": np.dstack([np.empty((*steps, 0)), *(policy.core_gains for policy in policies)]),
    }


def _unpack(snapshot: Snapshot, shape: PolicyShape) -> list[PastEpisode]:
    """What `_pack` was given."""
    *steps, dim = shape
    ends = np.cumsum(stored_array(snapshot, "ranks", (None,))).astype(int)
    count, total = len(ends), int(ends.max(initial=0))
    parts = zip(
        np.hsplit(stored_array(snapshot, "bases", (dim, total)), ends),
        np.dsplit(stored_array(snapshot, "gains", (*steps, total)), ends),
        stored_array(snapshot, "offsets", (count, *steps)),
        stored_array(snapshot, "guards", (count,), infinite=True),
        stored_array(snapshot, "starts", (count, dim)),
        strict=False,
    )
    return [
        (Decision(Policy(basis.copy(), gains.copy(), offsets), "control", guard=guard), start)
        for basis, gains, offsets, guard, start in parts
    ]


# --------------------------------------------------------------------------------------------------
# Theorem B: give each episode to the best of three bounds, and add up.


# Each episode adds this share of its cost on the estimate, for the round-off of the moments.
_ROUND_OFF = 1e-10


def _blind_bound(
    decision: Decision, start: Array, cost: Cost, constants: Constants
) -> tuple[float, bool]:
    """Lemma B4 without data, which holds under a guard too; and whether that surely stays idle."""
    controls, pairs = sure_lengths(decision, start, constants)
    weights = (*cost.control_weights, *cost.state_weights[1:])
    sizes = np.concatenate([controls, constants.norm_bound * pairs])
    total = float(sizes**2 @ [weight.largest_eigenvalue for weight in weights]) * (1 + _ROUND_OFF)
    return total if total < math.inf else math.inf, bool(pairs.max() < decision.guard)


class Spending:
    """Lemma B4: what an episode pays beyond its start and its fresh noise."""

    def __init__(self, plan: Plan) -> None:
        model, cost = plan.model, plan.cost
        Q = cost.map_states(lambda weight: symmetric_power(weight.compress(model.basis), 0.5))[1:]
        R = np.array([symmetric_power(R, 0.5) for R in cost.control_matrices(model.inputs)])
        self._states, self._controls = Q @ model.core, R @ np.eye(model.core.shape[1])[model.rank :]
        self._state_sizes = np.sqrt(cost.map_states(lambda weight: weight.largest_eigenvalue)[1:])
        self._control_sizes = np.linalg.matrix_norm(R, ord=2)

    def bound(self, replayed: Replay) -> float:
        """A bound on the regret of one episode."""
        states = root_mean_square(self._states, replayed.moments)
        states += self._state_sizes * (replayed.prediction_drift + replayed.error)
        controls = root_mean_square(self._controls, replayed.moments)
        controls += self._control_sizes * replayed.control_drift
        return float(states @ states + controls @ controls)


def _cumulative_bounds(
    episodes: Sequence[PastEpisode], radii: ErrorBounds, cost: Cost, constants: Constants
) -> Array:
    """Entry k bounds the regret of `episodes[: k + 1]`, on every plant within `radii`."""
    plan = solve_model(radii.model, cost)
    spending = Spending(plan)
    blocks = [Residual(radii, plan, directions) for directions in curvature(radii, cost) or ()]
    moments, remainders = np.zeros((cost.horizon - 1, *radii.whiten.shape)), np.zeros(len(blocks))

    def pool(moments: Array, remainders: Array) -> float:
        return sum(
            block.bound(moments, rest) for block, rest in zip(blocks, remainders, strict=True)
        )

    alone = pooled = 0.0
    totals = np.empty(len(episodes))
    for number, (decision, start) in enumerate(episodes):
        bound, idle = _blind_bound(decision, start, cost, constants)
        if idle or guard_is_idle(decision, radii.model, start, constants.noise_bound, radii.error):
            replayed = replay(radii, plan, decision.policy, start)
            if (spent := spending.bound(replayed)) < math.inf:
                bound = min(bound, spent)
                rests = np.array([block.remainder(replayed) for block in blocks])
                if blocks and pool(replayed.moments, rests) < bound:
                    moments, remainders = moments + replayed.moments, remainders + rests
                    bound, pooled = 0.0, pool(moments, remainders)
                bound += _ROUND_OFF * (spent + cost.state_weights[0].quadratic(start))
        alone += bound
        totals[number] = alone + pooled
    # Regret never falls, so a later bound holds for the episodes before too.
    return np.minimum.accumulate(totals[::-1])[::-1]


# --------------------------------------------------------------------------------------------------
# `RegretCertificate`: keeps the data and the policies, and bounds their regret on request.


# Every ridge is valid. These are tried, in units of a start's energy, where V is well conditioned.
_RIDGES = (1.0, 1e-1, 1e-2, 1e-3, 1e-6)


class RegretCertificate:
    """Bounds the regret of any agent from its own data, with probability 1 - δ.

    The plant must be linear, of the given rank and of norm at most C. Its noise must be
    independent, with mean 0, norm at most C_w and a variance of at most C_w²/d in every direction.
    Starts lie within C_w of its subspace. docs/extensions/regret-certificate.md has the proof.

    Parameters
    ----------
    cost : Cost
    settings : Settings
        Only `dim`, `inputs`, `rank`, `delta` and `constants` are read.

    Raises
    ------
    InputError
        If `settings` has no `constants`.

    Examples
    --------
    >>> env = lq.envs.LowRankLinear()
    >>> settings = lq.Settings(dim=50, inputs=2, rank=3, constants=env.constants)
    >>> certificate = lq.RegretCertificate(env.cost, settings)
    >>> episode = lq.play_episode(env, lq.LowRankOFU(env.cost, settings))
    >>> certificate.observe(episode.decision, episode.states, episode.controls)
    >>> certificate.bounds().shape
    (1,)
    """

    def __init__(self, cost: Cost, settings: Settings) -> None:
        if not isinstance(cost, Cost) or not isinstance(settings, Settings):
            raise InputError("a regret certificate takes a Cost and a Settings, in that order")
        if settings.constants is None:
            raise InputError(
                "a regret certificate needs bounds on the noise and the plant; "
                "pass Settings(constants=Constants(...))"
            )
        cost.require_sizes(settings.dim, settings.inputs)
        self._cost, self._settings, self._constants = cost, settings, settings.constants
        self._memory = make_memory(
            "exact", dim=settings.dim, inputs=settings.inputs, rank=settings.rank, capacity=None
        )
        self._played: list[PastEpisode] = []
        self._shape = (cost.horizon - 1, settings.inputs, settings.dim)
        # The first episode with a step too long, and the last that did not follow its decision.
        self._outgrown = self._strayed = 0

    def observe(self, decision: Decision | Policy, states: ArrayLike, controls: ArrayLike) -> None:
        """Take in one episode. Show the certificate all of them, in order.

        Parameters
        ----------
        decision : Decision or Policy
            What was played, as fixed before the episode, with any dither in its offsets. Its
            regret is counted over a full episode.
        states : array_like, (T+1, d)
        controls : array_like, (T, inputs)
            Those really applied. If they are not the decision's, as after clipping, the episode's
            data count, but `bounds` must skip it.

        Raises
        ------
        InputError
            If an argument has the wrong type or shape, or is not finite.
        """
        dim, inputs = self._settings.dim, self._settings.inputs
        visited, applied = as_episode(states, controls, dim, inputs)
        if isinstance(decision, Policy):
            decision = Decision(decision, "control")
        if not isinstance(decision, Decision):
            raise InputError("decision must be the Decision that plan gave, or a Policy")
        decision = Decision(
            _own_copy(decision.policy, self._shape), "control", guard=decision.guard
        )
        if len(applied):
            self._memory.add(np.ascontiguousarray(visited), np.ascontiguousarray(applied))
        self._played.append((decision, visited[0].copy()))
        if not obeys(decision, visited, applied):
            self._strayed = len(self._played)
        if not self._outgrown and outgrows(visited, applied, self._constants):
            self._outgrown = len(self._played)

    def bounds(self, skip: int = 0) -> Array:
        """Bounds on the cumulative regret, which all hold at once with probability 1 - δ.

        Each uses all the data so far, so a later call is usually tighter on the same episodes.

        Parameters
        ----------
        skip : int
            Leave out the regret of so many first episodes, such as a warm-up. Their data count.

        Returns
        -------
        ndarray, (episodes - skip,)
            Entry k bounds the regret up to and including episode `skip` + k. It is inf where
            float64 cannot hold a bound. If round-off spoils the estimate, the entries rest on the
            constants alone, with a `PrecisionWarning`.

        Raises
        ------
        InputError
            If the data refute a hypothesis. The message says which.
        """
        skip = as_count(skip, "skip", minimum=0)
        episodes = self._played[skip:]
        if self._strayed > skip:
            raise InputError(
                f"the controls of episode {self._strayed} are not those of its decision, as after "
                "clipping or added noise; show the policy that was really played, or leave out "
                f"the regret up to there with skip={self._strayed}"
            )
        if self._outgrown:
            raise InputError(
                f"a step of episode {self._outgrown} has ‖x'‖ > norm_bound·‖(x, u)‖ + noise_bound; "
                "raise one of those bounds"
            )
        size = self._settings.dim * max(self._settings.rank, self._cost.horizon)
        with threads_for(size), np.errstate(over="ignore", invalid="ignore"):
            try:
                if radii := self._radii():
                    return _cumulative_bounds(episodes, radii, self._cost, self._constants)
            except (NumericalError, np.linalg.LinAlgError) as error:
                message = f"the certificate cannot use the data, and is far looser for it: {error}"
                warnings.warn(message, PrecisionWarning, stacklevel=2)
            return np.cumsum(
                [_blind_bound(*each, self._cost, self._constants)[0] for each in episodes]
            )

    def _radii(self) -> ErrorBounds | None:
        settings, found = self._settings, []
        if self._memory.samples < settings.rank:
            return None
        unit = settings.rank * self._constants.start_eigenvalue
        plain = self._memory.estimate(unit)
        require_low_rank(plain, self._constants)
        weakest = float(np.linalg.eigvalsh(plain.gram)[0]) - unit
        for ridge in (unit * share for share in _RIDGES):
            if (weakest + ridge) * MAX_CONDITION > np.trace(plain.gram):
                estimate = self._memory.estimate(ridge)
                found.append(ErrorBounds.of(estimate, self._constants, settings.delta))
                uncertainty.require_spread_noise(estimate, found[-1], self._constants)
        if not found:
            raise NumericalError("V is too close to singular; excite every input, or lower rank")
        return min(found, key=lambda radii: radii.own_rows)

    def snapshot(self) -> Snapshot:
        """Everything that later results depend on."""
        marks = {"outgrown": self._outgrown, "strayed": self._strayed}
        own = {name: np.array(float(episode)) for name, episode in marks.items()}
        return nest("memory", self._memory.snapshot()) | own | _pack(self._played, self._shape)

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot."""
        played = _unpack(snapshot, self._shape)
        outgrown, strayed = stored_count(snapshot, "outgrown"), stored_count(snapshot, "strayed")
        self._memory.restore(unnest("memory", snapshot))
        self._played, self._outgrown, self._strayed = played, outgrown, strayed
