"""Gives freed memory back to the system."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # only glibc has it, or needs it


def trim_heap() -> None:
    """glibc keeps what a burst of frames once took, wherever one live block lies above it."""
    if _trim:
        _trim(ctypes.c_size_t(0))
