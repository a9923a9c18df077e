"""Runs the deployment files through the real tools. Only `make test-deploy` collects these tests."""

import os

import pytest

from tests.deploy.hosts import HOLD, run
from tests.support.machine import wait_for
from tests.support.needs import need_program


@pytest.fixture
def host(spawn):
    """The words that run a command in a network namespace that has only loopback, so every port is free."""
    assert os.geteuid() == 0, "needs root, for debootstrap and chroot"
    holder = spawn("unshare", "--net", *HOLD)
    wait_for(lambda: "held" in holder.log, "a namespace")
    enter = ["nsenter", f"--target={holder.pid}", "--net"]
    run(*enter, need_program("ip", "iproute2"), "link", "set", "lo", "up")
    return enter
