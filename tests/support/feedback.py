"""A controller whose plan was made with given feedback."""

from dataclasses import replace

from controller.allocation.planner import make_plan
from steering.config.load import load_config
from steering.model.conditions import Conditions, Feedback
from steering.model.edition import Edition
from steering.model.grid import Flow
from steering.model.health import Health
from steering.store.checkpoint import CHECKPOINT, Checkpoint
from tests.store.examples import RECORD
from tests.support.machine import wait_for
from tests.support.site import ORIGIN, VIDEO, Site, small_config

FEEDBACK = Feedback(
    excess={"fra-1": 200.0},
    weights_ignored=frozenset({VIDEO}),
    unlisted={"old.example.org": 3.0, "shop.example.org": 140.0},
)


def start_with_feedback(folder, spawn):
    """It starts from a checkpoint, and its interval is so long that it estimates nothing of its own."""
    domains = {VIDEO: {"origin": [ORIGIN], "aliases": ["www.example.org"]}}
    keys = {"domains": domains, "allocation": {"interval": "1h"}, "health": {"report_timeout": "2h"}}
    site = Site(folder, spawn, small_config(**keys))
    config, conditions = (
        load_config(site.path, {}),
        Conditions({Flow("berlin", VIDEO): 600}, feedback=FEEDBACK),
    )
    plan = replace(make_plan(config.network, config.allocation, conditions, None), epoch="a1b2", version=7)
    site.state_dir.mkdir()
    checkpoint = Checkpoint({}, Health(), Edition(plan, conditions, RECORD))
    (site.state_dir / "controller.checkpoint").write_bytes(CHECKPOINT.encode(checkpoint))
    site.start("controller")
    for cache in config.network.caches:
        site.report(cache, 850 if cache == "fra-1" else 0)
    wait_for(lambda: all(c["reported"] for c in site.get("/v1/caches")["caches"].values()), "the reports")
    return site
