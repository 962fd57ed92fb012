"""Compile the kernels, which are the inner loops, with Numba, and keep their machine code."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, NullCache
from numba.extending import is_jitted, register_jitable

from egn_core.data.progress import if_quiet

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
# No kernel is handed to C code, so none needs a wrapper for that.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_SUBROUTINES: set[Callable[..., Any]] = set()

log = logging.getLogger(__name__)


def compiled(kernel: Kernel) -> Kernel:
    """Compile at the first call, keeping the machine code on disk if there is a place for it.

    Import kernels by name, or `_name_after_callees` does not see them. Plain loops compile several
    times faster than array expressions.
    """
    _name_after_callees(kernel)
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(kernel)  # type: ignore[call-overload]
    try:
        dispatcher._cache = _Cache(kernel)  # as `cache=True` would, but for the faults
    except RuntimeError:
        dispatcher._cache = _NoCache()
    return cast(Kernel, dispatcher)


def subroutine(kernel: Kernel) -> Kernel:
    """A function that is compiled into the kernels that call it, and is plain Python otherwise.

    It needs no entry from Python, which is slow to compile for tuples of arrays.
    """
    _name_after_callees(kernel)
    _SUBROUTINES.add(kernel)
    return register_jitable(**_OPTIONS)(kernel)


def _name_after_callees(kernel: Callable[..., Any]) -> None:
    """Numba looks only at a kernel's own file, and would go on running its callees' old code.

    It files the code under the kernel's name, so the name gets a digest of the callees.
    """
    digest = hashlib.sha256()
    for value in list(kernel.__globals__.values()):
        if is_jitted(value) or (inspect.isfunction(value) and value in _SUBROUTINES):
            called: Any = getattr(value, "py_func", value)
            if called.__module__ != kernel.__module__:
                digest.update(
                    called.__qualname__.encode() + Path(inspect.getfile(called)).read_bytes()
                )
    kernel.__qualname__ += f"_{digest.hexdigest()[:8]}"


class _Cache(FunctionCache):
    """A damaged file or a full disk costs time, and never a forecast."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            _warn_of_no_cache(getattr(error, "strerror", None) or "its files are damaged")


class _NoCache(NullCache):
    def save_overload(self, sig: Any, cres: Any) -> None:
        _warn_of_no_cache("neither the package's folder nor the home folder is writable")


@cache
def _warn_of_no_cache(cause: str) -> None:
    log.warning(
        "The kernel cache cannot be written (%s), so every command compiles the numerical code "
        "again, which takes about a minute. Set NUMBA_CACHE_DIR to a writable folder that lasts.",
        cause,
    )


class _Progress(event.Listener):
    """Say every few seconds what is being compiled. Loading from the cache says nothing."""

    def on_start(self, happened: Any) -> None:
        package, _, module = happened.data["dispatcher"].py_func.__module__.partition(".")
        if package == "egn_core":
            if_quiet("Compiling numerical code for its first use: %s", module)

    on_end = on_start


event.register("numba:compile", _Progress())
