"""Array types and the compiler setting shared by the numerical kernels."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Digests = NDArray[np.uint64]
Bools = NDArray[np.bool_]
Dates = NDArray[np.datetime64]

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
_SUBROUTINES: set[Callable[..., Any]] = set()


def compiled(kernel: Kernel) -> Kernel:
    """Compile with numba, keeping the machine code on disk wherever there is a place for it.

    numba looks only at a function's own file, and would go on running the old code of kernels that
    it calls. It files the code under the function's name, so the name gets a digest of those.
    Import kernels by name, or they are not seen here. Plain loops compile several times faster
    than array expressions.
    """
    import numba

    _name_after_callees(kernel)
    try:
        return cast(Kernel, numba.njit(cache=True, nogil=True, error_model="numpy")(kernel))
    except RuntimeError:  # neither the package folder nor the home folder is writable
        return cast(Kernel, numba.njit(nogil=True, error_model="numpy")(kernel))


def subroutine(kernel: Kernel) -> Kernel:
    """A function that is compiled into the kernels that call it, and is plain Python otherwise.

    It needs no entry from Python, which is slow to compile for tuples of arrays.
    """
    from numba.extending import register_jitable

    _name_after_callees(kernel)
    _SUBROUTINES.add(kernel)
    return register_jitable(error_model="numpy")(kernel)


def _name_after_callees(kernel: Callable[..., Any]) -> None:
    import numba

    digest = hashlib.sha256()
    for value in list(kernel.__globals__.values()):
        is_kernel = isinstance(value, numba.core.dispatcher.Dispatcher)
        if is_kernel or (inspect.isfunction(value) and value in _SUBROUTINES):
            called = value.py_func if is_kernel else value
            if called.__module__ != kernel.__module__:
                digest.update(
                    called.__qualname__.encode() + Path(inspect.getfile(called)).read_bytes()
                )
    kernel.__qualname__ += f"_{digest.hexdigest()[:8]}"


def plain(values: Any) -> Floats:
    """Contiguous, writable and in double precision. Any other array would be compiled for anew."""
    array: Floats = np.ascontiguousarray(values, dtype=float)
    return array if array.flags.writeable else array.copy()
