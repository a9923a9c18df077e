"""`steering up` on a disk that is full, or on which no fsync ever ends."""

import errno
import subprocess
from pathlib import Path

import pytest

from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.processes import STEERING

pytestmark = pytest.mark.slow

STALLING = """
#include <stdlib.h>
#include <unistd.h>
int fsync(int file) { while (!access(getenv("STALL"), F_OK)) usleep(10000); return 0; }
int fdatasync(int file) { return fsync(file); }
"""


def assert_goes_on_and_says_so(site, process, cause):
    drained = site.run("drain", "fra-1")
    assert (drained.returncode, "not saved" in drained.stderr, cause in drained.stderr) == (0, True, True)
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    site.api.put("/v1/caches/new", json={"addresses": ["192.0.2.99"], "capacity": 1}).raise_for_status()
    assert "not saved" in site.run("cache", "remove", "new").stderr
    site.report("lon-1")
    wait_for(lambda: site.report("mil-1") and site.answer("dublin") == {"mil-1": 1}, "a dead cache to leave")
    wait_for(lambda: saved(site) == [0, 0], "the metrics")
    assert "A restart could lose" in str(site.get("/v1/overview")["alerts"])
    assert "no longer leads" not in process.log


def assert_recovers(site):
    wait_for(lambda: saved(site) == [1, 1], "the metrics")
    wait_for(
        lambda: "not saved" not in site.api.put("/v1/caches/fra-1/drain").raise_for_status().text,
        "a drain that is saved",
    )


def saved(site):
    return [site.metrics()[f"steering_{part}state_saved"] for part in ("", "dns_")]


SETTINGS = {"health": {"report_timeout": "3s"}, "allocation": {"interval": "2s"}}


def test_a_full_disk_holds_up_no_drain_and_no_failover(make_site, spawn):
    site = make_site(**SETTINGS)
    site.state_dir.mkdir()
    script = 'mount -t tmpfs -o size=2m tmpfs "$0" && exec "$@"'
    unshare = need_program("unshare", "util-linux"), "--map-root-user", "--mount"
    process = spawn(*unshare, "sh", "-c", script, site.state_dir, *STEERING, "up", "-c", site.path)
    site.wait_until_ready(process=process)
    filler = Path(f"/proc/{process.pid}/root{site.state_dir}/filler")

    def fill():
        with (
            pytest.raises(OSError, check=lambda error: error.errno == errno.ENOSPC),
            filler.open("ab") as file,
        ):
            file.write(bytes(4 << 20))
        return saved(site) == [0, 0]

    wait_for(fill, "the disk to be full")
    assert_goes_on_and_says_so(site, process, "No space left")
    filler.unlink()
    assert_recovers(site)


def test_a_disk_that_stalls_holds_up_no_drain_no_failover_and_no_lease(make_site, tmp_path):
    library, stall = tmp_path / "stalling.so", tmp_path / "stall"
    build = [need_program("gcc", "gcc"), "-shared", "-fPIC", "-xc", "-", "-o", library]
    subprocess.run(build, input=STALLING, text=True, check=True)
    site = make_site({"LD_PRELOAD": str(library), "STALL": str(stall)}, **SETTINGS)
    process = site.start()
    stall.touch()
    assert_goes_on_and_says_so(site, process, "still being written")
    stall.unlink()
    assert_recovers(site)
