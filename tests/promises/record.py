"""Has the released code write its samples: `python -m tests.promises.record COMMIT`.

Run it once for each release. A sample that today's code fails on is a broken promise, not an old sample.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from tests.promises.public_names import declared_names, served_names, write_names
from tests.promises.release import COMMITS, DEMAND, ENV, SAMPLES, extract, put_to_work, sample_config
from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.site import VIDEO, Site

OWN = SAMPLES / sys.argv[-1]


def record_state(site):
    process = site.start()
    seen = {"revoked_token": put_to_work(site), "token": site.get("/v1/tokens/caches/lon-1")["token"]}
    if OWN.name != COMMITS[0]:  # The first release had no joins.
        entry = {"addresses": ["192.0.2.99"], "capacity": 10, "location": [60, 25]}
        site.api.put("/v1/caches/hel-1", json=entry).raise_for_status()
        site.wait_for_plans(2)
    seen |= {"plan": site.get("/v1/plan"), "catalog": site.get("/v1/caches/fra-1/catalog")}
    seen |= {"caches": site.get("/v1/caches")["caches"], "history": site.get("/v1/history")["plans"]}
    wait_for(lambda: site.metrics()["steering_dns_plan_version"] >= seen["plan"]["version"], "the node")
    seen["answers"] = {group: site.answer(group) for group in DEMAND}
    assert process.stop() == 0
    # Not "state", which git ignores.
    shutil.copytree(site.state_dir, OWN / "state_dir", ignore=shutil.ignore_patterns("*.log", "*.sock"))
    (OWN / "seen.json").write_text(json.dumps(seen, indent=1) + "\n")
    (OWN / "steering.yaml").write_text(yaml.safe_dump(sample_config(), default_flow_style=None))


def record_plan(site):
    rows = "".join(f"{group},{VIDEO},{load}\n" for group, load in DEMAND.items())
    (OWN / "demand.csv").write_text(f"group,domain,load\n{rows}")
    (OWN / "plan.json").write_text(site.run("plan", "--demand", OWN / "demand.csv", "--json").stdout)


if __name__ == "__main__":
    OWN.mkdir(parents=True)
    with TemporaryDirectory() as name, spawning(folder := Path(name)) as spawn:
        env = ENV | extract(folder / "release", OWN.name)
        first, second = (Site(folder / part, spawn, sample_config(), env) for part in ("first", "second"))
        record_state(first)
        record_plan(first)
        write_names(OWN / "names.txt", declared_names(env) | served_names(second))
