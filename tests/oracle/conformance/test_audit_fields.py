"""Each field of a record is spoiled in turn. The audit notices, or its page says why not."""

import json
import re
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from lowrank_lqr.app.runs import record as records
from lowrank_lqr.app.runs.run import run
from lowrank_lqr.app.runs.task import RunConfig
from lowrank_lqr.io.archive import dumps, read_archive, write_archive
from oracle.conformance.test_audit import recorded
from support.paths import ROOT

pytestmark = pytest.mark.usefixtures("worked_out_once")

OTHER_WORDS = {
    "ending": ["stopped", "lost"],
    "phase": ["warm-up", "control", "fallback"],
    "status": ["solved", "empty-set"],
    "task": ["cartpole"],
    "agent": ["certainty-equivalence"],
    "optimism": ["random"],
    "radii": ["sound"],
    "memory": ["streaming"],
}


def documented(where):
    """The fields in the table of what is taken as recorded, for any run and for `where`."""
    page = (ROOT / "docs/guide/audit.md").read_text().partition("## What is taken as recorded")[2]
    rows = [line.split("|") for line in page.partition("\n## ")[0].splitlines() if "| `" in line]
    cells = [row[1] for row in rows if row[2].strip() in ("any", where)]
    return set(re.findall("`(.*?)`", "".join(cells)))


def spoilings(name, value):
    """Raised, lowered and erased; or filled in, where there was nothing."""
    if value is None or value == "":
        return OTHER_WORDS.get(name, [0.5])
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, str):
        return [word for word in [*OTHER_WORDS.get(name, ["other"]), None] if word != value]
    if isinstance(value, int):
        return [value + 1, value - 1, None]
    return [1.01 * value, 0.0, None] if value else [0.5, None]


def spoiled(stored, episodes):
    """Each field's name, with a header and arrays in which that field alone is spoiled."""
    parts = stored.header.keys() - {"format", "version", "history", "rules"}
    places = [("history", n) for n in episodes] + [(part,) for part in sorted(parts)]
    for place in places:
        members = stored.header[place[0]] if len(place) == 1 else stored.header[place[0]][place[1]]
        for name, value in (members or {}).items():
            for other in (
                [type(value)()] if isinstance(value, dict | list) else spoilings(name, value)
            ):
                header = deepcopy(stored.header)
                (header[place[0]] if len(place) == 1 else header[place[0]][place[1]])[name] = other
                label = {"history": name, "config": f"config.{name}"}.get(place[0], place[0])
                yield label, header, stored.arrays
    for rules in ([1] * len(stored.header["rules"]), [*stored.header["rules"][:-1], 2]):
        yield "rules", stored.header | {"rules": rules}, stored.arrays
    yield (
        "history",
        stored.header | {key: stored.header[key][:-1] for key in ("history", "rules")},
        stored.arrays,
    )
    for key, array in stored.arrays.items():
        group, *rest = key.split(".")
        if group == "trace" and int(rest[0]) not in episodes:
            continue
        label = rest[1] if group == "trace" else key if group == "cost" else group
        if array.size and (group in ("trace", "cost") or key.endswith(("seen", "spectrum"))):
            yield label, stored.header, stored.arrays | {key: 1.5 * array + 0.01}
            yield (
                label,
                stored.header,
                {name: x for name, x in stored.arrays.items() if name != key},
            )


def plant_run():
    np.savez("plant.npz", A=[[0.9, 0.2], [-0.2, 0.9]], B=[[0.0], [30.0]])
    return run(RunConfig(task="plant.npz", horizon=6, episodes=4, warmup=3, radius_scale=0.05))


@pytest.mark.parametrize("where", ["synthetic", "a plant file"])
def test_every_spoiled_field_is_caught_or_documented(check_cli, monkeypatch, where):
    # In a wide set the bound is the cost that no model avoids, which needs no multiplier.
    record = recorded(episodes=4, radius_scale=0.02) if where == "synthetic" else plant_run()
    record.save("run.npz")
    stored, passing = read_archive("run.npz", "run", 1), set()
    assert check_cli("audit", "run.npz", "--rigorous").code == 0
    for field, header, arrays in spoiled(stored, [1, 3]):
        if field not in passing:
            # Zipping and unzipping each record would take half as long as its audit.
            archive = replace(stored, header=json.loads(dumps(header)), arrays=deepcopy(arrays))
            monkeypatch.setattr(records, "read_archive", lambda *_, archive=archive: archive)
            flags = ["--rigorous"] * (field == "multipliers")
            passing |= {field} if check_cli("audit", "run.npz", *flags).code == 0 else set()
    options = {field for field in passing if field.startswith("config.")}
    assert passing - options | {"config"} == documented(where)
    if where == "synthetic":
        assert options <= {f"config.{name}" for name in ("task", "optimism", "check")}


@pytest.mark.parametrize("status", [None, "empty-set"])
def test_a_step_is_owed_a_proof_whatever_its_status_says(check_cli, status):
    recorded().save("run.npz")
    stored = read_archive("run.npz", "run", 1)
    header = json.loads(json.dumps(stored.header))
    header["history"][4] |= {"status": status, "lower_bound": 1.001 * header["history"][4]["value"]}
    write_archive("run.npz", "run", 1, header, stored.arrays)
    done = check_cli("audit", "run.npz", "--rigorous")
    assert (done.code, "Proved 2 of 3 optimistic steps" in done.out) == (1, True)


def test_a_bound_and_its_gap_cannot_be_flattered_together(check_cli):
    plant_run().save("run.npz")
    stored = read_archive("run.npz", "run", 1)
    last = stored.header["history"][-1]
    assert last["gap"] > 1e-5
    last |= {"lower_bound": last["value"] * (1 - last["gap"] / 2), "gap": last["gap"] / 2}
    for arrays in (stored.arrays, {k: x for k, x in stored.arrays.items() if "multipl" not in k}):
        write_archive("run.npz", "run", 1, stored.header, arrays)
        assert "Episode 4 departs at lower_bound" in check_cli("audit", "run.npz").out


def test_a_step_without_its_arrays_is_owed_a_proof_whatever_it_says(check_cli):
    record = recorded()
    last = replace(record.history[-1], value=None, status=None)
    replace(record, history=[*record.history[:-1], last], trace=record.trace[:-1]).save("run.npz")
    assert "Proved 2 of 3 optimistic steps" in check_cli("audit", "run.npz", "--rigorous").out


def test_a_bound_that_a_warm_start_raised_above_ours_stands(check_cli):
    np.savez("plant.npz", A=[[0.9, 0.3, 0], [0, 0.95, 0.2], [0, 0, 0.7]], B=[[0], [0], [1.0]])
    run(RunConfig(task="plant.npz", horizon=8, episodes=7)).save("run.npz")
    assert check_cli("audit", "run.npz").code == 0
