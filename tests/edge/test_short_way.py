"""A hit is served by the server that accepts it, and nothing private is shared by that."""

import pytest

from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet
from tests.edge.caches import apply, entry
from tests.edge.origin import STORABLE, ScriptedOrigin, film, url
from tests.support.machine import wait_for
from tests.support.needs import has_slices

SLICED = "films.cdn.example.com"
BROWSER = {"Accept-Encoding": "gzip, deflate, br, zstd"}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Its store marks all that passes through it."""

    def marked(text):
        return text.replace("root purges/lanes/", "add_header X-Store yes always; root purges/lanes/")

    domains = {SLICED: {"origin": [ORIGIN_ADDRESS]} | ({"slice": "64KiB"} if has_slices() else {})}
    with Fleet(tmp_path_factory.mktemp("short"), 2, domains=domains) as fleet:
        fleet.start_caches(marked, origin=ScriptedOrigin)
        fleet.get = fleet.nginx["edge-0"].get
        yield fleet


def passes_the_store(response):
    """A copy from a peer has the peer's mark in it too."""
    return len(response.headers.get_all("X-Store", ()))


@pytest.mark.parametrize("host", [DOMAIN, SLICED])
@pytest.mark.parametrize(
    "headers", [{"Accept-Encoding": ""}, BROWSER, BROWSER | {"Range": "bytes=70000-140000"}], ids=str
)
def test_a_hit_does_not_pass_the_store_wherever_the_object_came_from(fleet, host, headers):
    for n in range(6):
        path = url(f"hit-{n}-{len(str(headers))}", STORABLE, "Vary: Accept-Encoding", size=200_000)
        miss = fleet.get(path, host=host, headers=headers)
        # After a range, the store may still be fetching the rest. A request that waits for that is a hit too.
        wait_for(lambda p=path: fleet.get(p, host=host, headers=headers).getheader("X-Cache") == "HIT")
        hit = fleet.get(path, host=host, headers=headers)
        assert (hit.status, hit.body) == (miss.status, miss.body) and hit.body in film(200_000)
        assert passes_the_store(hit) == passes_the_store(miss) - 1
        assert sorted({*hit.headers, "X-Store"}) == sorted(set(miss.headers))


@pytest.mark.parametrize("host", [DOMAIN, SLICED])
def test_a_page_for_one_address_or_one_login_is_not_had_by_claiming_it(fleet, host):
    path = url(f"mine-{host}", STORABLE, "Vary: X-Forwarded-For")
    assert fleet.get(path, host=host, headers={"Cookie": "ann"}, source="127.1.0.1").body == b"for ann"
    for name in ("X-Forwarded-For", "X_Forwarded_For"):
        claim = {"Cookie": "bob", name: "127.1.0.1"}
        assert fleet.get(path, host=host, headers=claim, source="127.1.0.2").body == b"for bob"
    path = url(f"public-{host}", STORABLE)
    fleet.get(path, host=host)
    assert fleet.get(path, host=host, headers={"Authorization": "x", "Cookie": "ann"}).body == b"for ann"


@pytest.mark.parametrize("name", ["own.conf", "included"])
def test_nor_by_claiming_a_header_that_the_operator_sets(tmp_path, name):
    (tmp_path / "edge-0/server.d").mkdir(parents=True)
    (tmp_path / "edge-0/server.d/own.conf").write_text("include server.d/included;")
    (tmp_path / "edge-0/server.d" / name).write_text("proxy_set_header X-Who $remote_addr;")
    (tmp_path / "edge-0/http.d").mkdir()
    (tmp_path / "edge-0/http.d/own.conf").write_text(
        "# Ours too.\nunderscores_in_headers on; client_max_body_size 1k;"
    )
    with Fleet(tmp_path, 1) as fleet:
        fleet.start_caches(origin=ScriptedOrigin)
        path, get = url("mine", STORABLE, "Vary: X-Who"), fleet.nginx["edge-0"].get
        get(path, headers={"Cookie": "ann"}, source="127.1.0.1")
        assert (
            get(path, headers={"Cookie": "bob", "X-Who": "127.1.0.1"}, source="127.1.0.2").body == b"for bob"
        )
        assert get("/", method="POST", body=bytes(2000)).status == 413


@pytest.mark.slow
@pytest.mark.parametrize("host", [DOMAIN, SLICED])
@pytest.mark.parametrize("extension", ["stale-while-revalidate=600", "stale-if-error=600"])
def test_a_copy_that_may_be_served_stale_is_still_renewed(fleet, host, extension):
    path = url(f"playlist-{host}", f"Cache-Control: max-age=1, {extension}")
    apply(fleet, "edge-0", entry(path)._replace(host=host))
    assert fleet.get(path, host=host, headers={"Cookie": "old"}).body == b"for old"
    wait_for(lambda: fleet.get(path, host=host, headers={"Cookie": "new"}).body == b"for new", timeout=20)
