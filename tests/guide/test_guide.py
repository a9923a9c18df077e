"""Runs `walk.py` in namespaces of its own, where it has the guide's addresses and can reach nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.needs import missing, need_program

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
    for program, package in PACKAGES.items():
        need_program(program, package)
    # The end of a PID namespace is the end of all the daemons that the guide has started.
    isolate = [need_program("unshare", "util-linux"), "--net", "--pid", "--kill-child", "--mount-proc"]
    if os.geteuid():
        isolate += ["--map-current-user", "--keep-caps"]
    if subprocess.run([*isolate, "true"], capture_output=True).returncode:
        missing("needs the right to make namespaces")
    # A shell as the first process collects the daemons that end.
    walk = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-m", "tests.guide.walk", tmp_path]
    run = subprocess.run([*isolate, *walk], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
