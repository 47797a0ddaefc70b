"""System identification: a model and gains from logged episodes."""

from lowrank_lqr.extensions.sysid.fit import fit_model
from lowrank_lqr.extensions.sysid.fitted import FittedModel, load_model

__all__ = ["FittedModel", "fit_model", "load_model"]
