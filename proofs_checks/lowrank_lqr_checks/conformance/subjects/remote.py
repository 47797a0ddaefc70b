"""An implementation in another process, reached through JSON lines."""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import IO

import numpy as np

from lowrank_lqr.errors import InputError
from lowrank_lqr.io.archive import dumps, require_version
from lowrank_lqr.io.files import as_path
from lowrank_lqr.io.shell import join_command, split_command
from lowrank_lqr.validation import as_items, require_choice
from lowrank_lqr_checks.conformance.operations import OPERATIONS
from lowrank_lqr_checks.conformance.operations.base import (
    ROUND_OFF,
    Departure,
    Operation,
    Values,
    is_large,
)
from lowrank_lqr_checks.conformance.subjects.local import (
    LocalSubject,
    Offer,
    Reply,
    Subject,
    excerpt,
    read_outputs,
)

# --------------------------------------------------------------------------------------------------
# The lines of the protocol. docs/protocol.md is its definition.


KIND, VERSION = "protocol", 1
Message = Mapping[str, object]

_ERROR_KINDS = ("exception", "not-implemented", "wrong-type", "wrong-shape", "not-finite")


def split_line(line: str) -> tuple[str, Message | None]:
    """The stray text of a line, and the JSON object that follows it, if any."""
    stray, brace, rest = line.partition("{")
    try:
        return stray.strip(), json.loads(brace + rest)
    except (ValueError, RecursionError):
        return line.strip(), None


def as_list(value: object) -> list[object]:
    """A list, also where an encoder wrote a list of one as that element."""
    return value if isinstance(value, list) else [] if value is None else [value]


def greeting_line(offer: Offer) -> str:
    """The first line that a program writes."""
    return dumps({"format": f"lowrank-lqr/{KIND}", "version": VERSION} | vars(offer))


def read_precision(message: Message, source: str) -> str | None:
    """The precision that a greeting or a file declares."""
    if (precision := message.get("precision")) is None:
        return None
    require_choice(str(precision), f"the precision of {source}", ROUND_OFF)
    return str(precision)


def read_greeting(message: Message, program: str) -> Offer:
    """The offer in a greeting."""
    require_version(message, f"the greeting of {program}", KIND, VERSION)
    names = [str(name) for name in as_list(message.get("operations"))]
    if unknown := [name for name in names if name not in OPERATIONS]:
        raise InputError(
            f"{program} offers the unknown operation {excerpt(unknown[0])!r}; "
            f"the operations are {', '.join(OPERATIONS)}"
        )
    return Offer(names, read_precision(message, program), message.get("reports_changes") is True)


def _line(message: Message) -> str:
    """Every array here is finite, and may be too large to look through."""
    return json.dumps(message, default=np.ndarray.tolist, separators=(",", ":"))


def request_line(number: int, operation: Operation, inputs: Values) -> str:
    """One case."""
    request = {"id": number, "operation": operation.name, "inputs": operation.plain_inputs(inputs)}
    return _line(request | {"shapes": {name: inputs[name].shape for name in operation.arguments}})


def reply_line(number: int, reply: Reply) -> str:
    """The answer to the request `number`."""
    message: dict[str, object] = {"id": number, "changed": reply.changed}
    if reply.problem:
        return dumps(message | {"error": reply.problem.message, "kind": reply.problem.kind})
    precision = {"precision": "float32"} if reply.single else {}
    return _line(message | {"outputs": reply.outputs} | precision)


def read_reply(message: Message, operation: Operation, inputs: Values) -> Reply:
    """The reply in a message, or in an entry of a file of answers."""
    outputs, kind = message.get("outputs"), str(message.get("kind"))
    if isinstance(error := message.get("error"), str | Mapping) and error:
        text = excerpt(str(error), 500)
        reply = Reply(problem=Departure(kind if kind in _ERROR_KINDS else "exception", text))
    elif not isinstance(outputs, Mapping):
        names = ", ".join(operation.outputs)
        reply = Reply(problem=Departure("wrong-type", f"'outputs' must be an object with {names}"))
    else:
        reply = read_outputs(operation, inputs, outputs, squeezed=True)
    listed = set(map(str, as_list(message.get("changed"))))
    changed = [name for name in operation.arguments if name in listed]
    single = reply.single or str(message.get("precision")) == "float32"
    return replace(reply, changed=tuple(changed), single=single)


# --------------------------------------------------------------------------------------------------
# A child process whose pipes can never block the suite.


# The longest right reply is about 50 MB. A longer line is read in pieces, none of them JSON.
_LONGEST_LINE = 80_000_000


class Child:
    """Runs `words` in a process group of its own. Raises `OSError` if that cannot start."""

    def __init__(self, words: Sequence[str]) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            words, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
        )
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._lines: queue.Queue[bytes] = queue.Queue(maxsize=2)
        self._complaints: deque[bytes] = deque(maxlen=4)
        self._stopped = False
        self._start(self._feed, self._process.stdin)
        self._start(self._read, self._process.stdout)
        self._listener = self._start(self._listen, self._process.stderr)

    @staticmethod
    def _start(pump: Callable[[IO[bytes]], None], stream: IO[bytes] | None) -> threading.Thread:
        def run() -> None:
            if stream:
                with suppress(OSError), stream:
                    pump(stream)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    def _feed(self, stream: IO[bytes]) -> None:
        while line := self._requests.get():
            stream.write(line)
            stream.flush()

    def _read(self, stream: IO[bytes]) -> None:
        line = b"start"
        while line and not self._stopped:
            line = stream.readline(_LONGEST_LINE)
            while not self._stopped:
                with suppress(queue.Full):
                    self._lines.put(line, timeout=0.1)
                    break

    def _listen(self, stream: IO[bytes]) -> None:
        while line := stream.readline(4096):
            if line.strip():
                self._complaints.append(line)

    def send(self, line: str) -> None:
        """Queue one line for standard input."""
        self._requests.put(line.encode() + b"\n")

    def receive(self, deadline: float) -> str:
        """The next line of standard output. Raises `TimeoutError`, or `EOFError` at its end."""
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        try:
            line = self._lines.get(timeout=min(left, threading.TIMEOUT_MAX))
        except queue.Empty:
            raise TimeoutError from None
        if not line:
            raise EOFError
        return line.decode("utf-8-sig", errors="replace")

    def stop(self, grace: float = 0.0) -> str:
        """Close its input, wait `grace` seconds, kill its group, and say how it ended."""
        self._requests.put(None)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace)
        code, self._stopped = self._process.poll(), True
        with suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._listener.join(0.5)
        if code is None:
            ending = "it was stopped"
        else:
            ending = f"it exited with code {code}" if code >= 0 else f"it died of signal {-code}"
        tail = b" | ".join(map(bytes.strip, tuple(self._complaints))).decode(errors="replace")
        return f"{ending}; standard error ends with: {excerpt(tail[-300:])}" if tail else ending


# --------------------------------------------------------------------------------------------------
# An implementation in another process, reached through JSON lines.


# Starting MATLAB or importing JAX takes much longer than a small case, and so does a large one.
_LONGER = 6
_GRACE_SECONDS = 1.0


class RemoteSubject:
    """Starts `words`, and starts them again after a crash or a hang."""

    def __init__(self, words: Sequence[str], name: str, timeout: float) -> None:
        self._words, self._name, self._timeout = words, name, timeout
        self._asked = 0
        self.offer = self._start()

    def _start(self) -> Offer:
        try:
            self._child = Child(self._words)
        except (OSError, ValueError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            raise InputError(
                f"cannot start {self._name}: {reason}; check the program's path. No shell reads "
                "the command, so put pipes and variables inside sh -c '...'"
            ) from None
        # Calling this stops the child, once. The end of the interpreter calls it too.
        self._stop = weakref.finalize(self, self._child.stop, _GRACE_SECONDS)
        try:
            return self._greeting()
        except BaseException:
            self._kill()
            raise

    def _kill(self) -> str:
        return self._child.stop() if self._stop.detach() else ""

    def _greeting(self) -> Offer:
        """Whatever comes before the greeting is the program's banner."""
        patience = _LONGER * self._timeout
        deadline, last = time.monotonic() + patience, ""
        try:
            while True:
                line = self._child.receive(deadline)
                message = split_line(line)[1] or {}
                if "format" in message or "operations" in message:
                    return read_greeting(message, self._name)
                if "error" in message:
                    reason = excerpt(str(message["error"]), 500)
                    raise InputError(f"cannot load {self._name}: {reason}; fix that and try again")
                last = f"; it last printed {excerpt(line, 100)!r}" if line.strip() else last
        except TimeoutError:
            reason = f"within {patience:g} s ({self._kill()}{last}); raise --timeout if it is slow"
        except EOFError:
            reason = f"before it ended ({self._stop()}{last}); run it by hand to see why"
        raise InputError(
            f"{self._name} did not get ready {reason}. A command must first print and flush its "
            "greeting, and a module must import without blocking or exiting"
        )

    def ask(self, operation: Operation, inputs: Values) -> Reply:
        if not self._stop.alive:
            try:
                self._start()
            except InputError as error:
                return Reply(problem=Departure("crash", str(error)), fatal=True)
        self._asked += 1
        self._child.send(request_line(self._asked, operation, inputs))
        patience = self._timeout * (_LONGER if is_large(inputs) else 1)
        deadline, noise = time.monotonic() + patience, None
        try:
            while True:
                line = self._child.receive(deadline)
                stray, message = split_line(line)
                answered = message is not None and message.get("id") == self._asked
                if noise is None and (stray or (message is not None and not answered)):
                    noise = self._noise(stray or line)
                    deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
                if message is not None and answered:
                    reply = read_reply(message, operation, inputs)
                    return Reply(problem=noise) if noise else reply
        except TimeoutError:
            late = f"no reply came within {patience:g} s, so {self._kill()}"
            problem = noise or Departure("timeout", f"{late}; raise --timeout if it is only slow")
        except EOFError:
            problem = Departure("crash", f"no reply came: {self._stop()}")
        return Reply(problem=problem, fatal=True)

    def _noise(self, text: str) -> Departure:
        return Departure(
            "noise",
            f"standard output carried {excerpt(text, 100)!r}, which is not the reply with id "
            f"{self._asked} on one line; print everything else to standard error",
        )

    def close(self) -> None:
        self._stop()


# --------------------------------------------------------------------------------------------------
# From what a user names to a running subject.


_WORKER = (sys.executable, "-P", "-m", f"{__package__}.worker")


@dataclass(frozen=True)
class Command:
    """A program that speaks the protocol of docs/protocol.md: one line, or a list of words."""

    line: str | Sequence[str]

    @property
    def words(self) -> list[str]:
        """The program and its arguments. A line is split as a shell would, and nothing more."""
        if isinstance(self.line, str):
            words = split_command(self.line)
        else:
            given = as_items(self.line, "the command", object)
            words = [word if isinstance(word, str) else str(as_path(word)) for word in given]
        if not words:
            raise InputError("the command is empty; name the program to run")
        return words


def name_of(implementation: object) -> str:
    """How reports call the implementation."""
    if isinstance(implementation, Command):
        return join_command(implementation.words)
    if isinstance(implementation, str | os.PathLike):
        return str(implementation)
    return str(getattr(implementation, "__name__", type(implementation).__name__))


def source_of(implementation: object) -> str:
    """A Python expression for the implementation, for a reproduction."""
    if isinstance(implementation, Command):
        return f"conformance.Command({name_of(implementation)!r})"
    if isinstance(implementation, str | os.PathLike):
        return repr(str(implementation))
    if isinstance(implementation, ModuleType) and getattr(implementation, "__file__", None):
        return repr(implementation.__file__)
    return "implementation"


def _require_module(target: str) -> None:
    if target.endswith(".py"):
        if not Path(target).is_file():
            raise InputError(f"there is no file {target}; check the path")
    elif not all(part.isidentifier() for part in target.split(".")) or Path(target).is_file():
        raise InputError(
            f"{target} is neither a .py file nor a module's name; for a program in another "
            "language use --command"
        )


def open_subject(implementation: object, timeout: float) -> Subject:
    """A name or a path runs in a process of its own. Any other object runs in this one."""
    name = name_of(implementation)
    if isinstance(implementation, Command):
        return RemoteSubject(implementation.words, name, timeout)
    if isinstance(implementation, str | os.PathLike):
        _require_module(name)
        return RemoteSubject([*_WORKER, name], name, timeout)
    return LocalSubject(implementation)
