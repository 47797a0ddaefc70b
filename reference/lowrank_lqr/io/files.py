"""Write files so that an interruption loses nothing and no result is overwritten silently.

One file is written with `atomic_writer`. A command, which works first and may write several files,
holds a `claim` on them from its start to its end. It calls `remove` on the old files that depend
on the first before it replaces that one, so old and new files never stand side by side.
"""

import errno
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path
from secrets import token_hex
from typing import BinaryIO

from lowrank_lqr.errors import InputError

# --------------------------------------------------------------------------------------------------
# A lock on a path, which the operating system lifts when its process ends, however it ends.


if sys.platform == "win32":
    import msvcrt

    # Windows cannot delete an open file, but does so itself when the last holder closes it.
    _FLAGS = os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_TEMPORARY

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    _FLAGS = os.O_RDWR | os.O_CREAT | os.O_APPEND

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_named(descriptor: int, marker: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), marker.stat())
    except FileNotFoundError:
        return False


def _tidy(removal: Callable[[], None]) -> None:
    """Remove a marker or an empty folder. One that stays harms nobody, and may be another's."""
    with suppress(OSError):
        removal()


def _take(path: Path, cleanup: ExitStack) -> bool:
    """Hold the hidden file .NAME.lock beside `path`. One that a crash left is simply taken over.

    False means that its last holder has just deleted it.
    """
    marker = path.with_name(f".{path.name}.lock")
    descriptor = os.open(marker, _FLAGS, 0o666)
    cleanup.callback(os.close, descriptor)
    try:
        _lock(descriptor)
    except OSError as error:
        # Some cluster file systems have no locks. There the first to append holds the marker.
        lockless = error.errno not in (errno.EAGAIN, errno.EACCES)
        if not lockless or not _is_first(descriptor):
            leftover = f", or delete {marker} if none is running" if lockless else ""
            raise InputError(
                f"another command is writing {path}; wait for it, or choose another path{leftover}"
            ) from None
    if held := _is_named(descriptor, marker):
        cleanup.callback(_tidy, marker.unlink)
    return held


def _is_first(descriptor: int) -> bool:
    """Through the descriptor, since the marker's name may by now belong to another file."""
    os.write(descriptor, b".")
    return os.lseek(descriptor, 0, os.SEEK_CUR) == 1


# --------------------------------------------------------------------------------------------------
# Write one file, or claim several.


PathLike = str | os.PathLike[str]

_KEEP = "choose another path, or pass overwrite=True"


def require_new(path: PathLike, remedy: str = _KEEP) -> None:
    """Raise if `path` exists."""
    if os.path.lexists(as_path(path)):
        raise InputError(f"{path} already exists; {remedy}")


def _require_file(path: Path) -> None:
    """Only a plain file is replaced, never a folder, a pipe or a device."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder; give the path of a file")
    if path.parent == Path("/dev") or (os.path.exists(path) and not os.path.isfile(path)):
        raise InputError(f"{path} is a device or a pipe; give the path of a file")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        blocker = next(filter(os.path.isfile, path.parents), None)
        cause = f"{blocker} is a file" if blocker else error.strerror or error
        raise InputError(f"cannot write {path}: {cause}; choose another path") from None


def _publish_new(partial: Path, target: Path) -> None:
    """Give `partial` the name `target` too, or raise `FileExistsError`, in one step."""
    try:
        os.link(partial, target)
    except OSError:  # The name is taken, or the file system has no links.
        target.touch(exist_ok=False)
        partial.replace(target)


@contextmanager
def atomic_writer(path: PathLike, *, overwrite: bool = True) -> Iterator[BinaryIO]:
    """A stream whose content becomes `path` whole, or not at all.

    Without `overwrite`, one of several writers that start together succeeds and the others raise.
    """
    _require_file(target := as_path(path))
    if not overwrite:
        require_new(target)
    partial = target.with_name(f".{target.name}.{token_hex(4)}.partial")
    with _writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            (os.replace if overwrite else _publish_new)(partial, target)
        except FileExistsError:
            raise InputError(f"{target} already exists; {_KEEP}") from None
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, *, overwrite: bool = True) -> None:
    """Write UTF-8 text atomically."""
    with atomic_writer(path, overwrite=overwrite) as stream:
        stream.write(text.encode("utf-8", errors="replace"))


def remove(paths: Iterable[Path]) -> None:
    """Remove those of the files that exist."""
    for path in paths:
        with _writing(path):
            path.unlink(missing_ok=True)


def _make_folder(folder: Path, cleanup: ExitStack) -> None:
    """`cleanup` takes away what is made here and stays empty, so a refusal leaves no trace."""
    missing = takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents))
    for path in reversed(list(missing)):
        cleanup.callback(_tidy, path.rmdir)
    folder.mkdir(parents=True, exist_ok=True)


def _remove_partial(folder: Path, name: str) -> None:
    """Remove what a killed `atomic_writer` left of the files that match the pattern `name`."""
    with suppress(OSError):
        for file in folder.iterdir():
            if re.fullmatch(rf"\.{name}\.[0-9a-f]{{8}}\.partial", file.name):
                file.unlink()


@contextmanager
def reserve(path: Path) -> Iterator[None]:
    """Keep every other command from the file or folder `path`, or raise if one has it."""
    with ExitStack() as stack:
        with _writing(path):
            _make_folder(path.parent, stack)
            while not _take(path, stack):
                pass
        _remove_partial(path.parent, re.escape(path.name))
        _remove_partial(path, ".+")
        yield


@contextmanager
def claim(paths: Sequence[Path], *, overwrite: bool, remedy: str) -> Iterator[None]:
    """Reserve the files `paths`, which must be new unless `overwrite`. None is changed yet."""
    with ExitStack() as stack:
        for path in paths:
            _require_file(path)
            stack.enter_context(reserve(path))
            if not overwrite:
                require_new(path, remedy)
        yield


@contextmanager
def output_folder(chosen: Path | None, stem: str) -> Iterator[Path]:
    """`chosen`, or else the first of runs/stem-1, runs/stem-2, ... that this call can create."""
    with ExitStack() as stack:
        yield chosen or _fresh_folder(Path("runs"), stem, stack)


def _fresh_folder(parent: Path, stem: str, cleanup: ExitStack) -> Path:
    numbers = count(1)
    with _writing(parent / f"{stem}-1"):
        _make_folder(parent, cleanup)
        while True:
            with suppress(FileExistsError):
                (folder := parent / f"{stem}-{next(numbers)}").mkdir()
                cleanup.callback(_tidy, folder.rmdir)
                return folder


def as_path(value: object) -> Path:
    """The path of a file, from text or a path object."""
    text = os.fsdecode(value) if isinstance(value, str | bytes | os.PathLike) else ""
    if not text or "\0" in text:
        raise InputError(f"path must be the path of a file, not {value!r}")
    return Path(text)
