"""The versioned record of a run, which is also its checkpoint. See docs/formats.md."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, median

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.app.runs.history import WITHHELD, EpisodeLog, Rules
from lowrank_lqr.app.runs.task import Findings, RunConfig, as_played
from lowrank_lqr.arrays import Snapshot, nest, unnest
from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import (
    Json,
    complete,
    cost_from_arrays,
    cost_to_arrays,
    from_json,
    read_archive,
    write_archive,
)
from lowrank_lqr.io.files import PathLike

# --------------------------------------------------------------------------------------------------
# The versioned record of a run, which is also its checkpoint. See docs/formats.md.


RECORD_NAME = "run.npz"
KIND, VERSION = "run", 1


@dataclass(frozen=True, eq=False)
class RunRecord:
    """A run so far. `findings` is None until it is over.

    `trace` holds the arrays of the first episodes, as many as fit its size limit. `state` is what
    the agent and the monitor need to go on.
    """

    config: RunConfig
    cost: Cost
    constants: Constants | None
    history: Sequence[EpisodeLog]
    trace: Sequence[Snapshot]
    state: Snapshot
    findings: Findings | None

    def save(self, path: PathLike) -> None:
        """Write the record atomically, replacing any file at `path`."""
        arrays = nest("cost", cost_to_arrays(self.cost)) | nest("state", self.state)
        for number, episode in enumerate(self.trace):
            arrays |= nest(f"trace.{number}", episode)
        if self.findings:
            arrays |= nest("findings", self.findings.arrays)
        header = {
            "config": self.config,
            "constants": self.constants,
            # The rules stand beside the history, where earlier releases pass over them.
            "history": [
                {name: value for name, value in vars(log).items() if name != "rules"}
                for log in self.history
            ],
            "rules": [log.rules for log in self.history],
            "findings": self.findings and replace(self.findings, arrays={}),
        }
        write_archive(path, KIND, VERSION, header, arrays)


def load_record(path: PathLike) -> RunRecord:
    """Read a record, from its file or from the run's directory."""
    file = Path(path) / RECORD_NAME if Path(path).is_dir() else Path(path)
    archive = read_archive(file, KIND, VERSION)
    with complete(file):
        header, arrays = archive.header, archive.arrays
        config = from_json(RunConfig, header["config"], f"{file}'s config")
        logs, constants = header["history"], header["constants"]
        if not isinstance(logs, list):
            raise InputError(f"{file} is damaged: its history should be a list")
        numbered: dict[str, Snapshot] = {}
        for key, array in unnest("trace", arrays).items():
            number, _, name = key.partition(".")
            numbered.setdefault(number, {})[name] = array
        trace = [numbered[str(number)] for number in range(len(numbered))]
        history = [from_json(EpisodeLog, log, f"{file}'s history") for log in logs]
        rules = header["rules"] if "rules" in header else _inferred_rules(trace, len(logs))
        return RunRecord(
            config=config,
            cost=cost_from_arrays(unnest("cost", arrays), config.count("horizon")),
            constants=from_json(Constants, constants, f"{file}'s constants") if constants else None,
            history=_with_rules(history, rules, file),
            trace=trace,
            state=unnest("state", arrays),
            findings=_findings(header, arrays, file),
        )


def _inferred_rules(trace: Sequence[Snapshot], episodes: int) -> list[Rules]:
    """The rules of a record of 0.1.0 or 0.2.0, which does not name them.

    0.2.0 stores V with every estimate and 0.1.0 with none, and only the later release can resume
    the other's run. So 0.2.0 took over at the first V, unless no estimate before it lacks one.
    Episodes without a stored estimate show no difference, and count with their neighbours.
    """
    has_gram = {
        n: "estimate_gram" in kept for n, kept in enumerate(trace) if "estimate_core" in kept
    }
    first = next((n for n, found in has_gram.items() if found), episodes)
    early = 0 if first == min(has_gram, default=first) else first
    return [Rules.RELEASE_0_1 if n < early else Rules.RELEASE_0_2 for n in range(episodes)]


def _with_rules(history: Sequence[EpisodeLog], rules: Json, file: Path) -> list[EpisodeLog]:
    if not isinstance(rules, list) or len(rules) != len(history):
        raise InputError(f"{file} is damaged: it should name the rules of each episode")
    if unknown := [number for number in rules if number not in tuple(Rules)]:
        raise InputError(
            f"{file} was played by the rules {unknown[0]!r:.20}, which this release does not know; "
            "upgrade lowrank-lqr"
        )
    return [replace(log, rules=Rules(number)) for log, number in zip(history, rules, strict=True)]


def _findings(header: Mapping[str, Json], arrays: Snapshot, file: Path) -> Findings | None:
    if header["findings"] is None:
        return None
    findings = from_json(Findings, header["findings"], f"{file}'s findings")
    return replace(findings, arrays=unnest("findings", arrays))


# --------------------------------------------------------------------------------------------------
# A run's results, as JSON and in a few lines.


def succeeded(record: RunRecord) -> bool:
    """Whether the run is over, passed its findings, and did not end on a runaway state."""
    if record.findings is None:
        return False
    return record.findings.passed and record.history[-1].ending != "stopped"


def _known(history: Sequence[EpisodeLog], name: str) -> list[float]:
    return [value for log in history if (value := getattr(log, name)) is not None]


def _all(history: Sequence[EpisodeLog], name: str, overflow: float = math.inf) -> list[float]:
    """A stored record holds null where a number overflowed."""
    return [overflow if (value := getattr(log, name)) is None else value for log in history]


def _rank(record: RunRecord) -> object:
    ranks = _known(record.history, "rank")
    return ranks[-1] if ranks else record.config.rank


def summarize(record: RunRecord) -> dict[str, object]:
    """The object that `run --json` prints. Lists have one entry per episode."""
    config, history = as_played(record.config), record.history
    summary: dict[str, object] = {
        "format": "lowrank-lqr/run-summary",
        "version": VERSION,
        "task": config.task,
        "agent": config.agent,
        "dim": config.dim,
        "inputs": config.inputs,
        "rank": _rank(record),
        "horizon": config.horizon,
        "episodes": len(history),
        "seed": config.seed,
        "optimism": config.optimism,
        "radii": config.radii,
        "success": succeeded(record),
        "costs": [log.cost for log in history],
        "rewards": [log.reward for log in history],
        "phases": [log.phase for log in history],
        "endings": [log.ending for log in history],
        "statuses": [log.status for log in history],
        "gaps": [log.gap for log in history],
        "notes": dict(Counter(log.note for log in history if log.note)),
    }
    if _known(history, "regret"):
        summary["regret"] = [log.regret for log in history]
        summary["truth_inside"] = [log.truth_inside for log in history]
    return summary | dict(record.findings.summary if record.findings else {})


def summary_lines(record: RunRecord) -> list[str]:
    """The short summary that the terminal and the report share."""
    config, history = record.config, record.history
    recent, warmup = history[-10:], sum(log.phase == "warm-up" for log in history)
    lines = [
        f"{config.task}: {config.agent}, d={config.dim}, rank {_rank(record)}, H={config.horizon}, "
        f"{len(history)} episodes ({warmup} of warm-up), seed {config.seed}",
    ]
    if recent:
        lines.append(
            f"Last {len(recent)} episodes: mean cost {fmean(_all(recent, 'cost')):.4g}, "
            f"mean reward {fmean(_all(recent, 'reward', -math.inf)):.4g}"
        )
    if warmup == len(history):
        lines.append("The run never left its warm-up; raise --episodes or lower --warmup")
    if withheld := sum(WITHHELD in log.note for log in history):
        known = sum(_known(history, "regret"))
        lines.append(
            f"Exact regret: {known:.4g} in {len(history) - withheld} episodes. In the other "
            f"{withheld} the guard could fire, so it is unknown"
        )
    elif _known(history, "regret"):
        regret = _all(history, "regret")
        lines.append(
            f"Exact regret: {sum(regret):.4g} in all, {fmean(regret[-10:]):.3g} an episode lately"
        )
    if inside := _known(history, "truth_inside"):
        lines.append(f"The true model was in the set in {sum(inside)} of {len(inside)} episodes")
    if gaps := _known(history, "gap"):
        lines.append(
            f"Certified gap ({config.optimism}): median {median(gaps):.2%}, worst {max(gaps):.2%}"
        )
    noted = [log for log in history if log.note not in ("", WITHHELD)]
    for kind, count in Counter(log.status or log.phase for log in noted).items():
        note = next(log.note for log in noted if (log.status or log.phase) == kind)
        lines.append(f"{kind} in {count} of {len(history)} episodes, first: {note}")
    if stopped := sum(log.ending == "stopped" for log in history):
        lines.append(f"Episodes stopped because the state ran away: {stopped}")
    if record.findings is None:
        return lines
    verdict = record.findings.summary.get("verdict")
    return [*map(str, verdict if isinstance(verdict, list) else ()), *lines, *record.findings.lines]
