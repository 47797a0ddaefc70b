"""One good call of every public callable. `test_arguments.py` spoils each argument in turn.

A row names the callable and gives some arguments. A parameter that it leaves out keeps its
default, or else takes the value of its name in `COMMON`.
"""

import inspect
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from hypothesis import Phase, find, settings

import lowrank_lqr as lq
from lowrank_lqr_checks import claims, conformance, rigorous, strategies
from support.paths import SAMPLES

NAMESPACES = (lq, lq.envs, claims, strategies, conformance, rigorous)

# Results, protocols and errors. They are plain records, whose constructors check nothing.
RESULTS = {
    *("Agent", "Decision", "Episode", "Estimate", "FittedModel", "LearnedController", "Learner"),
    *("Log", "Membership", "Model", "OptimisticStep", "Plan", "Policy", "Status"),
    "PixelResult",
    *("InputError", "NumericalError", "PrecisionWarning", "TooLargeError"),
    *("Check", "Verdict", "Proof", "Report", "SymmetricPair", "System", "Trajectories"),
}

ENV = lq.envs.LowRankLinear(dim=3, rank=2, inputs=1, horizon=3)
COST, (A, B) = ENV.cost, lq.spec.split(ENV.model.dense())
SETTINGS = lq.Settings(dim=3, inputs=1, rank=2, warmup=2)
LEARNER = lq.LowRankOFU(COST, SETTINGS)
EPISODES = [lq.play_episode(ENV, LEARNER, seed) for seed in range(4)]
RUN = claims.KnownRun.from_episodes(ENV, ENV.constants, EPISODES)
X, X_NEXT = RUN.states[:, :-1].reshape(-1, 3), RUN.states[:, 1:].reshape(-1, 3)
REGION, PLAN = LEARNER.confidence_set(), lq.solve_lqr(A, B, COST)
FITTED = lq.load_model(SAMPLES / "model-v1.npz")
EPISODE = {"states": RUN.states[0], "controls": RUN.controls[0]}
BOUNDED = replace(SETTINGS, constants=ENV.constants)
STEP = lq.optimistic_step(REGION, COST, X[0], method="dual")
LOGGED = np.zeros((2, FITTED.model.dim)), np.zeros((1, FITTED.model.inputs))
DISC, HELD = lq.envs.DiscOnHill(), lq.load_pixel_result(SAMPLES / "pixel-controller-v1.npz")
MINE = {"riccati": lq.spec.riccati}

COMMON = {
    **{"A": A, "B": B, "Q": 1.0, "R": 1.0, "cost": COST, "horizon": 3, "settings": SETTINGS},
    **{"X": X, "U": RUN.controls.reshape(-1, 1), "X_next": X_NEXT, "x1": X[0], "state": X[0]},
    **{"dim": 3, "inputs": 1, "rank": 2, "step": 0, "region": REGION, "path": Path("new.npz")},
    **{"model": ENV.model, "plant": ENV.model, "env": ENV, "constants": ENV.constants},
    **{"run": RUN, "states": RUN.states, "controls": RUN.controls, "starts": RUN.states[:, 0]},
    **{"delta": 0.25, "noise_bound": 0.125, "noise_variance": 0.25, "start_eigenvalue": 0.5},
    **{"Y": X, "eta": X[:, 0], "P": np.eye(3), "implementation": MINE},
}


@dataclass
class Row:
    function: object
    arguments: dict

    @property
    def parameters(self):
        return inspect.signature(self.function).parameters

    def good(self, name):
        default = self.parameters[name].default
        if name in self.arguments:
            return self.arguments[name]
        return COMMON[name] if default is inspect.Parameter.empty else default

    def call(self, **changes):
        result = self.function(**{name: self.good(name) for name in self.parameters} | changes)
        if self.function.__module__.startswith(strategies.__name__):
            result = find(result, lambda drawn: True, settings=settings(phases=[Phase.generate]))
        if isinstance(result, conformance.Command):
            assert result.words
        return result


def row(function, **arguments):
    return Row(function, arguments)


def started(env):
    env.reset(seed=0)
    return env


def agent_rows(agent):
    name = type(agent).__name__
    return {f"{name}.plan": row(agent.plan), f"{name}.observe": row(agent.observe, **EPISODE)}


def certificate():
    made = lq.RegretCertificate(COST, BOUNDED)
    made.observe(EPISODES[0].decision, **EPISODE)
    return made


LONG = {"dim": 3, "rank": 2, "inputs": 1, "horizon": 100}
ROWS = {
    "Cost": row(lq.Cost),
    "Cost.per_step": row(lq.Cost.per_step, Qs=[1, 2], Rs=[1]),
    "Cost.dense": row(COST.dense),
    "Cost.realized": row(COST.realized, **EPISODE),
    "Model.from_matrices": row(lq.Model.from_matrices, basis=np.eye(3)),
    "Model.predict": row(ENV.model.predict, states=X[0], controls=B[0]),
    "solve_lqr": row(lq.solve_lqr),
    "solve_model": row(lq.solve_model),
    "Plan.expected_cost": row(PLAN.expected_cost),
    "Policy.act": row(PLAN.policy.act),
    "estimate": row(lq.estimate),
    "ConfidenceSet": row(lq.ConfidenceSet, estimate=REGION.estimate, beta=1.0, subspace_radius=0.5),
    "ConfidenceSet.contains": row(REGION.contains, M=ENV.model, closed_loop=(COST, 0.5)),
    "optimistic_step": row(lq.optimistic_step, method="random", draws=2),
    "Settings": row(lq.Settings, episodes=4),
    "Constants": row(lq.Constants),
    "LowRankOFU": row(lq.LowRankOFU),
    "FullOFU": row(lq.FullOFU),
    "CertaintyEquivalence": row(lq.CertaintyEquivalence),
    "ThompsonSampling": row(lq.ThompsonSampling),
    "OptimalController": row(lq.OptimalController),
    "SelfTuning": row(lq.SelfTuning),
    "Auto": row(lq.Auto),
    "GuardedOFU": row(lq.GuardedOFU, settings=BOUNDED),
    "GuardedCE": row(lq.GuardedCE, settings=BOUNDED),
    **agent_rows(lq.LowRankOFU(COST, SETTINGS)),
    **agent_rows(lq.Auto(COST, SETTINGS)),
    **agent_rows(lq.GuardedOFU(COST, BOUNDED)),
    **agent_rows(lq.GuardedCE(COST, BOUNDED)),
    **agent_rows(lq.SelfTuning(COST, SETTINGS)),
    "SelfTuning.state_limit": row(lq.SelfTuning(COST, SETTINGS).state_limit),
    "Decision.act": row(EPISODES[-1].decision.act),
    "RegretCertificate": row(lq.RegretCertificate, settings=BOUNDED),
    "RegretCertificate.observe": row(certificate().observe, decision=PLAN.policy, **EPISODE),
    "RegretCertificate.bounds": row(certificate().bounds),
    "play_episode": row(lq.play_episode, agent=lq.OptimalController(COST, ENV.model), seed=0),
    "save_learner": row(lq.save_learner, learner=LEARNER, overwrite=True),
    "load_learner": row(lq.load_learner, path=SAMPLES / "learner-v1.npz"),
    "learn_controller": row(
        lq.learn_controller, system=(-A, B), dt=0.5, episodes=5, exploration=1.0, noise_std=0.125
    ),
    "read_log": row(lq.read_log, path=SAMPLES / "log.csv"),
    "fit_model": row(lq.fit_model, log=list(zip(RUN.states, RUN.controls, strict=True)), rank=2),
    "load_model": row(lq.load_model, path=SAMPLES / "model-v1.npz"),
    "FittedModel.save": row(FITTED.save, overwrite=True),
    "FittedModel.to_mat": row(FITTED.to_mat, overwrite=True),
    "FittedModel.to_statespace": row(FITTED.to_statespace, dt=0.5),
    "FittedModel.forecast": row(
        FITTED.forecast, outputs=LOGGED[0], controls=LOGGED[1], future=LOGGED[1]
    ),
    "FittedModel.controller()": row(
        FITTED.controller().__call__, measurement=LOGGED[0][0], applied=LOGGED[1][0]
    ),
    "FittedModel.tracker": row(FITTED.tracker, limits=(-1.0, 1.0)),
    "FittedModel.tracker()": row(
        FITTED.tracker().__call__,
        measurement=LOGGED[0][0],
        setpoint=LOGGED[0][1],
        applied=LOGGED[1][0],
    ),
    "learn_from_pixels": row(
        lq.learn_from_pixels, env=DISC, goal=DISC.goal, horizon=5, episodes=1, trial_steps=20
    ),
    "load_pixel_result": row(lq.load_pixel_result, path=SAMPLES / "pixel-controller-v1.npz"),
    "write_pixel_report": row(lq.write_pixel_report, result=HELD, overwrite=True),
    "PixelResult.save": row(HELD.save, overwrite=True),
    "PixelResult.controller()": row(
        HELD.controller().__call__, observation=np.full((48, 64, 3), 200.0)
    ),
    "CartPoleFrames": row(lq.envs.CartPoleFrames),
    "CartPoleFrames.reset": row(lq.envs.CartPoleFrames().reset, seed=0),
    "CartPoleFrames.step": row(started(lq.envs.CartPoleFrames()).step, action=1),
    "DiscOnHill": row(lq.envs.DiscOnHill),
    "DiscOnHill.reset": row(DISC.reset, seed=0),
    "DiscOnHill.step": row(DISC.step, action=B[0]),
    "LowRankLinear": row(lq.envs.LowRankLinear, noise_std=0.125),
    "LowRankLinear.reset": row(lq.envs.LowRankLinear().reset, seed=0),
    "LowRankLinear.step": row(started(lq.envs.LowRankLinear(**LONG)).step, action=B[0]),
    "PixelCartPole": row(lq.envs.PixelCartPole, columns=2),
    "PixelCartPole.reset": row(lq.envs.PixelCartPole(2).reset, seed=0),
    "PixelCartPole.step": row(started(lq.envs.PixelCartPole(2)).step, action=B[0]),
    "PixelCartPole.cost": row(lq.envs.PixelCartPole(2).cost),
    # The paper's statements.
    "KnownRun": row(claims.KnownRun),
    "KnownRun.from_episodes": row(claims.KnownRun.from_episodes, episodes=EPISODES),
    "frequency": row(claims.frequency, checks=[claims.lemma_1(A, B, COST)], allowed=0.5),
    "assumption_3": row(claims.assumption_3, noise=X),
    "lemma_6": row(claims.lemma_6, terms=np.eye(2)[None, None], predicted=np.eye(2)[None], mu=1.0),
    "lemma_7": row(
        claims.lemma_7, differences=np.eye(2)[None, None], bounds=np.eye(2)[None], t=1.0
    ),
    "lemma_8": row(
        claims.lemma_8,
        Y=np.ones((2, 1, 3)),
        eta=[[-1], [1]],
        probabilities=[0.5, 0.5],
        direction=X[0],
    ),
    "proposition_6": row(claims.proposition_6, bound=9.0),
    "proposition_7_corrected": row(
        claims.proposition_7_corrected, gains=PLAN.gains, states=RUN.states[0]
    ),
    "theorem_2": row(claims.theorem_2, S=np.diag([3.0, 2, 1]), W=np.eye(3) / 8),
    **{
        name: row(getattr(claims, name))
        for name in (
            *("assumption_1", "assumption_2", "assumption_4", "definition_1", "membership"),
            *(f"lemma_{number}" for number in (1, 2, 3, 4, 5, 9, 10, 11, 12, 13)),
            *(f"lemma_{number}_corrected" for number in (2, 3, 9, 10)),
            *(f"proposition_{number}" for number in (1, 2, 3, 4, 5, 7, 8)),
            *(f"proposition_{number}_corrected" for number in (3, 6, 8)),
            "theorem_1",
        )
    },
    "repair_2": row(claims.repair_2, x1=X[0] / 2, noise=X[:2] / 8),
    "repair_3": row(claims.repair_3, noise=X / 16),
    "repair_10": row(claims.repair_10, x1=X[0] / 2),
    "repair_11": row(claims.repair_11, shift=0.5),
    "bound_1": row(claims.bound_1, values=[-0.5, 0.5], probabilities=[0.5, 0.5], slope=1.0),
    **{f"repair_{n}": row(getattr(claims, f"repair_{n}")) for n in (1, 4, 5, 6, 7, 8, 9)},
    **{
        f"repair_{n}": row(getattr(claims, f"repair_{n}"), beta=0.25, subspace_radius=0.125)
        for n in range(12, 16)
    },
    **{f"bound_{n}": row(getattr(claims, f"bound_{n}")) for n in range(2, 8)},
    "costs": row(strategies.costs),
    "symmetric_pairs": row(strategies.symmetric_pairs),
    "systems": row(strategies.systems),
    "trajectories": row(strategies.trajectories),
    "prove_step": row(rigorous.prove_step, step=STEP),
    # Other implementations.
    "Command": row(conformance.Command, line="octave-cli serve.m"),
    "conform": row(conformance.conform, only=["riccati/scalar"]),
    "parametrize": row(conformance.parametrize),
    "check_case": row(
        conformance.check_case,
        check="riccati",
        inputs=dict(zip("ABQR", (A, B, *COST.dense(3, 1)), strict=True)),
    ),
}
