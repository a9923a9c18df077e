"""What is learnt of the paths, as operators see it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from controller.core.view import View
from controller.latency.round_trips import confidence
from steering.config.errors import some
from steering.model.network import Network
from steering.model.paths import NO_FIGURE, Paths

USUAL_LAST_MILE_MS = 30.0

RttSource = Literal["measured", "given", "guessed"]


@dataclass(frozen=True)
class LearntPath:
    group: str
    cache: str
    """A cache, or a site whose caches are measured together."""
    rtt_ms: float
    """What plans go by. Like a latency table, it leaves out the last mile."""
    assumed_ms: float | None
    """What they would go by if nothing were measured."""
    assumed_from: Literal["table", "distance"] | None
    """Where `assumed_ms` comes from."""
    measured_ms: float
    """The mean of the recent reports, with the last mile."""
    last_mile_ms: float
    """The part of the measurement that is taken to be common to all of the group's paths."""
    surprise_ms: float
    """`rtt_ms` less `assumed_ms`, plus any last mile beyond 30 ms, which may yet prove to be a detour."""
    age_s: float
    """The time since it was last measured."""
    confidence: float
    """From 0 to 1. It rises with each report, and fades with age."""


@dataclass(frozen=True)
class BrokenPath:
    group: str
    cache: str
    also_closed: tuple[str, ...]
    """The other caches of its site that the group is kept off."""
    cause: Literal["silent", "slow"]
    """The group's load vanished there, or its round trip doubled."""
    for_s: float
    """The time since the group was taken off it."""


@dataclass(frozen=True)
class RunningTrial:
    group: str
    domain: str
    cache: str
    load: float


def learnt_paths(view: View, only: str | None = None) -> list[LearntPath]:
    """Of all groups or `only` one, the largest surprise first. What has left the config is skipped."""
    network, paths, found = view.network, view.paths, []
    examples = {place: cache for cache, place in reversed(list(network.places.items()))}
    for group, place, own in paths.measured(only):
        if group not in network.groups or place not in examples:
            continue
        assumed, age_s = network.rtt_ms(group, examples[place]), paths.clock - own.measured_at
        rtt = (assumed or 0.0) if own.figure == NO_FIGURE else own.figure
        is_given = network.listed_ms(group, examples[place]) is not None
        surprise = 0.0 if assumed is None else rtt - assumed + max(0.0, own.last_mile - USUAL_LAST_MILE_MS)
        found.append(
            LearntPath(
                group,
                place,
                round(rtt, 2),
                assumed and round(assumed, 2),
                None if assumed is None else "table" if is_given else "distance",
                round(own.measured, 2),
                round(own.last_mile, 2),
                round(surprise, 2),
                round(age_s, 1),
                round(float(confidence(own.reports, age_s, view.settings.allocation.interval)), 3),
            )
        )
    return sorted(
        found, key=lambda path: (-abs(path.surprise_ms), -path.last_mile_ms, path.group, path.cache)
    )


def broken_paths(network: Network, paths: Paths) -> list[BrokenPath]:
    """Those that carried most come first."""
    return [
        BrokenPath(c.group, c.caches[0], c.caches[1:], c.cause, round(paths.clock - c.since, 1))
        for c in sorted(paths.broken, key=lambda closure: -closure.load)
        if c.group in network.groups and c.caches[0] in network.caches
    ]


def running_trials(view: View) -> list[RunningTrial]:
    """Without any that the plan had no room for."""
    flows = view.edition.plan.flows if view.edition else {}
    return [
        RunningTrial(trial.group, trial.domain, trial.cache, trial.load)
        for trial in view.paths.trials
        if not trial.is_over and (planned := flows.get(trial.flow)) and trial.cache in planned.units
    ]


def rtt_sources(network: Network, paths: Paths, group: str) -> dict[str, RttSource]:
    """By cache, where the group has a round trip for it."""
    measured = {place for _, place, _ in paths.measured(group)}
    found: dict[str, RttSource] = {}
    for cache in network.caches:
        if network.places.get(cache) in measured:
            found[cache] = "measured"
        elif network.rtt_ms(group, cache) is not None:
            found[cache] = "guessed" if network.listed_ms(group, cache) is None else "given"
    return found


def warn_of_paths(network: Network, paths: Paths) -> Iterator[str]:
    if broken := broken_paths(network, paths):
        causes = {"silent": "its load does not arrive", "slow": "its round trip has doubled"}
        yield (
            f"Broken paths: {some([f'{p.group} to {p.cache} ({causes[p.cause]})' for p in broken])}. "
            "The group is sent elsewhere, and goes back by itself once a trial gets through."
        )
    if liars := [name for name in paths.distrusted if name in network.caches]:
        yield (
            f"Reporting round trips that light could not make, so none is believed: {some(liars)}. "
            "Check their `location`, that `rtt_ms` is in milliseconds, and that no proxy stands between them "
            "and their clients."
        )
