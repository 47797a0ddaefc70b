"""The study `exploration`: its runs, its even tuning, and its report of a miss."""

from collections import Counter

import numpy as np
import pytest

from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.research.studies import exploration
from lowrank_lqr.research.studies.exploration import play_for_regret
from lowrank_lqr.research.studies.lab import Lab
from lowrank_lqr.research.studies.regret import late_growth
from support.inline import as_result


@pytest.mark.parametrize("agent", ["auto", "lowrank-ofu", "thompson"])
def test_a_cell_has_the_regret_of_the_same_run(agent):
    options = {"task": "uav", "episodes": 4, "seed": 3, "agent": agent, "ridge": 0.1}
    expected = [log.regret for log in run(RunConfig(**options, warmup=1)).history]
    assert play_for_regret(**options)["regret"] == expected


def test_input_noise_is_certainty_equivalence_plus_noise():
    def regret(agent, **share):
        options = {"task": "hidden-gain", "episodes": 20, "seed": 0, "agent": agent}
        return play_for_regret(**options, **share)["regret"]

    assert regret("input-noise") == regret("certainty-equivalence")
    assert sum(regret("input-noise", noise_share=3.0)[3:]) > 10


@pytest.mark.parametrize("power", [0.5, 1.0])
def test_the_late_slope_ignores_the_early_cost(power):
    regret = np.diff(50 + np.arange(1, 1001) ** power, prepend=0)
    assert late_growth(np.outer([1, 3], regret)).mean == pytest.approx(power)


def test_the_baselines_are_tuned_alike_and_a_miss_is_reported(monkeypatch):
    seen = {}

    def answer(cell):
        options = seen[cell.key] = {"seed": 0, **cell.options}
        agent, episodes = options.get("agent"), np.arange(options["episodes"] + 1)
        size = {"auto": 2 if options.get("task") == "uav" else 1.2, "thompson": 1}.get(agent, 20)
        size *= 1 + abs(options.get("radius_scale", 1) - 1)
        power = 1 if agent == "certainty-equivalence" else 0.5
        return as_result({"regret": list(np.diff(size * episodes**power))})

    monkeypatch.setattr(exploration, "draw", lambda *views: None)
    found = exploration.conduct(Lab("full", lambda cells: list(map(answer, cells))))
    for task, measured in found.data["tasks"].items():
        assert measured["best"] == "Thompson sampling"
        assert measured["auto_over_best"].mean == pytest.approx(2 if task == "uav" else 1.2)
        trials = [each for each in seen.values() if each.get("task") == task]
        effort = Counter(each["agent"] for each in trials if each["seed"] >= 1000)
        assert list(effort.values()) == [5 * measured["design"].tuning_runs] * 4
        assert "auto" not in effort
    slopes = found.data["tasks"]["hidden-gain"]["slopes"]
    assert [slope[4000]["total"].mean for slope in slopes.values()] == pytest.approx([0.5, 1])
    assert sum("above the target" in line for line in found.lines) == 1
