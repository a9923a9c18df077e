"""Base stations under one gateway, which fetches what they miss from a peer or from the origin.

Time passes in windows, each as long as a fetch takes: every request of a window arrives before any reply.
"""

from collections import Counter, OrderedDict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass


@dataclass
class Tally:
    requests: int = 0
    station_fetches: int = 0
    """Sent by stations to the gateway."""
    peer_fetches: int = 0
    origin_fetches: int = 0
    link_full: int = 0
    """The origin fetches of objects that a peer held, but had no room on its link to send."""

    def hops(self, gateway_to_origin: int) -> int:
        """The links that objects crossed. A station is one hop from the gateway."""
        return self.station_fetches + self.peer_fetches + gateway_to_origin * self.origin_fetches


class Gateway:
    def __init__(
        self,
        held: Sequence[Collection[int]],
        *,
        link: float,
        ask_peers: bool,
        coalesce: bool,
        device_storage: int = 0,
    ) -> None:
        """
        held: each station's objects.
        link: the objects that a station can send to the gateway in a window.
        coalesce: whether the stations and the gateway keep pending-request tables.
        device_storage: the objects that the devices in one station's cell keep for each other.
        """
        self.tally = Tally()
        self._held = [frozenset(objects) for objects in held]
        self._holders = {key: station for station, keys in enumerate(held) for key in keys if ask_peers}
        self._link, self._coalesce, self._device_storage = link, coalesce, device_storage
        self._on_devices: list[OrderedDict[int, None]] = [OrderedDict() for _ in held]

    def serve(self, window: Iterable[tuple[int, int]]) -> None:
        """Serve one window's requests, each a station and an object."""
        pending_at_stations: set[tuple[int, int]] = set()
        # For each object that the gateway waits for, whether it comes from the origin.
        pending_at_gateway: dict[int, bool] = {}
        sent: Counter[int] = Counter()
        from_origin = []
        for station, key in window:
            self.tally.requests += 1
            if self._in_cell(station, key) or (self._coalesce and (station, key) in pending_at_stations):
                continue
            pending_at_stations.add((station, key))
            self.tally.station_fetches += 1
            if not (self._coalesce and key in pending_at_gateway):
                pending_at_gateway[key] = not self._ask_peer(key, sent)
                self.tally.origin_fetches += pending_at_gateway[key]
            if pending_at_gateway[key]:
                from_origin.append((station, key))
        for station, key in from_origin:
            self._keep_on_device(station, key)

    def _in_cell(self, station: int, key: int) -> bool:
        if key in self._on_devices[station]:
            self._on_devices[station].move_to_end(key)
            return True
        return key in self._held[station]

    def _ask_peer(self, key: int, sent: Counter[int]) -> bool:
        holder = self._holders.get(key)
        if holder is None:
            return False
        if sent[holder] >= self._link:
            self.tally.link_full += 1
            return False
        sent[holder] += 1
        self.tally.peer_fetches += 1
        return True

    def _keep_on_device(self, station: int, key: int) -> None:
        """Devices keep only what came from the origin, and drop what was least recently used."""
        devices = self._on_devices[station]
        devices[key] = None
        if len(devices) > self._device_storage:
            devices.popitem(last=False)
