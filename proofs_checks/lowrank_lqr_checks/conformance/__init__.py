"""Check an implementation of the algorithm, in any language, and say where it goes wrong.

docs/guide/conformance.md describes the operations. The names below are the public interface.
"""

from lowrank_lqr_checks.conformance.pytest_cases import parametrize
from lowrank_lqr_checks.conformance.report import Report
from lowrank_lqr_checks.conformance.running import check_case, conform
from lowrank_lqr_checks.conformance.subjects.remote import Command

__all__ = ["Command", "Report", "check_case", "conform", "parametrize"]
