"""The worker's side: take calls from standard input, run them in turn, and answer them."""

import contextlib
import gc
import os
import pickle
import struct
import sys
import threading
import time
from queue import SimpleQueue

from threadpoolctl import threadpool_limits

from electrosense.engine.worker.heap import Heap
from electrosense.engine.worker.turns import Call, Turns
from electrosense.recognition.dictionary import Dictionary

# Each message is one of these heads and a pickle of that length. A call of no length releases its
# object.
CALL = struct.Struct("<QQ?")  # the object's key, the length, and whether it is urgent
ANSWER = struct.Struct("<QQ")  # the key and the length
GREETING = b"\0electrosense is ready\0"  # whatever comes before it was printed at start-up


def serve(patience: float | None) -> None:
    """`patience` is that of `Turns`."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that prints, in Python or in C, can garble an answer
    threadpool_limits(1)  # threaded BLAS only slows matrices this small
    sys.setswitchinterval(0.0005)  # or an urgent call waits in the pipe behind batches of frames
    heap = Heap(long_calls=patience is None)
    Dictionary.standard()
    gc.freeze()
    sys.stdout = sys.stderr
    arrivals: SimpleQueue[Call] = SimpleQueue()
    threading.Thread(target=_read, args=(arrivals,), daemon=True).start()
    with contextlib.suppress(OSError):
        answers.write(GREETING)
        answers.flush()
        for key, outcome in Turns(arrivals, patience).run():
            answer = pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)
            answers.writelines([ANSWER.pack(key, len(answer)), answer])
            answers.flush()
            heap.after_an_answer()
    os._exit(0)


def _read(arrivals: SimpleQueue[Call]) -> None:
    """Beside the arithmetic, since a pipe holds less than one batch of frames."""
    source = sys.stdin.buffer
    try:
        while True:
            key, length, urgent = CALL.unpack(source.read(CALL.size))
            if len(message := source.read(length)) < length:
                break
            arrivals.put(Call(key, message, urgent, time.process_time()))
    finally:
        # Either the server is gone, or a call was lost. No later answer could be trusted then.
        os._exit(0)
