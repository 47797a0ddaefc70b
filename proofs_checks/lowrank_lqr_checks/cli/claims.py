"""`lowrank-lqr-check claims`."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

from hypothesis.configuration import set_hypothesis_home_dir

from lowrank_lqr.cli.frame import Outcome, progress_bar
from lowrank_lqr.errors import InputError
from lowrank_lqr.validation import as_count
from lowrank_lqr_checks.claims.binomial import FALSE_ALARM
from lowrank_lqr_checks.claims.suite.catalog import CATALOG, Statement
from lowrank_lqr_checks.claims.suite.evidence import PROFILES, Bench
from lowrank_lqr_checks.claims.suite.results import as_json, details, examine, table

_VERSION = 1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "ids", nargs="*", metavar="ID", help="such as lemma-9, shown in detail (default: all)"
    )
    parser.add_argument("--profile", choices=PROFILES, default="quick", help="default: quick")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def _statement(word: str) -> Statement:
    """Read `lemma-9`, `lemma_9` or `Lemma 9`."""
    name = re.sub(r"[-_ ]?(\d+)$", r"-\1", word.strip().lower())
    if name not in CATALOG:
        last = {key.partition("-")[0]: key for key in CATALOG}
        ranges = [key if key.endswith("-1") else f"{kind}-1 to {key}" for kind, key in last.items()]
        raise InputError(f"the paper has no statement {word!r}; choose from {', '.join(ranges)}")
    return CATALOG[name]


@contextmanager
def _no_cache_left() -> Iterator[None]:
    """Keep Hypothesis from writing its cache into the user's folder."""
    with TemporaryDirectory() as home:
        set_hypothesis_home_dir(home)
        try:
            yield
        finally:
            set_hypothesis_home_dir(None)


def execute(arguments: argparse.Namespace) -> Outcome:
    statements = list(dict.fromkeys(map(_statement, arguments.ids or CATALOG)))
    bench = Bench(PROFILES[arguments.profile], as_count(arguments.seed, "--seed", minimum=0))
    results = []
    with _no_cache_left(), progress_bar(len(statements), "statement") as bar:
        for statement in statements:
            bar.set_postfix_str(statement.id, refresh=False)
            results.append(examine(statement, bench))
            bar.update()

    lines, failed = table(results), [result for result in results if not result.passed]
    for result in results if arguments.ids else failed:
        lines += ["", *details(result)]
    again = f"--profile {arguments.profile} --seed {arguments.seed}"
    lines += ["", f"{len(results) - len(failed)} of {len(results)} passed with {again}"]
    payload = {
        "format": "lowrank-lqr/claims",
        "version": _VERSION,
        "profile": arguments.profile,
        "seed": arguments.seed,
        "false_alarm_rate": FALSE_ALARM,
        "passed": not failed,
        "claims": [as_json(result) for result in results],
    }
    return Outcome(payload, "\n".join(lines), passed=not failed)
