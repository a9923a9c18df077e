import math
import os
import signal
import sys

import pytest

from controller.worker import Worker, WorkerFailed, WorkerOverran


@pytest.mark.parametrize(
    ("budget", "call", "error", "words"),
    [
        (60, (math.sqrt, -1), WorkerFailed, "ValueError"),
        (60, (sys.exit, 3), WorkerFailed, "process died"),
        (0.05, (signal.pause,), WorkerOverran, "more than its 0.05 s"),
    ],
)
def test_a_worker_names_a_failure_and_takes_the_next_call(budget, call, error, words):
    worker = Worker()
    try:
        with pytest.raises(error, match=words):
            worker.submit(budget, *call).result()
        assert worker.submit(60, os.getppid).result() == os.getpid()
    finally:
        worker.close()
