"""Keeping BLAS on one thread for small matrices.

NumPy and SciPy each bring a pool whose threads spin between calls. On small matrices they gain
nothing, and take the cores from each other and from our own threads: a fit takes twice as long.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (Its library has to be loaded to be found.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas(*, when: bool) -> AbstractContextManager[None]:
    return _limited() if when else nullcontext()


@contextmanager
def _limited() -> Iterator[None]:
    """The limit holds for the whole process, so the last thread to leave lifts it."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
