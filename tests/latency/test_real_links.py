"""Runs `real_links.py` in namespaces of its own, which have no way out."""

import os

import pytest

from tests.support.isolation import run_isolated

PACKAGES = {
    "ip": "iproute2",
    "nsenter": "util-linux",
    "nginx": "nginx-light",
    "nft": "nftables",
    "vde_switch": "vde-switch",
    "wirefilter": "vde-wirefilter",
}


@pytest.mark.slow
def test_real_caches_learn_a_slow_link_and_leave_one_that_drops_packets(tmp_path):
    run = run_isolated(
        "tests.latency.real_links",
        tmp_path,
        PACKAGES,
        check=("ip", "tuntap", "add", "mode", "tap"),
        right="make network namespaces and tap devices",
        env=os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"},
    )
    print(run.stdout)
    assert run.returncode == 0, run.stderr + "".join(
        log.read_text()[-1500:] for log in tmp_path.glob("*.log")
    )
