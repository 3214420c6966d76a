"""Numba, which takes about a second to load: import this only where that pays."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def compiled(function: F) -> F:
    """Without fast-math, so that floats round as NumPy's do, and without the interpreter lock."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # no folder can take the cache, as in a read-only container
        return cast(F, numba.njit(nogil=True)(function))
