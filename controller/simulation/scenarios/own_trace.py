"""An operator's own network, under their own requests."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from statistics import fmean
from typing import Annotated

import numpy as np
import typer

from controller.simulation.cooperation.peers import PeeredCaches, with_overlapping_peers
from controller.simulation.policy_names import policy_settings
from controller.simulation.replay import Replay
from controller.simulation.replay_caches import Caches, LoneCaches
from controller.simulation.scenario import Case, Metric, Progress, Run, Scenario
from controller.simulation.scenario_options import (
    ConfigOption,
    Cooperate,
    Fields,
    Times,
    TraceFile,
    above_zero,
    byte_size,
    duration,
)
from controller.simulation.scores import COOPERATION, WITH_LATENCY
from controller.simulation.trace import UNKNOWN, Interval, Reading, Records, Trace
from steering.config.config import Config
from steering.config.errors import counted
from steering.config.load import load_config
from steering.config.names import usual_spelling
from steering.model.clients import unmapped_address
from steering.model.network import Network
from steering.model.topology import DEFAULT_GROUP

PLANS = 100
SLICES = 10
UNTIMED_PEAK = 0.8
"""The default of `--peak` for a log with no times, which says nothing about the load."""
USUAL_SIZE = 1_000_000
LEAST_SIZE = 512
"""Bytes that any object takes up. It bounds the number of objects in a cache, and so the memory."""


class LoadUnit(StrEnum):
    REQUESTS = "requests"
    MBIT = "mbit"


@dataclass(frozen=True)
class OwnTrace(Scenario):
    """Your config, under a trace of your requests: choose a policy and weights before going live.

    A client is an address or a group's name. If the config places none of the trace's clients, they are
    hashed onto its groups; if it steers none of the trace's domains, they are hashed onto its domains.
    """

    trace: TraceFile
    config: ConfigOption = Path("steering.yaml")
    interval: Annotated[
        float | None,
        typer.Option(
            parser=duration,
            metavar="TIME",
            show_default=f"1/{PLANS} of the trace, at least the config's",
            help="The time between plans.",
        ),
    ] = None
    unit: Annotated[LoadUnit, typer.Option(help="What the config's capacities count, a second.")] = (
        LoadUnit.REQUESTS
    )
    peak: Annotated[
        float | None,
        typer.Option(
            max=10, callback=above_zero, help="Scale demand so that it peaks at this part of the capacity."
        ),
    ] = None
    storage: Annotated[
        int,
        typer.Option(
            parser=byte_size, metavar="SIZE", show_default="1GB", help="For caches with no `storage` set."
        ),
    ] = 10**9
    cooperate: Cooperate = False
    times: Times = None
    fields: Fields = None

    policies = ("greedy", "optimal", "fair", "closest", "hashed")
    seeds = 1
    metrics = WITH_LATENCY

    def reported_metrics(self) -> Sequence[Metric]:
        return (*self.metrics, *COOPERATION) if self.cooperate else self.metrics

    def notes(self) -> Sequence[str]:
        trace = self._trace
        notes = [f"{trace.length:,} requests, with a plan every {self._seconds:,.0f} s."]
        if not trace.has_times:
            notes = [f"{trace.length:,} requests. The log has no times, so they are evenly spaced."]
        notes += trace.notes
        if not trace.known_groups and len(self._groups) > 1:
            notes.append("No client is in a group of the config, so clients were hashed onto its groups.")
        elif len(self._groups) > 1 and (ungrouped := trace.length - trace.known_groups):
            notes.append(f"Counted {counted(ungrouped, 'request')} from clients in no group as `default`.")
        if not trace.known_domains:
            notes.append(
                "The trace names no host that the config steers, so requests were hashed onto its domains."
            )
        elif left_out := trace.length - trace.known_domains:
            notes.append(
                f"Left out {counted(left_out, 'request')} for domains that the config does not steer."
            )
        if unsized := trace.length - trace.known_sizes:
            notes.append(f"Counted {counted(unsized, 'request')} with no size as 1 MB each.")
        if not self.peak:
            peak, verb = 100 * self._peak * self._scale, "peaks" if trace.has_times else "is set"
            notes.append(f"Demand {verb} at {peak:.3g}% of the capacity; --peak scales it.")
        if self.cooperate and self._peered is not self._config.network:
            mean = fmean(len(cache.peers) for cache in self._peered.caches.values())
            notes.append(
                f"The config lists no peers, so caches whose coverage overlaps are peers: {mean:.3g} each, "
                "on average."
            )
        return notes

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        settings = policy_settings(policy, self._config.allocation)
        replay = Replay(self._config.network, settings, self._caches(), seed, SLICES)
        for interval in self._intervals():
            replay.interval(interval.demand * self._scale, interval.batches)
            progress(interval.done)
        return replay.result(self._seconds)

    def _caches(self) -> Caches:
        storage = {name: cache.storage or self.storage for name, cache in self._config.network.caches.items()}
        if not self.cooperate:
            return LoneCaches(storage.values())
        # A log with no times lasts as long as its requests would at the load that it is scaled to.
        seconds = self._seconds if self._trace.has_times else self._seconds / self._scale
        return PeeredCaches(self._peered, storage, self._config.cooperation, seconds)

    def _intervals(self) -> Iterator[Interval]:
        return self._trace.intervals(self._seconds, len(self._groups) * len(self._domains), self._read)

    def _read(self, records: Records) -> Reading:
        default = self._groups[DEFAULT_GROUP]
        named = np.array([number for number in self._groups.values() if number != default] or [default])
        if self._trace.known_groups:
            groups = np.where(records["group"] == UNKNOWN, default, records["group"]).astype(int)
        else:
            groups = named[records["client_hash"] % len(named)]
        domains = (
            records["domain"] if self._trace.known_domains else records["domain_hash"] % len(self._domains)
        )
        sizes = np.maximum(np.where(records["size"] == UNKNOWN, USUAL_SIZE, records["size"]), LEAST_SIZE)
        loads = sizes * 8e-6 if self.unit == LoadUnit.MBIT else np.ones(len(records))
        return Reading(
            np.where(domains == UNKNOWN, UNKNOWN, groups * len(self._domains) + domains), loads, sizes
        )

    def _group_of(self, client: str) -> int:
        if client in self._groups:
            return self._groups[client]
        try:
            address = ip_address(client)
        except ValueError:
            return UNKNOWN
        group, _ = self._config.clients.locate(unmapped_address(address))
        return UNKNOWN if group == DEFAULT_GROUP else self._groups[group]

    def _domain_of(self, host: str) -> int:
        domain = self._config.network.topology.steered_domain(usual_spelling(host))
        return UNKNOWN if domain is None else self._domains[domain]

    @cached_property
    def _config(self) -> Config:
        return load_config(self.config, zones=False)

    @cached_property
    def _peered(self) -> Network:
        network = self._config.network
        return network if any(c.peers for c in network.caches.values()) else with_overlapping_peers(network)

    @cached_property
    def _groups(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self._config.network.groups)}

    @cached_property
    def _domains(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self._config.network.domains)}

    @cached_property
    def _trace(self) -> Trace:
        return Trace(self.trace, self.times, self._group_of, self._domain_of, self.fields)

    @cached_property
    def _seconds(self) -> float:
        seconds = max(self._config.allocation.interval, self._trace.seconds // PLANS + 1)
        # A shorter interval would get a whole minute's requests, and overstate the demand.
        return self.interval or (math.ceil(seconds / 60) * 60 if self._trace.in_minutes else seconds)

    @cached_property
    def _scale(self) -> float:
        peak = self.peak or (None if self._trace.has_times else UNTIMED_PEAK)
        return peak / self._peak if peak else 1.0

    @cached_property
    def _peak(self) -> float:
        """The busiest interval's demand, as a part of the fleet's capacity."""
        capacity = sum(cache.capacity for cache in self._config.network.caches.values())
        return max(float(interval.demand.sum()) for interval in self._intervals()) / capacity
