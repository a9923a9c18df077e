"""Follows each cache's state over time, from its silence, its checks and its drain; and its slow start."""

from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, field

from controller.health.verdicts import Verdict, Verdicts, checked_targets, has_too_few, verdict_key, worst
from steering.config.sections.control import HealthSettings
from steering.model.fleet import Cache
from steering.model.health import CacheHealth, Health
from steering.model.network import Network

RAMP_STEPS = 6


@dataclass(frozen=True)
class HeartbeatAges:
    """What a controller has heard from the caches. Its seconds leave out any time without the store."""

    silence: Mapping[str, float] = field(default_factory=dict)
    """Since the last report, for each cache that has reported since the controller started."""
    listening_s: float = 0.0
    """Since the controller started. It is the silence of a cache that is not in `silence`."""
    reported: Container[str] = ()
    """The caches that have a report in the store, however old."""


def health_so_far(cache: Cache, settings: HealthSettings, known: CacheHealth | None) -> CacheHealth:
    """The `known` health; or a fresh one if there is none, or the cache has left and joined again since."""
    if known and cache.joined in (0, known.joined):
        return known
    waiting = bool(cache.joined) or not cache.targets
    return CacheHealth(silent=_must_report(cache, settings), waiting=waiting, joined=cache.joined)


def _must_report(cache: Cache, settings: HealthSettings) -> bool:
    return settings.require_reports and not cache.host


class HealthTracker:
    """Its methods replace its dictionaries and never change them, so a shallow copy is a snapshot."""

    def __init__(
        self,
        network: Network,
        settings: HealthSettings,
        interval: float,
        known: Health,
        now: float,
        kept: Mapping[str, float] | None = None,
    ) -> None:
        """Go on from `known`: the health as another controller, or this one before a restart, left it.

        `kept` is that of the last plan's fleet.
        """
        self._caches, self._dead = dict(known.caches), known.dead_addresses
        self._busy: dict[str, bool] = {}
        self._step_s, self._kept = 1.0, kept or {}
        self._returned_at = {
            name: now - (cache.ramp * RAMP_STEPS - 1) * self._step_s
            for name, cache in self._caches.items()
            if cache.ramp < 1
        }
        self._held_since = None if known.held_s is None else now - known.held_s
        self._checks_held_since = None if known.checks_held_s is None else now - known.checks_held_s
        self._lenient_until = self._no_hold_until = now
        self.use(network, settings, interval, now)

    def use(self, network: Network, settings: HealthSettings, interval: float, now: float) -> None:
        """Take a new config. All timers run on, and a slow start goes on from where it is at its new pace."""
        step_s = (settings.slow_start or RAMP_STEPS * interval) / (RAMP_STEPS - 1)
        self._returned_at = {
            name: now - (now - at) * step_s / self._step_s
            for name, at in self._returned_at.items()
            if name in network.caches
        }
        # A cache whose drain kept a part of its capacity returns from that part.
        self._returned_at |= {
            name: now - int(keep * RAMP_STEPS) * step_s
            for name, keep in self._kept.items()
            if name in network.caches and name not in network.fleet.kept and name not in self._returned_at
        }
        self._kept = network.fleet.kept
        self._settings, self._step_s, self._fleet = settings, step_s, network.caches
        self._caches = {
            name: health_so_far(cache, settings, self._caches.get(name))
            for name, cache in self._fleet.items()
        }
        self._dead = {name: dead for name, dead in self._dead.items() if name in network.caches}
        self._busy = {name: busy for name, busy in self._busy.items() if name in network.caches}
        self._checked: dict[str, dict[str, list[str]]] = {}
        """For each cache that has checks: the keys of the verdicts on each of its addresses."""
        for name, cache in network.caches.items():
            for check_name, check in settings.checks_of(cache).items():
                own = self._checked.setdefault(name, {})
                for address in map(str, checked_targets(cache, check)):
                    own.setdefault(address, []).append(verdict_key(check_name, address))

    def _verdicts(self, name: str, verdicts: Verdicts) -> dict[str, Verdict | None]:
        return {
            address: worst(map(verdicts.get, keys)) if keys[1:] else verdicts.get(keys[0])
            for address, keys in self._checked[name].items()
        }

    def assess(
        self,
        now: float,
        heartbeats: HeartbeatAges,
        drained: Container[str],
        verdicts: Verdicts,
        busy: Mapping[str, bool],
    ) -> Health:
        """The health now. `busy` tells, for each cache with a report in the store, if that shows load."""
        timeout = self._settings.report_timeout
        silence = {
            name: heartbeats.silence.get(name, heartbeats.listening_s)
            for name, cache in self._caches.items()
            if cache.reported or name in heartbeats.reported
        }
        lenient = self._hold(now, silence, heartbeats.silence) or now < self._lenient_until
        self._busy = {**self._busy, **busy}
        failing = self._weigh_checks(now, verdicts, {name for name in silence if silence[name] > timeout})
        self._caches, self._returned_at = dict(self._caches), dict(self._returned_at)
        for name, before in self._caches.items():
            if name not in silence:
                silent = _must_report(self._fleet[name], self._settings)
            elif silence[name] > timeout:
                silent = before.silent or not lenient
            else:
                silent = before.silent and name not in heartbeats.silence
            waiting = before.waiting and not self._is_ready(name, name in silence, verdicts)
            waiting |= not self._fleet[name].targets
            joined = self._fleet[name].joined
            cache = CacheHealth(
                name in silence, silent, name in failing, name in drained, 1.0, waiting, joined
            )
            if cache.state != "up":
                self._returned_at.pop(name, None)
            elif before.state != "up":
                self._returned_at[name] = now
            self._caches[name] = self._ramp(name, cache, now) if name in self._returned_at else cache
        return Health(
            self._caches,
            _since(self._held_since, now),
            self._dead,
            _since(self._checks_held_since, now),
        )

    def _is_ready(self, name: str, has_reported: bool, verdicts: Verdicts) -> bool:
        """Whether a waiting cache may come up. One that joined must first report or pass a check.

        A host name need do neither if checks are off, since it may have no way to report.
        """
        cache = self._fleet[name]
        if has_reported or not cache.joined:
            return True
        if name not in self._checked:
            return bool(cache.host)
        return "passes" in self._verdicts(name, verdicts).values()

    def _weigh_checks(self, now: float, verdicts: Verdicts, overdue: Container[str]) -> set[str]:
        """The caches at which too many checked addresses are dead. Those of the others are noted.

        A doubted verdict is overruled by any sign of life: the cache passes at another address, or reports
        load, or is idle but not silent while others report load. An address with no verdict stays as it was.
        """
        unwell = {
            name: found
            for name in self._checked
            if (found := self._verdicts(name, verdicts))
            and any(verdict != "passes" for verdict in found.values())
        }
        busy = {name for name, busy in self._busy.items() if busy and name not in overdue}
        serving = any("fails" not in unwell.get(name, {}).values() for name in busy)
        failing, dead_addresses, held = set(), {}, False
        for name, found in unwell.items():
            was_failing, was_dead = self._caches[name].failing, self._dead.get(name, ())
            alive = "passes" in found.values() or name in busy
            alive |= serving and not was_failing and name not in overdue
            dead = set()
            for address, verdict in found.items():
                if verdict is None:
                    is_dead = was_failing or address in was_dead
                    # A controller that has just started does not know yet whether the hold has ended.
                    held |= self._checks_held_since is not None and not is_dead
                elif verdict == "doubted" and alive:
                    is_dead, held = address in was_dead, True
                else:
                    is_dead = verdict != "passes"
                if is_dead:
                    dead.add(address)
            if len(dead) == len(found) or has_too_few(self._fleet[name], dead):
                failing.add(name)
            elif dead:
                dead_addresses[name] = tuple(address for address in found if address in dead)
        self._dead = dead_addresses
        if not held:
            self._checks_held_since = None
        elif self._checks_held_since is None:
            self._checks_held_since = now
        return failing

    def _ramp(self, name: str, cache: CacheHealth, now: float) -> CacheHealth:
        step = 1 + int((now - self._returned_at[name]) / self._step_s + 1e-9)
        if step >= RAMP_STEPS:
            del self._returned_at[name]
            return cache
        return cache._replace(ramp=step / RAMP_STEPS)

    def _hold(self, now: float, silence: Mapping[str, float], heard: Collection[str]) -> bool:
        """Start, continue or end the hold for silence. Returns whether it is on.

        It is on while over half of the caches have fallen silent together, for at most `max_hold`. The path
        that reports take is then the likelier fault. `heard` are the caches that have reported since this
        controller started.
        """
        timeout = self._settings.report_timeout
        live = [name for name, cache in self._caches.items() if cache.state == "up"]
        # Host names that never report count as one. More would outvote a fleet that has fallen silent.
        if mute := {name for name in live if self._fleet[name].host and name not in silence}:
            live = [*(name for name in live if name not in mute), min(mute)]
        if self._held_since is None and (
            now < self._no_hold_until or all(silence.get(name, 0.0) <= timeout for name in live)
        ):
            return False
        held_s = 0.0 if self._held_since is None else now - self._held_since
        # Caches report at different moments, so when the first times out, the rest have not yet. A cache
        # therefore counts as `quiet` after half a timeout, and as `just_lost` if it was marked down up to
        # half a timeout before the hold.
        if self._held_since is None:
            quiet = sum(silence.get(name, 0.0) > timeout / 2 for name in live)
        else:
            quiet = sum(
                name in silence and (name not in heard or silence[name] > timeout / 2) for name in live
            )
        just_lost = sum(
            cache.silent and not (cache.failing or cache.drained) and silence[name] - held_s <= 1.5 * timeout
            for name, cache in self._caches.items()
            if name in heard and name in silence
        )
        # A recent report shows that the path works, even from a cache that is drained or fails its check.
        witnesses = sum(
            cache.state != "up" and name in heard and silence.get(name, timeout) <= timeout / 2
            for name, cache in self._caches.items()
        )
        suspect = 2 * (quiet + just_lost) > len(live) + just_lost + witnesses and quiet > 0
        if suspect and held_s < self._settings.max_hold:
            self._held_since = now - held_s
            return True
        if self._held_since is not None:
            self._held_since, self._no_hold_until = None, now + timeout
            if not suspect:
                # Reports are coming back, and the stragglers get time to follow.
                self._lenient_until = now + timeout
        return False


def _since(start: float | None, now: float) -> int | None:
    return None if start is None else int(now - start)
