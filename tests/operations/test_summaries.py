"""What status, the console and the metrics are made from."""

import pytest

from controller.status.cache_status import fleet_status
from controller.status.demand import DemandLedger
from controller.status.processes import process_status
from steering.model.presence import Presence, Sighting
from tests.budget.traffic import BERLIN, DUBLIN, ROME, Traffic, config_with
from tests.support.site import VIDEO


def test_demand_is_given_by_group_and_domain_with_the_rest_in_one_row(tmp_path):
    demand, ledger = {BERLIN: 800.0, DUBLIN: 700.0, ROME: 100.0}, DemandLedger()
    config = config_with()
    config["groups"]["rome"]["allow"] = ["mil-1"]
    traffic = Traffic(tmp_path, config, demand)
    traffic.run(3)
    ledger.note(traffic.controller.edition, 0)
    demand[ROME] = 1200.0
    traffic.run(10)
    view, record = traffic.controller.view, traffic.controller.edition.record
    body = ledger.top(view.network, view.edition, 1, "origin")
    (domain,), (rome, rest) = body.domains, body.groups
    assert (domain.name, rome.name, rest.name) == (VIDEO, "rome", "#other")
    whole = record.demand, record.origin_share, record.mean_latency_ms
    assert (domain.demand, domain.origin_share, domain.mean_latency_ms) == pytest.approx(whole)
    assert (rome.demand, rome.growth, rome.origin_share) == pytest.approx((1200, 12, 0.25), rel=0.02)
    assert (rest.demand, rest.growth, rest.origin_share) == pytest.approx((1500, 1, 0), rel=0.02)


def test_a_cache_is_full_by_its_own_load_or_its_sites_but_not_by_its_quota(tmp_path):
    config = config_with(fra={"quota": {"volume": "10TB"}}, lon={"site": "lon"}) | {
        "sites": {"lon": {"capacity": 400}}
    }
    for group, cache in (("berlin", "fra-1"), ("dublin", "lon-1"), ("rome", "mil-1")):
        config["groups"][group]["allow"] = [cache]
    traffic = Traffic(tmp_path, config, {BERLIN: 100.0, DUBLIN: 350.0, ROME: 880.0})
    traffic.run(15)
    assert {name: own.full for name, own in fleet_status(traffic.controller.view).items()} == {
        "fra-1": False,
        "lon-1": True,
        "mil-1": True,
    }


def test_a_process_is_judged_against_the_leader_and_by_the_time_in_which_the_store_took_writes():
    own = Presence("controller", "own", "old", 5, version="1")
    node = Presence("node", "node", "new", 5, version="1")
    sightings = [
        Sighting(100, own),
        Sighting(99, own._replace(name="leader", config="new", leads=True)),
        Sighting(80, own._replace(name="former", leads=True)),
        Sighting(99, node),
        Sighting(99, node._replace(lag_s=30, version="2")),
    ]
    assert [found.problems for found in process_status(sightings, "own", 500)] == [
        ["other config"], [], ["silent"], [], ["stale", "other version"],
    ]  # fmt: skip
