"""Scenario 2 of "Consistent User-Traffic Allocation and Load Balancing in Mobile Edge Caching"."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated

import numpy as np
import typer

from controller.allocation.arrays import Ints
from controller.simulation.policy_names import ALL_BUT_FAIR, policy_settings
from controller.simulation.replay import Replay
from controller.simulation.replay_caches import LoneCaches
from controller.simulation.scenario import Case, Progress, Run, Scenario
from controller.simulation.scenario_options import Fields, Fill, Times, TraceFile, duration
from controller.simulation.scores import WITH_QUALITY
from controller.simulation.stations import GROUPS, signal_quality, station_network
from controller.simulation.trace import UNKNOWN, Interval, Reading, Records, Trace
from steering.config.sections.allocation import AllocationSettings

DOMAINS = 20
OBJECTS = 20_000
STORAGE = 100
"""Objects: 3 GB, at 30 MB each."""
CAPACITY = 0.8
"""As a part of the busiest interval's demand."""
SLICES = 8


@dataclass(frozen=True)
class EdgeTrace(Scenario):
    """Base stations, under a recorded trace of video requests.

    The trace's 20,000 most requested objects are hashed onto 20 domains, and its clients onto 10 groups. The
    stations can serve 80% of the busiest interval, and each holds 100 objects.
    """

    trace: TraceFile
    interval: Annotated[
        float,
        typer.Option(parser=duration, metavar="TIME", show_default="4h", help="The time between plans."),
    ] = 4 * 3600.0
    fill: Fill = 1.0
    times: Times = None
    fields: Fields = None

    policies = ALL_BUT_FAIR
    metrics = WITH_QUALITY

    def notes(self) -> Sequence[str]:
        trace = self._trace
        assumed = [] if trace.has_times else ["The log has no times, so it counts as one request a second."]
        return [f"{trace.length:,} requests over {trace.seconds / 3600:,.1f} hours.", *trace.notes, *assumed]

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        peak = max(float(interval.demand.sum()) for interval in self._intervals())
        network = station_network(DOMAINS, CAPACITY * peak, np.random.default_rng(seed))
        settings = policy_settings(policy, AllocationSettings(max_utilization=self.fill))
        caches = LoneCaches([STORAGE] * len(network.caches))
        replay = Replay(network, settings, caches, seed, SLICES, partial(signal_quality, network))
        for interval in self._intervals():
            replay.interval(interval.demand, interval.batches)
            progress(interval.done)
        return replay.result(self.interval)

    def _intervals(self) -> Iterator[Interval]:
        return self._trace.intervals(self.interval, (GROUPS + 1) * DOMAINS, self._read)

    def _read(self, records: Records) -> Reading:
        flows = (records["client_hash"] % GROUPS).astype(int) * DOMAINS + records["object"] % DOMAINS
        kept = np.isin(records["object"], self._popular)
        return Reading(np.where(kept, flows, UNKNOWN), np.ones(len(records)), np.ones_like(flows))

    @cached_property
    def _trace(self) -> Trace:
        return Trace(self.trace, self.times, fields=self.fields)

    @cached_property
    def _popular(self) -> Ints:
        counts = Counter(key for records in self._trace.chunks() for key in records["object"].tolist())
        return np.array([key for key, _ in counts.most_common(OBJECTS)])
