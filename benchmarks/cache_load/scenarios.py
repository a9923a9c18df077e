"""What each run varies: the server, its answers, the resolvers, the clients and the size of the surge."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Scenario:
    title: str
    server: Literal["steering", "gdnsd"] = "steering"
    answer: Literal["weighted", "repeated", "single"] = "weighted"
    addresses: int = 1
    """Of each cache."""
    reports_flows: bool = True
    resolver: Literal["unbound", "named"] = "unbound"
    min_ttls: int = 0
    """If set, a quarter of the demand is behind resolvers that keep every answer for this many TTLs."""
    stay_ttls: int = 0
    """How long a client keeps using its address, on average."""
    clients_sort: bool = False
    """All clients take the lowest address, as those behind NAT rank a list alike (RFC 6724, rule 9)."""
    surge: float = 1.8
    """The factor on the surging group's demand: 1.8 fills the fleet to 85%, and 3.2 to 102.5%."""
    ttl_s: int = 2
    calm_ttls: int = 12
    surge_ttls: int = 28

    @property
    def interval_s(self) -> float:
        """Between plans, and between a cache's reports. It is half a TTL, as in the default config."""
        return self.ttl_s / INTERVALS_PER_TTL


INTERVALS_PER_TTL = 2
OVERLOAD = 3.2

# Long lags need more TTLs, so these run twice as fast. Unbound cannot keep an answer for only one second.
_LONG = Scenario("", resolver="named", ttl_s=1, calm_ttls=30, surge_ttls=54)

_STEERING = {
    "default": Scenario("The default: one address a cache, `weighted`"),
    "totals": Scenario("Reports without `flows`", reports_flows=False),
    "addresses": Scenario("16 addresses a cache", addresses=16),
    "overload": Scenario("Overload", surge=OVERLOAD),
    "slow": replace(_LONG, title="Clients keep an address for 15 TTLs", stay_ttls=15),
    "slow-overload": replace(_LONG, title="Slow clients and overload", stay_ttls=15, surge=OVERLOAD),
    "min-ttl": replace(_LONG, title="Some resolvers keep answers for 10 TTLs", min_ttls=10),
    "repeated-bind": Scenario("`repeated` through BIND", answer="repeated", resolver="named"),
    "sorting": Scenario("Clients sort their list", clients_sort=True),
    "single": Scenario("One address an answer: `single`", answer="single"),
}
_BESIDE_GDNSD = ("default", "overload", "slow", "sorting", "single")


def _with_baselines() -> dict[str, Scenario]:
    scenarios = {}
    for name, scenario in _STEERING.items():
        scenarios[name] = scenario
        if name in _BESIDE_GDNSD:
            scenarios[f"{name}-gdnsd"] = replace(scenario, server="gdnsd")
    return scenarios


SCENARIOS = _with_baselines()
