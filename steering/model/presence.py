"""What each DNS node and controller says of itself, every few seconds."""

from typing import Literal, NamedTuple

Role = Literal["node", "controller"]


class Presence(NamedTuple):
    role: Role
    name: str
    config: str
    """The fingerprint of the config in force."""
    plan: int | None
    """The version of the plan that it goes by."""
    reloaded_at: float | None = None
    """The Unix time of its last reload, whether that worked or not."""
    reload_failed: bool = False
    queries_per_s: float | None = None
    path: Literal["compiled", "python"] | None = None
    leads: bool = False
    version: str = ""
    """Of the software."""
    lag_s: float = 0.0
    """For how long the store has had a newer plan."""


class Sighting(NamedTuple):
    at: float
    """On the store's clock."""
    presence: Presence
