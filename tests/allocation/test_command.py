import json
import subprocess
import sys

import pytest

from controller.allocation.plan_json import parse_plan
from steering.model.errors import SteeringError
from tests.allocation.sample_networks import plan_for, random_network

CONFIG = """
zones:
  cdn.example.com: {nameservers: {ns1.cdn.example.com: [192.0.2.53]}}
domains:
  video.cdn.example.com: {origin: [203.0.113.10]}
caches:
  fra-1: {addresses: [192.0.2.10], capacity: 1000, location: [50.11, 8.68]}
  lon-1: {addresses: [192.0.2.11], capacity: 500, location: [51.51, -0.13]}
groups:
  berlin: {networks: [198.51.100.0/24], location: [52.52, 13.40]}
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "steering.yaml").write_text(CONFIG)

    def plan(load, *options):
        (tmp_path / "demand.csv").write_text(f"group,domain,load\nberlin,video.cdn.example.com,{load}\n")
        command = [sys.executable, "-m", "steering", "plan", "--demand", "demand.csv", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return plan


def test_json_from_one_run_is_the_previous_plan_of_the_next(run, tmp_path):
    printed = run(1600, "--json", "--policy", "optimal").stdout
    first = json.loads(printed)
    assert first["policy"] == "optimal"
    assert first["flows"][0] == {
        "group": "berlin",
        "domain": "video.cdn.example.com",
        "demand": 1600,
        "units": {"fra-1": 9, "lon-1": 4},
        "origin_units": 3,
    }
    assert first["caches"]["lon-1"] == {"state": "up", "capacity": 500, "planned_load": 400}

    (tmp_path / "plan.json").write_text(printed, encoding="utf-16")
    shown = run(400, "--previous", "plan.json").stdout
    assert "Plan 2 (greedy): demand 400, 0.0% to the origin" in shown
    assert "Since plan 1: 43.8% moved, 0.0% sent to a cold cache" in shown
    assert "fra-1 ×16" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--previous", "none.json"], "none.json: cannot read the previous plan: No such file"),
        (["--previous", "demand.csv"], "demand.csv: Invalid JSON"),
        (["--policy", "best"], "--policy: no policy 'best'; choose from greedy, optimal"),
    ],
)
def test_a_mistake_gets_one_line(run, options, message):
    result = run(1, *options)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert result.stderr.startswith(message)


def test_a_plan_survives_its_json():
    plan = plan_for(*random_network(0, 1.2, groups=5), states={"c1": "drained"})
    parsed = parse_plan(json.dumps(plan.to_json()), "plan.json")
    assert parsed.to_json() == plan.to_json()
    assert (parsed.flows, parsed.states()) == (plan.flows, plan.states())


FLOW = {"group": "g", "domain": "d", "demand": 1, "units": {"a": 1}, "origin_units": 0}


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (None, "plan.json: flows: Input should be a valid array"),
        ([FLOW | {"units": {"a": -1}}], "plan.json: flows[0].units.a: Input should be greater"),
        ([FLOW | {"demand": "much"}], "plan.json: flows[0].demand: Input should be a valid number"),
        ([FLOW | {"origin_units": 16}], "plan.json: flows[0]: a flow has at most 16 units, got 17"),
        ([FLOW, FLOW], "plan.json: flows[1]: 'g' and 'd' are listed twice"),
    ],
)
def test_a_fault_in_a_plan_is_named_by_its_key(flows, message):
    with pytest.raises(SteeringError) as raised:
        parse_plan(json.dumps({"version": 1, "policy": "greedy", "flows": flows, "caches": {}}), "plan.json")
    assert str(raised.value).startswith(message)
