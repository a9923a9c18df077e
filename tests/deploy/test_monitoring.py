import json
import math
import re

import httpx
import pytest
import yaml

from tests.deploy.compose import SERVICES
from tests.deploy.hosts import REPOSITORY, run
from tests.support.fixtures import spawning
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.processes import STEERING

FOLDER = REPOSITORY / "deploy/prometheus"
GROUPS = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
ALERTS = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}
DASHBOARD = json.loads((REPOSITORY / "deploy/grafana/dashboards/steering.json").read_text())


def panel_queries():
    """Each query as Grafana would send it with every cache chosen, by its panel's title and its letter."""
    (cache,) = (variable for variable in DASHBOARD["templating"]["list"] if variable["name"] == "cache")
    return {
        (panel["title"], target["refId"]): target["expr"]
        .replace("$cache", cache["allValue"])
        .replace("$__rate_interval", "20s")
        for panel in DASHBOARD["panels"]
        if panel["type"] != "row"
        for target in panel["targets"]
    }


def promtool(*arguments):
    return run(need_program("promtool", "prometheus"), *arguments, cwd=FOLDER)


def test_the_scrape_configs_and_rules_are_valid():
    promtool("check", "config", "--lint-fatal", "prometheus.yml", "kubernetes.yml")


@pytest.mark.slow
def test_the_alerts_pass_their_unit_tests():
    promtool("test", "rules", "alerts.test.yml")


def test_every_alert_is_tested_firing_and_quiet_and_is_documented():
    cases = yaml.safe_load((FOLDER / "alerts.test.yml").read_text())["tests"]
    tested = {
        (re.search(r'alertname="(\w+)"', check["expr"])[1], bool(check["exp_samples"]))
        for case in cases
        for check in case["promql_expr_test"]
    }
    assert tested == {(name, fires) for name in ALERTS for fires in (True, False)}
    assert all(rule["annotations"]["description"] for rule in ALERTS.values())
    assert set(re.findall(r"`(Steering\w+)`", (REPOSITORY / "docs/deployment.md").read_text())) == set(ALERTS)


def test_grafana_is_pointed_at_the_dashboard_and_at_prometheus():
    def provisioned(name):
        return yaml.safe_load((REPOSITORY / "deploy/grafana/provisioning" / name).read_text())

    grafana = SERVICES["grafana"]
    sources = {volume.split(":")[1]: REPOSITORY / volume.split(":")[0] for volume in grafana["volumes"]}
    folder, _, file = grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"].rpartition("/")
    assert (sources[folder] / file).is_file()
    assert provisioned("dashboards/steering.yml")["providers"][0]["options"]["path"] == folder
    (source,) = provisioned("datasources/prometheus.yml")["datasources"]
    assert source["url"] == "http://prometheus:" + SERVICES["prometheus"]["ports"][0].rpartition(":")[2]
    scraping = yaml.safe_load((FOLDER / "prometheus.yml").read_text())["global"]
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]


def test_panels_fill_the_grid_without_overlap():
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(p["y"] + y, p["x"] + x) for p in places for y in range(p["h"]) for x in range(p["w"])]
    assert sorted(cells) == [divmod(index, 24) for index in range(len(cells))]


@pytest.fixture(scope="module")
def query(tmp_path_factory):
    """Asks a Prometheus that scrapes the demo twice, as if it were two controllers and two nodes."""
    prometheus, folder = need_program("prometheus", "prometheus"), tmp_path_factory.mktemp("monitoring")
    dns, api, web = (f"127.0.0.1:{free_port()}" for _ in range(3))
    targets = [{"targets": [api], "labels": {"instance": name}} for name in "ab"]
    jobs = [{"job_name": "steering", "scrape_interval": "500ms", "static_configs": targets}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump({"scrape_configs": jobs}))
    with spawning(folder) as spawn, httpx.Client(base_url=f"http://{web}", trust_env=False) as client:

        def ask(expression):
            reply = client.get("/api/v1/query", params={"query": expression}).raise_for_status()
            return [float(sample["value"][1]) for sample in reply.json()["data"]["result"]]

        spawn(*STEERING, "demo", "--json", "--dns-listen", dns, "--api-listen", api)
        files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        spawn(prometheus, *files, f"--web.listen-address={web}", cwd=folder)
        busy = "rate(steering_dns_queries_total[20s]) > 0 and on (instance) steering_plan_demand > 0"
        wait_for(lambda: len(ask(busy)) == 2, "traffic in the demo", ignoring=httpx.HTTPError)
        yield ask


@pytest.mark.slow
def test_every_panels_query_returns_numbers(query):
    for name, expression in panel_queries().items():
        wait_for(lambda e=expression: any(map(math.isfinite, query(e))), f"data for {name}", timeout=20)


@pytest.mark.slow
def test_two_controllers_do_not_double_the_fleet(query):
    queries = panel_queries()
    # The demo has five caches, and 3,800 of capacity of which 90% may be used.
    # A slow scrape leaves a gap, and two scrapes may see a cache on either side of its failure.
    caches = f"{queries['Caches up', 'A']} + {queries['Caches down', 'A']}"
    wait_for(lambda: query(caches) == [5], "five caches")
    assert 0 < wait_for(lambda: query(queries["Demand and room", "B"]), "the room")[0] <= 3420
    for title in ("Planned load", "State"):
        assert len(wait_for(lambda title=title: query(queries[title, "A"]), title)) == 5


@pytest.mark.slow
def test_every_metric_that_an_alert_names_exists(query):
    text = " ".join(f"{rule['expr']} {rule['annotations']['description']}" for rule in ALERTS.values())
    # The demo signs no zone and breaks no path. `tests/dns/test_dnssec.py` and
    # `tests/latency/test_service.py` read those metrics.
    elsewhere = {"steering_dns_signature_expiry_timestamp_seconds", "steering_path_broken"}
    for selector in set(re.findall(r"steering_\w+(?:\{.*?\})?", text)) - elsewhere:
        wait_for(lambda s=selector: query(s), selector, timeout=20)
