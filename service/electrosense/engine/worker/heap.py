"""When a worker hands freed memory back to the system. Only glibc can be told; others are let be.

By default each large array's memory goes back when it is freed, and is faulted in again for the
next. That is slow, and on a virtual machine that passes freed pages on to its host it also stalls
the disk for up to 0.2 s, and so every robot's ack.
"""

import ctypes
import platform
import time

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_MMAP_MAX = -1, -3, -4  # from malloc.h
KEPT_BYTES, LARGEST_KEPT_ARRAY = 2**24, 2**22  # enough for the arrays of any ordinary verdict
TRIM_SECONDS = 1.0  # of processor time, in which a worker cannot have freed very much


class Heap:
    """A worker for `long_calls` keeps all that it frees, until it has answered."""

    def __init__(self, long_calls: bool) -> None:
        self._libc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
        self._long_calls, self._trimmed = long_calls, time.process_time()
        if self._libc and long_calls:
            self._libc.mallopt(M_MMAP_MAX, 0)
            self._libc.mallopt(M_TRIM_THRESHOLD, -1)
        elif self._libc:
            self._libc.mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_ARRAY)
            self._libc.mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)

    def after_an_answer(self) -> None:
        if self._libc and self._long_calls and time.process_time() > self._trimmed + TRIM_SECONDS:
            self._libc.malloc_trim(0)
            self._trimmed = time.process_time()
