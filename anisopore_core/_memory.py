"""A setting of the C library for the processes that are anisopore's own: its command, its mesher, its local workers."""

import ctypes
import sys

# Of glibc's mallopt: each parameter's number, and its value.
_SETTINGS = (
    (-1, 1024 << 20),  # bytes of freed memory that are kept
    (-2, 32 << 20),  # by which the heap grows
    (-3, 32 << 20),  # from which an array goes back to the system as soon as it is freed
    (-3, 1024 << 20),  # the same, where glibc is new enough to allow it
    (-8, 1),  # heaps, so that one thread reuses what another freed
)


def keep_freed_memory() -> None:
    """Reuse the memory of NumPy's temporary arrays. Asking the system for it anew takes a fifth of a solve."""
    if sys.platform == "linux" and (setting := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, value in _SETTINGS:
            setting(parameter, value)
