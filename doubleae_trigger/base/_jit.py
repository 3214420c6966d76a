"""Numba, which takes about a second to load: import this only where that pays."""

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
def _alone_in(folder: str) -> Iterator[None]:
    """Waits for other processes that use the same cache. Where a folder cannot be locked, it goes on without."""
    with ExitStack() as stack:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _take_turns(dispatcher: Any) -> None:
    """Numba numbers a function's cached files, and writes the index before the file, with no lock.

    Two processes that compile for other types can so take one number, and each later run loads the wrong code.
    """
    load_or_compile = dispatcher.compile

    def in_turn(signature: object) -> object:
        if global_compiler_lock.is_locked():  # by this thread, which is compiling a caller and has had its turn
            return load_or_compile(signature)
        folder = dispatcher.stats.cache_path
        with global_compiler_lock, _alone_in(folder):
            try:
                return load_or_compile(signature)
            except (EOFError, pickle.UnpicklingError, OSError) as error:  # or a reader would blame its events file
                raise InputError(
                    f"Numba's cache in {folder} cannot be used ({error}); set NUMBA_CACHE_DIR to a new folder"
                ) from None

    dispatcher.compile = in_turn


def compiled(function: F, **options: bool | str) -> F:
    """Without fast-math, so that floats round as NumPy's do, and without the interpreter lock."""
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no folder can take the cache, as in a read-only container
        return cast(F, numba.njit(nogil=True, **options)(function))
    if JIT_ENABLED:
        _take_turns(dispatcher)
    return cast(F, dispatcher)


def borrowing(function: F) -> F:
    """Compiled, for a function that makes no array. Counting references would cost more than its work."""
    return compiled(function, _nrt=False, forceinline=True, error_model="numpy")
