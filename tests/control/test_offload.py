import math
import os
import signal
import sys

import pytest

from steering.processes.offload import Resident, Worker, WorkerFailed, WorkerOverran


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


def test_a_resident_lasts_from_call_to_call_and_is_lost_with_its_process():
    worker, resident = Worker(), Resident(list, "ab")
    try:
        assert not worker.holds(resident)
        assert [worker.submit(60, list.pop, resident).result() for _ in range(2)] == ["b", "a"]
        with pytest.raises(WorkerFailed, match="IndexError"):
            worker.submit(60, list.pop, resident).result()
        assert worker.holds(resident)
        with pytest.raises(WorkerFailed, match="process died"):
            worker.submit(60, sys.exit).result()
        assert not worker.holds(resident)
    finally:
        worker.close()


def test_the_budget_covers_sending_to_a_frozen_process():
    worker = Worker()
    try:
        os.kill(worker.submit(60, os.getpid).result(), signal.SIGSTOP)
        with pytest.raises(WorkerOverran):
            worker.submit(0.1, len, bytes(10 << 20)).result(30)
    finally:
        worker.close()
