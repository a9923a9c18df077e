"""A node's link to the store: plans and ACME challenges in, query counts out.

It has its own thread, since Redis may hang.
"""

import logging
import os
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from steering.model.challenges import Challenges
from steering.model.grid import Flow
from steering.model.plan import Plan
from steering.store.errors import FormatError, StoreError
from steering.store.follower import PlanFollower
from steering.store.store import Store

log = logging.getLogger(__name__)

_POLL_INTERVAL_S = 0.1


class StoreLink:
    def __init__(self, store: Store, state_dir: Path, on_news: Callable[[], object]) -> None:
        self.reachable: bool | None = None
        """None until the first try."""
        self.wants_challenges = False
        self.challenges: Challenges = {}
        self._store, self._on_news = store, on_news
        self._follower = PlanFollower(store, state_dir)
        self.saved_plan = self._follower.file
        # Containers repeat host names and process ids.
        self._node = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(3)}"
        # Each holds only the newest, so that neither thread can fall behind the other.
        self._plans: deque[Plan] = deque(maxlen=1)
        self._counts: deque[tuple[Mapping[Flow, float], float]] = deque(maxlen=1)
        self._tried = threading.Event()

    def start(self, wait_s: float) -> None:
        """Load the saved plan, and give the store a moment to offer a newer one."""
        if saved := self._follower.saved():
            self._plans.append(saved)
        threading.Thread(target=self._run, name="store", daemon=True).start()
        self._tried.wait(wait_s)

    def take_plan(self) -> Plan | None:
        return self._plans.pop() if self._plans else None

    def send_counts(self, counts: Mapping[Flow, float], window_s: float) -> None:
        self._counts.append((counts, window_s))

    def _run(self) -> None:
        while True:
            try:
                self._exchange()
            except Exception as error:
                if self.reachable is not False:
                    trace = not isinstance(error, StoreError)
                    log.warning("answering without the store, and still trying it: %s", error, exc_info=trace)
                self.reachable = False
            else:
                if self.reachable is False:
                    log.info("the store is reachable")
                self.reachable = True
            if (challenges := self._store.challenges.current()) != self.challenges:
                self.challenges = challenges
                self._on_news()
            self._tried.set()
            time.sleep(_POLL_INTERVAL_S)

    def _exchange(self) -> None:
        if self.wants_challenges:
            self._store.challenges.poll()
        try:
            if plan := self._follower.poll():
                self._plans.append(plan)
                self._on_news()
        except FormatError as error:
            log.error("%s; the node goes on with what it has", error)
        if self._counts:
            # The counts are only a hint. If the store is away, the next poll says so.
            with suppress(StoreError):
                self._store.put_query_counts(self._node, *self._counts.pop())
