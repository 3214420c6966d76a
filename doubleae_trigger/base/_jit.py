"""Numba, which takes about a second to load: import this only where that pays."""

from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

import numba

from doubleae_trigger.base._progress import log

F = TypeVar("F", bound=Callable[..., object])


def compiled(function: F, **options: bool | str) -> F:
    """Without fast-math, so that floats round as NumPy's do, and without the interpreter lock."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **options)(function))
    except RuntimeError:  # no folder can take the cache, as in a read-only container
        return cast(F, numba.njit(nogil=True, **options)(function))


def borrowing(function: F) -> F:
    """Compiled, for a function that makes no array. Counting references would cost more than its work."""
    return compiled(function, _nrt=False, forceinline=True, error_model="numpy")


@cache
def loads(first_call: Callable[[], object]) -> bool:
    """Whether compiled code that NumPy can stand in for works here. A damaged cache or a full disk can stop it."""
    try:
        first_call()
    except Exception as error:
        log.warning("Numba failed (%s), so slower code does the same work; try a new NUMBA_CACHE_DIR", error)
        return False
    return True
