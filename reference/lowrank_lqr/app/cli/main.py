"""The entry point of `lowrank-lqr`."""

from collections.abc import Sequence

from lowrank_lqr.app.cli.frame import dispatch

COMMANDS = {
    "run": "learn to control a synthetic system, Cart-Pole from its frames, or a plant file",
    "pixels": "learn to hold any gymnasium scene at a goal, from its frames alone",
    "fit": "fit a model and gains to logged episodes",
    "sweep": "run a grid of seeds, ranks, dimensions and agents",
    "reproduce": "reproduce the paper's figures and the studies in the docs",
    "bench": "measure speed and memory beside the alternatives",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    return dispatch("lowrank-lqr", "lowrank_lqr.app.cli", COMMANDS, argv)
