"""Keep BLAS on one thread where matrices are small: handing them out costs more than it saves."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_SMALL_ENTRIES = 500_000


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def threads_for(entries: int) -> Iterator[None]:
    """Use one BLAS thread inside the block if its largest matrix has few `entries`."""
    if entries > _SMALL_ENTRIES:
        yield
        return
    with _controller().limit(limits=1, user_api="blas"):
        yield
