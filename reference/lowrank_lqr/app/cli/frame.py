"""What every command shares: `--json`, exit codes, errors, progress and Ctrl-C.

A command is a module with `configure(parser)` and `execute(arguments) -> Outcome`.
"""

import argparse
import codecs
import io
import os
import re
import signal
import sys
import threading
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from typing import NoReturn, TextIO, cast

from tqdm import tqdm

from lowrank_lqr.errors import InputError, NumericalError
from lowrank_lqr.io.archive import dumps
from lowrank_lqr.validation import within_memory

# --------------------------------------------------------------------------------------------------
# Standard output and error, whatever their encoding, and even when they cannot be written.


_HANDLER = "lowrank-lqr-spell"
_SIGNS = {
    "‖": "||", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "⪯": "<=", "⪰": ">=", "≺": "<", "≻": ">",
    "·": "*", "×": "x", "±": "+/-", "−": "-", "–": "-", "—": "--", "…": "...", "↦": "->",
    "½": "(1/2)", "¼": "(1/4)", "¾": "(3/4)", "∝": "~", "∂": "d", "⊗": "(x)", "⊂": "within",
    "√": "sqrt", "Σ": "sum", "∇": "grad", "∞": "inf", "°": "deg", "†": "^+", "⊥": "_perp",
    "∩": "and", "∪": "or", "∈": "in", "←": "<-", "→": "->", "⟨": "<", "⟩": ">",
    "⌈": "ceil(", "⌉": ")", "⌊": "floor(", "⌋": ")", "‘": "'", "’": "'", "“": '"', "”": '"',
    "λ": "lambda", "Λ": "Lambda", "µ": "mu",
    "\u0302": "_hat", "\u0303": "_tilde", "\u0304": "_bar", "\u0307": "_dot",
}  # fmt: skip
_SCRIPTS = {"^": re.compile("[⁰¹²³⁴-⁹⁺⁻ⁿᵀᴴ]+"), "_": re.compile("[₀-₉₊₋ᵢₖₕ]+")}


def _spell(character: str) -> str:
    """A mathematical sign in ASCII. Anything else, as in a user's file name, gets its code."""
    if character in _SIGNS:
        return _SIGNS[character]
    if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].title() if greek[1] == "CAPITAL" else greek[2].lower()
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and marks and all(mark in _SIGNS for mark in marks):
        return letter + "".join(_SIGNS[mark] for mark in marks)
    if (plain := unicodedata.normalize("NFKC", character)).isascii():
        return plain
    if unicodedata.category(character) == "Sm":
        return f"<{unicodedata.name(character).lower()}>"
    return character.encode("ascii", "backslashreplace").decode()


def _replace(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text, start = error.object, error.start
    spelled, end = _spell(text[start]), start + 1
    for sign, pattern in _SCRIPTS.items():
        if script := pattern.match(text, start):
            plain = unicodedata.normalize("NFKD", script[0]).replace("−", "-")
            spelled, end = sign + plain, script.end()
    # Keep words apart: 2λI is "2 lambda I". A sign that follows sees to its own space.
    before, after = text[start - 1 : start], text[end : end + 1]
    if spelled[0].isalpha() and (before.isalnum() or _SIGNS.get(before, "")[-1:].isalpha()):
        spelled = f" {spelled}"
    if spelled[0] != "\\" and spelled[-1].isalnum() and after.isalnum() and after.isascii():
        spelled += " "
    return spelled, end


codecs.register_error(_HANDLER, _replace)


def _set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
    with suppress(OSError):
        stream.reconfigure(errors=errors)


def _abandon(stream: TextIO) -> None:
    """Otherwise Python would try the buffered text again as it exits, and fail with a traceback."""
    with suppress(OSError), open(os.devnull, "wb") as sink:
        os.dup2(sink.fileno(), stream.fileno())


class _Expendable:
    """A stream that drops what it cannot write."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            _abandon(self._stream)
        return len(text)

    def flush(self) -> None:
        self.write("")


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Within the block, a symbol that the terminal's encoding lacks is spelled out, and work goes
    on when standard error is full or closed, or its reader left.
    """
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(_set_errors, stream, stream.errors)
                _set_errors(stream, _HANDLER)
        errors = sys.stderr or stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
        with redirect_stderr(cast("TextIO", _Expendable(errors))):
            yield


def show(text: str, stream: TextIO) -> None:
    """Print `text` now, or raise `InputError`. A reader that left, as `head` does, is no error."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        _abandon(stream)
        if not isinstance(error, BrokenPipeError):
            raise InputError(
                f"cannot write the output: {error.strerror}; send it elsewhere. "
                "Any result files were saved"
            ) from None


# --------------------------------------------------------------------------------------------------
# Parse a command line, run the command, and turn what comes of it into an exit code.


SUCCESS, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


@dataclass(frozen=True)
class Outcome:
    """`payload` is printed with `--json`, and `text` without."""

    payload: Mapping[str, object]
    text: str
    passed: bool = True


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def _print_message(self, message: str, file: object = None) -> None:
        """Help and the version, which argparse would drop silently on a full disk."""
        show(message.removesuffix("\n"), sys.stdout)


def progress_bar(total: int, unit: str, done: int = 0) -> "tqdm[NoReturn]":
    """A bar on standard error, which updates rarely when that is not a terminal."""
    interval = 0.1 if sys.stderr.isatty() else 10.0
    return tqdm(total=total, initial=done, unit=unit, file=sys.stderr, mininterval=interval)


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into an event, so that work can stop at a safe point."""
    requested = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield requested
        return

    def note(number: int, frame: object) -> None:
        requested.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, note)
    try:
        yield requested
    finally:
        signal.signal(signal.SIGINT, previous)


def parse(
    program: str, package: str, commands: Mapping[str, str], words: Sequence[str]
) -> argparse.Namespace:
    """The arguments, with the chosen command's `execute` among them."""
    parser = _Parser(prog=program, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('lowrank-lqr')}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in commands.items():
        child = choices.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen command is imported, which keeps start-up quick.
        if words and words[0] == name:
            module = import_module(f"{package}.{name}")
            module.configure(child)
            child.add_argument("--json", action="store_true", help="print one JSON object")
            child.set_defaults(execute=module.execute)
    return parser.parse_args(words)


def dispatch(
    program: str, package: str, commands: Mapping[str, str], argv: Sequence[str] | None
) -> int:
    """Run the module `package.COMMAND`, and return the exit code."""
    words = sys.argv[1:] if argv is None else list(argv)
    with forgiving_streams():
        try:
            arguments = parse(program, package, commands, words)
            # Whatever a library or a user's code prints must not mix with the result.
            with redirect_stdout(sys.stderr), within_memory():
                outcome: Outcome = arguments.execute(arguments)
            show(dumps(outcome.payload) if arguments.json else outcome.text, sys.stdout)
            return SUCCESS if outcome.passed else FAILED
        except InputError as error:
            code, message = BAD_INPUT, str(error)
        except OSError as error:
            code, message = BAD_INPUT, f"the system refused: {error}; check the paths and the disk"
        except NumericalError as error:
            code, message = FAILED, str(error)
        except KeyboardInterrupt as error:  # A command that saved its work says how to go on.
            code, message = INTERRUPTED, str(error) or "interrupted"
        show(f"{program}: {message}", sys.stderr)
        if "--json" in words:
            with suppress(InputError):
                show(dumps({"error": message}), sys.stdout)
        return code
