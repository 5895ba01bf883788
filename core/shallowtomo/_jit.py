"""Compilation of kernels.

Importing this module imports numba, which is slow. So kernels live in modules named `*kernels`,
and their callers import those inside the function that needs them.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first call, release the GIL, and cache on disk where a folder is writable.

    Threads come from `shallowtomo._threads`. Numba's own parallel loops take several times longer
    to compile, and not all of its thread pools survive a fork or concurrent callers.
    """
    return _compile(function, fastmath=False)


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: _Function, **options: object) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(_Function, numba.njit(**options)(function))
