"""A setting of the C allocator, for the processes that are ours alone."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MEBIBYTE = 2**20


def keep_freed_memory() -> None:
    """glibc returns each large array to the kernel, and faulting it in again can take half of a training step."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 * _MEBIBYTE)
        mallopt(_M_TRIM_THRESHOLD, 128 * _MEBIBYTE)
