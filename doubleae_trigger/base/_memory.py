"""Tunes the C allocator. Use it only in processes that run nothing but this package."""

import ctypes

# These are glibc's numbers for the two options.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_MEBIBYTE = 2**20


def keep_freed_memory() -> None:
    """Tell glibc's allocator to keep freed memory for reuse. With another C library, this may do nothing.

    By default it returns each large array to the kernel, and faulting it in again can take half of a training step.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 * _MEBIBYTE)
        mallopt(_M_TRIM_THRESHOLD, 128 * _MEBIBYTE)
