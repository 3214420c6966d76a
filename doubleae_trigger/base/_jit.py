"""Compiles functions with Numba. It takes about a second to load, so import this module only where that pays."""

import fcntl
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from doubleae_trigger.base._errors import InputError

F = TypeVar("F", bound=Callable[..., object])
JIT_ENABLED = not numba.config.DISABLE_JIT


@contextmanager
def _exclusive_lock(folder: str) -> Iterator[None]:
    """Lock a folder for the block, once other processes have released it. If it cannot be locked, go on without."""
    with ExitStack() as stack:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _guard_cache(dispatcher: Any) -> None:
    """Make a Numba function lock its cache folder while it loads or compiles, so that processes take turns.

    Numba numbers a function's cached files, and writes the index before the file, with no lock. Two processes that
    compile for different types could take the same number, and each later run would load the wrong code.
    """
    load_or_compile = dispatcher.compile

    def compile_under_lock(signature: object) -> object:
        """Load or compile the function for one signature while holding the lock on its cache."""
        if global_compiler_lock.is_locked():  # this thread is compiling a caller, and already holds the locks
            return load_or_compile(signature)
        folder = dispatcher.stats.cache_path
        with global_compiler_lock, _exclusive_lock(folder):
            try:
                return load_or_compile(signature)
            except (EOFError, pickle.UnpicklingError, OSError) as error:
                # Left as it is, such an error would be blamed on the events file that is being read.
                raise InputError(
                    f"Numba's cache in {folder} cannot be used ({error}); set NUMBA_CACHE_DIR to a new folder"
                ) from None

    dispatcher.compile = compile_under_lock


def jit_compile(function: F, **options: bool | str) -> F:
    """Compile a function with Numba, and cache it on disk where that is possible.

    It runs without the interpreter lock, and without fast-math, so that floats round as NumPy's do.
    """
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no folder can take the cache, as in a read-only container
        return cast(F, numba.njit(nogil=True, **options)(function))
    if JIT_ENABLED:
        _guard_cache(dispatcher)
    return cast(F, dispatcher)


def jit_borrowing(function: F) -> F:
    """Compile a function with Numba, inlined and without reference counts, which would cost more than its work.

    The function may only use arrays that it is given. It must not make one.
    """
    return jit_compile(function, _nrt=False, forceinline=True, error_model="numpy")
