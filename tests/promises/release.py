"""The released code, from this repository's history, and the deployment that its samples come from."""

import io
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.machine import wait_for
from tests.support.site import VIDEO, small_config

COMMITS = ("8e70341", "65068f3")
"""The releases, which wrote formats 1 and 2."""
SAMPLES = Path(__file__).with_name("samples")
ENV = {"STEERING_API_TOKEN": "the-token-of-the-samples"}
DEMAND = {"berlin": 1300, "dublin": 200, "rome": 100}
BACKGROUND = 20


def extract(folder, commit):
    """The environment in which `python -m steering` is the released code. It has no compiled path."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", commit, "steering", "controller"]
    if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True)).returncode:
        pytest.skip(f"needs git, and a clone whose history has the release, {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    env = {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
    where = [sys.executable, "-c", "import steering; print(steering.__file__)"]
    assert subprocess.check_output(where, env=env, text=True).startswith(str(folder))
    return env


def sample_config():
    """Reports never time out, so that those in the samples count for as long as the samples are kept."""
    config = small_config(allocation={"interval": "1s"}, health={"report_timeout": "36500d"})
    config["caches"]["fra-1"] |= {"storage": "1GB", "peers": ["lon-1"]}
    config["caches"]["lon-1"] |= {"storage": "1GB", "peers": ["fra-1"]}
    return config | {"cooperation": {"interval": "1s"}}


def put_to_work(site):
    """Give a running site a little of everything. Returns a token that it has revoked."""
    revoked = site.get("/v1/tokens/caches/lon-1")["token"]
    site.api.delete("/v1/tokens/caches/lon-1", params={"by": "ana"}).raise_for_status()
    site.api.put("/v1/caches/mil-1/drain", params={"by": "ben"}).raise_for_status()
    wait_for(lambda: site.states()["mil-1"] == "drained", "the drain")
    report_until_planned(site, site, DEMAND)

    def has_catalog():
        catalog = site.api.get("/v1/caches/fra-1/catalog").text
        return "/all" in catalog and "/lon-1" in catalog

    wait_for(has_catalog, "the catalogs")
    return revoked


def report_until_planned(site, leader, loads):
    """Post to `site` what the caches would see under the `leader`'s plans, until those hold still."""

    def settled():
        before = leader.splits()
        for cache in ("fra-1", "lon-1"):
            flows = []
            for group, load in loads.items():
                units, to_origin = before[group, VIDEO]
                if share := units.get(cache, 0) / (sum(units.values()) + to_origin):
                    flows.append({"domain": VIDEO, "group": group, "load": load * share, "hit_ratio": 0.9})
            objects = [{"host": VIDEO, "path": p, "rate": 50, "size": 1000} for p in ("/all", f"/{cache}")]
            total = sum(flow["load"] for flow in flows) + BACKGROUND
            site.report(cache, total, hit_ratio=0.9, flows=flows, objects=objects)
        leader.wait_for_plans(1)
        return leader.splits() == before and demand(leader.get("/v1/plan")) == pytest.approx(loads, rel=0.02)

    wait_for(lambda: settled() and settled(), "plans that follow the reports")


def demand(plan):
    return {flow["group"]: flow["demand"] for flow in plan["flows"] if flow["demand"] >= 1}
