"""Compiling loops that cannot be written as array operations."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use. Releasing the GIL lets a job's heartbeat go on."""
    try:
        return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        # No folder is writable, so each process compiles for itself.
        return cast(Function, njit(nogil=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """For small steps, which must be merged into their caller to be fast."""
    return cast(Function, njit(inline="always", error_model="numpy")(function))
