"""The worker's side: run each call that arrives on standard input, and answer it."""

import contextlib
import gc
import os
import pickle
import signal
import struct
import sys
import traceback
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from electrosense.errors import ElectrosenseError
from electrosense.recognition.dictionary import Dictionary

LENGTH = struct.Struct("<Q")
NICENESS = 3  # acks come before arithmetic

_objects: dict[int, Any] = {}


def keep(key: int, build: Callable[..., Any], args: Any, kwargs: Any) -> None:
    _objects[key] = build(*args, **kwargs)


def use(key: int, method: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    return method(_objects[key], *args, **kwargs)


def forget(key: int) -> None:
    _objects.pop(key, None)


def serve() -> None:
    # The server decides when to stop, and needs us until it has saved its snapshots.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    threadpool_limits(1)  # threaded BLAS only slows matrices this small
    Dictionary.standard()
    gc.freeze()
    calls, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    with contextlib.suppress(OSError, EOFError, struct.error, pickle.UnpicklingError):
        while True:
            (length,) = LENGTH.unpack(calls.read(LENGTH.size))
            answer = pickle.dumps(_run(*pickle.loads(calls.read(length))))
            answers.write(LENGTH.pack(len(answer)) + answer)
            answers.flush()
    os._exit(0)  # the server is gone, so there is no one to flush to


def _run(function: Callable[..., Any], args: Any, kwargs: Any) -> tuple[bool, Any]:
    try:
        return False, function(*args, **kwargs)
    except ElectrosenseError as error:
        return True, error
    except Exception:
        return True, RuntimeError(traceback.format_exc())
