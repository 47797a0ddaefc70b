"""The statements, and what we find of each. docs/errata.md has the arguments."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum

from lowrank_lqr_checks.claims.suite import algebra, feedback, learning, premises, tails, warmups
from lowrank_lqr_checks.claims.suite.evidence import Bench, Evidence


class Status(StrEnum):
    """The standing of a statement. Only a false one counts as refuted."""

    PREMISE = "premise"
    PROVED = "proved"
    MISPRINT = "misprint"
    GAP = "proof has a gap"
    FALSE = "false"


@dataclass(frozen=True)
class Statement:
    """`finding` says what is wrong, `corrected` what is true, `effect` what Theorem 1 suffers.

    `testable` is False if no run can test the printed form, because it hides a constant or needs
    millions of episodes.
    """

    gather: Callable[[Bench], Iterable[Evidence]]
    subject: str
    status: Status = Status.PROVED
    finding: str | None = None
    corrected: str | None = None
    effect: str | None = None
    testable: bool = True

    @property
    def name(self) -> str:
        """The name of its function in `claims`."""
        return self.gather.__name__

    @property
    def id(self) -> str:
        """Such as `lemma-9`."""
        return self.name.replace("_", "-")


_UNBOUNDED = "the rate needs bounded states and Ψ (Propositions 6 and 7), which are not proved"
_CONDITIONAL = "the rate holds only if states and Ψ stay bounded"
_REBUILT = "β must be rebuilt, as the radii `sound` do"

_STATEMENTS = (
    Statement(premises.definition_1, "rank-m controllability", Status.PREMISE),
    Statement(premises.assumption_1, "stability and bounds", Status.PREMISE),
    Statement(premises.assumption_2, "low rank", Status.PREMISE),
    Statement(premises.assumption_3, "isotropic noise", Status.PREMISE),
    Statement(premises.assumption_4, "exciting starts", Status.PREMISE),
    Statement(
        learning.theorem_1, "regret of order √K", Status.GAP,
        "the proof rests on false statements; with ‖M*‖ > 1 the rate in H is false",
        "the sum of the explicit bounds", "the rate is open", testable=False,
    ),
    Statement(algebra.theorem_2, "Davis-Kahan"),
    Statement(algebra.proposition_1, "the set is compact"),
    Statement(
        learning.proposition_2, "regret decomposition", Status.GAP,
        "the decomposition is exact, but O(H√K) uses Proposition 7 before it applies",
        "an exact identity", _CONDITIONAL, testable=False,
    ),
    Statement(
        algebra.proposition_3, "V† = P Ṽ⁻¹ P", Status.FALSE,
        "the first equality needs P^aug to commute with Ṽ",
        "V† = L(LᵀṼL)⁻¹Lᵀ ⪯ P Ṽ⁻¹ P", "Lemma 12 loses its proof",
    ),
    Statement(algebra.proposition_4, "V† through a basis"),
    Statement(premises.proposition_5, "M* = P* M* P*^aug"),
    Statement(
        feedback.proposition_6, "Ψ and K are bounded", Status.FALSE,
        "on the appendix's C*, no bound is free of H; on the main text's, one is",
        "bounds with H, or with r", "a higher power of H, unless C* is the main text's",
    ),
    Statement(
        feedback.proposition_7, "states are bounded", Status.FALSE,
        "K'_min does not exist, because β ≥ 1",
        "bounded if the gains are close", _CONDITIONAL,
    ),
    Statement(
        algebra.proposition_8, "the error in C2", Status.FALSE,
        "the proof adds squares where the triangle inequality adds norms",
        "add the norms, then square", "a factor of at most 3 in β",
    ),
    Statement(feedback.lemma_1, "Ψ_h ⪰ 0"),
    Statement(
        warmups.lemma_2, "the subspace error", Status.FALSE,
        "k > K_min does not make G positive",
        "ζ / (Nλ₋ - ζ) once Nλ₋ > 2ζ", "none on the rate",
    ),
    Statement(
        warmups.lemma_3, "M* stays in the set", Status.FALSE,
        "β ignores the number of inputs, and G can be negative",
        "the radii `sound`", "the event E is not shown for the printed radii", testable=False,
    ),
    Statement(
        learning.lemma_4, "the martingale terms", Status.GAP,
        f"conditioning on E breaks the martingales, and {_UNBOUNDED}",
        "a self-normalised bound", _CONDITIONAL, testable=False,
    ),
    Statement(
        learning.lemma_5, "the model-error term", Status.GAP,
        "it inherits the gaps of Lemmas 11 and 12",
        "Lemmas 11 and 12, explicit", "the rate is open", testable=False,
    ),
    Statement(
        tails.lemma_6, "matrix Chernoff", Status.MISPRINT,
        "the factor d should be the matrices' dimension p", "p for d", "none",
    ),
    Statement(tails.lemma_7, "matrix Azuma"),
    Statement(
        tails.lemma_8, "a supermartingale", Status.MISPRINT,
        "the quoted hypotheses lose an exponential and that Y_t is known before η_t; "
        "letter by letter it is false",
        "the standard hypotheses", "none",
    ),
    Statement(
        tails.lemma_9, "self-normalised, low rank", Status.FALSE,
        "P may depend on the noise, as the algorithm's does",
        "det Ṽ for det* V, or a fixed P", _REBUILT,
    ),
    Statement(
        warmups.lemma_10, "the noise in C2", Status.FALSE,
        "V_k has rank m + d_u and not m, and the proof uses Lemma 9",
        "2 C_w² log(sqrt(det Ṽ) / δ)", _REBUILT,
    ),
    Statement(
        learning.lemma_11, "Σ Δ'' through Γ", Status.GAP,
        f"the proof drops a term without Γ, and {_UNBOUNDED}",
        "an explicit inequality", _CONDITIONAL, testable=False,
    ),
    Statement(
        algebra.lemma_12, "Γ² is logarithmic", Status.GAP,
        "the proof uses Proposition 3",
        "an extra factor a²", "Γ may gain a factor of order H/λ₋, but no power of d",
        testable=False,
    ),
    Statement(
        algebra.lemma_13, "the elliptical potential", Status.GAP,
        "the rate needs ‖z‖ ≤ C in every episode, which Assumption 1 does not give",
        "an explicit inequality", _CONDITIONAL, testable=False,
    ),
)  # fmt: skip

CATALOG = {statement.id: statement for statement in _STATEMENTS}
