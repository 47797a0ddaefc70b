"""`lowrank-lqr-check formal`."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr_checks.formal import prover, theorems, tracer


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"It needs Coq, and a minute or two. Tested with {prover.TESTED_WITH}."


def execute(arguments: argparse.Namespace) -> Outcome:
    version, reason, verdict, lemmas = None, None, "proved", {}
    try:
        version = prover.coq_version()
        texts = prover.development(lemmas := tracer.lemmas())
        with TemporaryDirectory() as folder, progress_bar(len(texts), "file") as bar:
            prover.prove(Path(folder), texts, bar.update)
    except prover.NotChecked as error:
        verdict, reason = "not checked", str(error)
        advice = f"On Debian 12, which has {prover.TESTED_WITH}, run: {prover.INSTALL}"
    except (prover.NotProved, tracer.Untraceable) as error:
        verdict, reason = "not proved", str(error)
        advice = (
            f"This is Coq {version}, and we test with {prover.TESTED_WITH}. "
            "See docs/evidence/formal.md."
        )

    # One failure stops the compilation, so then nothing is listed as proved.
    found, traced = ({}, []) if reason else (theorems(), list(lemmas))
    if reason:
        lines = [f"{verdict}: {reason}", advice]
    else:
        lines = [f"proved: {len(found)} theorems with no axiom, in Coq {version}"]
        lines += [f"  {name}{', refuted' * (kind == 'refuted')}" for name, kind in found.items()]
        lines.append(f"The Python computes the formulas of these theorems ({len(traced)} compared)")
        lines.append(
            "The regret theorems are proved on paper. docs/evidence/formal.md says what is trusted."
        )
    payload = {"format": "lowrank-lqr/formal", "version": 1, "passed": not reason}
    payload |= {"verdict": verdict, "reason": reason, "coq": version, "install": prover.INSTALL}
    return Outcome(payload | {"theorems": found, "traced": traced}, "\n".join(lines), not reason)
