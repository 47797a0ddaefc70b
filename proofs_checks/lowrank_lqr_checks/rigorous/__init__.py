"""Prove an optimistic step again, in exact and ball arithmetic. See docs/evidence/rigorous.md.

It needs the extra `rigorous`, and shares no code with the optimiser that it checks.
"""

from lowrank_lqr_checks.rigorous.interface import prove_step
from lowrank_lqr_checks.rigorous.statement import Proof

__all__ = ["Proof", "prove_step"]
