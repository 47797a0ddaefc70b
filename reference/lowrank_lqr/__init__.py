"""Episodic linear quadratic regulators with low-rank transitions (Wang and Yang).

Rows are samples, steps count from 0, and the control is u = K x. The names below, `spec` and
`envs` are the public interface; other modules may change between releases.
"""

from lowrank_lqr import envs, spec
from lowrank_lqr.algorithm.agent import Agent, Decision
from lowrank_lqr.algorithm.baselines import (
    CertaintyEquivalence,
    OptimalController,
    ThompsonSampling,
)
from lowrank_lqr.algorithm.confidence import ConfidenceSet, Membership
from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.estimate import Estimate, estimate
from lowrank_lqr.algorithm.learner import Learner, Settings
from lowrank_lqr.algorithm.model import Model, Policy
from lowrank_lqr.algorithm.ofu import FullOFU, LowRankOFU
from lowrank_lqr.algorithm.optimism.bound import Status
from lowrank_lqr.algorithm.optimism.step import OptimisticStep, optimistic_step
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.algorithm.riccati import Plan, solve_lqr, solve_model
from lowrank_lqr.app.learner_file import load_learner, save_learner
from lowrank_lqr.app.report.pixel_report import write_pixel_report
from lowrank_lqr.app.runs.learn import LearnedController, learn_controller
from lowrank_lqr.app.runs.pixels import learn_from_pixels
from lowrank_lqr.envs.episode import Episode, play_episode
from lowrank_lqr.errors import InputError, NumericalError, PrecisionWarning, TooLargeError
from lowrank_lqr.extensions.auto.learner import Auto
from lowrank_lqr.extensions.auto.self_tuning import SelfTuning
from lowrank_lqr.extensions.guarded import GuardedCE, GuardedOFU
from lowrank_lqr.extensions.pixels.result import PixelResult, load_pixel_result
from lowrank_lqr.extensions.regret_certificate.certificate import RegretCertificate
from lowrank_lqr.extensions.sysid import FittedModel, fit_model, load_model
from lowrank_lqr.io.logs import Log, read_log

__all__ = [
    "Agent",
    "Auto",
    "CertaintyEquivalence",
    "ConfidenceSet",
    "Constants",
    "Cost",
    "Decision",
    "Episode",
    "Estimate",
    "FittedModel",
    "FullOFU",
    "GuardedCE",
    "GuardedOFU",
    "InputError",
    "LearnedController",
    "Learner",
    "Log",
    "LowRankOFU",
    "Membership",
    "Model",
    "NumericalError",
    "OptimalController",
    "OptimisticStep",
    "PixelResult",
    "Plan",
    "Policy",
    "PrecisionWarning",
    "RegretCertificate",
    "SelfTuning",
    "Settings",
    "Status",
    "ThompsonSampling",
    "TooLargeError",
    "envs",
    "estimate",
    "fit_model",
    "learn_controller",
    "learn_from_pixels",
    "load_learner",
    "load_model",
    "load_pixel_result",
    "optimistic_step",
    "play_episode",
    "read_log",
    "save_learner",
    "solve_lqr",
    "solve_model",
    "spec",
    "write_pixel_report",
]
