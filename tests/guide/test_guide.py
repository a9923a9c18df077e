"""Runs `walk.py` in namespaces of its own, where it has the guide's addresses and can reach nothing else."""

import pytest

from tests.support.isolation import run_isolated

PACKAGES = {
    "curl": "curl",
    "dig": "bind9-dnsutils",
    "ffplay": "ffmpeg",
    "ip": "iproute2",
    "lego": "lego",
    "nginx": "nginx-light",
    "pebble": "pebble",
    "streamlink": "streamlink",
    "unbound": "unbound",
}


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_guide_leads_to_a_live_site_that_outlasts_a_cache(tmp_path):
    run = run_isolated("tests.guide.walk", tmp_path, PACKAGES)
    assert run.returncode == 0, run.stdout + run.stderr
