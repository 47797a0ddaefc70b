"""Ours, not the paper's: proved learners, the regret certificate, auto, ARX models and pixels."""

from lowrank_lqr.extensions.auto.selection import Candidate, Choice, choose

__all__ = ["Candidate", "Choice", "choose"]
