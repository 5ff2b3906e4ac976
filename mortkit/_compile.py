"""numba's compiler with our settings. Import this only where a kernel is about to run."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


# Division by zero gives inf, as in numpy. Kernels work in arrays that the caller owns, so they
# need no memory management (_nrt), which halves the time to compile and to run.
_SETTINGS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """A kernel: compiled on its first call, and kept on disk."""
    return cast(Function, njit(cache=True, **_SETTINGS)(function))


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, **_SETTINGS)(function))
