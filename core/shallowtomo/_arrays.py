"""Names for the array types that cross module borders."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Bits: TypeAlias = NDArray[np.uint64]
"""One bit per qubit in each word. Of n qubits, qubit q is bit n - 1 - q."""

Bytes: TypeAlias = NDArray[np.uint8]
Ints: TypeAlias = NDArray[np.int64]
Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
AnyArray: TypeAlias = NDArray[Any]

_Array = TypeVar("_Array", bound=AnyArray)


def frozen(array: _Array) -> _Array:
    """A read-only view, for handing out an array that an object keeps."""
    view = array.view()
    view.flags.writeable = False
    return view
