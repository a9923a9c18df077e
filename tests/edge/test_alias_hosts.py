"""Public names, in real nginx with its agent and `steering up`."""

import pytest

from benchmarks.real_caches.http_servers import content_of
from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet
from tests.support.machine import wait_for
from tests.support.needs import need_program

OTHER = "other.cdn.example.com"
ZONE = "$TTL 300\nwatch CNAME video\n*.any CNAME video\nmail.any A 192.0.2.25\n"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Its two caches are peers, and serve only the first domain."""
    need_program("nginx", "nginx")
    folder = tmp_path_factory.mktemp("aliases")
    (folder / "static.zone").write_text(ZONE)
    # `default` and `include` are words of nginx's own.
    aliases = ["www.example.org", "*.shop.example.org", "default", "include"]
    domains = {
        DOMAIN: {"origin": [ORIGIN_ADDRESS], "ttl": 1, "aliases": aliases},
        OTHER: {"origin": [ORIGIN_ADDRESS], "aliases": ["other.shop.example.org"]},
    }
    cache = {"domains": [DOMAIN], "storage": "1MB"}
    with Fleet(folder, 2, cache=cache, domains=domains, cooperation={"interval": "500ms"}) as fleet:
        fleet.config["zones"]["cdn.example.com"]["file"] = "static.zone"
        fleet.start_caches()
        yield fleet


@pytest.mark.parametrize(
    "host",
    [
        "www.example.org",
        "WWW.example.org:80",
        "a.b.shop.example.org",
        "watch.cdn.example.com",
        "a.any.cdn.example.com",
        "default",
        "include",
    ],
)
def test_an_alias_is_served_and_fetched_once_for_all_peers(fleet, host):
    path = f"/served/{host}"
    responses = [nginx.get(path, host=host) for nginx in fleet.nginx.values()]
    assert {(response.status, response.body) for response in responses} == {(200, content_of(path))}
    assert fleet.origin.fetches(path) == 1


@pytest.mark.parametrize(
    "host", ["example.org", "shop.example.org", "other.shop.example.org", "mail.any.cdn.example.com", OTHER]
)
def test_any_other_host_is_still_misdirected(fleet, host):
    assert fleet.nginx["edge-0"].get("/refused", host=host).status == 421


def test_two_hosts_of_one_domain_do_not_share_an_object(fleet):
    for host in (DOMAIN, "www.example.org"):
        fleet.nginx["edge-0"].get("/index.html", host=host)
    assert fleet.origin.fetches("/index.html") == 2


@pytest.mark.slow
def test_requests_under_an_alias_become_demand_and_their_objects_are_placed_and_prefetched(fleet):
    fleet.start_steering("--interval", "500ms", "--reload-interval", "1s", "--prefetch-rate", "200")
    nginx = fleet.nginx["edge-0"]

    def demand():
        nginx.get("/popular", host="a.shop.example.org", source="127.1.0.1")
        flows = fleet.api.get("/v1/plan", params={"domain": "www.example.org", "group": "town-0"}).json()
        return flows["flows"][0]["demand"] > 1

    def prefetched():
        nginx.get("/popular", host="a.shop.example.org", source="127.1.0.1")
        lines = (nginx.folder / "logs/access.log").read_text().splitlines()
        rows = (line.split("\t") for line in lines if line.endswith("\tprefetch\t-\t/popular"))
        return {(row[1], row[3]) for row in rows}

    wait_for(demand, "demand for the domain")
    assert wait_for(prefetched, "a prefetch") == {("a.shop.example.org", "200")}
