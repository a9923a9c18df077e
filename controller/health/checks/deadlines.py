"""Time limits that leave out the time in which this process did not get to run."""

import asyncio
import time
from collections.abc import Coroutine
from itertools import takewhile
from typing import Any, TypeVar

TICKS_PER_LIMIT = 50
MIN_TICK_S = 0.002

T = TypeVar("T")


class Deadlines:
    """Time limits on a clock that advances by at most two ticks each time that the event loop runs it.

    A tick is a fiftieth of the limit, or MIN_TICK_S if that is more. So after a stall of this process, a
    check still gets turns of the loop to read an answer that has arrived, and does not time out unfairly.
    """

    def __init__(self, limit_s: float) -> None:
        self._limit_s, self._clock = limit_s, 0.0
        self._due: dict[asyncio.Task[Any], float] = {}

    async def keep(self) -> None:
        """Advance the clock, and cancel overdue tasks. It must be running while `within` is used."""
        tick_s = max(self._limit_s / TICKS_PER_LIMIT, MIN_TICK_S)
        while True:
            before = time.monotonic()
            await asyncio.sleep(tick_s)
            self._clock += min(time.monotonic() - before, 2 * tick_s)
            # Again at each tick, since a library may swallow one cancellation.
            for task in takewhile(lambda task: self._due[task] <= self._clock, self._due):
                task.cancel()

    async def within(self, work: Coroutine[Any, Any, T]) -> T:
        """The result of `work`, or a TimeoutError."""
        task = asyncio.create_task(work)
        self._due[task] = self._clock + self._limit_s
        try:
            await asyncio.wait([task])
        finally:
            del self._due[task]
            task.cancel()
        if task.cancelled():
            raise TimeoutError
        return task.result()
