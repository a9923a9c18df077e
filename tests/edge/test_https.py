"""TLS to clients, peers and the origin, in real nginx."""

import socket
import ssl
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa

from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet, fetch
from steering.model.catalog import Catalog
from tests.edge.caches import apply, entry, logged, start_agent, wait_for_one_worker, zones_holding
from tests.edge.certificate_authority import Authority, options_for
from tests.edge.controller import ScriptedController
from tests.edge.origin import STORABLE, ScriptedOrigin, film, url
from tests.support.machine import free_port, wait_for
from tests.support.needs import has_slices, need_program

ALIAS, SHOPS, UNPROVEN = "www.example.org", "*.shop.example.org", "unproven.example.org"


@contextmanager
def https_fleet(folder, *options, size=2, origin_names=(DOMAIN, ALIAS, SHOPS), **cooperation):
    """In `options`, ROOT stands for the file of the authority that has issued every certificate."""
    need_program("nginx", "nginx")
    ca = Authority(folder / 'the "certificates"; {\\')
    pairs = [
        ca.issue("video", DOMAIN),
        ca.issue("public", ALIAS, SHOPS, UNPROVEN, '"; evil {'),
        ca.issue("video-rsa", DOMAIN, key=rsa.generate_private_key(65537, 2048)),
    ]
    domains = {DOMAIN: {"origin": [ORIGIN_ADDRESS], "aliases": [ALIAS, SHOPS, UNPROVEN]}}
    domains[DOMAIN] |= {"slice": "64KiB"} if has_slices() else {}
    with Fleet(
        folder, size, domains=domains, cooperation={"peer_tls_port": free_port(), **cooperation}
    ) as fleet:
        own = [*options_for(*pairs), "--tls-port", fleet.tls_port]
        fleet.start_caches(
            options=own + [ca.root if option == "ROOT" else option for option in options],
            origin=partial(ScriptedOrigin, certificate=origin_names and ca.issue("origin", *origin_names)),
        )
        fleet.ca, fleet.http = ca, fleet.nginx["edge-0"].get
        fleet.https = partial(fetch, fleet.addresses["edge-0"], fleet.tls_port, tls=ca.client())
        yield fleet


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with https_fleet(tmp_path_factory.mktemp("https"), "--origin-ca", "ROOT", "--peer-ca", "ROOT") as fleet:
        yield fleet


def shown(fleet, context=None, host=DOMAIN):
    with (
        socket.create_connection((fleet.addresses["edge-0"], fleet.tls_port), 60) as plain,
        (context or fleet.ca.client()).wrap_socket(plain, server_hostname=host) as connection,
    ):
        return x509.load_der_x509_certificate(connection.getpeercert(binary_form=True))


def leaf(path):
    return x509.load_pem_x509_certificate(path.read_bytes())


@pytest.mark.parametrize("version", ["1.2", "1.3"])
def test_curl_gets_a_film_over_http_2(fleet, version):
    command = [need_program("curl", "curl"), "-sS", "--noproxy", "*", "--cacert", fleet.ca.root]
    command += [f"--tlsv{version}", "--tls-max", version, "-w", "%{http_version}"]
    command += ["--connect-to", f"::{fleet.addresses['edge-0']}:{fleet.tls_port}"]
    got = subprocess.check_output([*command, f"https://{ALIAS}{url('film', STORABLE, size=500_000)}"])
    assert got == film(500_000) + b"2"


def test_the_certificate_goes_by_the_name_and_by_what_the_client_can_verify(fleet):
    old, nameless = fleet.ca.client(), fleet.ca.client()
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    old.set_ciphers("ECDHE+aRSA")
    nameless.check_hostname = False
    seen = [
        shown(fleet),
        shown(fleet, old),
        shown(fleet, host="a.shop.example.org"),
        shown(fleet, nameless, None),
    ]
    assert seen == [
        leaf(fleet.ca.folder / f"{name}.pem") for name in ("video", "video-rsa", "public", "video")
    ]


def test_the_origin_is_asked_under_each_hosts_own_name_and_must_prove_it(fleet):
    hosts = [DOMAIN, ALIAS, "a.shop.example.org", "b.shop.example.org"] * 2
    assert {fleet.https("/named", host=host).status for host in hosts} == {200}
    assert fleet.https("/named", host=UNPROVEN).status == 502
    assert [(r.server_name, r.headers["Host"]) for r in fleet.origin.asked("/named")] == [
        (h, h) for h in hosts
    ]


@pytest.mark.parametrize(
    ("options", "status"),
    [(["--origin-tls"], 502), (["--origin-ca", "ROOT", "--origin-name", "origin.example.net"], 200)],
    ids=["an unknown authority", "a name of its own"],
)
def test_the_origins_certificate_is_verified_as_the_options_say(tmp_path, options, status):
    names = [DOMAIN] if status == 502 else ["origin.example.net"]
    with https_fleet(tmp_path, *options, size=1, origin_names=names) as fleet:
        assert (fleet.https("/").status, len(fleet.origin.requests)) == (status, status == 200)


@pytest.mark.parametrize("order", [1, -1])
def test_the_schemes_share_neither_a_redirect_nor_an_object(fleet, order):
    for n in range(6):  # Some of these go through the peer.
        path = url(f"redirect{order}-{n}", STORABLE, https_only=1)
        statuses = [ask(path).status for ask in [fleet.http, fleet.https][::order] * 2]
        assert (statuses, len(fleet.origin.asked(path))) == ([301, 200][::order] * 2, 2)


@pytest.mark.parametrize(
    ("options", "trusted", "first_bytes"),
    [(["--peer-ca", "ROOT"], False, {"peer_tls_port": b"\x16\x03"}), ([], True, {"peer_port": b"GE"})],
    ids=["by default", "in a trusted network"],
)
def test_https_crosses_to_a_peer_in_the_clear_only_if_the_operator_says_so(
    tmp_path, options, trusted, first_bytes
):
    with https_fleet(tmp_path, *options, origin_names=None, trusted_network=trusted) as fleet:
        paths = [url(name, STORABLE, https_only=1) for name in ("first", "second")]
        apply(fleet, "edge-0", *(entry(path, "peer", "edge-1") for path in paths))
        assert fleet.https(paths[0]).status == 200
        assert logged(fleet, "edge-1", paths[0], 1)[0][3:7:3] == ["206" if has_slices() else "200", "peer"]
        # Now the test takes the peer's place, to see what is on the wire.
        fleet.nginx["edge-1"].kill()
        ((key, expected),) = first_bytes.items()
        address = fleet.addresses["edge-1"], fleet.config["cooperation"][key]
        with wait_for(lambda: socket.create_server(address), ignoring=OSError) as peer:
            peer.settimeout(60)
            with socket.create_connection((fleet.addresses["edge-0"], fleet.tls_port), 60) as plain:
                client = fleet.enter_context(fleet.ca.client().wrap_socket(plain, server_hostname=DOMAIN))
            client.sendall(f"GET {paths[1]} HTTP/1.1\r\nHost: {DOMAIN}\r\n\r\n".encode())
            with peer.accept()[0] as connection:
                assert connection.recv(2) == expected
        assert client.recv(12) == b"HTTP/1.1 200"


def test_a_peer_that_cannot_be_verified_is_not_asked(tmp_path):
    with https_fleet(tmp_path, origin_names=None) as fleet:
        apply(fleet, "edge-0", entry("/a", "peer", "edge-1"))
        assert fleet.https("/a").status == 200
        assert "certificate verify error" in (tmp_path / "edge-0/logs/error.log").read_text()
        fleet.nginx["edge-1"].get("/a")
        assert [row[6] for row in logged(fleet, "edge-1", "/a", 1)] == ["client"]


def test_the_plain_peer_port_refuses_https_so_that_the_asker_stores_no_redirect_meant_for_http(fleet):
    path = url("claimed", STORABLE, https_only=1)
    claim = {"X-Steering-From": "peer", "X-Forwarded-Proto": "https"}
    with pytest.raises(ConnectionError):
        fetch(fleet.addresses["edge-0"], fleet.peer_port, path, headers=claim)
    assert not fleet.origin.asked(path)


def test_catalogs_and_prefetch_are_for_https(fleet, spawn):
    path = url("kept", STORABLE, size=3000)
    with ScriptedController() as controller:
        controller.catalog = lambda: Catalog("edge-0", entries=(entry(path),))
        agent = start_agent(spawn, fleet.folder / "edge-0", controller)
        wait_for(lambda: "prefetch is done" in agent.log)
        wait_for_one_worker(fleet.nginx["edge-0"])
    assert zones_holding(fleet, "edge-0", path) == {"kept"}
    assert [ask(path).getheader("X-Cache") for ask in (fleet.https, fleet.http)] == ["HIT", "MISS"]
    assert [row[7] for row in logged(fleet, "edge-0", path, 3) if row[6] == "client"] == ["3000", "-"]
    assert len(list((fleet.folder / "edge-0/cache/kept").glob("*/*/*"))) == 1


@pytest.mark.slow
def test_a_renewed_certificate_is_shown_once_its_key_is_there_too(tmp_path, spawn):
    with https_fleet(tmp_path, size=1) as fleet, ScriptedController() as controller:
        files = fleet.ca.folder / "video.pem", fleet.ca.folder / "video.key"
        # While no agent runs.
        fleet.ca.issue("video", DOMAIN)
        agent = start_agent(spawn, tmp_path / "edge-0", controller)
        before = leaf(files[0])
        wait_for(lambda: shown(fleet) == before, ignoring=OSError)
        wait_for_one_worker(fleet.nginx["edge-0"])
        controller.refusal = 503, {}, b"{}"
        for file, renewed in zip(files, fleet.ca.issue("renewed", DOMAIN), strict=True):
            assert shown(fleet) == before
            (link := tmp_path / "link").symlink_to(renewed)
            link.replace(file)
            wait_for(lambda: "must be a certificate and its key" in agent.log)
        wait_for(lambda: shown(fleet) == leaf(files[0]), ignoring=OSError)
        wait_for(lambda: "latest certificates" in agent.log)
        assert agent.log.count("reloaded nginx") == 2


# The agent, with a look-up of `localhost` that goes by a file.
AGENT = """
import pathlib, socket, sys
from steering.cli.main import main
hosts, real = pathlib.Path(sys.argv.pop(1)), socket.getaddrinfo
def look_up(host, *rest, **options):
    if host == "localhost" and not (host := hosts.read_text()):
        raise socket.gaierror("no such name")
    return real(host, *rest, **options)
socket.getaddrinfo = look_up
main()
"""


@pytest.mark.slow
def test_nginx_follows_an_origins_name_and_keeps_its_last_address(tmp_path, spawn):
    need_program("nginx", "nginx")
    hosts = tmp_path / "hosts"
    hosts.write_text(ORIGIN_ADDRESS)
    with Fleet(tmp_path, 1, domains={DOMAIN: {}}) as fleet, ScriptedController() as controller:
        fleet.start_caches(options=["--origin", "localhost"], origin=ScriptedOrigin)
        moved, get = fleet.enter_context(ScriptedOrigin("127.0.0.101", fleet.port)), fleet.nginx["edge-0"].get
        options = ["--nginx", tmp_path / "edge-0", "--api", controller.url, "--reload-interval", "200ms"]
        agent = spawn(sys.executable, "-c", AGENT, hosts, "edge", *options)
        wait_for(lambda: get("/") and fleet.origin.requests)
        wait_for_one_worker(fleet.nginx["edge-0"])
        hosts.write_text("")
        wait_for(lambda: "cannot look up the origin localhost" in agent.log)
        assert get("/").status == 200
        hosts.write_text(moved.address)
        wait_for(lambda: get("/") and moved.requests)
