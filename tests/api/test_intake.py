"""The names under which a report's load is kept."""

import pytest
import yaml

from controller.intake.body import ReportBody
from controller.intake.resolution import MAX_UNLISTED, read_report
from steering.config.load import load_config
from steering.model.report import FlowReport
from tests.support.site import VIDEO, small_config


@pytest.fixture
def read(tmp_path):
    domains = {VIDEO: {"aliases": ["www.example.org", "*.shop.example.org"]}}
    (tmp_path / "steering.yaml").write_text(yaml.safe_dump(small_config(domains=domains)))
    config = load_config(tmp_path / "steering.yaml", {})

    def read_loads(loads, **fields):
        flows = [{"domain": host, "group": "berlin", "load": load} for host, load in loads.items()]
        return read_report(
            ReportBody(cache="fra-1", load=sum(loads.values()), flows=flows, **fields),
            config.network,
            config.clients,
        )

    return read_loads


def test_load_under_aliases_counts_for_their_domain(read):
    report, ignored = read({VIDEO: 1, "WWW.example.org:443": 20, "a.shop.example.org.": 300})
    assert (tuple(report.flows), ignored) == ((FlowReport(VIDEO, "berlin", 321),), [])


def test_objects_keep_their_alias_and_those_of_unlisted_hosts_are_dropped(read):
    objects = [
        {"host": host, "path": "/a", "rate": 1, "size": 1} for host in ("WWW.example.org", "b.example")
    ]
    report, _ = read({}, objects=objects)
    assert [item.host for item in report.objects] == ["www.example.org"]


def test_the_busiest_unlisted_hosts_keep_their_names_and_the_rest_are_summed(read):
    loads = {f"h{n}.example.net": n for n in range(1, MAX_UNLISTED + 4)}
    report, ignored = read(loads)
    kept = [FlowReport(host, "berlin", load) for host, load in loads.items() if load > 3]
    assert set(report.flows) == {FlowReport(None, None, 1 + 2 + 3), *kept}
    assert ignored == sorted(loads)


def test_spellings_of_one_unlisted_host_are_summed(read):
    report, _ = read({"a.example.net": 1, "A.example.net.": 2, "a.example.net:8080": 4})
    assert tuple(report.flows) == (FlowReport("a.example.net", "berlin", 7),)


@pytest.mark.parametrize(
    "host", ["", "192.0.2.10", "[2001:db8::1]:80", "*.net", "<b>", "a\x1b[2J", "ü.example"]
)
def test_what_is_no_host_name_counts_without_a_name(read, host):
    report, ignored = read({host: 5})
    assert (tuple(report.flows), ignored) == ((FlowReport(None, None, 5),), [host])
