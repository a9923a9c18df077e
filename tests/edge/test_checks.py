import pickle
import resource
import socket
import ssl
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from itertools import repeat
from socketserver import StreamRequestHandler, ThreadingTCPServer

import pytest
from pydantic import ValidationError

from benchmarks.real_caches.http_servers import Server
from controller.health.checks import ActiveChecks
from steering.config.sections.control import HealthSettings
from steering.config.sections.edge import CheckSettings
from steering.model.fleet import Cache
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program

HOME = "127.0.0.1"
NAME = "video.example.com"


def fleet(addresses, **settings):
    caches = {name: Cache(name, tuple(map(ip_address, listed)), 1) for name, listed in addresses.items()}
    return caches, HealthSettings(check=CheckSettings(**{"interval": 0.01, "timeout": 5} | settings))


@contextmanager
def checking(addresses, on_change=lambda: None, **settings):
    checks = ActiveChecks(on_change)
    checks.use(*fleet(addresses, **settings))
    checks.start()
    try:
        yield checks
    finally:
        checks.stop()


def verdict(port, **settings):
    with checking({"a": [HOME]}, port=port, **{"rise": 1, "fall": 1} | settings) as checks:
        return wait_for(checks.verdicts)[HOME]


@contextmanager
def answering(chunks, tls=None):
    """The port of a server that sends these bytes after any request."""

    class Handler(StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                while self.rfile.readline().strip():
                    pass
                for chunk in chunks():
                    self.wfile.write(chunk)

    with ThreadingTCPServer((HOME, 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def certificate_in(folder):
    folder.mkdir()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    files = f"-addext subjectAltName=DNS:{NAME} -out ca.pem -keyout key.pem"
    command = [need_program("openssl", "openssl"), *request.split(), *files.split()]
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    return folder / "ca.pem"


@pytest.fixture
def https(tmp_path):
    """A server's port, its certificate, and the names that it is asked for."""
    ca, names = certificate_in(tmp_path / "server"), []
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(ca, ca.with_name("key.pem"))
    tls.sni_callback = lambda _, name, __: names.append(name)
    with answering(lambda: [b"HTTP/1.1 204 No Content\r\n\r\n"], tls) as port:
        yield port, ca, names


def test_a_tcp_check_follows_the_port_at_every_address_and_announces_each_change():
    port, changed = free_port(), threading.Event()
    with checking({"a": ["127.0.0.2", "127.0.0.3", "::1"]}, changed.set, port=port) as checks:
        with Server("127.0.0.2", port):
            wait_for(
                lambda: checks.verdicts() == {"127.0.0.2": "passes", "127.0.0.3": "fails", "::1": "fails"}
            )
            changed.clear()
        wait_for(lambda: checks.verdicts()["127.0.0.2"] == "fails")
        assert changed.wait(10)


def test_a_verdict_changes_only_after_rise_or_fall_results_in_a_row_whatever_is_reloaded():
    statuses = [200, 503, 200, 302, 503, 503, 200, 404, 503, 503, 200, 200, 200]
    seen = []

    class Scripted(Server):
        def answer(self, method, path, headers, body):
            seen.append((checks.verdicts().get(HOME), path, headers["Host"]))
            checks.use(*fleet({f"name-{len(seen)}": [HOME]}, **settings))
            return statuses[min(len(seen), len(statuses)) - 1], {}, b""

    server = Scripted()
    settings = {"type": "http", "port": server.port, "path": "/a/../up?x=1", "host": "a.example.com"}
    with checking({"a": [HOME]}, **settings) as checks, server:
        wait_for(lambda: len(seen) >= len(statuses))
    assert [verdict for verdict, *_ in seen[:13]] == [None] * 4 + ["passes"] * 6 + ["fails"] * 2 + ["passes"]
    assert seen[0][1:] == ("/a/../up?x=1", "a.example.com")


def test_an_address_that_is_dead_from_the_start_does_not_wait_out_a_slow_check():
    assert verdict(free_port(), interval=3600, fall=10, rise=20) == "fails"


def test_a_reload_checks_only_what_is_new_and_forgets_what_is_gone():
    settings = {"port": free_port(), "interval": 3600, "fall": 1, "rise": 1}
    with checking({"a": ["127.0.0.2"]}, **settings) as checks:
        wait_for(checks.verdicts)
        with Server("127.0.0.2", settings["port"]), Server("127.0.0.3", settings["port"]):
            checks.use(*fleet({"a": ["127.0.0.2"], "b": ["127.0.0.3"]}, **settings))
            wait_for(lambda: "127.0.0.3" in checks.verdicts())
            assert checks.verdicts()["127.0.0.2"] == "fails"
            checks.use(*fleet({"a": ["127.0.0.2"]}, **settings | {"interval": 0.01}))
            wait_for(lambda: checks.verdicts() == {"127.0.0.2": "passes"})
            checks.use({}, HealthSettings())
            wait_for(lambda: checks.verdicts() == {})


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\n\r\n", "passes"),
        (b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 503 No\r\n\r\n", "fails"),
        (b"HTTP/1.0 200 OK\r\n\r\nok", "passes"),
        (b"HTTP/1.1 200 \r\n\r\n", "passes"),
        (b"HTTP/1.1 200\n\n", "passes"),
        (b"HTTP/1.1 200 \xe4\r\nX: \xff\r\n folded\r\nContent-Encoding: gzip\r\n\r\nplain", "passes"),
        (b"HTTP/1.1 301 Moved\r\nLocation: ://\r\n\r\n", "passes"),
        (b"HTTP/1.1 200 OK\r\nX: " + b"x" * 80_000 + b"\r\n\r\n", "passes"),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n", "passes"),
        (b"HTTP/1.1 200 OK\r\n", "fails"),
        (b"SSH-2.0-OpenSSH\r\n", "fails"),
        (b"", "fails"),
    ],
    ids=lambda value: repr(value[:40]),
)
def test_unusual_http_is_judged_by_its_final_status(answer, expected, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"http://{HOME}:{free_port()}")
    with answering(lambda: [answer]) as port:
        assert verdict(port, type="http") == expected


@pytest.mark.parametrize(
    ("head", "expected"), [(b"HTTP/1.1 200 OK\r\n\r\n", "passes"), (b"HTTP/1.1 102 Wait\r\n\r\n", "fails")]
)
def test_an_endless_answer_takes_no_longer_than_the_timeout(head, expected):
    def endless():
        for chunk in repeat(head, 20_000):
            yield chunk
            time.sleep(0.005)

    with answering(endless) as port:
        assert verdict(port, type="http", timeout=0.3) == expected


@pytest.mark.parametrize("kind", ["http", "https"])
def test_a_cache_that_accepts_and_then_hangs_fails_and_is_hung_up_on(kind, caplog):
    with socket.create_server((HOME, 0)) as silent:
        assert verdict(silent.getsockname()[1], type=kind, timeout=0.2, interval=60) == "fails"
        with silent.accept()[0] as connection:
            connection.settimeout(5)
            while connection.recv(4096):
                pass
    assert "no answer within 0.2 s" in caplog.text


def test_stopping_does_not_wait_for_checks_that_hang():
    with socket.create_server((HOME, 0)) as silent:
        before = set(threading.enumerate())
        with checking({"a": [HOME]}, type="https", port=silent.getsockname()[1], timeout=600):
            (thread,) = set(threading.enumerate()) - before
            connection = silent.accept()[0]
        thread.join(2)
        connection.close()
    assert not thread.is_alive()


@pytest.mark.parametrize("host", [NAME, f"{NAME}.:8443"])
def test_https_names_the_host_and_trusts_the_ca_file(https, host):
    port, ca, names = https
    assert verdict(port, type="https", host=host, ca=str(ca)) == "passes"
    assert set(names) == {NAME}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"ca": None}, "self-signed"),
        ({"host": "other.example.com"}, "Hostname mismatch"),
        ({"host": None}, "IP address mismatch"),
    ],
)
def test_a_certificate_that_clients_would_refuse_fails_and_the_log_says_why(https, change, reason, caplog):
    port, ca, _ = https
    assert verdict(port, **{"type": "https", "host": NAME, "ca": str(ca)} | change) == "fails"
    assert reason in caplog.text


def test_the_ca_file_is_read_again_with_the_settings(https, tmp_path):
    port, right, _ = https
    ca = certificate_in(tmp_path / "other")
    settings = {"type": "https", "port": port, "host": NAME, "ca": str(ca)}
    with checking({"a": [HOME]}, **settings) as checks:
        wait_for(lambda: checks.verdicts() == {HOME: "fails"})
        ca.write_text(f"\ufeff# Főtanúsítvány\n{ca.read_text()}{right.read_text()}", "utf-8", newline="\r\n")
        checks.use(*fleet({"a": [HOME]}, **settings))
        wait_for(lambda: checks.verdicts() == {HOME: "passes"})


def test_a_checker_that_is_kept_from_running_blames_no_cache():
    """Each change of verdict holds up the checks' thread here, for longer than a check may take."""
    stalled = threading.Event()

    class Slow(Server):
        def answer(self, *_):
            stalled.wait(10)
            return 200, {}, b""

    def stall():
        stalled.set()
        time.sleep(1.2)

    with Slow() as server:
        settings = {"type": "http", "port": server.port, "timeout": 1, "rise": 1, "fall": 1, "interval": 0.1}
        with checking({"a": [HOME], "dead": ["127.0.0.2"]}, stall, **settings) as checks:
            assert wait_for(lambda: checks.verdicts().get(HOME)) == "passes"


def test_a_checker_that_runs_out_of_files_blames_no_cache(caplog):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with (
        socket.create_server((HOME, 0), backlog=1000) as server,
        checking({"a": [HOME]}, port=server.getsockname()[1], fall=1) as checks,
    ):
        wait_for(checks.verdicts)
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, limits[1]))
        try:
            wait_for(lambda: "Too many open files" in caplog.text)
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        assert checks.verdicts() == {HOME: "passes"}


def test_a_fleet_beyond_the_ration_takes_turns_at_requests_and_a_bad_status_still_counts():
    statuses, asked = {HOME: 200}, Counter()

    class Counting(Server):
        def get_request(self):
            asked["connections"] += 1
            return super().get_request()

        def answer(self, *_):
            asked["requests"] += 1
            return statuses[HOME], {}, b""

    # 500 checks a second, where 100 may be requests.
    with (
        Counting() as server,
        checking({"a": [HOME]}, type="http", port=server.port, interval=0.002) as checks,
    ):
        wait_for(lambda: asked["connections"] > 50)
        assert asked["requests"] < asked["connections"] / 3
        for statuses[HOME], expected in [(503, "fails"), (200, "passes")]:
            wait_for(lambda expected=expected: checks.verdicts() == {HOME: expected})


def test_https_has_its_own_default_port():
    assert [CheckSettings(type=kind).port for kind in ("tcp", "http", "https")] == [80, 80, 443]


def test_settings_that_an_older_release_pickled_still_work():
    old = CheckSettings()
    del vars(old)["ca"], vars(old)["family"]
    assert pickle.loads(pickle.dumps(old)) == CheckSettings()


@pytest.mark.parametrize(
    "keys",
    [
        {"type": "http", "path": "/a\r\nX: y"},
        {"type": "http", "host": "a\nb"},
        {"type": "https", "host": "a..b"},
        {"type": "https", "ca": "missing.pem"},
        {"type": "https", "ca": __file__},
        {"path": "/up"},
        {"rise": 0},
    ],
)
def test_settings_that_would_forge_a_request_or_do_nothing_are_refused(keys):
    with pytest.raises(ValidationError):
        CheckSettings(**keys)
