"""What a result has to say of itself, as data. It is put into words last, and never parsed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum


class Severity(IntEnum):
    """A note informs, a warning casts doubt on a result, and a failure voids it."""

    NOTE = 0
    WARNING = 1
    FAILURE = 2


@dataclass(frozen=True)
class Diagnostic:
    """One finding. Programs tell it by its `code`; `cause` and `remedy` are for people."""

    code: str
    severity: Severity
    cause: str
    remedy: str = ""

    def __post_init__(self) -> None:
        """JSON holds the severity as its number."""
        object.__setattr__(self, "severity", Severity(self.severity))

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}" if self.remedy else self.cause


def failed(diagnostics: Iterable[Diagnostic]) -> bool:
    """Whether any of them voids the result."""
    return any(each.severity is Severity.FAILURE for each in diagnostics)


def headline(diagnostics: Iterable[Diagnostic], success: str) -> str:
    """The line to read first: the cause of each failure, or else the words for a `success`."""
    causes = [each.cause for each in diagnostics if each.severity is Severity.FAILURE]
    return f"FAILED: {'; '.join(causes)}" if causes else success


def advice(diagnostics: Sequence[Diagnostic], next_step: str = "") -> list[str]:
    """The lines after it: the failures' remedies, or else `next_step`; then warnings and notes."""
    remedies = [each.remedy for each in diagnostics if each.severity is Severity.FAILURE]
    return [
        *(f"Next: {step}" for step in dict.fromkeys(remedies or [next_step]) if step),
        *(f"Warning: {each}" for each in diagnostics if each.severity is Severity.WARNING),
        *(f"Note: {each}" for each in diagnostics if each.severity is Severity.NOTE),
    ]
