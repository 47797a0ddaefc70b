"""Both programs on narrow encodings and full disks, and the command lines of Windows."""

import errno
import io
import os
import subprocess
import sys
from functools import partial

import pytest

from lowrank_lqr.app.cli import main as product
from lowrank_lqr.app.cli.frame import forgiving_streams
from lowrank_lqr.io.shell import join_command, split_command
from lowrank_lqr_checks.cli import main as checks
from lowrank_lqr_checks.conformance import Command
from support.paths import ROOT

HELP = [(program, [name, "--help"]) for program in (product, checks) for name in program.COMMANDS]


def printed(encoding, monkeypatch, action):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        try:
            action()
        except SystemExit as ending:
            stream.write(f"exit {ending.code}")
    assert stream.errors == "strict"
    return stream.buffer.getvalue().decode(encoding)


def spelled(text, encoding, monkeypatch):
    def write():
        with forgiving_streams():
            sys.stdout.write(text)

    return printed(encoding, monkeypatch, write)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_help_results_and_errors_are_readable(encoding, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for program, words in HELP:
        assert printed(encoding, monkeypatch, partial(program.main, words)).endswith("exit 0")
    text = printed(encoding, monkeypatch, lambda: checks.main(["claims", "proposition-3"]))
    assert "V_tilde" in text
    assert "?" not in text.partition("as printed")[2]
    text = printed(encoding, monkeypatch, lambda: product.main(["run", "β.mat", "--json"]))
    assert "no file beta.mat" in text
    assert "no file \\u03b2.mat" in text


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("‖Ṽ⁻¹x‖² ≤ 2λI", "ascii", "||V_tilde^-1 x||^2 <= 2 lambda I"),
        ("‖Ṽ⁻¹x‖² ≤ 2·λ₋", "cp1252", "||V_tilde^-1 x||² <= 2·lambda_-"),
        ("√β and XᵀY, βδ", "ascii", "sqrt beta and X^T Y, beta delta"),
        ("ℓ ∈ ℝ ∖ S", "ascii", "l in R <set minus> S"),
        ("V^½ / k^¼", "ascii", "V^(1/2) / k^(1/4)"),
        ("Müller/数.csv", "ascii", "M\\xfcller/\\u6570.csv"),
        ("√β \udcff", "utf-8", "√β \\udcff"),
    ],
)
def test_symbols_are_spelled(text, encoding, expected, monkeypatch):
    assert spelled(text, encoding, monkeypatch) == expected


def test_every_symbol_in_the_source_has_a_spelling(monkeypatch):
    sources = [*ROOT.glob("reference/**/*.py"), *ROOT.glob("proofs_checks/**/*.py")]
    used = {sign for file in sources for sign in file.read_text(encoding="utf-8")}
    signs = [sign for sign in used if not sign.isascii() and not sign.isalpha()]
    assert [sign for sign in signs if "\\" in spelled(sign, "ascii", monkeypatch)] == []


@pytest.mark.parametrize("words", [["starter"], ["starter", "--json"], ["--help"]])
def test_a_full_device_is_named(words, check_cli, monkeypatch):
    class Full(io.StringIO):
        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Full())
        refused = check_cli(*words)
    assert (refused.code, "No space left" in refused.err) == (2, True)


@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EPIPE, "closed"])
def test_a_run_outlives_its_progress_bar(fault, cli, monkeypatch):
    class Broken(io.StringIO):
        def write(self, text):
            raise OSError(fault, os.strerror(fault))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", None if fault == "closed" else Broken())
        done = cli("run", "synthetic", "--horizon=3", "--episodes=2", "--agent=optimal", "--json")
        assert cli("run", "absent.mat").code == 2
    assert (done.code, len(done.json["costs"])) == (0, 2)


@pytest.mark.skipif(os.name != "posix", reason="needs ulimit")
def test_a_failed_write_is_not_tried_again_at_exit(tmp_path):
    line = 'ulimit -f 0; exec "$0" -m lowrank_lqr --version > output'
    ended = subprocess.run(["sh", "-c", line, sys.executable], cwd=tmp_path, capture_output=True)
    assert ended.returncode == 2
    assert ended.stderr.startswith(b"lowrank-lqr: cannot write the output")
    assert ended.stderr.count(b"\n") == 1


@pytest.mark.parametrize("platform", ["linux", "win32"])
@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r"C:\tools\run.exe .\serve.m ..\1", [r"C:\tools\run.exe", r".\serve.m", r"..\1"]),
        (r'"C:\Program Files\o.exe" --in=D:\a', [r"C:\Program Files\o.exe", r"--in=D:\a"]),
        (r"\\server\share\run.exe 'a b'", [r"\\server\share\run.exe", "a b"]),
        (r'python -c "print(\"a & b\")" ""', ["python", "-c", 'print("a & b")', ""]),
    ],
)
def test_a_windows_path_keeps_its_backslashes(platform, line, words, monkeypatch):
    monkeypatch.setattr(sys, "platform", platform)
    assert Command(line).words == words
    assert split_command(join_command(words)) == words


def test_each_system_keeps_its_own_quoting(monkeypatch):
    words = ["run", r"runs\a-1", "a&b", "C:\\my dir\\"]
    monkeypatch.setattr(sys, "platform", "linux")
    assert split_command(r"my\ program a\\b \$x") == ["my program", r"a\b", "$x"]
    assert join_command(words) == r"run 'runs\a-1' 'a&b' 'C:\my dir\'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert join_command(words) == r'run runs\a-1 "a&b" "C:\my dir\\"'
    assert split_command(join_command(words)) == words
