"""Decides whether a suspect path is broken, and when it works again.

The group is sent elsewhere, while a trial stays on the path. It is broken if the group fares better elsewhere
and the trial does not. If the load comes back nowhere, the users have gone.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from itertools import chain
from math import isnan
from operator import attrgetter

from controller.allocation.limits import price_now
from controller.latency.round_trips import FORGOTTEN, Doubling, RoundTrips
from controller.latency.traffic import Seen, Traffic
from controller.latency.watch import Silence, Watch
from steering.model.conditions import Conditions
from steering.model.learnt import as_learnt
from steering.model.paths import Closure, Trial
from steering.model.plan import FlowTable
from steering.model.report import weighted_mean

RETURNED = 0.3
"""The part of the path's load that must turn up elsewhere."""
SIGNS = 2
"""The reports that it takes to call a path broken, or mended."""
MOST_SUSPECTS = 2
"""Of one group. If its load does not turn up at the next cache either, that path may be broken too."""
PATIENCE = 3
"""The reports to wait for the load, once it could have shown."""
TELLING = 0.02
"""The least part of it that must be sent to caches. At the origin, nothing shows whether it has turned up."""
FIRST_RETRY, RETRY_EVERY = 8, 35
"""In planning intervals. The first comes soon, in case the users had only paused."""
LONGEST = 360
"""The intervals for which a path may stay suspect, or closed as slow. By then, slow is its new normal."""
SPARED = 100
"""A slow path that recovers as soon as the group leaves is not left again for this many intervals."""
RECOVERED = 1.35
"""The most that a slow path may have, as a multiple of its usual round trip, to count as mended."""
ARRIVED = 0.1
"""The part of a trial's load that shows a path to work. It is low, as some clients are slow to move."""


class Closures:
    def __init__(self, known: Sequence[Closure]) -> None:
        self.listed = list(known)
        self._spared: dict[tuple[str, str], float] = {}

    @property
    def suspects(self) -> set[str]:
        """The groups that are being tested."""
        return {closure.group for closure in self.listed if closure.state == "suspect"}

    def of(self, trial: Trial) -> Closure | None:
        """The one whose path a trial is on."""
        return next(
            (closure for closure in self._in_force(trial.group) if trial.cache in closure.caches), None
        )

    def begin_round(self, traffic: Traffic, conditions: Conditions) -> None:
        """Drop those that are over or very old, and the groups and caches that have left."""
        network, kept = traffic.index.network, []
        self._spared = {path: until for path, until in self._spared.items() if until > traffic.now}
        for closure in self.listed:
            is_there = closure.group in network.groups and closure.caches[0] in network.caches
            is_there &= bool(network.domains)
            is_untried = traffic.now - closure.tried_at > FORGOTTEN * traffic.interval
            is_moot = closure.state == "suspect" and conditions.state(closure.caches[0]) != "up"
            if is_there and closure.state != "over" and not is_untried and not is_moot:
                kept.append(closure._replace(caches=tuple(c for c in closure.caches if c in network.caches)))
        self.listed = kept

    def note_trial(self, trial: Trial, seen: Seen | None, in_use_ms: float, now: float) -> Trial:
        """Take in what a trial on a closed path has shown, and end the closure if the path works."""
        if (closure := self.of(trial)) is None:
            return trial._replace(is_over=True)
        if seen and seen.is_fresh and seen.load >= ARRIVED * trial.load:
            trial = trial._replace(
                reports=trial.reports + 1 if _works(closure, seen.rtt_ms, in_use_ms) else 0
            )
        position = self.listed.index(closure)
        # Under suspicion one report is enough, or the signs from elsewhere could come first.
        if trial.reports >= (1 if closure.state == "suspect" else SIGNS):
            if trial.cache != closure.caches[0]:
                self.listed[position] = closure._replace(caches=closure.caches[:1])
            elif closure.state == "suspect":
                self._acquit(closure.group)
            else:
                self.listed[position] = closure._replace(state="over")
            return trial._replace(is_over=True)
        if closure.state == "broken" and now >= trial.ends_at:
            self.listed[position] = closure._replace(tried_at=now, tries=closure.tries + 1)
            return trial._replace(is_over=True)
        return trial

    def judge(self, traffic: Traffic, table: FlowTable, watch: Watch, round_trips: RoundTrips) -> set[str]:
        """Returns the groups whose suspect paths have just proved broken."""
        proved, network = set(), traffic.index.network
        for group in sorted(self.suspects):
            own = self._suspect_positions(group)
            first, last = self.listed[own[0]], self.listed[own[-1]]
            closed = {cache for n in own for cache in self.listed[n].caches}
            elsewhere = [seen for cache, seen in traffic.of(group).items() if cache not in closed]
            unseen = _share_on_origin_or(table, group, closed | network.hosts.keys())
            awaited = first.load - unseen * (first.load + first.other_load)
            if awaited > TELLING * first.load:
                first = first._replace(signs=first.signs + _fares_better(first, elsewhere, awaited))
                self.listed[own[0]], patience = first, PATIENCE * traffic.period
            else:
                patience = LONGEST * traffic.interval
            if first.signs >= SIGNS:
                for n in own:
                    self.listed[n] = self.listed[n]._replace(state="broken", tried_at=traffic.now)
                proved.add(group)
                round_trips.blame_path(group)
            elif traffic.now - last.since > traffic.time_to_show(watch.ttl(group)) + patience:
                self._acquit(group)
                if first.cause == "silent" and not first.signs:
                    watch.give_up(group)
        for n, closure in enumerate(self.listed):
            if closure.cause != "slow":
                continue
            if traffic.now - closure.since > LONGEST * traffic.interval:
                self.listed[n] = closure._replace(state="over", load=0.0)
            elif _share_on_origin_or(table, closure.group, ()):  # A slow cache is better than none.
                self.listed[n] = closure._replace(state="over")
            if self.listed[n].state == "over" and closure.signs < SIGNS:
                self._spared[closure.group, closure.caches[0]] = traffic.now + SPARED * traffic.interval
        return proved

    def suspect_silent(
        self, silences: Sequence[Silence], traffic: Traffic, conditions: Conditions
    ) -> Iterator[str]:
        """Yields the groups that cannot be tested, as they have no other cache that measures."""
        network, now = traffic.index.network, traffic.now
        for group, cache, load in silences:
            own = self._in_force(group)
            suspects = sum(closure.state == "suspect" for closure in own)
            if any(cache in closure.caches for closure in own) or suspects >= MOST_SUSPECTS:
                continue
            seen, at_site = traffic.of(group), network.fleet.at_site.get(network.caches[cache].site or "", ())
            caches = cache, *(name for name in at_site if name != cache and name not in seen)
            if not (other := self._next_best(group, caches, traffic, conditions)):
                caches = caches[:1]
                other = self._next_best(group, caches, traffic, conditions)
            if not (other or suspects):
                # Its last open path is silent, so those that broke earlier are now the better hope.
                self.listed = [c._replace(state="over", load=0.0) if c in own else c for c in self.listed]
                other = self._next_best(group, caches, traffic, conditions)
            if other:
                others = sum(there.load for name, there in seen.items() if name != cache)
                self.listed.append(
                    Closure(group, caches, "silent", "suspect", now, load, others, tried_at=now)
                )
            elif not suspects:
                yield group

    def suspect_slow(
        self, doublings: Sequence[Doubling], traffic: Traffic, conditions: Conditions, round_trips: RoundTrips
    ) -> None:
        """Only where the next best cache, at no higher price, should now be clearly faster."""
        network = traffic.index.network
        for group, place, before, after in doublings:
            seen = traffic.of(group)
            loads = {name: seen[name].load if name in seen else 0.0 for name in round_trips.caches_at[place]}
            caches = tuple(sorted(loads, key=lambda name: -loads[name]))
            is_closed = any(c.group == group and caches[0] in c.caches for c in self.listed)
            if is_closed or group in self.suspects or (group, caches[0]) in self._spared:
                continue
            other = self._next_best(group, caches, traffic, conditions)
            if not other or other not in network.places:
                continue
            if price_now(network, conditions, other) > price_now(network, conditions, caches[0]):
                continue
            expected, is_measured = round_trips.expected_ms(group, network.places[other])
            if expected < (bearable := after - (after - before) / 4):
                # If the other path has slowed as well, the cause is the group's last mile.
                bearable = min(bearable, expected + (after - before) / 2) if is_measured else bearable
                load, now = sum(loads.values()), traffic.now
                others = sum(there.load for there in seen.values()) - load
                self.listed.append(
                    Closure(group, caches, "slow", "suspect", now, load, others, before, bearable, now)
                )

    def due_for_trial(self, traffic: Traffic, conditions: Conditions) -> Iterator[tuple[str, str]]:
        """Each group and cache. Where a site is closed, every other trial goes to another of its caches."""
        for closure in sorted(self.listed, key=lambda c: (c.state != "suspect", c.tried_at)):
            live = [name for name in closure.caches if conditions.state(name) == "up"]
            pause = RETRY_EVERY if closure.tries else FIRST_RETRY
            is_due = traffic.now - closure.tried_at >= pause * traffic.interval
            if live and (closure.state == "suspect" or (closure.state == "broken" and is_due)):
                others = live[1:] if closure.tries % 2 else ()
                yield closure.group, others[closure.tries // 2 % len(others)] if others else live[0]

    def _in_force(self, group: str) -> list[Closure]:
        return [c for c in self.listed if c.group == group and c.state != "over"]

    def _suspect_positions(self, group: str) -> list[int]:
        return [n for n, c in enumerate(self.listed) if c.group == group and c.state == "suspect"]

    def _acquit(self, group: str) -> None:
        suspects = self._suspect_positions(group)
        for n in suspects:
            # The group goes back to the first, which is where it came from.
            self.listed[n] = self.listed[n]._replace(
                state="over", load=self.listed[n].load * (n == suspects[0])
            )

    def _next_best(
        self, group: str, without: Sequence[str], traffic: Traffic, conditions: Conditions
    ) -> str | None:
        closed = {name for closure in self._in_force(group) for name in closure.caches}
        index = traffic.index
        # The last plan's order lacks any cache that has reopened since.
        for name in chain(
            *map(list, as_learnt(index.network, conditions.paths).tiers(group)), index.network.reach(group)
        ):
            is_live = conditions.state(name) == "up" and traffic.measures[index.caches[name]]
            if is_live and name not in closed and name not in without:
                return name
        return None


def _fares_better(closure: Closure, elsewhere: Sequence[Seen], awaited: float) -> bool:
    has_come = sum(seen.load for seen in elsewhere) - closure.other_load >= RETURNED * awaited
    if not (has_come and elsewhere and max(elsewhere, key=attrgetter("load")).is_fresh):
        return False
    rtt = weighted_mean([(None if isnan(seen.rtt_ms) else seen.rtt_ms, seen.load) for seen in elsewhere])
    return closure.cause == "silent" or (rtt is not None and rtt < closure.bearable_ms)


def _works(closure: Closure, rtt_ms: float, in_use_ms: float) -> bool:
    """For a trial whose load has arrived. A slow path that is no longer measured counts as mended."""
    if closure.cause == "silent" or not rtt_ms >= RECOVERED * closure.usual_ms:
        return True
    return closure.state == "broken" and rtt_ms < in_use_ms


def _share_on_origin_or(table: FlowTable, group: str, caches: Container[str]) -> float:
    """The part of a group's demand that goes to the origin, or to any of these caches."""
    by_split = defaultdict[int, float](float)
    for cells in table.grid.rows_of(group):
        for number, demand in zip(table.split_of[cells], table.demand[cells], strict=True):
            by_split[number] += demand
    off = 0.0
    for number, demand in by_split.items():
        planned = table.splits[number].of(demand)
        off += demand * (planned.origin_share + sum(s for c, s in planned.shares().items() if c in caches))
    return off / (sum(by_split.values()) or 1.0)
