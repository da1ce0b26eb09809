"""How kernels are compiled: lazily, and cached on disk where there is somewhere to write."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
# One element of a structured array: how a kernel keeps named scalars between calls.
Record: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def _sources_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return f"{zlib.crc32(b''.join(each for each in sources if b'kernel' in each)):08x}"


def _compile(function: _Function, *, fastmath: set[str] | bool, allocates: bool) -> _Function:
    # The numpy error model makes x / 0 a NaN or an infinity, as a dead input needs. Without the
    # runtime, slicing an array costs no atomic reference count. A callee would inherit both
    # settings from whichever kernel called it first, so each states its own.
    options = {"error_model": "numpy", "fastmath": fastmath, "_nrt": allocates}
    # numba sees a change in a kernel's own file, but not in the files of the kernels it calls.
    # It names the cache after the function, so this keeps an upgrade from running old code.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no cache folder: compile at each start.
        return cast(_Function, numba.njit(**options)(function))


def kernel(function: _Function) -> _Function:
    """Compile `function`, which may make no array, with strict floating-point arithmetic."""
    return _compile(function, fastmath=False, allocates=False)


def vector_kernel(function: _Function) -> _Function:
    """The same, with sums free to be reordered so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"}, allocates=False)


def allocating_kernel(function: _Function) -> _Function:
    """Compile `function`, which makes or returns arrays."""
    return _compile(function, fastmath=False, allocates=True)


def uncompiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel's own source, for a call that is not worth compiling or loading for."""
    return getattr(function, "py_func", function)
