"""Each study draws the right conclusion from cells whose answer is planted."""

from collections import Counter

import numpy as np
import pytest

from lowrank_lqr.research.studies import cartpole, figure1, figure2, synthetic, theorem1
from lowrank_lqr.research.studies.lab import Lab
from support.inline import as_result

WARMUP = 5


def conduct(study, answer, seen=None):
    def compute(cells):
        if seen is not None:
            seen.extend(cells)
        return [
            as_result(answer(cell.function.__name__, {"seed": 0, **cell.options})) for cell in cells
        ]

    return study.conduct(Lab("full", compute)).data


def phases(episodes):
    return ["warm-up"] * WARMUP + ["control"] * (episodes - WARMUP)


def planted_run(options, size):
    """Regret after the warm-up sums to `size`·√K."""
    episodes = options["episodes"]
    later = np.diff(size * np.sqrt(np.arange(WARMUP + 1, episodes + 1)), prepend=0)
    inside = [None] * WARMUP + [options["seed"] > 0] + [True] * (episodes - WARMUP - 1)
    return {
        "regret": [100] * WARMUP + list(later),
        "phases": phases(episodes),
        "truth_inside": inside,
    }


def test_synthetic():
    data = conduct(synthetic, lambda _, options: planted_run(options, 1 + (options["dim"] > 10)))
    root = np.sqrt(2000)
    assert data["ratios"]["without the warm-up"].mean == pytest.approx(2)
    assert data["ratios"]["with the warm-up"].mean == pytest.approx((500 + 2 * root) / (500 + root))
    assert data["dims"][10]["without the warm-up"]["slopes"]["200-2000"].mean == pytest.approx(0.5)
    assert data["dims"][10]["coverage"] == pytest.approx([1994 / 1995] + [1] * 9)


def test_theorem1_recovers_the_exponents_and_tunes_all_agents_alike():
    def answer(function, options):
        full = function == "summarize_full_ridge" or options.get("agent") == "full-ofu"
        penalty = 1 + abs(np.log10(options["ridge"]) + 1)
        return planted_run(options, options["rank"] ** 1.5 * options["dim"] ** full * penalty)

    seen = []
    for agents in conduct(theorem1, answer, seen)["agents"].values():
        for name, found in agents.items():
            slopes = {axis: slope.mean for axis, slope in found["slopes"].items()}
            assert slopes == pytest.approx({"K": 0.5, "m": 1.5, "d": int("full" in name)}, abs=1e-9)
            assert {tuned.best.ridge for tuned in found["tuning"].values()} == {0.1}
    trials = [cell for cell in seen if cell.options.get("seed", 0) >= 1000]
    names = ("agent", "dim", "rank", "noise_std")
    effort = Counter((cell.function, *map(cell.options.get, names)) for cell in trials)
    assert set(effort.values()) == {8}


def test_figure1_judges_the_claims_either_way():
    def answer(function, options):
        episodes, seed = options["episodes"], options["seed"]
        excess = {30: 1.0, 50: 3.0}.get(options.get("rank"), 2.0) * (1 + seed % 10 / 100)
        excess *= function == "learn_to_balance"
        costs = [50 + seed + excess] * episodes
        return {"costs": costs, "rewards": [50] * episodes, "phases": phases(episodes)}

    seen = []
    data = conduct(figure1, answer, seen)
    coarse = data["frames"][min(data["frames"])]
    verdicts = {claim: found["verdict"] for claim, found in coarse["claims"].items()}
    assert verdicts["m=30 has less regret than full-dimension OFU"] == "reproduced"
    assert verdicts["m=50 has less regret than full-dimension OFU"] == "contradicted"
    assert verdicts["m=30 has less lost reward than m=50"] == "no difference"
    assert coarse["runs"]["m=50"].regret[:, -1] == pytest.approx(3 + 0.03 * np.arange(5))
    assert {len(tuned.scores) for tuned in data["tuning"].values()} == {5}


def test_cartpole_reads_episodes_11_to_20():
    def answer(function, options):
        sizes = {"dim": 902, "rank": 8, "horizon": 50, "episodes": 30}
        trial = {"evaluation_steps": [500, options["seed"]]} if function == "summarize_run" else {}
        return {"rewards": list(range(1, options.get("episodes", 30) + 1))} | sizes | trial

    data = conduct(cartpole, answer)
    assert [list(rewards) for rewards in data["rewards"].values()] == [[15.5] * 10] * 3
    assert [steps[1] for steps in data["evaluation_steps"]] == list(range(10))


def test_figure2_goes_on_without_box2d(monkeypatch):
    monkeypatch.setattr(figure2, "find_spec", lambda name: None)

    def compute(cells):
        return [as_result(figure2.start_spectra(task=c.options["task"], starts=4)) for c in cells]

    conclusion = figure2.conduct(Lab("quick", compute))
    assert "lowrank-lqr[box2d]" in conclusion.lines[0]
    assert list(conclusion.data["tasks"]) == ["Pendulum-v1", "Acrobot-v1", "CartPole-v1"]
    assert conclusion.data["tasks"]["CartPole-v1"]["fine"]["dim"] == 100 * 150
