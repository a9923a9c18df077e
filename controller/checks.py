"""Active checks, which find a dead cache within seconds."""

import asyncio
import logging
import os
import re
import threading
from collections.abc import Mapping
from contextlib import suppress

from steering.config.sections.edge import CheckSettings
from steering.config.sections.values import Endpoint
from steering.model.network import Cache

log = logging.getLogger(__name__)

# Half of the usual limit on open files.
MAX_CONNECTIONS = 512


class ActiveChecks:
    """Checks every cache from a thread of its own.

    A check tries the cache's first address of each family and passes if either answers, so that a controller
    without IPv6 takes no dual-stack cache out.
    """

    def __init__(self, caches: Mapping[str, Cache], settings: CheckSettings) -> None:
        self._caches, self._settings = caches, settings
        self._verdicts: Mapping[str, bool] = {}
        self._stopping = threading.Event()
        self._connections = asyncio.Semaphore(MAX_CONNECTIONS)
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), name="checks", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def verdicts(self) -> Mapping[str, bool]:
        """True after `rise` passes in a row, False after `fall` failures in a row; absent until either."""
        return self._verdicts

    async def _run(self) -> None:
        step = self._settings.interval / max(1, len(self._caches))
        watches = [
            asyncio.create_task(self._watch(cache, delay=index * step))
            for index, cache in enumerate(self._caches.values())
        ]
        # An executor's thread would hold up the exit of a process that never called stop().
        while not self._stopping.is_set():
            await asyncio.sleep(0.1)
        for watch in watches:
            watch.cancel()

    async def _watch(self, cache: Cache, delay: float) -> None:
        settings, clock = self._settings, asyncio.get_running_loop().time
        firsts = {address.version: address for address in reversed(cache.addresses)}
        endpoints = [Endpoint(str(address), settings.port) for address in firsts.values()]
        last, streak = None, 0
        await asyncio.sleep(delay)
        while True:
            started = clock()
            faults = await asyncio.gather(*map(self._fault, endpoints))
            passed = None in faults
            last, streak = passed, streak + 1 if passed == last else 1
            before = self._verdicts.get(cache.name)
            if passed != before and streak >= (settings.rise if passed else settings.fall):
                self._verdicts = {**self._verdicts, cache.name: passed}
                if not passed:
                    log.warning("%s fails its check: %s", cache.name, "; ".join(map(str, faults)))
                elif before is not None:
                    log.info("%s passes its check again", cache.name)
            await asyncio.sleep(started + settings.interval - clock())

    async def _fault(self, endpoint: Endpoint) -> str | None:
        """What is wrong at an endpoint; None if nothing is."""
        try:
            async with self._connections, asyncio.timeout(self._settings.timeout):
                await self._ask(endpoint)
        except TimeoutError:
            return f"{endpoint}: no answer within {self._settings.timeout:g} s"
        except OSError as error:
            return f"{endpoint}: {os.strerror(error.errno) if error.errno else error}"
        except ValueError as error:
            return f"{endpoint}: {error}"
        return None

    async def _ask(self, endpoint: Endpoint) -> None:
        settings = self._settings
        reader, writer = await asyncio.open_connection(*endpoint)
        try:
            if settings.type == "http":
                writer.write(
                    f"GET {settings.path} HTTP/1.1\r\nHost: {settings.host or endpoint}\r\n"
                    "User-Agent: steering-check\r\nConnection: close\r\n\r\n".encode()
                )
                line = b""
                with suppress(ValueError):  # A line longer than the reader's limit.
                    line = await reader.readline()
                status = re.match(rb"HTTP/1\.\d (\d{3})\b", line)
                if not status:
                    raise ValueError("the answer is not HTTP")
                if not 200 <= int(status[1]) < 400:
                    raise ValueError(f"status {int(status[1])}")
        finally:
            writer.close()
