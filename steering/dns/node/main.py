"""A DNS node: it follows the plan and the config, prepares tables, and has its workers answer from them."""

import logging
import os
import pickle
import secrets
import sys
import time
from array import array
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Literal, NamedTuple

from steering.config.config import Config
from steering.config.start_only import NODE_KEYS, changed
from steering.dns.node.link import StoreLink
from steering.dns.node.live_setup import LiveSetup
from steering.dns.node.messages import Install
from steering.dns.node.pool import Pool
from steering.dns.node.query_log import QueryLog
from steering.dns.node.sockets import open_listener
from steering.dns.protocol import wire
from steering.dns.protocol.signatures import Signatures
from steering.dns.table.builder import AnswerBuilder
from steering.dns.table.worker_setup import ENTROPY_SIZE
from steering.model.dns_names import parse_name
from steering.model.errors import SteeringError
from steering.model.grid import Loads
from steering.model.plan import Plan
from steering.processes.garbage_collection import collect_seldom
from steering.store.store import Store

log = logging.getLogger(__name__)

Event = Literal["news", "reload", "stop"]

# The main process runs at a lower priority, so that preparing a large plan does not starve the workers.
_NICENESS = 5
_TICK_S = 0.2
_COUNT_INTERVAL_S = 2.0
# Sending counts takes time for each flow, so a large network sends them less often.
_COUNTED_FLOWS_PER_S = 100_000
_FIRST_PLAN_WAIT_S = 1.0


class PlanInUse(NamedTuple):
    epoch: str
    version: int
    since: float
    """On this machine's monotonic clock, which no other machine's can skew."""


def _has_compiled_path() -> bool:
    try:
        import_module("steering.dns.compiled.path")
    except ImportError:
        log.warning(
            "the compiled path is not installed, so this node answers far fewer queries a second. "
            "To build it, install steering again on Linux, with a C compiler and the Python headers"
        )
        return False
    return True


class Node:
    def __init__(self, config: Config, events: "SimpleQueue[Event]") -> None:
        """Open the ports and start the workers. Queries wait until `run` has given them a table."""
        self.in_use: PlanInUse | None = None
        self.reloads: Counter[bool] = Counter()
        """How many succeeded (True) and failed (False)."""
        self.last_reload_succeeded = True
        self._started_with = self._config = config
        self._events = events
        self._plan: Plan | None = None
        self._entropy = secrets.token_bytes(ENTROPY_SIZE)
        self._wake = partial(events.put, "news")
        self._live = LiveSetup(config, self._entropy, {}, self._wake)
        self._builder = AnswerBuilder(config.network)
        self._counted_at = time.monotonic()
        open_store = partial(Store.open, config.redis, config.state_dir)
        self.link = StoreLink(open_store(), config.state_dir, self._wake)
        listeners = [open_listener(endpoint, config.dns.workers) for endpoint in config.dns.listen]
        self.query_log = QueryLog()
        self._use(config)
        compiled = config.dns.compiled and _has_compiled_path()
        self.pool = Pool(listeners, compiled, self.query_log.inlet.fileno(), pickle.dumps(open_store))

    def run(self, load: Callable[[], Config]) -> None:
        """Serve until told to stop. `load` reads the config again."""
        if sys.platform == "linux":  # Elsewhere this would lower every thread, and so any later worker.
            os.nice(_NICENESS)
        collect_seldom()
        self.link.start(_FIRST_PLAN_WAIT_S)
        self._live.follow(self.link.challenges)
        self._follow(self.link.take_plan())
        if not self.pool.answering:
            raise SteeringError("the DNS workers failed to start; see the lines above")
        log.info(
            "answering on %s from %s; workers: %d, on the %s path",
            ", ".join(map(str, self._config.dns.listen)),
            f"plan {self.in_use.version}" if self.in_use else "the config until there is a plan",
            self.pool.answering,
            "compiled" if self.pool.compiled else "Python",
        )
        while True:
            try:
                event = self._events.get(timeout=_TICK_S)
            except Empty:
                event = None
            if event == "stop":
                return
            if event == "reload":
                self._reload(load)
            if self._live.follow(self.link.challenges):
                self.pool.install_zones(self._live.setup)
            if plan := self.link.take_plan():
                self._follow(plan)
            self.pool.replace_dead()
            if time.monotonic() - self._counted_at >= self._count_interval():
                self._send_counts()

    def close(self) -> None:
        self.pool.stop()
        self.query_log.close()
        self.link.saved_plan.confirm()

    def signature_expiries(self) -> dict[str, int]:
        """By signed zone: when the signatures that a query for its SOA would get now expire."""
        authority, signatures = self._live.setup.authority, Signatures(self.pool.memory.signatures)
        now, expiries = int(time.time()), {}
        for zone in self._config.key_files:
            answer = authority.resolve(parse_name(zone), wire.SOA, True).answer
            if own := [signatures.expiry(record.signs, now) for record in answer if record.signs]:
                expiries[zone] = min(own)
        return expiries

    def _use(self, config: Config) -> None:
        self._config, self.link.wants_challenges = config, config.dns.acme is not None
        self.query_log.use(config.dns.dnstap, self._live.setup.nsid)

    def _follow(self, plan: Plan | None) -> None:
        self._plan = plan  # First, to free the old plan's memory before building.
        self.pool.install(Install(self._live.setup, self._builder.build(plan)))
        if plan:
            new_epoch = self.in_use is None or self.in_use.epoch != plan.epoch
            level = logging.INFO if new_epoch else logging.DEBUG
            log.log(level, "following plan %d of epoch %s", plan.version, plan.epoch)
            self.in_use = PlanInUse(plan.epoch, plan.version, time.monotonic())

    def _reload(self, load: Callable[[], Config]) -> None:
        try:
            config = load()
            live = LiveSetup(config, self._entropy, self.link.challenges, self._wake, self._live)
            builder = AnswerBuilder(config.network)
            answers = builder.build(self._plan)
        except Exception as error:
            trace = not isinstance(error, SteeringError)
            for line in str(error).splitlines() or [repr(error)]:
                log.error("reload failed, so the old config stays in use: %s", line, exc_info=trace)
            self.last_reload_succeeded = False
        else:
            self._send_counts()  # Flows are about to be renumbered.
            self.pool.install(Install(live.setup, answers))
            self._live, self._builder = live, builder
            self._use(config)
            for key in changed(NODE_KEYS, config, self._started_with):
                log.warning("%s has changed, which takes a restart", key)
            log.info("reloaded %s", config.path)
            self.last_reload_succeeded = True
        self.reloads[self.last_reload_succeeded] += 1

    def _count_interval(self) -> float:
        return max(_COUNT_INTERVAL_S, len(self._config.network.grid) / _COUNTED_FLOWS_PER_S)

    def _send_counts(self) -> None:
        counts = Loads(self._config.network.grid, array("d", self.pool.take_flow_counts()))
        since, self._counted_at = self._counted_at, time.monotonic()
        self.link.send_counts(counts, self._counted_at - since)
