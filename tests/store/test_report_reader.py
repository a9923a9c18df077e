"""The planning process reads reports a moment after its job has looked at the store."""

import time

from controller.core.heartbeats import Listener
from controller.loop.planning_process import ReportReader
from steering.model.report import Report


def test_a_report_that_overtakes_its_job_is_read_as_one_report_and_an_equal_one_as_another(store):
    listener, reader = Listener(), ReportReader(store)

    def look():
        snapshot = store.snapshot()
        listener.look(snapshot.summaries, snapshot.time, time.monotonic())
        return listener.arrivals

    store.reports.put(Report("fra-1", 100.0))
    (first,) = reader.read(arrivals := look())
    store.reports.put(Report("fra-1", 200.0))
    (second,) = reader.read(arrivals)
    assert second.report.load == 200 and second.at > first.at
    assert reader.read(look()) == reader.read(look()) == [second]

    store.reports.put(Report("fra-1", 200.0))
    (third,) = reader.read(look())
    assert third.report == second.report and third.at > second.at
