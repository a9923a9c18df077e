"""Judges the answers of one DNS node."""

import sys
from collections import Counter
from typing import Literal

from benchmarks.fault_fleet.breakable_parts import Part
from steering.model import lww_map
from steering.store import codec
from tests.support.site import NOT_YET, Site

NEAREST = {"fra-1": "berlin", "lon-1": "dublin", "mil-1": "rome"}
MEMBER, MEMBER_ADDRESS, MEMBER_SUBNET = "mad-1", "192.0.2.40", "198.18.4.0"
"""The cache that joins and leaves, and the clients to which it is nearest."""


class Watcher:
    """Queries one node without pause, and judges each answer."""

    def __init__(self, site: Site, part: Part, timeout: float) -> None:
        self.site, self.part, self.timeout = site, part, timeout
        self.counts: Counter[str] = Counter()
        self.drained: str | None = None
        """The cache whose drain is in force."""
        self.seen_without: str | None = None
        """The same, once this node answers from a plan that has the drain."""
        self.seen_with: set[str] = set()
        self.removal: Literal["ordered", "seen"] | None = None
        """While the member is out: whether this node has shown that it knows."""
        self.has_member: bool | None = None
        """Whether the member's clients were last sent to it."""
        self.latest: dict[str, Counter[str]] = {}
        """Each group's last answer."""

    def step(self) -> None:
        for nearest, group in (NEAREST | {MEMBER: MEMBER_SUBNET}).items():
            drained, changes, living = self.drained, self.part.changes, self.part.living
            removal = self.removal
            try:
                answer = self.site.answer(group, timeout=self.timeout if living else 0.05)
            except NOT_YET:
                self.counts["failed_answers"] += living and changes == self.part.changes
                continue
            self.counts["answers"] += 1
            self.counts["empty_answers"] += not answer
            if removal == self.removal:
                self._judge_member(nearest == MEMBER, MEMBER_ADDRESS in answer)
            self.latest[group] = answer
            self.seen_with.update(answer)
            if drained and drained == self.drained:
                if self.seen_without == drained:
                    self.counts["answers_under_a_drain"] += 1
                    self.counts["drained_cache_answers"] += drained in answer
                    if drained in answer:
                        print(f"{self.site.path.parent.name} named {drained}: {answer}", file=sys.stderr)
                elif (
                    drained == nearest
                    and drained not in answer
                    and self._has_entry(lww_map.DRAIN + drained, True)
                ):
                    self.seen_without = drained

    def _judge_member(self, is_nearest: bool, is_named: bool) -> None:
        if self.removal == "seen":
            self.counts["answers_after_a_removal"] += 1
            self.counts["removed_cache_answers"] += is_named
        if is_nearest:
            if self.removal == "ordered" and not is_named and self._has_entry(lww_map.MEMBER + MEMBER, False):
                self.removal = "seen"
            self.has_member = is_named

    def _has_entry(self, key: str, active: bool) -> bool:
        """Answers alone do not show it: a cache that was just restored may also lack its nearest group."""
        try:
            plan = codec.ROUTES.decode((self.site.state_dir / "node.plan").read_bytes(), "the saved plan")
            in_use = self.site.metrics(self.site.metrics_port)["steering_dns_plan_version"]
        except (FileNotFoundError, *NOT_YET):
            return False
        return key in plan.entries and plan.entries[key].active == active and in_use == plan.version
