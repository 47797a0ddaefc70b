"""A model and gains from logged episodes."""

from lowrank_lqr.fitting.fit import fit_model
from lowrank_lqr.fitting.fitted import FittedModel, load_model

__all__ = ["FittedModel", "fit_model", "load_model"]
