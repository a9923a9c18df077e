"""Which caches are up, from their silence, their active checks and the drains. No I/O."""

from collections.abc import Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field

from steering.config.sections.control import HealthSettings
from steering.model.health import CacheHealth, Health

RAMP_STEPS = 6


@dataclass(frozen=True)
class Hearing:
    """What a controller has heard from the caches. Its seconds leave out any time without the store."""

    silence: Mapping[str, float] = field(default_factory=dict)
    """Since the last report, for each cache that has reported since the controller started."""
    listening_s: float = 0.0
    """Since the controller started: the most that it can hold against any other cache."""
    reported: Container[str] = ()
    """The caches that have a report in the store, however old."""


class HealthTracker:
    def __init__(
        self, caches: Iterable[str], settings: HealthSettings, interval: float, known: Health, now: float
    ) -> None:
        """Go on from `known`, which another controller, or this one before a restart, arrived at."""
        self._settings = settings
        self._step_s = (settings.slow_start or RAMP_STEPS * interval) / (RAMP_STEPS - 1)
        fresh = CacheHealth(silent=settings.require_reports)
        self._caches = {name: known.caches.get(name, fresh) for name in caches}
        self._returned_at = {
            name: now - (cache.ramp * RAMP_STEPS - 1) * self._step_s
            for name, cache in self._caches.items()
            if cache.ramp < 1
        }
        self._held_since = None if known.held_s is None else now - known.held_s
        self._lenient_until = self._no_hold_until = now

    def assess(
        self, now: float, hearing: Hearing, drained: Container[str], verdicts: Mapping[str, bool]
    ) -> Health:
        timeout = self._settings.report_timeout
        silence = {
            name: hearing.silence.get(name, hearing.listening_s)
            for name, cache in self._caches.items()
            if cache.reported or name in hearing.reported
        }
        lenient = self._hold(now, silence, hearing.silence) or now < self._lenient_until
        for name, before in self._caches.items():
            if name not in silence:
                silent = self._settings.require_reports
            elif silence[name] > timeout:
                silent = before.silent or not lenient
            else:
                silent = before.silent and name not in hearing.silence
            failing = self._settings.check is not None and not verdicts.get(name, not before.failing)
            cache = CacheHealth(name in silence, silent, failing, name in drained)
            if cache.state != "up":
                self._returned_at.pop(name, None)
            elif before.state != "up":
                self._returned_at[name] = now
            self._caches[name] = self._ramp(name, cache, now) if name in self._returned_at else cache
        return Health(dict(self._caches), None if self._held_since is None else int(now - self._held_since))

    def _ramp(self, name: str, cache: CacheHealth, now: float) -> CacheHealth:
        step = 1 + int((now - self._returned_at[name]) / self._step_s + 1e-9)
        if step >= RAMP_STEPS:
            del self._returned_at[name]
            return cache
        return cache._replace(ramp=step / RAMP_STEPS)

    def _hold(self, now: float, silence: Mapping[str, float], heard: Collection[str]) -> bool:
        """Whether so many caches are silent at once that the reporting path is the likelier fault."""
        timeout = self._settings.report_timeout
        live = [name for name, cache in self._caches.items() if cache.state == "up"]
        if self._held_since is None and (
            now < self._no_hold_until or all(silence.get(name, 0.0) <= timeout for name in live)
        ):
            return False
        held_s = 0.0 if self._held_since is None else now - self._held_since
        # Caches report at different moments, so when the first times out, the rest are only overdue. The
        # window of one timeout therefore reaches half of one to either side.
        if self._held_since is None:
            quiet = sum(silence.get(name, 0.0) > timeout / 2 for name in live)
        else:
            quiet = sum(
                name in silence and (name not in heard or silence[name] > timeout / 2) for name in live
            )
        just_lost = sum(
            cache.silent and not (cache.failing or cache.drained) and silence[name] - held_s <= 1.5 * timeout
            for name, cache in self._caches.items()
            if name in heard
        )
        suspect = 2 * (quiet + just_lost) > len(live) + just_lost and quiet > 0
        if suspect and held_s < self._settings.max_hold:
            self._held_since = now - held_s
            return True
        if self._held_since is not None:
            self._held_since, self._no_hold_until = None, now + timeout
            if not suspect:
                # Reports are coming back, and the stragglers get time to follow.
                self._lenient_until = now + timeout
        return False
