"""What a result has to say of itself, as data. It is put into words last, and never parsed."""

from collections.abc import Iterable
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

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}" if self.remedy else self.cause


def failed(diagnostics: Iterable[Diagnostic]) -> bool:
    """Whether any of them voids the result."""
    return any(each.severity is Severity.FAILURE for each in diagnostics)
