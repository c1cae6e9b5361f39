"""Compiling loops that cannot be written as array operations."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use. Releasing the GIL lets a job's heartbeat go on."""
    try:
        return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        # No folder is writable, so each process compiles for itself.
        return cast(Function, njit(nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """For small steps, which must be merged into their compiled caller to be fast.

    LLVM merges them, which compiles far sooner than numba's own inlining. They cannot make arrays.
    """
    options = {"forceinline": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
    return register_jitable(**options)(function)
