"""The entry point of `lowrank-lqr-check`."""

from collections.abc import Sequence

from lowrank_lqr.app.cli.frame import dispatch

COMMANDS = {
    "claims": "check the paper's statements",
    "formal": "check the proofs in Coq, and that the Python computes what they are about",
    "conform": "check an implementation against the reference",
    "starter": "write a starter adapter for an implementation",
    "vectors": "export test vectors, or grade a file of answers",
    "audit": "replay a recorded run and name its first departure from the algorithm",
    "mutate": "measure the suite on the mutants of a correct implementation",
    "numerics": "check our own functions on hard problems against high precision",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    return dispatch("lowrank-lqr-check", "lowrank_lqr_checks.cli", COMMANDS, argv)
