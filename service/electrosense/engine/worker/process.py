"""The worker's side: run each call that arrives on standard input, and answer it."""

import contextlib
import gc
import os
import pickle
import struct
import sys
import threading
import traceback
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

from electrosense.errors import ElectrosenseError
from electrosense.recognition.dictionary import Dictionary

LENGTH = struct.Struct("<Q")
GREETING = b"\0electrosense is ready\0"  # whatever comes before it was printed at start-up
NICENESS = 3  # acks come before arithmetic

_objects: dict[int, Any] = {}


def keep(key: int, build: Callable[..., Any], args: Any, kwargs: Any) -> None:
    _objects[key] = build(*args, **kwargs)


def use(key: int, method: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    return method(_objects[key], *args, **kwargs)


def forget(key: int) -> None:
    _objects.pop(key, None)


def serve(nicer: int) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that prints, in Python or in C, can garble an answer
    if hasattr(os, "nice"):
        os.nice(NICENESS + nicer)
    threadpool_limits(1)  # threaded BLAS only slows matrices this small
    Dictionary.standard()
    gc.freeze()
    sys.stdout = sys.stderr
    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_read, args=(calls,), daemon=True).start()
    with contextlib.suppress(OSError):
        answers.write(GREETING)
        while True:
            answers.flush()
            answer = pickle.dumps(_run(*pickle.loads(calls.get())))
            answers.write(LENGTH.pack(len(answer)) + answer)
    os._exit(0)


def _read(calls: SimpleQueue[bytes]) -> None:
    """Beside the arithmetic, since a pipe holds less than one batch of frames."""
    source = sys.stdin.buffer
    with contextlib.suppress(OSError, struct.error):
        while True:
            (length,) = LENGTH.unpack(source.read(LENGTH.size))
            if len(call := source.read(length)) < length:
                break
            calls.put(call)
    os._exit(0)  # the server is gone, so there is no one to flush to


def _run(function: Callable[..., Any], args: Any, kwargs: Any) -> tuple[bool, Any]:
    try:
        return False, function(*args, **kwargs)
    except ElectrosenseError as error:
        return True, error
    except Exception:
        return True, RuntimeError(traceback.format_exc())
