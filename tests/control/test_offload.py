import math
import os
import signal
import sys
import threading
from types import SimpleNamespace

import pytest

from controller.core.jobs import Job
from controller.loop.planning_process import PlanningProcess
from steering.processes.offload import Worker
from steering.processes.supervisor import ChildFailed, ChildOverran
from tests.control.bench import Bench, cache, network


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


def test_a_job_gets_a_result_even_if_no_process_can_be_started(monkeypatch, tmp_path):
    bench = Bench(network([cache(0)]))
    (job,) = (effect for effect in bench.tick(10) if isinstance(effect, Job))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    ended = threading.Event()
    planning = PlanningProcess(SimpleNamespace(redis=None, state_dir=tmp_path), ended.set)
    planning.start(job)
    assert ended.wait(60)
    assert (planning.result.job_at, planning.result.plan, planning.failures["error"]) == (job.at, None, 1)
