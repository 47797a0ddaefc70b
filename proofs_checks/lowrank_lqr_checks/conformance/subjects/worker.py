"""Serve a Python module over the protocol, so that a crash or a hang cannot take the suite down.

Run as `python -P -m lowrank_lqr_checks.conformance.subjects.worker MODULE_OR_FILE`.
"""

import importlib
import importlib.util
import json
import os
import sys
from pathlib import Path
from typing import TextIO

from lowrank_lqr.io.archive import dumps
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import Departure, values_of
from lowrank_lqr_checks.conformance.subjects import remote
from lowrank_lqr_checks.conformance.subjects.local import LocalSubject, Reply, describe


def _load_file(file: Path) -> object:
    """Import `file` as its own package would, or else with its neighbours importable."""
    folder, parts = file.parent, [] if file.stem == "__init__" else [file.stem]
    while (folder / "__init__.py").is_file() and folder.name.isidentifier():
        folder, parts = folder.parent, [folder.name, *parts]
    sys.path[:0] = [str(folder), str(file.parent)]
    name = ".".join(parts) if parts and parts[0] not in sys.modules else "implementation_under_test"
    if folder == file.parent:
        name = name.replace(".", "_")
    location = importlib.util.spec_from_file_location(name, file)
    if location is None or location.loader is None:
        raise ImportError("it is not a Python file")
    sys.modules[name] = module = importlib.util.module_from_spec(location)
    location.loader.exec_module(module)
    return module


def _take_streams() -> tuple[TextIO, TextIO]:
    """Keep both pipes for the protocol. What the module prints, even from C, goes to stderr."""
    requests, replies = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, replies


def main(target: str) -> None:
    """Load `target`, and answer requests until they end."""
    requests, replies = _take_streams()
    # A cached copy can outlive a quick one-character fix, and the user's folder is not ours.
    sys.dont_write_bytecode, sys.argv = True, [target]
    sys.path.insert(0, os.getcwd())
    file = Path(target).resolve() if target.endswith(".py") else None
    try:
        subject = LocalSubject(_load_file(file) if file else importlib.import_module(target))
    except BaseException as error:
        print(dumps({"error": describe(error, str(file))}), file=replies, flush=True)
        return
    print(remote.greeting_line(subject.offer), file=replies, flush=True)
    for line in requests:
        request = json.loads(line)
        operation = OPERATIONS[request["operation"]]
        try:
            reply = subject.ask(operation, values_of(**request["inputs"]))
        except KeyboardInterrupt:
            reply = Reply(problem=Departure("exception", "it raised KeyboardInterrupt"))
        print(remote.reply_line(request["id"], reply), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
