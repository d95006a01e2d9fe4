"""When freed memory goes back to the system. Only glibc has these calls, or needs them."""

import ctypes

_LIBC = ctypes.CDLL(None)
_GLIBC = hasattr(_LIBC, "malloc_trim")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_SPARE_BYTES = 2**22  # more than an update's working arrays, which would be faulted in each time


def limit_spare_heap() -> None:
    """After one large message, glibc would let every thread keep twice that much unused."""
    if _GLIBC:
        _LIBC.mallopt(_M_TRIM_THRESHOLD, _SPARE_BYTES)
        _LIBC.mallopt(_M_MMAP_THRESHOLD, _SPARE_BYTES)


def keep_spare_heap() -> None:
    """For a command that ends soon. A search would fault its large arrays in again and again."""
    if _GLIBC:
        _LIBC.mallopt(_M_TRIM_THRESHOLD, 2**30)
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 2**25)  # the most that glibc takes


def trim_heap() -> None:
    """glibc keeps what a burst of frames once took, wherever one live block lies above it."""
    if _GLIBC:
        _LIBC.malloc_trim(ctypes.c_size_t(0))
