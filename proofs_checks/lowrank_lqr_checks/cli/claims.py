"""`lowrank-lqr-check claims`."""

import argparse
import re
from contextlib import ExitStack
from tempfile import TemporaryDirectory

from hypothesis.configuration import set_hypothesis_home_dir

from lowrank_lqr.app.cli.frame import Outcome, progress_bar
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_count
from lowrank_lqr_checks.claims.check import FALSE_ALARM
from lowrank_lqr_checks.claims.suite.catalog import CATALOG
from lowrank_lqr_checks.claims.suite.evidence import PROFILES, Bench, Claim
from lowrank_lqr_checks.claims.suite.results import as_json, details, examine, table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "ids",
        nargs="*",
        metavar="ID",
        help="such as lemma-9, davis-kahan, v-dagger, psi-psd or membership, "
        "shown in detail (default: all)",
    )
    parser.add_argument("--profile", choices=PROFILES, default="quick", help="default: quick")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def _plain(name: str) -> str:
    return re.sub(r"[-_\s]", "", name.lower())


def _choices() -> str:
    kinds: dict[str, list[str]] = {}
    for key in CATALOG:
        kinds.setdefault(key.rstrip("0123456789"), []).append(key)
    ranges = [" to ".join(dict.fromkeys([keys[0], keys[-1]])) for keys in kinds.values()]
    aliases = sorted({alias for each in CATALOG.values() for alias in each.aliases})
    return f"{', '.join(ranges)}, or by name from {', '.join(aliases)}"


def _named(word: str) -> list[Claim]:
    """Read `lemma-9`, `lemma_9`, `Lemma 9`, `Lemma R3` or an alias, which may stand for several."""
    name = _plain(word)
    if ours := re.fullmatch(r"(?:lemma)?([rb])(\d+)", name):
        name = {"r": "repair", "b": "bound"}[ours[1]] + ours[2]
    found = [each for each in CATALOG.values() if name in map(_plain, (each.id, *each.aliases))]
    if not found:
        raise InputError(f"there is no statement {word!r}; choose from {_choices()}")
    return found


def execute(arguments: argparse.Namespace) -> Outcome:
    statements = list(
        dict.fromkeys(each for word in arguments.ids or CATALOG for each in _named(word))
    )
    bench = Bench(PROFILES[arguments.profile], as_count(arguments.seed, "--seed", minimum=0))
    results = []
    with ExitStack() as undo, progress_bar(len(statements), "statement") as bar:
        # Keep Hypothesis from writing its cache into the user's folder.
        set_hypothesis_home_dir(undo.enter_context(TemporaryDirectory()))
        undo.callback(set_hypothesis_home_dir, None)
        for statement in statements:
            bar.set_postfix_str(statement.id, refresh=False)
            results.append(examine(statement, bench))
            bar.update()

    lines, failed = table(results), [result for result in results if not result.passed]
    if arguments.ids:
        lines += dict.fromkeys(each.see_also for each in statements if each.see_also)
    for result in results if arguments.ids else failed:
        lines += ["", *details(result)]
    again = f"--profile {arguments.profile} --seed {arguments.seed}"
    lines += [
        "",
        f"{len(results) - len(failed)} of {len(results)} checks passed with {again}.",
        "A pass confirms our finding, which may be that the printed statement is false.",
        "The manual's errata (docs/paper/errata.md) have the arguments."
        + " Name a statement, such as lemma-9, to see its evidence." * (not arguments.ids),
    ]
    payload = {
        "format": "lowrank-lqr/claims",
        "version": 1,
        "profile": arguments.profile,
        "seed": arguments.seed,
        "false_alarm_rate": FALSE_ALARM,
        "passed": not failed,
        "claims": [as_json(result) for result in results],
    }
    return Outcome(payload, "\n".join(lines), passed=not failed)
