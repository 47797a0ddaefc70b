"""`pytest -k davis-kahan` selects the tests whose names hold that statement's id."""

import re

from lowrank_lqr_checks.claims.suite.catalog import CATALOG


def pytest_itemcollected(item):
    name = item.name.replace("_", "-")
    for statement in CATALOG.values():
        if re.search(rf"(^test-|\[){statement.id}(?!\d)", name):
            for word in (statement.id, *statement.aliases):
                item.extra_keyword_matches |= {word, word.replace("-", "_")}
