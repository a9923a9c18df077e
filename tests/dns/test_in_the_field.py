"""Runs each file of `field/` in a network namespace that has only loopback.

There, other people's programs can have port 53 and the addresses of the manual, and reach nothing else.
"""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.dns.in_process import compiled_module
from tests.support.needs import missing, need_program

pytestmark = pytest.mark.slow

PROGRAMS = {
    "validators": {"unbound": "unbound", "named": "bind9", "kresd": "knot-resolver", "dnsviz": "dnsviz"},
    "cached_denials": {"unbound": "unbound", "named": "bind9", "kresd": "knot-resolver"},
    "acme_clients": {"pebble": "pebble", "certbot": "certbot", "lego": "lego", "nsupdate": "bind9-dnsutils"},
    "behind_dnsdist": {"dnsdist": "dnsdist", "dig": "bind9-dnsutils"},
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_other_peoples_programs_work_with_a_node(name, tmp_path):
    compiled_module()
    for program, package in (PROGRAMS[name] | {"ip": "iproute2"}).items():
        need_program(program, package)
    isolate = [need_program("unshare", "util-linux"), "--map-root-user", "--net"]
    if subprocess.run([*isolate, "true"], capture_output=True).returncode:
        missing("needs the right to make a network namespace")
    tests = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        f"--basetemp={tmp_path / 't'}",
        f"tests/dns/field/{name}.py",
    ]
    run = subprocess.run([*isolate, *tests], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
