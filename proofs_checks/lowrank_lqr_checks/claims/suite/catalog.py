"""The statements, and what we find of each. docs/paper/errata.md has the arguments.

To add one, write a function that yields lines of evidence, from `search`, `cases`, `monte_carlo` or
`all_paths` in `evidence.py`, and list it here as a `Claim`. Its name gives the id. Put the ordinary
cases first, and a sharp one after them. Lines with the role `STEP` are separate bounds, told apart
by their checks' notes. If no case comes within a factor of 3 of a bound, say why with
`.loose(reason)` on a line, or the statement fails.
"""

from lowrank_lqr_checks import claims
from lowrank_lqr_checks.claims.suite import algebra, estimation, learning, ours
from lowrank_lqr_checks.claims.suite.evidence import Claim, Standing

_V_DAGGER = (
    "The V† identities, which some number as Propositions 6 and 7, are proposition-3 and "
    "proposition-4 here: lowrank-lqr-check claims v-dagger"
)
_UNBOUNDED = "the rate needs bounded states and Ψ (Propositions 6 and 7), which are not proved"
_CONDITIONAL = "the rate holds only if states and Ψ stay bounded"
_OPEN = "the printed rate is open; docs/extensions/theorem.md proves √K for a repaired algorithm"
_REBUILT = "β must be rebuilt, as the radii `sound` do"

PAPER = (
    Claim(
        algebra.definition_1, "rank-m controllability", Standing.PREMISE,
        has_bound=False, aliases=("controllability",),
    ),
    Claim(algebra.assumption_1, "stability and bounds", Standing.PREMISE),
    Claim(algebra.assumption_2, "low rank", Standing.PREMISE, has_bound=False),
    Claim(algebra.assumption_3, "isotropic noise", Standing.PREMISE),
    Claim(algebra.assumption_4, "exciting starts", Standing.PREMISE),
    Claim(
        learning.theorem_1, "the regret bound", Standing.ONE_READING,
        "with the main text's ‖M*‖ ≤ C the rate in H is false; with the appendix's ‖M*‖ ≤ 1 "
        "it is open, as the proof rests on false statements",
        "the sum of the explicit bounds", _OPEN, testable=False,
    ),
    Claim(algebra.theorem_2, "Davis-Kahan", aliases=("davis-kahan",)),
    Claim(algebra.proposition_1, "the set is compact", aliases=("membership",)),
    Claim(
        learning.proposition_2, "regret decomposition", Standing.GAP,
        "the decomposition is exact, but O(H√K) uses Proposition 7 before it applies",
        "an exact identity", _CONDITIONAL, testable=False, aliases=("regret-decomposition",),
    ),
    Claim(
        algebra.proposition_3, "the Gram matrix's pseudo-inverse", Standing.FALSE,
        "V† = P Ṽ⁻¹ P holds only if P commutes with Ṽ",
        "V† = L(LᵀṼL)⁻¹Lᵀ ⪯ P Ṽ⁻¹ P", "Lemma 12 loses its proof", aliases=("v-dagger",),
    ),
    Claim(algebra.proposition_4, "the pseudo-inverse in a basis", aliases=("v-dagger",)),
    Claim(algebra.proposition_5, "the true model has low rank"),
    Claim(
        algebra.proposition_6, "values and gains are bounded", Standing.ONE_READING,
        "on the appendix's C*, no bound is free of H; on the main text's, one is",
        "bounds with H, or with r", "a higher power of H, unless C* is the main text's",
        aliases=("psi-bounded",), see_also=_V_DAGGER,
    ),
    Claim(
        algebra.proposition_7, "states are bounded", Standing.VACUOUS,
        "it speaks of no episode: K'_min does not exist, because β ≥ 1",
        "bounded if the gains are close", _CONDITIONAL,
        aliases=("bounded-states",), see_also=_V_DAGGER,
    ),
    Claim(
        algebra.proposition_8, "the error in C2", Standing.FALSE,
        "the proof adds squares where the triangle inequality adds norms",
        "add the norms, then square", "a factor of at most 3 in β",
    ),
    Claim(algebra.lemma_1, "values are semi-definite", has_bound=False, aliases=("psi-psd",)),
    Claim(
        estimation.lemma_2, "the subspace error", Standing.FALSE,
        "k > K_min does not make G positive",
        "ζ / (Nλ₋ - ζ) once Nλ₋ > 2ζ", "none on the rate", aliases=("projection-error",),
    ),
    Claim(
        estimation.lemma_3, "the set holds the true model", Standing.EXTREME,
        "G is negative if d is astronomically large; at other sizes the proof has gaps",
        "the radii `sound`", "the event E is not shown for the printed radii", testable=False,
        aliases=("membership",),
    ),
    Claim(
        learning.lemma_4, "the martingale terms", Standing.GAP,
        f"conditioning on E breaks the martingales, and {_UNBOUNDED}",
        "a self-normalised bound", _CONDITIONAL, testable=False,
    ),
    Claim(
        learning.lemma_5, "the model-error term", Standing.GAP,
        "it inherits the gaps of Lemmas 11 and 12",
        "Lemmas 11 and 12, explicit", _OPEN, testable=False,
    ),
    Claim(
        estimation.lemma_6, "matrix Chernoff", Standing.MISPRINT,
        "the factor d should be the matrices' dimension p", "p for d", "none",
        aliases=("matrix-chernoff",),
    ),
    Claim(estimation.lemma_7, "matrix Azuma", aliases=("matrix-azuma",)),
    Claim(
        estimation.lemma_8, "a supermartingale", Standing.MISPRINT,
        "the quoted hypotheses lose an exponential and that Y_t is known before η_t; "
        "letter by letter it is false",
        "the standard hypotheses", "none",
    ),
    Claim(
        estimation.lemma_9, "self-normalised, low rank", Standing.FALSE,
        "P may depend on the noise, as the algorithm's does",
        "det Ṽ for det* V, or a fixed P", _REBUILT, aliases=("self-normalised", "self-normalized"),
    ),
    Claim(
        estimation.lemma_10, "the noise in C2", Standing.ONE_READING,
        "V_k has rank m + d_u and not m, so it fails unless C grows with d_u/m; "
        "the proof also uses Lemma 9",
        "2 C_w² log(sqrt(det Ṽ) / δ)", _REBUILT,
    ),
    Claim(
        learning.lemma_11, "model error by regressors", Standing.GAP,
        f"the proof drops a term without Γ, and {_UNBOUNDED}",
        "an explicit inequality", _CONDITIONAL, testable=False,
    ),
    Claim(
        algebra.lemma_12, "the sum of regressors", Standing.GAP,
        "the proof uses Proposition 3",
        "an extra factor a²", "Γ may gain a factor of order H/λ₋, but no power of d",
        testable=False,
    ),
    Claim(
        algebra.lemma_13, "the elliptical potential", Standing.ONE_READING,
        "the rate needs ‖z‖ ≤ C in every episode, which Assumption 1 does not give; "
        "with the main text's ‖M*‖ ≤ C the rate in H is false",
        "an explicit inequality", _CONDITIONAL, testable=False, aliases=("elliptical-potential",),
    ),
)  # fmt: skip

_REPAIRS = {
    ours.repair_1: "optimal loops are bounded",
    ours.repair_2: "the guard",
    ours.repair_3: "self-normalised, for vectors",
    ours.repair_4: "the subspace error",
    ours.repair_5: "M* is in the set",
    ours.repair_6: "members in the true subspace",
    ours.repair_7: "the estimated noise",
    ours.repair_8: "the elliptical potential",
    ours.repair_9: "exploration excites",
    ours.repair_10: "regret is quadratic",
    ours.repair_11: "the affinity of shifted noise",
    ours.on_sets(claims.repair_12): "the probe",
    ours.on_sets(claims.repair_13): "only controls stay unknown",
    ours.on_sets(claims.repair_14): "the gap of any member",
    ours.on_sets(claims.repair_15): "from the model to the plant",
}
_CERTIFICATE = {
    ours.bound_1: "spread noise is sub-Gaussian",
    ours.bound_2: "the error inside the subspace",
    ours.with_exact_radii(claims.bound_3): "a replay on the estimate",
    ours.with_exact_radii(claims.bound_4): "the controllable cost",
    ours.with_exact_radii(claims.bound_5): "the residual and the curvature",
    ours.with_exact_radii(claims.bound_6): "pooled residuals",
    ours.with_exact_radii(claims.bound_7): "when the guard cannot fire",
}
OURS = tuple(
    Claim(gather, subject, aliases=(alias,))
    for alias, lemmas in (("repairs", _REPAIRS), ("certificate", _CERTIFICATE))
    for gather, subject in lemmas.items()
)

CATALOG = {statement.id: statement for statement in (*PAPER, *OURS)}
