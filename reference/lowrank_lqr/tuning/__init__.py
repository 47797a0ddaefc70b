"""Units, ridge and rank, chosen from the data."""

from lowrank_lqr.tuning.choice import Candidate, Choice, choose

__all__ = ["Candidate", "Choice", "choose"]
