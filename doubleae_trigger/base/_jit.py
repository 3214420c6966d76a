"""Numba, which takes about a second to load: import this only where that pays."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from doubleae_trigger.base._progress import log

F = TypeVar("F", bound=Callable[..., object])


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
        with global_compiler_lock, _alone_in(dispatcher.stats.cache_path):
            return load_or_compile(signature)

    dispatcher.compile = in_turn


def compiled(function: F, **options: bool | str) -> F:
    """Without fast-math, so that floats round as NumPy's do, and without the interpreter lock."""
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no folder can take the cache, as in a read-only container
        return cast(F, numba.njit(nogil=True, **options)(function))
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        _take_turns(dispatcher)
    return cast(F, dispatcher)


def borrowing(function: F) -> F:
    """Compiled, for a function that makes no array. Counting references would cost more than its work."""
    return compiled(function, _nrt=False, forceinline=True, error_model="numpy")


@cache
def loads(first_call: Callable[[], object]) -> bool:
    """Whether compiled code that NumPy can stand in for works here. A damaged cache or a full disk can stop it."""
    if numba.config.DISABLE_JIT:
        return False
    try:
        first_call()
    except Exception as error:
        log.warning("Numba failed (%s), so slower code does the same work; try a new NUMBA_CACHE_DIR", error)
        return False
    return True
