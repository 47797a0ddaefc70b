"""The versioned record of a run, which is also its checkpoint. See docs/formats.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lowrank_lqr.arrays import Snapshot, nest, unnest
from lowrank_lqr.core.cost import Cost
from lowrank_lqr.errors import InputError
from lowrank_lqr.experiments.config import RunConfig
from lowrank_lqr.experiments.history import EpisodeLog
from lowrank_lqr.experiments.task import Findings
from lowrank_lqr.io.archive import complete, read_archive, write_archive
from lowrank_lqr.io.costs import cost_from_arrays, cost_to_arrays
from lowrank_lqr.io.files import PathLike
from lowrank_lqr.io.jsonable import Json, from_json
from lowrank_lqr.radii.rule import Constants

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
            "history": self.history,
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
        trace: dict[str, Snapshot] = {}
        for key, array in unnest("trace", arrays).items():
            number, _, name = key.partition(".")
            trace.setdefault(number, {})[name] = array
        return RunRecord(
            config=config,
            cost=cost_from_arrays(unnest("cost", arrays), config.count("horizon")),
            constants=from_json(Constants, constants, f"{file}'s constants") if constants else None,
            history=[from_json(EpisodeLog, log, f"{file}'s history") for log in logs],
            trace=[trace[str(number)] for number in range(len(trace))],
            state=unnest("state", arrays),
            findings=_findings(header, arrays, file),
        )


def _findings(header: Mapping[str, Json], arrays: Snapshot, file: Path) -> Findings | None:
    if header["findings"] is None:
        return None
    findings = from_json(Findings, header["findings"], f"{file}'s findings")
    return replace(findings, arrays=unnest("findings", arrays))
