"""`steering check --schema`, judged by another program's validator, with YAML typed as an editor types it."""

import json
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from steering.config.errors import ConfigError
from steering.config.load import load_config
from steering.config.schema import config_schema
from tests.support.processes import run_steering

ROOT = Path(__file__).parents[2]
SCHEMA = config_schema()
ZONE = "zones: {cdn.example.com: {nameservers: ns1.example.net}}\n"


def mistakes(text):
    return [error.message for error in Draft7Validator(SCHEMA).iter_errors(YAML(typ="safe").load(text))]


def loads(text):
    Path("steering.yaml").write_text(text)
    try:
        return bool(load_config(Path("steering.yaml"), {}))
    except ConfigError:
        return False


def test_the_command_prints_a_valid_schema_and_needs_no_config():
    printed = json.loads(run_steering("check", "--schema").stdout)
    Draft7Validator.check_schema(printed)
    assert printed == SCHEMA


def test_an_editor_is_told_of_defaults_meanings_and_choices():
    sections = SCHEMA["definitions"]
    assert sections["ApiSettings"]["properties"]["listen"]["default"] == "127.0.0.1:8053"
    assert "returning cache" in sections["HealthSettings"]["properties"]["slow_start"]["description"]
    assert "optimal" in sections["AllocationSettings"]["properties"]["policy"]["anyOf"][0]["enum"]


def test_every_shipped_config_fits():
    files = [path for top in ("deploy", "examples", "steering") for path in ROOT.glob(f"{top}/**/st*r*.yaml")]
    assert len(files) >= 6
    for path in files:
        assert mistakes(path.read_text()) == [], path


@pytest.mark.parametrize(
    "text",
    [
        "health: {report_timeout: 1m30s, slow_start: 2.5, max_hold: , check: {}}",
        "domains: {a.cdn.example.com: {ttl: 1m, origin: o.example.org}, b.cdn.example.com: }\n"
        "caches: {7: {addresses: 192.0.2.0/28, capacity: 1e3, storage: 2GiB, location: '52.5, 13.4'}}",
        "groups: {a: {networks: 10.0.0.0/8, location: {latitude: 1, longitude: 2}}}",
        "x-c: &c {capacity: 5}\ncaches: {a: {<<: *c, addresses: [192.0.2.1], storage: 1000}}",
        "dns: {listen: '[::1]:53', nsid: 007, proxy_protocol: {from: 10.0.0.0/24}}",
        "redis: redis://redis:6379/0",
        "redis: {sentinels: ['a:26379'], password: 1234}",
        "api:\nlog:\nreports:",
    ],
)
def test_the_short_forms_that_steering_reads_fit(text):
    assert loads(ZONE + text)
    assert mistakes(ZONE + text) == []


@pytest.mark.parametrize(
    "text",
    [
        "cashes: {}",
        "caches: {a: {addresses: 192.0.2.1, capacity: 0}}",
        "caches: {a: {addresses: 192.0.2.1, capacity: 0}}",
        "caches: {a: {addresses: 192.0.2.1, capacity: 1, location: [100, 10]}}",
        "caches: {a: {addresses: 192.0.2.1, capacity: 1, storage: plenty}}",
        "domains: {a.cdn.example.com: {answer: wieghted}}",
        "health: {report_timeout: 30 seconds}",
        "health: {report_timeout: -1}",
        "health: {check: {port: 70000}}",
        "dns: {listen: 127.0.0.1}",
        "reports: {prometheus: {url: 'http://127.0.0.1:9090'}}",
    ],
)
def test_mistakes_that_steering_refuses_do_not_fit(text):
    assert not loads(ZONE + text)
    assert mistakes(ZONE + text)


def test_a_bare_dnssec_key_does_not_fit():
    assert mistakes(ZONE.replace("}}", ", dnssec: }}"))
