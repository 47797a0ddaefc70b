"""Write files so that an interruption loses nothing and no result is overwritten silently."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from lowrank_lqr.errors import InputError

PathLike = str | os.PathLike[str]


def require_new(
    path: PathLike, remedy: str = "choose another path, or ask to overwrite it"
) -> None:
    """Raise if `path` exists."""
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; {remedy}")


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` whole, or not at all."""
    target = Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; choose another path") from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_writer(path) as stream:
        stream.write(text.encode("utf-8", errors="replace"))


def fresh_directory(parent: PathLike, stem: str) -> Path:
    """The first of parent/stem-1, parent/stem-2, ... that does not exist. It is not created."""
    number = 1
    while os.path.lexists(candidate := Path(parent) / f"{stem}-{number}"):
        number += 1
    return candidate
