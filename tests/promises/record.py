"""Has the released code write its samples: `python -m tests.promises.record`.

Run it once for each release. A sample that today's code fails on is a broken promise, not an old sample.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from tests.promises.public_names import declared_names, served_names, write_names
from tests.promises.release import DEMAND, ENV, SAMPLES, extract, put_to_work, sample_config
from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.site import VIDEO, Site


def record_state(site):
    process = site.start()
    seen = {"revoked_token": put_to_work(site), "token": site.get("/v1/tokens/caches/lon-1")["token"]}
    seen |= {"plan": site.get("/v1/plan"), "catalog": site.get("/v1/caches/fra-1/catalog")}
    seen |= {"caches": site.get("/v1/caches")["caches"], "history": site.get("/v1/history")["plans"]}
    wait_for(lambda: site.metrics()["steering_dns_plan_version"] >= seen["plan"]["version"], "the node")
    seen["answers"] = {group: site.answer(group) for group in DEMAND}
    assert process.stop() == 0
    # Not "state", which git ignores.
    shutil.copytree(site.state_dir, SAMPLES / "state_dir", ignore=shutil.ignore_patterns("*.log", "*.sock"))
    (SAMPLES / "seen.json").write_text(json.dumps(seen, indent=1) + "\n")
    (SAMPLES / "steering.yaml").write_text(yaml.safe_dump(sample_config(), default_flow_style=None))


def record_plan(site):
    rows = "".join(f"{group},{VIDEO},{load}\n" for group, load in DEMAND.items())
    (SAMPLES / "demand.csv").write_text(f"group,domain,load\n{rows}")
    (SAMPLES / "plan.json").write_text(site.run("plan", "--demand", SAMPLES / "demand.csv", "--json").stdout)


if __name__ == "__main__":
    SAMPLES.mkdir(parents=True)
    with TemporaryDirectory() as name, spawning(folder := Path(name)) as spawn:
        env = ENV | extract(folder / "release")
        first, second = (Site(folder / part, spawn, sample_config(), env) for part in ("first", "second"))
        record_state(first)
        record_plan(first)
        write_names(SAMPLES / "names.txt", declared_names(env) | served_names(second))
