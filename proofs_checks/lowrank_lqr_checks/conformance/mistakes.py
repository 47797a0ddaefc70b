"""The known mistakes of each operation."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from lowrank_lqr import spec
from lowrank_lqr.arrays import Array, spectral_norm, symmetric_power
from lowrank_lqr_checks.conformance.operations.agent import solve_agent, system_of
from lowrank_lqr_checks.conformance.operations.base import Operation, Standard, Values, values_of
from lowrank_lqr_checks.conformance.operations.control import solve_cost, solve_riccati
from lowrank_lqr_checks.conformance.operations.episodes import step_inputs
from lowrank_lqr_checks.conformance.operations.estimation import solve_estimate
from lowrank_lqr_checks.conformance.operations.radii import noise_term, solve_radii
from lowrank_lqr_checks.conformance.operations.step import solve_step

# --------------------------------------------------------------------------------------------------
# A known mistake, and the test of whether it explains an implementation's answers.


Variant = Callable[[Values], Values]
Pair = tuple[Values, Values]
"""Inputs, and the implementation's answer to them."""
Trait = Callable[[Sequence[Pair], float], bool]


def always(holds: Callable[[Values, Values, float], bool]) -> Trait:
    """The trait that `holds(inputs, answer, round_off)` on every case."""
    return lambda evidence, round_off: all(holds(*pair, round_off) for pair in evidence)


def _misread(solve: Variant, **edits: Callable[[Array], Array]) -> Variant:
    """The right formula, on arguments that are each changed by their edit."""
    return lambda inputs: solve(inputs | {name: edits[name](inputs[name]) for name in edits})


def _misreported(solve: Variant, **edits: Callable[[Array], Array]) -> Variant:
    """The right formula, whose outputs are each changed by their edit."""
    return lambda inputs: _misread(dict, **edits)(solve(inputs))


def close(got: Array, wanted: Array, round_off: float) -> bool:
    """Whether two arrays of a well-conditioned case agree."""
    if got.shape != wanted.shape:
        return False
    return bool(np.abs(got - wanted).max() <= 1e3 * round_off * np.abs(wanted).max())


def _attempt(variant: Variant, inputs: Values) -> Values:
    """The variant's outputs; none where the mistake makes the computation break down."""
    try:
        with np.errstate(all="raise", under="ignore"):
            return variant(inputs)
    except (ValueError, ArithmeticError):
        return {}


@dataclass(frozen=True)
class Mistake:
    """`variants` are the ways in which it is usually written.

    `trait(evidence, round_off)` recognises it where the outputs depend on more than the mistake.
    """

    name: str
    explanation: str
    variants: tuple[Variant, ...] = ()
    trait: Trait | None = None

    def to_json(self) -> dict[str, str]:
        """How reports give it."""
        return {"name": self.name, "explanation": self.explanation}

    def explains(self, operation: Operation, evidence: Sequence[Pair], round_off: float) -> bool:
        """Whether, on every case, it reproduces an output that is wrong on some."""
        if not evidence:
            return False
        if self.trait:
            # A wild answer can make the test itself break down, and then has no such trait.
            with suppress(ValueError, ArithmeticError), np.errstate(all="raise", under="ignore"):
                return self.trait(evidence, round_off)
            return False

        def follows(variant: Variant, name: str) -> bool:
            return all(
                name in answer
                and name in (outputs := _attempt(variant, inputs))
                and close(answer[name], outputs[name], round_off)
                for inputs, answer in evidence
            )

        return any(
            follows(variant, name)
            for name in evidence[0][1]
            if not follows(operation.solve, name)
            for variant in self.variants
        )

    def is_exposed_by(self, operation: Operation, inputs: Values) -> bool:
        """Whether an implementation with this mistake fails on `inputs`."""
        if not self.variants:
            return False
        outputs = _attempt(self.variants[0], inputs)
        shapes = {name: array.shape for name, array in outputs.items()}
        if shapes != operation.output_shapes(inputs):
            return True
        return operation.assess(inputs, outputs, Standard()).departure is not None


# --------------------------------------------------------------------------------------------------
# Known mistakes in the Riccati recursion and in the optimal cost.


SIGN = (
    "K has the sign of u = -K x, as in python-control and MATLAB. The paper has u = K x, so "
    "eq. 3 starts with a minus."
)
_INDEX = (
    "The recursion follows eq. 4 as printed, which builds Psi[h-1] from the costs of step h. That "
    "index is a misprint: build Psi[h] from Q[h], R[h] and Psi[h+1]."
)


def _later(stack: Array) -> Array:
    """Each step takes the next one's entry, and the last keeps its own."""
    return np.concatenate([stack[1:], stack[-1:]])


def _first(stack: Array) -> Array:
    return np.broadcast_to(stack[0], stack.shape)


def _last_gain_is_negated(inputs: Values, answer: Values, round_off: float) -> bool:
    """Earlier gains also depend on whether the wrong sign entered Psi."""
    return close(answer["K"][-1], -solve_riccati(inputs)["K"][-1], round_off)


def _gain_from_same_step(inputs: Values) -> Values:
    A, B, answer = inputs["A"], inputs["B"], solve_riccati(inputs)
    weighted = B.T @ answer["Psi"][:-1]
    return answer | {"K": -np.linalg.solve(inputs["R"] + weighted @ B, weighted @ A)}


_SHIFTS = (
    _misread(solve_riccati, Q=_later),
    _misread(solve_riccati, Q=_later, R=_later),
    _misread(solve_riccati, R=_later),
    # With the paper's R_H = 0 in the last step. Where B is wide, this is a limit.
    _misread(solve_riccati, Q=_later, R=lambda R: np.concatenate([R[1:], 1e-13 * R[-1:]])),
)

RICCATI = (
    Mistake(
        "gain-sign",
        SIGN,
        (_misreported(solve_riccati, K=np.negative),),
        always(_last_gain_is_negated),
    ),
    Mistake("riccati-index", _INDEX, _SHIFTS),
    Mistake("gain-index", "K[h] is built from Psi[h]. It needs Psi[h+1].", (_gain_from_same_step,)),
    Mistake(
        "transposed-dynamics",
        "A is used transposed. The dynamics are x' = A x + B u.",
        (_misread(solve_riccati, A=np.transpose),),
    ),
    Mistake(
        "constant-cost",
        "The first step's cost is used at every step. Q and R vary with h.",
        tuple(
            _misread(solve_riccati, **dict.fromkeys(names, _first)) for names in ("QR", "Q", "R")
        ),
    ),
    Mistake(
        "reversed-time",
        "The steps are in the order in which they were computed. Index 0 is the first step.",
        (_misreported(solve_riccati, K=np.flipud, Psi=np.flipud),),
    ),
    Mistake(
        "no-final-cost",
        "The recursion starts from 0. It starts from Q[H-1].",
        (_misread(solve_riccati, Q=lambda Q: np.concatenate([Q[:-1], 0 * Q[-1:]])),),
    ),
)


def _cost(
    inputs: Values, riccati: Variant = solve_riccati, first: int = 0, noisy: slice = slice(1, None)
) -> Values:
    """J from the start's term at Psi[first], and the traces of Psi[noisy]."""
    start, Psi = inputs["x1"], riccati(inputs)["Psi"]
    traces = np.trace(Psi[noisy], axis1=1, axis2=2)
    return values_of(J=start @ Psi[first] @ start + inputs["noise_variance"] * traces.sum())


OPTIMAL_COST = (
    Mistake("riccati-index", _INDEX, tuple(partial(_cost, riccati=each) for each in _SHIFTS)),
    Mistake(
        "cost-index",
        "J follows eq. 5 as printed, with Psi[1]. That index is a misprint: J has x1' Psi[0] x1.",
        (partial(_cost, first=1),),
    ),
    Mistake(
        "noise-ignored",
        "J lacks the noise's term, noise_variance times the traces of Psi[1] to Psi[H-1].",
        (partial(_cost, noisy=slice(0)),),
    ),
    Mistake(
        "noise-index",
        "The traces run over the wrong steps. Noise enters the states 1 to H-1, but not the start.",
        (partial(_cost, noisy=slice(None)), partial(_cost, noisy=slice(-1))),
    ),
    Mistake(
        "noise-deviation",
        "The noise's variance is mixed up with its standard deviation.",
        tuple(_misread(solve_cost, noise_variance=edit) for edit in (np.square, np.sqrt)),
    ),
)


# --------------------------------------------------------------------------------------------------
# Known mistakes in the PCA and in the ridge estimate.


def _pca_mistake(name: str, explanation: str, *ways: Callable[[Values, int], Array]) -> Mistake:
    """Each way finds a projector, on which the regression is right."""

    def variant(find: Callable[[Values, int], Array], inputs: Values) -> Values:
        return solve_estimate(inputs, find(inputs, int(inputs["rank"])))

    return Mistake(name, explanation, tuple(partial(variant, way) for way in ways))


def _of_columns(inputs: Values, rank: int) -> Array:
    if len(inputs["X"]) != inputs["X"].shape[1]:
        raise ValueError("the projector would have a row for each sample")
    return spec.P_k(inputs["X"].T, rank)


def _weakest(inputs: Values, rank: int) -> Array:
    basis = np.linalg.eigh(inputs["X"].T @ inputs["X"])[1][:, :rank]
    return np.asarray(basis @ basis.T)


SUBSPACE = (
    _pca_mistake(
        "centred-pca",
        "The mean is subtracted before the PCA, as scikit-learn's PCA and cov do. The subspace "
        "passes through the origin, so take the SVD of X itself.",
        lambda inputs, rank: spec.P_k(inputs["X"] - inputs["X"].mean(axis=0), rank),
    ),
    _pca_mistake(
        "transposed-data",
        "Samples are read as columns, as in the paper. Here each row of X is a sample, so the "
        "subspace comes from the right singular vectors.",
        _of_columns,
    ),
    _pca_mistake(
        "weakest-directions",
        "P spans the smallest eigenvalues. eigh and eig sort them in ascending order.",
        _weakest,
    ),
)


def _regressed(form: str, inputs: Values) -> Values:
    """The right P, with a regression of another form."""
    X, U, X_next = inputs["X"], inputs["U"], inputs["X_next"]
    P = spec.P_k(X, int(inputs["rank"]))
    augmented, cross = spec.P_aug(P, U.shape[1]), X_next.T @ np.hstack([X, U])
    inverse = np.linalg.inv(spec.V_tilde(X, U))
    forms: dict[str, Callable[[], Array]] = {
        "shortcut": lambda: P @ cross @ augmented @ inverse @ augmented,
        "projected-afterwards": lambda: P @ cross @ inverse @ augmented,
        "never-projected": lambda: cross @ inverse,
        "targets-kept": lambda: cross @ spec.V_dagger(X, U, P),
        "ridge-half": lambda: spec.M_k(X, U, X_next, P, 0.5),
        "ridge-on-means": lambda: spec.M_k(X, U, X_next, P, len(X)),
    }
    return {"P": P, "M": forms[form]()}


def _with_intercept(centred_pca: bool, inputs: Values) -> Values:
    X, U, X_next = (inputs[name] - inputs[name].mean(axis=0) for name in ("X", "U", "X_next"))
    P = spec.P_k(X if centred_pca else inputs["X"], int(inputs["rank"]))
    return {"M": spec.M_k(X, U, X_next, P)} | ({} if centred_pca else {"P": P})


ESTIMATE = (
    *SUBSPACE,
    _pca_mistake(
        "pca-of-next-states",
        "The PCA sees X_next. It is the PCA of X alone.",
        lambda inputs, rank: spec.P_k(inputs["X_next"], rank),
        lambda inputs, rank: spec.P_k(np.vstack([inputs["X"], inputs["X_next"]]), rank),
    ),
    Mistake(
        "proposition-3-shortcut",
        "pinv(V) is replaced by Pa inv(Z'Z + I) Pa, as the paper's Proposition 3 says. That is "
        "false unless Pa commutes with Z'Z. Use La inv(La' (Z'Z + I) La) La', La = diag(L, I).",
        (partial(_regressed, "shortcut"),),
    ),
    Mistake(
        "ridge-half",
        "The ridge weight is 1/2, as in the objective of eq. 12. The estimate of eq. 14-15, and "
        "every proof, has weight 1.",
        (partial(_regressed, "ridge-half"),),
    ),
    Mistake(
        "fitted-intercept",
        "The regression fits an intercept, as scikit-learn's Ridge does by default, and so sees "
        "centred data. The model has none: pass fit_intercept=False.",
        (partial(_with_intercept, False), partial(_with_intercept, True)),
    ),
    Mistake(
        "ridge-on-means",
        "The ridge is added to averaged moments, which multiplies it by the number of samples.",
        (partial(_regressed, "ridge-on-means"),),
    ),
    Mistake(
        "regression-before-projection",
        "The regression runs on the full states. Project the data first, then regress.",
        (partial(_regressed, "projected-afterwards"), partial(_regressed, "never-projected")),
    ),
    Mistake(
        "targets-not-projected",
        "X_next is not projected, so M leaves the subspace. Multiply by P on the left.",
        (partial(_regressed, "targets-kept"),),
    ),
)


# --------------------------------------------------------------------------------------------------
# Known mistakes in the radii and in the test of membership.


BETA_ROOT = (
    "beta is mixed up with its square root or its square. beta bounds the squared norm: "
    "||(M - M_k) V^(1/2)||^2 <= beta."
)
FROBENIUS = (
    "A Frobenius norm stands where the spectral norm belongs. It is the default of "
    "numpy.linalg.norm on a matrix: pass ord=2."
)


def _doubled_noise_term(inputs: Values) -> Values:
    answer = solve_radii(inputs)
    return answer | {"beta": answer["beta"] + noise_term(inputs)}


RADII = (
    Mistake(
        "beta-root",
        BETA_ROOT,
        tuple(_misreported(solve_radii, beta=edit) for edit in (np.sqrt, np.square)),
    ),
    Mistake(
        "lemma-10-factor",
        "G' has the factor 2 of Lemma 10. This operation is Appendix A.1 as printed, without it.",
        (_doubled_noise_term,),
    ),
    Mistake(
        "episode-index",
        "The episode is off by one. It is the paper's k, which counts from 1.",
        (
            _misread(solve_radii, episode=lambda k: k - 1),
            _misread(solve_radii, episode=lambda k: k + 1),
        ),
    ),
)


def _inside(
    inputs: Values,
    *,
    frobenius: tuple[int, ...] = (),
    V_power: float = 0.5,
    ignored: int | None = None,
) -> Values:
    """The test with one thing changed. The constraints are numbered C1, C2, C* from 0."""
    model, error = inputs["M"], inputs["M"] - inputs["M_k"]
    augmented = spec.P_aug(inputs["P"], model.shape[1] - len(model))
    matrices = (error - error @ augmented, error @ symmetric_power(inputs["V"], V_power), model)
    radii = (float(inputs["G"]), math.sqrt(inputs["beta"]), float(inputs["C"]))
    return values_of(
        inside=all(
            (np.linalg.norm(matrix) if number in frobenius else spectral_norm(matrix)) <= radius
            for number, (matrix, radius) in enumerate(zip(matrices, radii, strict=True))
            if number != ignored
        )
    )


_PLACES = ((0, 1, 2), (0, 1), (0,), (1,), (2,), (0, 2), (1, 2))

MEMBERSHIP = (
    Mistake(
        "beta-root", BETA_ROOT, tuple(_misread(_inside, beta=edit) for edit in (np.square, np.sqrt))
    ),
    Mistake("frobenius-norm", FROBENIUS, tuple(partial(_inside, frobenius=at) for at in _PLACES)),
    Mistake("gram-not-rooted", "V stands where V^(1/2) belongs.", (partial(_inside, V_power=1.0),)),
    Mistake("c1-ignored", "The constraint C1 is not tested.", (partial(_inside, ignored=0),)),
    Mistake("norm-bound-ignored", "The ball C* is not tested.", (partial(_inside, ignored=2),)),
)


# --------------------------------------------------------------------------------------------------
# Known mistakes in the optimistic step and in the agent.
#
# Two searches never return the same model, so most are recognised by where the model stops: an
# optimistic model lies on the edge of the set that the search believes in.


NO_OPTIMISM = "certainty-equivalence"
_ON_THE_EDGE, _WELL_INSIDE = 0.01, 0.8


def _stays(inputs: Values, answer: Values, round_off: float) -> bool:
    return close(answer["M"], inputs["M_k"], round_off)


def _squares(inputs: Values, answer: Values) -> Array:
    """The squared singular values of (M - M_k) V^(1/2), in ascending order."""
    error = answer["M"] - inputs["M_k"]
    return np.asarray(np.linalg.eigvalsh(error @ inputs["V"] @ error.T))


def _stops_at_wrong_beta(evidence: Sequence[Pair], round_off: float) -> bool:
    used = np.array([_squares(*pair)[-1] for pair in evidence])
    betas = np.array([inputs["beta"] for inputs, _ in evidence])
    follows = any(np.allclose(used, betas**power, _ON_THE_EDGE, 0) for power in (0.5, 2))
    return follows and len(set(betas)) > 1


def _stops_at_frobenius_edge(evidence: Sequence[Pair], round_off: float) -> bool:
    """A move of rank one has equal norms, so some move must stop well inside the true edge."""
    shares = [_squares(inputs, answer) / inputs["beta"] for inputs, answer in evidence]
    on_edge = all(abs(each.sum() - 1) < _ON_THE_EDGE for each in shares)
    return on_edge and any(each[-1] < _WELL_INSIDE for each in shares)


STEP = (
    Mistake(
        NO_OPTIMISM,
        "The model is the estimate M_k itself, so there is no optimism.",
        (lambda inputs: {"M": inputs["M_k"]},),
        always(_stays),
    ),
    Mistake(
        "beta-root",
        BETA_ROOT,
        (_misread(solve_step, beta=np.square),),
        _stops_at_wrong_beta,
    ),
    Mistake("frobenius-norm", FROBENIUS, (), _stops_at_frobenius_edge),
)


def _in_agent(mistake: Mistake) -> Mistake:
    def trait(evidence: Sequence[Pair], round_off: float) -> bool:
        steps = [(step_inputs(inputs), answer) for inputs, answer in evidence]
        return bool(mistake.trait and mistake.trait(steps, round_off))

    variants = tuple(partial(solve_agent, search=variant) for variant in mistake.variants)
    return replace(mistake, variants=variants, trait=trait)


def _gains_are_negated(inputs: Values, answer: Values, round_off: float) -> bool:
    return _last_gain_is_negated(system_of(answer["M"], inputs), answer, round_off)


def _gains_of_estimate(inputs: Values) -> Values:
    centre = system_of(step_inputs(inputs)["M_k"], inputs)
    return solve_agent(inputs) | {"K": solve_riccati(centre)["K"]}


def _plays_estimate(inputs: Values, answer: Values, round_off: float) -> bool:
    moved = not _stays(step_inputs(inputs), answer, round_off)
    return moved and close(answer["K"], _gains_of_estimate(inputs)["K"], round_off)


AGENT = (
    *map(_in_agent, STEP),
    Mistake(
        "gain-sign", SIGN, (_misreported(solve_agent, K=np.negative),), always(_gains_are_negated)
    ),
    Mistake(
        "gains-of-estimate",
        "The optimistic model is found, but the gains are those of M_k.",
        (_gains_of_estimate,),
        always(_plays_estimate),
    ),
)


# --------------------------------------------------------------------------------------------------
# The known mistakes of each operation.


MISTAKES = {
    "riccati": RICCATI,
    "optimal_cost": OPTIMAL_COST,
    "subspace": SUBSPACE,
    "estimate": ESTIMATE,
    "radii": RADII,
    "membership": MEMBERSHIP,
    "optimistic_step": STEP,
    "agent": AGENT,
}


def recognise(
    operation: Operation, evidence: Sequence[Pair], standard: Standard
) -> tuple[Mistake, ...]:
    """The mistakes that explain all of the evidence, if at least two of its answers are wrong."""
    wrong = (pair for pair in evidence if operation.assess(*pair, standard).departure)
    if len(list(islice(wrong, 2))) < 2:
        return ()
    known = MISTAKES[operation.name]
    return tuple(each for each in known if each.explains(operation, evidence, standard.round_off))
