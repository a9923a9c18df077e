"""The one file in which a controller keeps all that it would need to restore an empty store."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from steering.model.conditions import Conditions, conditions_of
from steering.model.edition import Edition
from steering.model.health import Health
from steering.model.lww_map import LwwMap, merged
from steering.model.plan_record import PlanRecord
from steering.store import codec
from steering.store.framing import Codec
from steering.store.pages import Pages
from steering.store.statefile import StateFile

_PARTS: Mapping[str, Codec[Any]] = {
    "plan": codec.PLAN,
    "conditions": codec.CONDITIONS,
    "feedback": codec.FEEDBACK,
    "record": codec.RECORD,
    "health": codec.HEALTH,
    "ledger": codec.LWW_MAP,
}
"""Formats 1 and 2 kept each, but for the record, in a file of its own, such as `controller.plan`."""


class Checkpoint(NamedTuple):
    entries: LwwMap
    health: Health
    edition: Edition | None


def _assemble(parts: Mapping[str, Any]) -> Checkpoint:
    edition = None
    if plan := parts.get("plan"):
        conditions = conditions_of(plan, parts.get("conditions") or Conditions())
        if feedback := parts.get("feedback"):
            conditions = replace(conditions, feedback=feedback.of(plan))
        blank = PlanRecord(plan.version, plan.epoch, 0.0, plan.policy, (), 0.0, 0.0, 0.0, 0.0, 0.0, None)
        edition = Edition(plan, conditions, parts.get("record") or blank)
    return Checkpoint(parts.get("ledger") or {}, parts.get("health") or Health(), edition)


def _write(checkpoint: Checkpoint, pages: Pages) -> Any:
    parts: dict[str, Any] = {"ledger": checkpoint.entries, "health": checkpoint.health}
    if edition := checkpoint.edition:
        parts |= vars(edition) | {"feedback": codec.PlanFeedback(*edition.head, edition.conditions.feedback)}
    return {name: _PARTS[name].write(part, pages) for name, part in parts.items()}


def _read(data: Any, pages: Pages) -> Checkpoint:
    return _assemble({name: _PARTS[name].readers[form](part, pages) for name, (form, part) in data.items()})


CHECKPOINT: Codec[Checkpoint] = Codec({3: _write}, {3: _read})


class CheckpointFile:
    def __init__(self, state_dir: Path) -> None:
        self.file = StateFile(state_dir / "controller.checkpoint", CHECKPOINT)
        self._old = {name: path for name in _PARTS if (path := state_dir / f"controller.{name}").exists()}

    def load(self) -> Checkpoint:
        """With any files of formats 1 and 2, which the next save replaces. They may be a restored backup."""
        parts = {name: StateFile(path, _PARTS[name]).load() for name, path in self._old.items()}
        # One that cannot be read stays for the operator to look at.
        self._old = {name: path for name, path in self._old.items() if parts[name] is not None}
        old = _assemble(parts)
        new = self.file.load() or old
        return (new if new.edition else old)._replace(entries=merged(new.entries, old.entries))

    def save(self, checkpoint: Checkpoint, at_hand: Mapping[str, bytes]) -> None:
        """Returns at once. The pages `at_hand` need not be compressed again."""
        self.file.save(lambda: CHECKPOINT.encode(checkpoint, at_hand=at_hand), self._remove_old_files)

    def _remove_old_files(self) -> None:
        while self._old:
            self._old.popitem()[1].unlink(missing_ok=True)
