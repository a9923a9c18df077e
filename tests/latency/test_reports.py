"""From the round trips in a report to one figure for each group."""

import pytest

from controller.intake.body import ReportBody
from controller.intake.resolution import read_report
from steering.config.load import load_config
from steering.store import codec
from tests.latency.internet import europe
from tests.support.site import VIDEO


@pytest.fixture
def report(tmp_path):
    europe(tmp_path)
    config = load_config(tmp_path / "steering.yaml")
    flows = [
        {"client": "198.18.0.0/25", "load": 60, "rtt_ms": 20},
        {"client": "198.18.0.128/26", "load": 30, "rtt_ms": 30},
        {"client": "198.18.0.192/26", "load": 10, "rtt_ms": 5000},
        {"group": "berlin", "load": 500},
        {"group": "munich", "load": 5, "rtt_ms": 0},
        {"group": "leeds", "load": 0, "rtt_ms": 9},
        {"load": 5, "rtt_ms": 9},
    ]
    body = ReportBody(cache="fra", load=610, flows=[flow | {"domain": VIDEO} for flow in flows])
    return read_report(body, config.network, config.clients)[0]


def test_a_groups_networks_are_averaged_by_load_and_an_outlier_counts_as_twice_the_median(report):
    assert report.rtt_ms == {"berlin": pytest.approx(0.6 * 20 + 0.3 * 30 + 0.1 * 40)}


@pytest.mark.parametrize("version", [1, 2, 3])
def test_round_trips_are_stored_unless_an_older_leader_must_read_the_report(report, version):
    stored = codec.REPORT.decode(codec.REPORT.encode(report, version), "the test")
    assert stored.rtt_ms == (report.rtt_ms if version == 3 else None)
