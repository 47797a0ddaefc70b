"""Every numbered statement of the paper as a function. docs/paper/claims.md maps them.

Each returns a `Check`. A statement that the paper gives in O(·) form is the explicit inequality of
its proof. Any other that fails or is vacuous as printed has a second function, which ends in
`_corrected`. One that may fail with some probability judges one draw, and `frequency` tests many.

`repair_n` and `bound_n` are our own lemmas, which docs/extensions/ states and proves.
"""

from lowrank_lqr_checks.claims.check import Check, Verdict, frequency
from lowrank_lqr_checks.claims.known_run import KnownRun
from lowrank_lqr_checks.claims.ours.certificate import (
    bound_1,
    bound_2,
    bound_3,
    bound_4,
    bound_5,
    bound_6,
    bound_7,
)
from lowrank_lqr_checks.claims.ours.theorem import (
    repair_1,
    repair_2,
    repair_3,
    repair_4,
    repair_5,
    repair_6,
    repair_7,
    repair_8,
    repair_9,
    repair_10,
    repair_11,
    repair_12,
    repair_13,
    repair_14,
    repair_15,
)
from lowrank_lqr_checks.claims.paper.assumptions import (
    assumption_1,
    assumption_2,
    assumption_3,
    assumption_4,
    definition_1,
    proposition_5,
)
from lowrank_lqr_checks.claims.paper.concentration import (
    lemma_6,
    lemma_7,
    lemma_8,
    lemma_9,
    lemma_9_corrected,
    lemma_10,
    lemma_10_corrected,
)
from lowrank_lqr_checks.claims.paper.confidence import (
    lemma_3,
    lemma_3_corrected,
    membership,
    proposition_1,
    proposition_8,
    proposition_8_corrected,
)
from lowrank_lqr_checks.claims.paper.control import (
    lemma_1,
    proposition_6,
    proposition_6_corrected,
    proposition_7,
    proposition_7_corrected,
)
from lowrank_lqr_checks.claims.paper.gram import (
    proposition_3,
    proposition_3_corrected,
    proposition_4,
)
from lowrank_lqr_checks.claims.paper.regret import (
    lemma_4,
    lemma_5,
    lemma_11,
    lemma_12,
    lemma_13,
    proposition_2,
    theorem_1,
)
from lowrank_lqr_checks.claims.paper.subspace import lemma_2, lemma_2_corrected, theorem_2

__all__ = [
    "Check",
    "KnownRun",
    "Verdict",
    "assumption_1",
    "assumption_2",
    "assumption_3",
    "assumption_4",
    "bound_1",
    "bound_2",
    "bound_3",
    "bound_4",
    "bound_5",
    "bound_6",
    "bound_7",
    "definition_1",
    "frequency",
    "lemma_1",
    "lemma_2",
    "lemma_2_corrected",
    "lemma_3",
    "lemma_3_corrected",
    "lemma_4",
    "lemma_5",
    "lemma_6",
    "lemma_7",
    "lemma_8",
    "lemma_9",
    "lemma_9_corrected",
    "lemma_10",
    "lemma_10_corrected",
    "lemma_11",
    "lemma_12",
    "lemma_13",
    "membership",
    "proposition_1",
    "proposition_2",
    "proposition_3",
    "proposition_3_corrected",
    "proposition_4",
    "proposition_5",
    "proposition_6",
    "proposition_6_corrected",
    "proposition_7",
    "proposition_7_corrected",
    "proposition_8",
    "proposition_8_corrected",
    "repair_1",
    "repair_2",
    "repair_3",
    "repair_4",
    "repair_5",
    "repair_6",
    "repair_7",
    "repair_8",
    "repair_9",
    "repair_10",
    "repair_11",
    "repair_12",
    "repair_13",
    "repair_14",
    "repair_15",
    "theorem_1",
    "theorem_2",
]
