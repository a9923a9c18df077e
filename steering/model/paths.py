"""What real traffic has shown of the paths from groups to caches: their round trips, and which are broken.

All times are seconds on `Paths.clock`. It runs on from one leader to the next, so no two machines' clocks
are compared.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Literal, NamedTuple

from steering.model.grid import IPV6_ROW, Flow, Grid
from steering.model.plan import Split

NO_FIGURE = -1.0


class RoundTrip(NamedTuple):
    """The estimate for one group and one *place*: a site, or a cache that is judged by itself.

    Round trips are in milliseconds. Every field is a float, since the rows are kept in one flat array.
    """

    group: float
    """Its row in `Paths.grid`, in which `place` is the column."""
    place: float
    assumed: float
    """From the operator's table or from distance; or `NO_FIGURE`."""
    measured: float
    """The mean of the recent reports. It includes the group's last mile."""
    noise: float
    """The standard deviation of one report, as a part of `measured`."""
    reports: float
    """How many reports the mean rests on. It is 0 if a trial has brought none."""
    measured_at: float
    tried_at: float
    """When its last trial ended."""
    outliers: float
    """How many reports in a row were far above the mean, or, if negative, far below."""
    drift: float
    """How much the paths that the group uses have slowed since this one was measured."""
    rise: float
    """How much it has suddenly slowed of late. It may recover, so it stays worth a trial."""
    last_mile: float
    """What is taken to be common to all paths of the group."""
    figure: float
    """What plans go by: `measured` less `last_mile`. It is `NO_FIGURE` while `assumed` is near enough."""


class Habit(NamedTuple):
    """How steady one group's load is, which decides whether its absence means anything."""

    load: float
    unevenness: float
    """The mean change from one report to the next, as a part of the load."""
    reports: float
    wait: float
    """How many more reports must show load before the group is judged."""


class Closure(NamedTuple):
    """A group that is kept off a cache."""

    group: str
    caches: tuple[str, ...]
    """The one that was seen to fail, and then those at its site that are taken to share its fate."""
    cause: Literal["silent", "slow"]
    state: Literal["suspect", "broken", "over"]
    """A suspect path is left in order to see if the group fares better elsewhere. One that is over lasts for
    one more plan, which takes the group back."""
    since: float
    load: float
    """What the path used to carry."""
    other_load: float
    """What the group had elsewhere."""
    usual_ms: float = 0.0
    """For a slow path: its round trip before it rose. Another path must be under `bearable_ms`."""
    bearable_ms: float = 0.0
    tried_at: float = 0.0
    tries: int = 0
    signs: int = 0
    """While it is suspect: in how many reports the group has fared better elsewhere."""


class Trial(NamedTuple):
    """A flow, or a part of it, that is sent to a cache in order to measure the path."""

    row: str
    """The group; or in a mixed fleet, perhaps the row of its IPv6 clients."""
    domain: str
    cache: str
    home: Split
    """Where the flow was before."""
    units: int
    """How many sixteenths of the flow are on trial."""
    load: float
    ends_at: float
    """At the latest."""
    makes_room: bool
    """Whether other flows are moved off the cache for it."""
    reports: int = 0
    """How many have shown that it arrives."""
    is_over: bool = False
    """One that is over lasts for one more plan, which sends the flow home."""

    @property
    def group(self) -> str:
        return self.row.removeprefix(IPV6_ROW)

    @property
    def flow(self) -> Flow:
        return Flow(self.row, self.domain)

    def shifts(self) -> dict[str, float]:
        """By cache: the load that it adds there, which is negative at home."""
        return {c: -self.load * share for c, share in self.home.of(0.0).shares().items()} | {
            self.cache: self.load
        }


@dataclass(frozen=True)
class Paths:
    """It is false until a report has carried a round trip."""

    clock: float = 0.0
    grid: Grid = field(default_factory=Grid)
    """Groups by places."""
    round_trips: "array[float]" = field(default_factory=lambda: array("d"))
    """The fields of each `RoundTrip`, end to end."""
    habits: "array[float]" = field(default_factory=lambda: array("d"))
    """The same of each group's `Habit`."""
    closures: tuple[Closure, ...] = ()
    trials: tuple[Trial, ...] = ()
    credit: float = 0.0
    """The unspent part of `latency.explore`, summed over planning intervals."""
    distrusted: Mapping[str, float] = field(default_factory=dict)
    """By cache that has reported impossible round trips: until when none of its round trips is believed."""
    is_news: bool = False
    """Whether the figures have changed enough for the next plan to reconsider its large flows."""

    def __bool__(self) -> bool:
        return bool(self.grid.rows)

    def __getstate__(self) -> dict[str, object]:
        """Without the cached results, to which another thread may be adding."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    def measured(self, group: str | None = None) -> Iterator[tuple[str, str, RoundTrip]]:
        """Each estimate, or each of one group, after its group and place."""
        width, wanted = len(RoundTrip._fields), self.grid.row_numbers.get(group or "")
        for start in range(0, len(self.round_trips), width):
            is_wanted = group is None or self.round_trips[start] == wanted
            if is_wanted and (own := RoundTrip._make(self.round_trips[start : start + width])).reports:
                yield self.grid.rows[int(own.group)], self.grid.columns[int(own.place)], own

    @cached_property
    def figures(self) -> Mapping[str, Mapping[str, float]]:
        """By group and place: the round trips that plans go by, where those are not the assumed ones."""
        names, found = RoundTrip._fields, defaultdict[str, dict[str, float]](dict)
        columns = (self.round_trips[names.index(n) :: len(names)] for n in ("group", "place", "figure"))
        for group, place, figure in zip(*columns, strict=True):
            if figure != NO_FIGURE:
                found[self.grid.rows[int(group)]][self.grid.columns[int(place)]] = figure
        return dict(found)

    @cached_property
    def closed(self) -> Mapping[str, Mapping[str, Closure]]:
        """By group and cache: what keeps the one off the other."""
        found = defaultdict[str, dict[str, Closure]](dict)
        for closure in self.closures:
            if closure.state != "over":
                found[closure.group].update(dict.fromkeys(closure.caches, closure))
        return dict(found)

    @property
    def broken(self) -> list[Closure]:
        return [closure for closure in self.closures if closure.state == "broken"]
