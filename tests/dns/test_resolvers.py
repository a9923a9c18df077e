import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.dns.in_process import compiled_module
from tests.support.needs import missing, need_program

A, B, C, DEFAULT = "198.18.1.1", "198.18.2.1", "198.18.3.1", "203.0.113.10"


@pytest.mark.slow
def test_real_resolvers_deliver_the_plan_and_a_wildcard_listener_replies_from_the_address_asked(tmp_path):
    """One test, because starting the namespace and its five servers is most of its time."""
    compiled_module()
    isolate = [need_program("unshare", "util-linux"), "--map-root-user", "--net"]
    if subprocess.run([*isolate, "true"], capture_output=True).returncode:
        missing("needs the right to make a network namespace")
    programs = (
        need_program("ip", "iproute2"),
        need_program("unbound", "unbound"),
        need_program("named", "bind9"),
    )
    command = [*isolate, sys.executable, "-m", "tests.dns.isolated", tmp_path, *programs]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    seen = json.loads((tmp_path / "seen.json").read_text())

    for resolver in ("unbound", "bind"):
        for style in ("weighted", "single"):
            assert seen[resolver][style] == pytest.approx({A: 12 / 16, B: 3 / 16, C: 1 / 16}, abs=0.03)
        assert seen[resolver]["deep"] == ["192.0.2.4"]
        assert seen[resolver]["steps"] > 1, "the resolver did not minimise the name"

    own = dict.fromkeys(["10.79.6.0/24", "10.79.54.0/24", "198.51.100.0/24", "2001:db8:a::/56"], A)
    own |= dict.fromkeys(["10.79.55.0/24", "2001:db8:a:b00::/56"], B)
    assert [(subnet, got) for subnet, got in seen["subnets"] if got != own.get(subnet, DEFAULT)] == []
    assert seen["subnet_queries"] < 50, "Unbound did not answer from its cache"

    for path in ("python", "compiled"):
        assert seen["sources"][path] == ["127.0.0.2", "127.0.0.2", "fd00::2", "fd00::2"]
