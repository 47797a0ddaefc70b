"""The versioned record of a run, which is also its checkpoint. See docs/formats.md."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, median

from lowrank_lqr.algorithm.cost import Cost
from lowrank_lqr.algorithm.radii import Constants
from lowrank_lqr.app.runs.history import RECENT, EpisodeLog, Rules
from lowrank_lqr.app.runs.task import Findings, RunConfig, as_played
from lowrank_lqr.arrays import Snapshot, nest, unnest
from lowrank_lqr.diagnostics import Diagnostic, Severity, advice, headline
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

RECORD_NAME = "run.npz"
KIND, VERSION = "run", 1
_WITHHELD = "the guard could fire, so the policy is not affine and its exact regret is unknown"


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
        header: dict[str, object] = {
            "config": self.config,
            "constants": self.constants,
            "history": [_stored(log) for log in self.history],
            "findings": None,
            # The rules and the verdict stand apart, where earlier releases pass over them.
            "rules": [log.rules for log in self.history],
        }
        if found := self.findings:
            summary = {**found.summary, **found.numbers, "verdict": _verdict(conclusions(self))}
            header["findings"] = {"summary": summary, "lines": found.lines, "passed": found.passed}
            header["verdict"] = {
                "diagnostics": found.diagnostics,
                "praise": found.praise,
                "next_step": found.next_step,
            }
            arrays |= nest("findings", found.arrays)
        write_archive(path, KIND, VERSION, header, arrays)


def _stored(log: EpisodeLog) -> dict[str, object]:
    """Version 1 marks a withheld regret at the end of the episode's note."""
    note = "; ".join(filter(None, [log.note, _WITHHELD * log.withheld]))
    return {k: v for k, v in vars(log).items() if k not in ("rules", "withheld")} | {"note": note}


def _read_log(note: str, **numbers: Json) -> EpisodeLog:
    for name, value in numbers.items():
        kind = str if name in ("ending", "phase", "status") else int | float
        if value is not None and not isinstance(value, kind):
            raise TypeError(f"an episode's {name} is {value!r:.40}")  # `from_json` names the file
    own, mark, _ = str(note).partition(_WITHHELD)
    fields = numbers | {"note": own.removesuffix("; "), "withheld": bool(mark)}
    return from_json(EpisodeLog, fields, "the run's history")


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
        history = [from_json(_read_log, log, f"{file}'s history") for log in logs]
        rules = header["rules"] if "rules" in header else _inferred_rules(trace, len(logs))
        return RunRecord(
            config=config,
            cost=cost_from_arrays(unnest("cost", arrays), config.count("horizon")),
            constants=from_json(Constants, constants, f"{file}'s constants") if constants else None,
            history=_with_rules(history, rules, file),
            trace=trace,
            state=unnest("state", arrays),
            findings=_findings(header, unnest("findings", arrays), file),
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
    """Releases up to 0.2.0 stored their verdict as words alone, which are shown as they are."""

    def read(summary: dict[str, Json], lines: list[str], passed: bool, **_: Json) -> Findings:
        if "verdict" in header:
            verdict = from_json(Findings, header["verdict"], "the verdict")
            stored = [from_json(Diagnostic, each, "a diagnostic") for each in verdict.diagnostics]
            return replace(verdict, summary=summary, lines=lines, diagnostics=stored, arrays=arrays)
        words = said if isinstance(said := dict(summary).get("verdict"), list) else []
        failure = Diagnostic("failed", Severity.FAILURE, "see the summary below")
        return Findings(summary, [*words, *lines], [] if passed else [failure], arrays)

    if header["findings"] is None:
        return None
    try:
        return from_json(read, header["findings"], "an entry")
    except ValueError as error:
        raise InputError(f"{file}'s findings are damaged: {error}") from None


# --------------------------------------------------------------------------------------------------
# A run's results, as JSON and in a few lines.


def column(history: Sequence[EpisodeLog], name: str, overflow: float | None = None) -> list[float]:
    """The values of `name`. A stored record holds None where a number overflowed, so a number that
    every episode has needs its `overflow`; else episodes without a value are left out.
    """
    values = (overflow if (value := getattr(log, name)) is None else value for log in history)
    return [value for value in values if value is not None]


def _diagnose(history: Sequence[EpisodeLog], passed: bool) -> Iterator[Diagnostic]:
    if passed and history[-1].ending == "stopped":
        yield Diagnostic("runaway", Severity.FAILURE, "the state ran away in the last episode")
    if all(log.phase == "warm-up" for log in history):
        cause = "the run never left its warm-up of random controls"
        yield Diagnostic(
            "warm-up",
            Severity.WARNING,
            cause,
            "learn for longer (--episodes, or episodes=), or lower --warmup",
        )
    kinds = [(log.note and (log.status or log.phase)) for log in history]
    for kind, count in Counter(filter(None, kinds)).items():
        first = kinds.index(kind)
        cause = f"{kind} in {count} of {len(history)} episodes, first in episode {first + 1}"
        yield Diagnostic(kind, Severity.NOTE, f"{cause}: {history[first].note}")


def conclusions(record: RunRecord) -> Findings:
    """The run's findings, with what its history adds to them. It succeeded if they `passed`."""
    played, found = len(record.history), record.findings
    if found is None:
        cause = f"only {played} of {record.config.episodes} episodes were played"
        return Findings.of(Diagnostic("unfinished", Severity.FAILURE, cause, "Pass --resume"))
    diagnostics = _diagnose(record.history, found.passed)
    return Findings(praise=f"Finished {played} episodes") | found | Findings.of(*diagnostics)


def _verdict(found: Findings) -> list[str]:
    return [headline(found.diagnostics, found.praise), *advice(found.diagnostics, found.next_step)]


def _rank(record: RunRecord) -> object:
    return [record.config.rank, *column(record.history, "rank")][-1]


def summarize(record: RunRecord) -> dict[str, object]:
    """The object that `run --json` prints. Lists have one entry per episode."""
    config, history, found = as_played(record.config), record.history, conclusions(record)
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
        "success": found.passed,
        "verdict": _verdict(found),
        "diagnostics": found.diagnostics,
        "costs": [log.cost for log in history],
        "rewards": [log.reward for log in history],
        "phases": [log.phase for log in history],
        "endings": [log.ending for log in history],
        "statuses": [log.status for log in history],
        "gaps": [log.gap for log in history],
        "notes": dict(Counter(note for log in history if (note := _stored(log)["note"]))),
    }
    if column(history, "regret"):
        summary["regret"] = [log.regret for log in history]
        summary["truth_inside"] = [log.truth_inside for log in history]
    return {**summary, **found.summary, **found.numbers}


def figure_lines(record: RunRecord) -> Iterator[str]:
    """The few figures that follow the verdict, in the terminal and in the report."""
    config, history = record.config, record.history
    warmup = sum(log.phase == "warm-up" for log in history)
    recent = (history[warmup:] or history)[-RECENT:]
    yield (
        f"{config.task}: agent {config.agent}, d={config.dim}, rank {_rank(record)}, "
        f"H={config.horizon}, {len(history)} episodes ({warmup} of warm-up), seed {config.seed}"
    )
    if recent:
        cost, reward = column(recent, "cost", math.inf), column(recent, "reward", -math.inf)
        mirrored = math.isclose(fmean(cost), -fmean(reward))
        earned = "" if mirrored else f", mean reward {fmean(reward):.4g}"
        yield f"Last {len(recent)} episodes: mean cost {fmean(cost):.4g}{earned}"
    regret = "Regret (expected cost above the optimal controller's)"
    if withheld := sum(log.withheld for log in history):
        yield (
            f"{regret}: {sum(column(history, 'regret')):.4g} in {len(history) - withheld} "
            f"episodes. In the other {withheld} the guard could fire, so it is unknown"
        )
    elif column(history, "regret"):
        total, late = (column(part, "regret", math.inf) for part in (history, recent))
        yield f"{regret}: {sum(total):.4g} in all, {fmean(late):.3g} each in the last {len(late)}"
    if inside := column(history, "truth_inside"):
        yield f"The confidence set held the true model in {sum(inside)} of {len(inside)} episodes"
    if gaps := column(history, "gap"):
        yield (
            f"Optimistic step ({config.optimism}): its model's cost is certified within "
            f"{max(gaps):.2%} of the least in the confidence set (median {median(gaps):.2%})"
        )
    if stopped := sum(log.ending == "stopped" for log in history):
        yield f"Episodes stopped because the state ran away: {stopped}"
    yield from conclusions(record).lines


def summary_lines(record: RunRecord) -> list[str]:
    """What `run` prints: the verdict, the next step and any warnings, and then the figures."""
    return [*_verdict(conclusions(record)), *figure_lines(record)]
