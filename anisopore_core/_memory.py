"""A setting of the C library for the processes that are anisopore's own: its command, and its mesher."""

import ctypes
import sys

# Of glibc's mallopt: the parameter's number, and its value.
_KEPT_AT_THE_TOP = -1, 512 << 20  # bytes of freed memory
_GROWTH = -2, 32 << 20
_OWN_MAPPING_FROM = -3, 32 << 20  # larger arrays still go back to the system as soon as they are freed
_HEAPS = -8, 1  # so that one thread reuses what another freed


def keep_freed_memory() -> None:
    """Reuse the memory of NumPy's temporary arrays. Asking the system for it anew takes a fifth of a small solve."""
    if sys.platform == "linux" and (setting := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, value in (_KEPT_AT_THE_TOP, _GROWTH, _OWN_MAPPING_FROM, _HEAPS):
            setting(parameter, value)
