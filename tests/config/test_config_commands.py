import json
from ipaddress import ip_address
from pathlib import Path

import pytest

from steering.config.load import load_config
from steering.config.tables.demand import read_demand
from tests.config.writing import CONFIG, write
from tests.support.processes import run_steering

PROJECT = Path(__file__).parents[2]


def test_the_starter_config_passes_check_without_a_warning():
    assert "steering up -c 'new folder/s.yaml'" in run_steering("init", "-c", "new folder/s.yaml").stdout
    result = run_steering("check", "-c", "new folder/s.yaml")
    summary = "new folder/s.yaml is valid: 1 zone, 1 domain, 2 caches, 2 groups, 1 network\n"
    assert (result.returncode, result.stdout, result.stderr) == (0, summary, "")


def test_output_survives_a_terminal_that_lacks_a_names_script():
    write().rename("zürich.yaml")
    result = run_steering("check", "-c", "zürich.yaml", env={"PYTHONIOENCODING": "ascii"})
    assert result.stdout.startswith("z\\xfcrich.yaml is valid")


def test_init_overwrites_only_when_forced():
    CONFIG.write_text("mine")
    result = run_steering("init")
    assert (result.returncode, CONFIG.read_text()) == (1, "mine")
    assert "--force" in result.stderr
    assert run_steering("init", "--force").returncode == 0
    assert load_config(CONFIG, {}).clients.locate(ip_address("198.51.100.1")) == ("berlin", 24)


def test_check_prints_each_mistake_and_fails():
    write(log="{level: loud}", health="{max_hold: 0}")
    result, as_json = run_steering("check"), run_steering("check", "--json")
    assert (result.returncode, as_json.returncode, result.stdout) == (1, 1, "")
    assert (
        result.stderr.splitlines()
        == json.loads(as_json.stdout)["errors"]
        == [
            "steering.yaml:5: log.level: must be debug, info, warning or error, got loud",
            "steering.yaml:6: health.max_hold: must be above 0, got 0",
        ]
    )


def test_check_reads_a_demand_table_when_given_one():
    write({"d.csv": "group,domain,load\nberlim,video.cdn.example.com,1\n"})
    result = run_steering("check", "--demand", "d.csv")
    assert (result.returncode, result.stderr) == (
        1,
        "d.csv:2: group: unknown group berlim; did you mean berlin?\n",
    )


def test_what_only_a_controller_needs_is_a_warning_in_check():
    write(api="{listen: 0.0.0.0:8053, tls: {certificate: steering.yaml, key: absent.pem}}")
    result = run_steering("check", "--json")
    token, key = json.loads(result.stdout)["warnings"]
    assert (result.returncode, load_config(CONFIG, {}).warnings) == (0, [])
    assert "STEERING_API_TOKEN" in token
    assert "api.tls.key: absent.pem cannot be read" in key


@pytest.mark.parametrize(("name", "total"), [("cdn", 19280.5), ("mobile-edge", 770)])
def test_the_examples_load_without_a_warning(name, total):
    config = load_config(PROJECT / "examples" / name / "steering.yaml", {})
    assert config.warnings == []
    assert sum(read_demand(config.path.with_name("demand.csv"), config.network).values()) == total
