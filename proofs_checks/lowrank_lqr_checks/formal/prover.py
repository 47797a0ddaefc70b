"""Compile the proofs, and audit that they prove the statements and rest on no axiom."""

import re
import shutil
import subprocess
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from lowrank_lqr_checks.formal import source, theorems, tracer, without_comments

TESTED_WITH = "Coq 8.16.1 and MathComp 1.15"
INSTALL = "sudo apt-get install --no-install-recommends coq libcoq-mathcomp-algebra"
# A tactic can run for ever on a goal that has changed. No file needs a twentieth of this.
_SECONDS = 600
# In the order of their imports. Traced.v comes early, since a change of the Python shows there.
_FIRST = "Statements", "Prelude", "Agreement"
_PROOFS = "Forms", "Numbers", "Control", "Estimate", "Regret", "Step", "DavisKahan"


class NotChecked(Exception):
    """Coq or MathComp is missing."""


class NotProved(Exception):
    """A proof fails, or assumes something."""


def coq_version() -> str:
    """Such as `8.16.1`."""
    if shutil.which("coqc") is None:
        raise NotChecked("Coq is not installed")
    done = subprocess.run(["coqc", "-print-version"], capture_output=True, text=True, timeout=60)
    return done.stdout.partition(" ")[0]


def _audit(traced: Iterable[str]) -> str:
    """Fix each theorem's type before any proof is loaded, then list what all of them assume."""
    lines = ["From LQR Require Statements."]
    lines += [f"Definition {name} := forall F, LQR.Statements.{name} F." for name in theorems()]
    lines += [f"From LQR Require {' '.join(_PROOFS)} Traced.", f"Import {' '.join(_PROOFS)}."]
    lines += [f"Definition audit_{name} : Audit.{name} := {name}_holds." for name in theorems()]
    parts = [f"audit_{name}" for name in theorems()] + [f"@Traced.traced_{name}" for name in traced]
    lines += [f"Definition everything := ({', '.join(parts)}).", "Print Assumptions everything."]
    return "\n".join(lines) + "\n"


def development(lemmas: Mapping[str, str]) -> dict[str, str]:
    """Every Coq file's text, in the order of compilation."""
    texts = {name: source(name) for name in _FIRST} | {"Traced": tracer.generate(lemmas.values())}
    return texts | {name: source(name) for name in _PROOFS} | {"Audit": _audit(lemmas)}


def _place(name: str, text: str, line: int) -> str:
    above = re.findall(
        r"(?:Lemma|Theorem|Section|Definition|Ltac) (\w+)", "\n".join(text.split("\n")[:line])
    )
    return f"{above[-1]} in {name}.v" if above else f"{name}.v"


def compile_file(folder: Path, name: str, text: str) -> str:
    """Compile one file beside those that it imports, and return what Coq printed."""
    (folder / f"{name}.v").write_text(text, encoding="utf-8")
    command = ["coqc", "-w", "none", "-Q", ".", "LQR", f"{name}.v"]
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, encoding="utf-8", timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise NotProved(f"{name}.v did not compile within {_SECONDS} s") from None
    if not done.returncode:
        return done.stdout
    error = " ".join(done.stderr.rpartition("Error:")[2].split())
    if re.search(r"Cannot find .*mathcomp", error):
        raise NotChecked("MathComp is not installed")
    line = re.search(r"line (\d+)", done.stderr)
    place = _place(name, text, int(line[1]) if line else 0)
    if name == "Traced":
        error = "the Python no longer computes the formula that Statements.v defines"
    raise NotProved(f"{place}: {error[:300] or f'coqc ended with code {done.returncode}'}")


def prove(folder: Path, texts: Mapping[str, str], advance: Callable[[], object]) -> None:
    """Compile `texts` in `folder`, and raise `NotProved` unless the audit finds no assumption."""
    # The audit finds any assumption that a theorem uses. This also finds those that none does.
    for name, text in texts.items():
        code = without_comments(text)
        if found := re.search(r"\b(Admitted|admit|Axioms?|Parameters?|Conjectures?)\b", code):
            line = code.count("\n", 0, found.start()) + 1
            raise NotProved(f"{name}.v has `{found[0]}` in line {line}")
    assumed = ""
    for name, text in texts.items():
        assumed = " ".join(compile_file(folder, name, text).split())
        advance()
    if assumed != "Closed under the global context":
        raise NotProved(f"the theorems rest on assumptions. {assumed}")
