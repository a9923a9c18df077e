"""The scenes that the simulated fleet goes through, in a loop."""

from typing import NamedTuple

from steering.model.grid import Flow

SHOWN_FLOW = Flow("berlin", "video.cdn.example.com")
"""The largest at all times, and so always cut into 16 units."""
DETOUR = ("oslo", "ams-1")
"""This path is far slower than its length suggests."""
SHOWN_GROUPS = {
    "berlin": "the largest audience",
    "paris": "which a rule keeps off lon-1, its nearest",
    "oslo": "whose path to ams-1, its nearest, is measured to be slow",
}
SUBNETS = {
    "berlin": "198.51.100.0",
    "paris": "198.18.1.0",
    "dublin": "198.18.2.0",
    "rome": "198.18.3.0",
    "lisbon": "198.18.4.0",
    "oslo": "198.18.5.0",
}

_AUDIENCE = {"berlin": 900, "paris": 420, "dublin": 300, "rome": 280, "lisbon": 200, "oslo": 160}
_POPULARITY = {SHOWN_FLOW.domain: 0.6, "images.cdn.example.com": 0.25, "games.cdn.example.com": 0.15}


class Scene(NamedTuple):
    name: str
    caption: str
    seconds: float
    video_factor: float = 1.0
    dead: str | None = None
    drained: str | None = None
    """It gets a drain for the length of the scene, which then ends by itself."""

    def demand(self) -> dict[Flow, float]:
        return {
            Flow(group, domain): audience * share * (self.video_factor if domain == SHOWN_FLOW.domain else 1)
            for group, audience in _AUDIENCE.items()
            for domain, share in _POPULARITY.items()
        }


SCENES = (
    Scene("calm", "Each group is served from nearby.", 8),
    Scene("surge", "Video more than doubles. Caches fill, and the origin takes the rest.", 14, 2.2),
    Scene("calm", "The surge is over, and traffic comes back from the origin.", 12),
    Scene("failure", "fra-1 has died. Three seconds of silence, and its traffic moves.", 12, dead="fra-1"),
    Scene("recovery", "fra-1 is back with a cold cache, and takes load gradually.", 14),
    Scene("maintenance", "lon-1 is drained for ten seconds, and will return by itself.", 10, drained="lon-1"),
)


def scene_at(seconds: float) -> Scene:
    seconds %= sum(scene.seconds for scene in SCENES)
    for scene in SCENES:
        if seconds < scene.seconds:
            break
        seconds -= scene.seconds
    return scene
