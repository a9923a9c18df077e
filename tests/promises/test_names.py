"""Every released name is still there. New ones may come."""

import sys

import pytest

from tests.promises.public_names import declared_names, read_names, served_names
from tests.promises.release import ENV, SAMPLES, sample_config

RELEASED = read_names(SAMPLES / "names.txt")
DECLARED = {
    (place, name) for place, name in RELEASED if place.startswith(("command", "config", "environment"))
}


def test_the_released_commands_flags_config_keys_and_variables_remain():
    assert sorted(DECLARED - declared_names({})) == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the metrics of the process come from Linux's /proc")
def test_the_released_routes_json_keys_and_metrics_remain(make_site):
    assert sorted(RELEASED - DECLARED - served_names(make_site(ENV, **sample_config()))) == []
