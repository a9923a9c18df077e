import math
import os
import signal
import sys

import pytest

from steering.processes.offload import Worker
from steering.processes.supervisor import ChildFailed, ChildOverran


@pytest.mark.parametrize(
    ("budget", "call", "error", "words"),
    [
        (60, (math.sqrt, -1), ChildFailed, "ValueError"),
        (60, (sys.exit, 3), ChildFailed, "process died"),
        (0.05, (signal.pause,), ChildOverran, "more than its 0.05 s"),
    ],
)
def test_a_worker_names_a_failure_and_takes_the_next_call(budget, call, error, words):
    worker = Worker()
    try:
        with pytest.raises(error, match=words):
            worker.call(budget, *call)
        assert worker.call(60, os.getppid) == os.getpid()
    finally:
        worker.close()


def test_a_worker_keeps_its_process_until_that_dies():
    worker = Worker()
    try:
        first = worker.ready()
        with pytest.raises(ChildFailed, match="ValueError"):
            worker.call(60, math.sqrt, -1)
        assert worker.ready() is first
        with pytest.raises(ChildFailed, match="process died"):
            worker.call(60, sys.exit)
        assert worker.ready() is not first
    finally:
        worker.close()


def test_the_budget_covers_sending_to_a_frozen_process():
    worker = Worker()
    try:
        os.kill(worker.call(60, os.getpid), signal.SIGSTOP)
        with pytest.raises(ChildOverran):
            worker.call(0.1, len, bytes(10 << 20))
    finally:
        worker.close()
