import socket
from contextlib import contextmanager
from ipaddress import ip_address

import pytest
from pydantic import ValidationError

from benchmarks.edge_servers import Server
from controller.checks import ActiveChecks
from steering.config.sections.edge import CheckSettings
from steering.model.network import Cache
from tests.support.machine import free_port, wait_for


@contextmanager
def checking(addresses, **settings):
    caches = {name: Cache(name, tuple(map(ip_address, listed)), 1) for name, listed in addresses.items()}
    checks = ActiveChecks(caches, CheckSettings(**{"interval": 0.01, "timeout": 5} | settings))
    checks.start()
    try:
        yield checks
    finally:
        checks.stop()


def test_a_tcp_check_follows_the_port():
    port = free_port()
    with checking({"a": ["127.0.0.2"], "b": ["127.0.0.3"]}, port=port) as checks:
        with Server("127.0.0.2", port):
            wait_for(lambda: checks.verdicts() == {"a": True, "b": False})
        wait_for(lambda: checks.verdicts() == {"a": False, "b": False})


def test_a_verdict_changes_only_after_rise_or_fall_results_in_a_row():
    statuses = [200, 503, 200, 302, 503, 503, 200, 404, 503, 503, 200, 200, 200]
    seen = []

    class Scripted(Server):
        def answer(self, method, path, headers, body):
            seen.append((checks.verdicts().get("a"), path, headers["Host"]))
            return statuses[min(len(seen), len(statuses)) - 1], {}, b""

    server = Scripted()
    settings = {"type": "http", "port": server.port, "path": "/up?x=1", "host": "a.example.com"}
    with checking({"a": ["127.0.0.1"]}, **settings) as checks, server:
        wait_for(lambda: len(seen) >= len(statuses))
    assert [verdict for verdict, *_ in seen[:13]] == [None] * 4 + [True] * 6 + [False] * 2 + [True]
    assert seen[0][1:] == ("/up?x=1", "a.example.com")


def test_a_cache_that_accepts_and_then_hangs_fails_an_http_check(caplog):
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        checking({"a": ["127.0.0.1"]}, type="http", port=silent.getsockname()[1], timeout=0.05) as checks,
    ):
        wait_for(lambda: checks.verdicts() == {"a": False})
    assert "no answer within 0.05 s" in caplog.text


def test_a_dual_stack_cache_passes_if_one_family_answers():
    with (
        Server("127.0.0.1", free_port()) as server,
        checking({"a": ["::1", "127.0.0.1"]}, port=server.port) as checks,
    ):
        assert wait_for(checks.verdicts) == {"a": True}


@pytest.mark.parametrize(
    "keys",
    [{"type": "http", "path": "/a\r\nX: y"}, {"type": "http", "host": "a\nb"}, {"path": "/up"}, {"rise": 0}],
)
def test_settings_that_would_forge_a_request_or_do_nothing_are_refused(keys):
    with pytest.raises(ValidationError):
        CheckSettings(**keys)
