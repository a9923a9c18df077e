"""Every released name is still there. New ones may come."""

import sys
from importlib import import_module

import pytest

from tests.promises.public_names import declared_names, read_names, served_names
from tests.promises.release import COMMITS, ENV, SAMPLES, sample_config

RELEASED = {name for commit in COMMITS for name in read_names(SAMPLES / commit / "names.txt")}
DECLARED = {
    (place, name) for place, name in RELEASED if place.startswith(("command", "config", "environment"))
}


def test_the_released_commands_flags_config_keys_and_variables_remain():
    assert sorted(DECLARED - declared_names({})) == []


@pytest.mark.parametrize(
    ("package", "parts"),
    [
        ("steering", "model config store dns edge processes cli store.keys"),
        ("steering.dns", "protocol table responder compiled node"),
        (
            "controller",
            "health health.checks demand feedback allocation placement loop membership prometheus",
        ),
        ("controller", "api console status what_if simulation"),
    ],
)
def test_the_modules_that_a_released_manual_names_still_import(package, parts):
    assert all(import_module(f"{package}.{part}") for part in parts.split())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the metrics of the process come from Linux's /proc")
def test_the_released_routes_json_keys_and_metrics_remain(make_site):
    assert sorted(RELEASED - DECLARED - served_names(make_site(ENV, **sample_config()))) == []
