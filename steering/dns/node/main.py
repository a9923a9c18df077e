"""A DNS node: it follows the plan and the config, prepares tables, and has its workers answer from them.

The main thread does nothing but follow plans. All that may take long, such as a reload, is done aside by the
*keeper* thread, which takes the lock only to put its result in place.
"""

import gc
import logging
import math
import os
import pickle
import secrets
import sys
import threading
import time
from array import array
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Literal

from steering.config.config import Config
from steering.config.start_only import NODE_KEYS, changed
from steering.dns import counters
from steering.dns.node.link import StoreLink
from steering.dns.node.pool import PlanInUse, Pool
from steering.dns.node.query_log import QueryLog
from steering.dns.node.shared_setup import SharedSetup
from steering.dns.node.sockets import open_listener
from steering.dns.protocol import wire
from steering.dns.protocol.signatures import Signatures
from steering.dns.table.answers import Answers
from steering.dns.table.builder import AnswerBuilder
from steering.dns.table.worker_setup import ENTROPY_SIZE, Keys, make_setup, read_secrets
from steering.model.challenges import Challenges
from steering.model.dns_names import parse_name
from steering.model.errors import SteeringError
from steering.model.grid import Loads
from steering.model.plan import Plan
from steering.model.presence import Presence
from steering.processes.garbage_collection import collect_seldom
from steering.store.presences import process_name
from steering.store.store import Store

log = logging.getLogger(__name__)

Event = Literal["news", "reload", "stop"]

_TICK_S = 0.2
_COUNT_INTERVAL_S = 2.0
# Sending counts takes time for each flow, so a large network sends them less often.
_COUNTED_FLOWS_PER_S = 100_000
_FIRST_PLAN_WAIT_S = 1.0
_REFUSAL_INTERVAL_S = 10.0
"""Anyone can send updates, so each cause of a refusal is logged only this often."""
_KEEPER_NICENESS = 5
_SWITCH_INTERVAL_S = 0.001
"""How long the keeper may hold the GIL while a plan waits for it."""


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
        self.reloads: Counter[bool] = Counter()
        """How many succeeded (True) and failed (False)."""
        self.last_reload_succeeded, self._has_started = True, False
        self._config, self._keys, self._started_with = (
            config,
            read_secrets(config),
            replace(config, zones=(), zone_files={}),
        )
        self._events, self._entropy = events, secrets.token_bytes(ENTROPY_SIZE)
        self._lock, self._keeper_needed, self._reload_asked = threading.Lock(), threading.Event(), False
        self._plan: Plan | None = None
        self._built: PlanInUse | None = None
        self._challenges: Challenges = {}
        self._counted_at, self._logged_at = time.monotonic(), dict[str, float]()
        open_store = partial(Store.open, config.redis, config.state_dir)
        self._store, self._closed = open_store(), threading.Event()
        self._reloaded_at: float | None = None
        self._answered = 0, time.monotonic()
        self.link = StoreLink(self._store, config.state_dir, partial(events.put, "news"))
        listeners = [open_listener(endpoint, config.dns.workers) for endpoint in config.dns.listen]
        self.query_log = QueryLog()
        compiled = config.dns.compiled and _has_compiled_path()
        self.pool = Pool(listeners, compiled, self.query_log.inlet.fileno(), pickle.dumps(open_store))
        self._shared, self._builder = self._share(config, self._keys, {}), AnswerBuilder(config.network)
        self._use(config)

    def run(self, load: Callable[[], Config]) -> None:
        """Serve until told to stop. `load` reads the config again."""
        collect_seldom()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self.link.start(_FIRST_PLAN_WAIT_S)
        self._follow(self.link.take_plan())
        self._follow_challenges()
        self.pool.wait()
        if not self.pool.answering:
            raise SteeringError("the DNS workers failed to start; see the lines above")
        self._has_started = True
        log.info(
            "answering on %s from %s; workers: %d, on the %s path",
            ", ".join(map(str, self._config.dns.listen)),
            f"plan {self._built.version}" if self._built else "the config until there is a plan",
            self.pool.answering,
            "compiled" if self.pool.compiled else "Python",
        )
        threading.Thread(target=self._keep, args=[load], name="keeper", daemon=True).start()
        threading.Thread(target=self._watch, name="watch", daemon=True).start()
        self._store.presences.announce(self._presence, self._closed)
        while (event := self._next_event()) != "stop":
            if event == "reload":
                self._reload_asked = True
            self._keeper_needed.set()
            if plan := self.link.take_plan():
                self._follow(plan)

    @property
    def is_ready(self) -> bool:
        """From when all workers have started, and for as long as any of them answers."""
        return self._has_started and self.pool.answering > 0

    def close(self) -> None:
        self._closed.set()
        self.pool.stop()
        self.query_log.close()
        self.link.saved_plan.confirm()

    def signature_expiries(self) -> dict[str, int]:
        """By signed zone: when the signatures that a query for its SOA would get now expire."""
        authority, signatures = self._shared.setup.authority, Signatures(self.pool.memory.signatures)
        now, expiries = int(time.time()), {}
        for zone in self._config.key_files:
            answer = authority.sign(authority.resolve(parse_name(zone), wire.SOA), wire.SOA).answer
            if own := [signatures.expiry(record.signs, now) for record in answer if record.signs]:
                expiries[zone] = min(own)
        return expiries

    def _presence(self) -> Presence:
        totals, in_use = self.pool.memory.totals(), self.pool.in_use
        (before, since), self._answered = (
            self._answered,
            (sum(totals[i] for i in counters.QUERIES.values()), time.monotonic()),
        )
        return Presence(
            "node",
            process_name(self._started_with.dns.listen[0]),
            self._config.fingerprint,
            in_use.version if in_use else None,
            self._reloaded_at,
            not self.last_reload_succeeded,
            max(0, self._answered[0] - before) / (self._answered[1] - since),
            "compiled" if self.pool.compiled else "python",
        )

    def _next_event(self) -> Event:
        """It wakes now and then, since a signal that another thread catches does not end the wait."""
        while True:
            with suppress(Empty):
                return self._events.get(timeout=_TICK_S)

    def _share(self, config: Config, keys: Keys, challenges: Challenges) -> SharedSetup:
        setup = make_setup(config, self._entropy, keys, challenges)
        if self.pool.compiled:
            from steering.dns.compiled.path import add_index

            for apex, zone in setup.authority.namespace.zones.items():
                add_index(zone.table)
                add_index(setup.added[apex])
        return SharedSetup(setup)

    def _use(self, config: Config) -> None:
        self._config, self.link.wants_challenges = config, config.dns.acme is not None
        self.query_log.use(config.dns.dnstap, self._shared.setup.nsid)

    def _install(self, answers: Answers) -> None:
        self.pool.install(self._shared, answers, self._config.network.grid, self._built)

    def _follow(self, plan: Plan | None) -> None:
        with self._lock:
            self._plan = plan  # First, to free the old plan's memory before building.
            answers = self._builder.build(plan)
            if plan:
                level = logging.DEBUG if self._built and self._built.epoch == plan.epoch else logging.INFO
                log.log(level, "following plan %d of epoch %s", plan.version, plan.epoch)
                self._built = PlanInUse(plan.epoch, plan.version, time.monotonic())
            self._install(answers)

    def _watch(self) -> None:
        while not self.pool.is_stopping:
            self.pool.end_hung_workers()
            time.sleep(_TICK_S)

    def _keep(self, load: Callable[[], Config]) -> None:
        if sys.platform == "linux":  # Elsewhere this would lower every thread.
            os.nice(_KEEPER_NICENESS)
        while True:
            self._keeper_needed.wait(_TICK_S)
            self._keeper_needed.clear()
            try:
                if self._reload_asked:
                    self._reload_asked = False
                    self._reload(load)
                    gc.collect()  # The old tables have cycles, which `collect_seldom` would leave for long.
                self._follow_challenges()
                interval = max(_COUNT_INTERVAL_S, len(self._config.network.grid) / _COUNTED_FLOWS_PER_S)
                if time.monotonic() - self._counted_at >= interval:
                    self._pass_on_news()
            except Exception:
                log.exception("the upkeep of the node failed, and will be tried again")

    def _follow_challenges(self) -> None:
        if self._config.dns.acme and (challenges := self.link.challenges) != self._challenges:
            shared = self._share(self._config, self._keys, challenges)
            with self._lock:
                assert self.pool.wanted
                self._shared, self._challenges = shared, challenges
                self._install(self.pool.wanted.answers)

    def _reload(self, load: Callable[[], Config]) -> None:
        try:
            config = load()
            keys, challenges = read_secrets(config), self.link.challenges if config.dns.acme else {}
            shared, builder = self._share(config, keys, challenges), AnswerBuilder(config.network)
            self._pass_on_news()  # Flows are about to be renumbered.
            answers = builder.build(plan := self._plan)
            with self._lock:
                if self._plan is not plan:
                    answers = builder.build(self._plan)
                self._shared, self._builder, self._keys, self._challenges = shared, builder, keys, challenges
                self._config = config
                self._install(answers)
        except Exception as error:
            trace = not isinstance(error, SteeringError)
            for line in str(error).splitlines() or [repr(error)]:
                log.error("reload failed, so the old config stays in use: %s", line, exc_info=trace)
            self.last_reload_succeeded = False
        else:
            self._use(config)
            self.pool.wait()
            for key in changed(NODE_KEYS, config, self._started_with):
                log.warning("%s has changed, which takes a restart", key)
            log.info("reloaded %s", config.path)
            self.last_reload_succeeded = True
        self.reloads[self.last_reload_succeeded] += 1
        self._reloaded_at = time.time()

    def _pass_on_news(self) -> None:
        """The workers' query counts go to the store, and their refusals of updates to the log."""
        grid = self._config.network.grid
        counts, refusals = self.pool.take_news(grid)
        since, now = self._counted_at, time.monotonic()
        self._counted_at = now
        self.link.send_counts(Loads(grid, array("d", counts)), now - since)
        for cause, line in refusals.items():
            if now - self._logged_at.get(cause, -math.inf) >= _REFUSAL_INTERVAL_S:
                self._logged_at[cause] = now
                log.warning("%s", line)
