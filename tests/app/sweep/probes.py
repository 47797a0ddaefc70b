"""Cells that misbehave on request. Workers import them from here."""

import os
import signal
import time
from pathlib import Path


def probe(*, act, number=0, path="", pid=0):
    if act == "raise":
        raise ZeroDivisionError("on request")
    if act == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if act == "exit":
        os._exit(3)
    if act == "chatter":
        os.write(1, b"no newline, and not JSON")
    if act == "kill once" and not Path(path).exists():
        Path(path).touch()
        os.kill(pid, signal.SIGKILL)
        time.sleep(60)
    if act == "hang":
        Path(path).write_text(str(os.getpid()))
        time.sleep(600)
    return {"square": number * number, "pid": os.getpid()}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
