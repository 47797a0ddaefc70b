"""Check an implementation of the algorithm, in any language, and say where it goes wrong.

docs/conformance.md describes the operations. The names below are the public interface.
"""

from lowrank_lqr_checks.conformance.results import Report
from lowrank_lqr_checks.conformance.subjects.opening import Command
from lowrank_lqr_checks.conformance.suite import check_case, conform
from lowrank_lqr_checks.conformance.testing import parametrize

__all__ = ["Command", "Report", "check_case", "conform", "parametrize"]
