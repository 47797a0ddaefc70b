"""Proofs in Coq, tied to the Python by running it on symbolic matrices.

See docs/evidence/formal.md.
"""

import re
from importlib.resources import files


def source(name: str) -> str:
    """The text of one of the package's Coq files."""
    return files(__name__).joinpath("coq", f"{name}.v").read_text(encoding="utf-8")


def without_comments(text: str) -> str:
    """Coq source with its comments blanked, so that its lines keep their numbers."""
    return re.sub(r"\(\*.*?\*\)", lambda found: "\n" * found[0].count("\n"), text, flags=re.S)


def theorems() -> dict[str, str]:
    """Each statement of Statements.v, with `proved` or `refuted`: what the prover demands of it."""
    pattern = r"Definition\s+(\w+)[^.]*?:=\s*(proved|refuted)\b"
    return dict(re.findall(pattern, without_comments(source("Statements"))))
