"""How kernels are compiled: lazily, and cached on disk where there is somewhere to write."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
# One element of a structured array: how a kernel keeps named scalars between calls.
Record: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    # The numpy error model makes x / 0 a NaN or an infinity, as a dead input needs.
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # A read-only install with no cache folder: compile at each start.
        return cast(_Function, numba.njit(error_model="numpy", **options)(function))


def kernel(function: _Function) -> _Function:
    """Compile `function` with strict floating-point arithmetic."""
    return _compile(function, fastmath=False)


def vector_kernel(function: _Function) -> _Function:
    """Compile `function` with its sums free to be reordered, so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
