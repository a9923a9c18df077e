"""Which caches are up, from their reports, their active checks and the drains. Start at `tracker`.

The subpackage `checks` connects to the caches, from a thread of its own. The rest does no I/O.

    silence    The time since a cache's last report. Beyond `report_timeout`, the cache is down.
    verdict    What the latest checks say of one address: it passes, fails or is doubted.
    doubted    It fails, but the fault may be this controller's own network.
    hold       A time in which bad signs are overruled, because so many came at once that the caches are not
               the likely cause. There is one hold for silence, and one for checks.
    ramp       The part of its limit that a returning cache may take during its slow start.

`checks` makes the attempts, and `verdicts` counts their results. `tracker` combines the verdicts with silence
and drains into each cache's state. Apart from those, `renames` carries a drain over to a cache's new name.
"""

from controller.health.tracker import HealthTracker, HeartbeatAges, health_so_far

__all__ = ["HealthTracker", "HeartbeatAges", "health_so_far"]
