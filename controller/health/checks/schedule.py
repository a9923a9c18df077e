"""Runs the checks of every address, spread evenly over the interval."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from itertools import count
from typing import Any

from controller.health.checks.attempts import Fault, Probes
from controller.health.checks.cpu_budget import RequestBudget
from controller.health.checks.deadlines import Deadlines
from controller.health.verdicts import FIRST_VERDICT_AFTER, Tallies, Verdicts, checked_targets, verdict_key
from steering.config.sections.control import HealthSettings
from steering.config.sections.edge import CheckSettings
from steering.config.sections.values import Endpoint
from steering.model.fleet import Cache, Target

log = logging.getLogger(__name__)

FIRST_CHECKS_PER_S = 40
# Half of the usual limit on open files.
MAX_CONNECTIONS = 512
STOP_WITHIN_S = 0.5
COMPLAIN_EVERY_S = 60.0

Probe = Callable[[Target], Coroutine[Any, Any, Fault | None]]


class ActiveChecks:
    """Checks from a thread of its own, and calls `on_change` there when a verdict changes."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._tallies: Mapping[str, Tallies] = {}
        self._checkers: dict[str, _Checker] = {}
        """Both by the check's name."""
        self._used: tuple[object, object] = None, None
        self._loop = asyncio.new_event_loop()
        self._stopping, self._connections = asyncio.Event(), asyncio.Semaphore(MAX_CONNECTIONS)
        self._thread = threading.Thread(target=self._run, name="checks", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def use(self, caches: Mapping[str, Cache], settings: HealthSettings) -> None:
        """An address that stays keeps its counts, and also its schedule if the settings stay."""
        if caches is not self._used[0] or settings is not self._used[1]:
            self._used = caches, settings
            self._loop.call_soon_threadsafe(self._use, caches, settings)

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join(STOP_WITHIN_S)

    def verdicts(self) -> Verdicts:
        return {
            verdict_key(name, a): v for name, own in self._tallies.items() for a, v in own.verdicts.items()
        }

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._stopping.wait())

    def _use(self, caches: Mapping[str, Cache], settings: HealthSettings) -> None:
        checks = {"": settings.check, **settings.checks} if settings.check else settings.checks
        for name in [
            name for name, checker in self._checkers.items() if checker.settings != checks.get(name)
        ]:
            self._checkers.pop(name).close()
        self._tallies = {name: self._tallies.get(name) or Tallies() for name in checks}
        for name, check in checks.items():
            if name not in self._checkers:
                self._checkers[name] = _Checker(
                    check, self._tallies[name], self._on_change, self._connections
                )
            self._checkers[name].use({n: c for n, c in caches.items() if name in settings.checks_of(c)})


class _Checker:
    """The checks under one set of settings."""

    def __init__(
        self,
        settings: CheckSettings,
        tallies: Tallies,
        on_change: Callable[[], None],
        connections: asyncio.Semaphore,
    ) -> None:
        self.settings, self._tallies, self._on_change = settings, tallies, on_change
        self._owners: Mapping[Target, str] = {}
        self._watches: dict[Target, asyncio.Task[None]] = {}
        self._connections = connections
        self._deadlines = Deadlines(settings.timeout)
        self._clock = asyncio.create_task(self._deadlines.keep())
        self._complained_at = -math.inf

    def use(self, caches: Mapping[str, Cache]) -> None:
        settings = self.settings
        self._owners = owners = {
            address: name for name, cache in caches.items() for address in checked_targets(cache, settings)
        }
        self._tallies.use(owners, settings.rise, settings.fall)
        self._probes = Probes(settings)  # Anew, since the system's authorities may have changed.
        self._budget = RequestBudget(settings, len(owners))
        for address in self._watches.keys() - owners.keys():
            self._watches.pop(address).cancel()
        added = [address for address in owners if address not in self._watches]
        haste = min(settings.interval, max(1.0, len(added) / FIRST_CHECKS_PER_S))
        for index, address in enumerate(added):
            self._watches[address] = asyncio.create_task(
                self._watch(address, index, index / len(added), haste)
            )

    def close(self) -> None:
        for task in (self._clock, *self._watches.values()):
            task.cancel()

    async def _watch(self, address: Target, first_turn: int, phase: float, haste: float) -> None:
        """Until it has a verdict, its first few checks are only `haste` apart. `phase` is from 0 to 1."""
        began, interval = time.monotonic(), self.settings.interval
        await asyncio.sleep(phase * haste)
        answers: bool | None = None
        for turn in count(first_turn):
            started = time.monotonic()
            with suppress(_NoResult):
                answers = await self._check(address, turn, answers)
            due = started + interval
            if turn - first_turn < FIRST_VERDICT_AFTER and str(address) not in self._tallies.verdicts:
                due = started + haste
            elif phase and haste < interval:  # From here on, the addresses are spread over the interval.
                due, phase = max(began + phase * interval, started + haste), 0
            await asyncio.sleep(due - time.monotonic())

    async def _check(self, address: Target, turn: int, answers: bool | None) -> bool | None:
        """Make one check, and count it if it settles anything.

        `answers` is whether the address's last HTTP request passed, or None if that is not known. The result
        is its new value.
        """
        if self.settings.type == "tcp":
            return self._count(address, *await self._try(self._probes.connect, address))
        # Not this address's turn for a request, so only connect. That counts as a pass if the last request
        # passed. If not, a spare request decides, unless the address is known to fail already.
        if turn % self._budget.stride:
            started, fault = await self._try(self._probes.connect, address)
            if fault:
                self._count(address, started, fault)
                return None
            if answers:
                self._count(address, started, None, whole=False)
                return True
            settled = answers is False and self._tallies.verdicts.get(str(address), "passes") != "passes"
            if settled or not self._budget.take_spare(started):
                return answers
        return self._count(address, *await self._try(self._probes.request, address))

    async def _try(self, probe: Probe, address: Target) -> tuple[float, Fault | None]:
        """When the probe started, and what it found wrong."""
        async with self._connections:
            started = time.monotonic()
            try:
                fault = await self._deadlines.within(probe(address))
            except TimeoutError:
                return started, Fault(f"no answer within {self.settings.timeout:g} s")
            except Exception as error:  # Whatever an answer provokes in the client, the checks must go on.
                return started, Fault(f"{type(error).__name__}: {error}")
        if fault and fault.ours:
            if started - self._complained_at > COMPLAIN_EVERY_S:
                self._complained_at = started
                log.error("cannot check %s: %s; verdicts stay as they are", address, fault.reason)
            raise _NoResult
        return started, fault

    def _count(self, address: Target, started: float, fault: Fault | None, whole: bool = True) -> bool:
        """Returns whether the check passed."""
        before, now = self._tallies.verdicts, time.monotonic()
        if fault:
            if self._tallies.failed(address, started, now, fault.no_route):
                if before.get(str(address), "passes") == "passes":
                    endpoint = Endpoint(str(address), self.settings.port)
                    log.warning("%s fails its check: %s: %s", self._owners[address], endpoint, fault.reason)
                self._on_change()
        elif self._tallies.passed(address, started, now, whole) and str(address) in before:
            log.info("%s passes its check again at %s", self._owners[address], address)
            self._on_change()
        return fault is None


class _NoResult(Exception):
    """A check could not be made."""
