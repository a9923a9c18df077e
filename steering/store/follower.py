"""How a DNS node gets its plans: from the store while it can, and from `state_dir` at the start."""

import logging
from collections import deque
from pathlib import Path

from steering.model.edition import Head
from steering.model.lww_map import DRAIN, MEMBER, SITE_DRAIN, Entry, LwwMap, newer_entries
from steering.model.plan import Plan
from steering.store import codec
from steering.store.errors import FormatError
from steering.store.statefile import StateFile
from steering.store.store import Store

log = logging.getLogger(__name__)

REMEMBERED_EPOCHS = 32


class PlanFollower:
    def __init__(self, store: Store, state_dir: Path) -> None:
        self._store = store
        self.file = StateFile(state_dir / "node.plan", codec.ROUTES)
        self._version = 0
        self._epochs: deque[str] = deque(maxlen=REMEMBERED_EPOCHS)
        self._seen: Head | None = None
        self._rolled_back = False
        self._entries: LwwMap = {}

    def saved(self) -> Plan | None:
        plan = self.file.load()
        if plan:
            self._follow(plan)
        return plan

    def poll(self) -> Plan | None:
        """The store's plan if it is new, which is also saved. A bad one raises `FormatError`, once."""
        head = self._store.plans.head()
        if head is None or head == self._seen:
            return None
        if head.version <= self._version and head.epoch in self._epochs and not self._rolled_back:
            # The store was rolled back to an older plan, which may predate a drain, so skip it. Normally a
            # controller now writes its newer copy back. If none has one, plans go on from the old version,
            # and `_rolled_back` lets the next of them through.
            self._seen, self._rolled_back = head, True
            return None
        try:
            plan, data = self._store.plans.routes()
        except FormatError:
            self._seen = head
            raise
        self._seen = head
        if self._hand_back_entries(plan):
            return None
        self.file.save(lambda: data)
        self._follow(plan)
        return plan

    def _hand_back_entries(self, plan: Plan) -> bool:
        """True if the plan must be skipped, because it undoes a drain, join or removal that this node knows.

        That happens when the store and every controller that knew of the entry are lost together. The node
        then writes the lost entries back to the store, so that the next plan has them.
        """
        unknown = newer_entries(self._entries, plan.entries)
        undone = [text for key, entry in sorted(unknown.items()) if (text := _undone(plan, key, entry))]
        if undone:
            log.warning("plan %d has lost %s; handing it back", plan.version, ", ".join(undone))
        if undone or any(key.startswith(MEMBER) for key in unknown):
            self._store.entries.merge(unknown)
        return bool(undone)

    def _follow(self, plan: Plan) -> None:
        self._entries = plan.entries
        self._seen, self._version, self._rolled_back = Head(plan.epoch, plan.version), plan.version, False
        if plan.epoch not in self._epochs:
            self._epochs.append(plan.epoch)


def _undone(plan: Plan, key: str, entry: Entry) -> str | None:
    """Describe the entry for the log if the plan, which lacks it, contradicts it. Otherwise None."""
    name = key.split("/")[1]
    if key.startswith(DRAIN) and entry.active and name in plan.caches:
        return f"the drain of {name}"
    if key.startswith(SITE_DRAIN) and entry.active and name in plan.fleet.sites:
        return f"the drain of site {name}"
    if key == MEMBER + name and (entry.active or name in plan.caches):
        return f"the {'entry' if entry.active else 'removal'} of {name}"
    return None
