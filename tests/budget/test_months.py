"""Simulated months: the manual's examples, and real deployments with a surge."""

import json

import pytest
import yaml

from controller.simulation.scenarios.month import OwnMonth
from tests.budget import months
from tests.budget.months import figures, month_of
from tests.budget.traffic import config_with
from tests.support.needs import real_data
from tests.support.processes import run_steering
from tests.support.site import VIDEO

pytestmark = pytest.mark.slow
HOUR = 3600.0
HIRED = {"capacity": 50_000, "location": [50.11, 8.68]}


def small_month(folder, caches, load, profile=None, **options):
    """All the demand is Berlin's. `profile` gives it for each hour of a day."""
    (folder / "steering.yaml").write_text(yaml.safe_dump(config_with() | {"caches": caches}))
    (folder / "demand.csv").write_text(f"group,domain,load\nberlin,{VIDEO},{load}\n")
    if profile:
        rows = (f"{minute * 60},{profile[minute // 60]}\n" for minute in range(24 * 60))
        (path := folder / "profile.csv").write_text("time,requests\n" + "".join(rows))
        options["profile"] = path
    return OwnMonth(folder / "demand.csv", folder / "steering.yaml", step=HOUR, **options)


def test_the_manuals_commit_is_used_before_the_cheaper_cdn(tmp_path):
    caches = {
        "hired": HIRED | {"host": "a.example", "billing": {"commit": "500TB", "price_per_gb": 0.01}},
        "second": HIRED | {"host": "b.example", "billing": {"price_per_gb": 0.006}},
    }
    month = small_month(tmp_path, caches, 700e12 / (30 * 86_400 * 125_000), [1] * 24)
    assert figures(month, "hindsight", 0)["bill"] == pytest.approx(1200, rel=0.001)
    assert figures(month, "planned", 0)["bill"] == pytest.approx(1200, rel=0.02)


def test_the_manuals_three_links_take_turns_and_pay_nothing(tmp_path):
    billing = {"percentile": 95, "commit_mbps": 1000, "price_per_mbps": 0.5}
    link = {"capacity": 10_000, "location": [52.37, 4.90], "billing": billing}
    caches = {f"link-{n}": link | {"addresses": [f"192.0.2.{n}"]} for n in (1, 2, 3)}
    month = small_month(tmp_path, caches, 4500, [2400] * 19 + [4500] * 3 + [2400] * 2)
    assert figures(month, "hindsight", 0)["bill"] == pytest.approx(0, abs=0.1)
    assert figures(month, "planned", 0)["bill"] == 0


def test_a_lone_link_never_pays_more_for_being_planned(tmp_path):
    billing = {"percentile": 95, "commit_mbps": 100, "price_per_mbps": 0.5}
    month = small_month(tmp_path, {"link": HIRED | {"addresses": ["192.0.2.1"], "billing": billing}}, 900)
    planned, ignoring, best = (figures(month, policy, 0) for policy in month.policies)
    assert planned["origin_share"] == 0
    assert 0 < best["bill"] <= planned["bill"] * 1.001
    assert planned["bill"] == pytest.approx(ignoring["bill"])


@pytest.mark.parametrize("seed", range(3))
def test_no_quota_is_overrun_in_a_month_with_a_surge(tmp_path, seed):
    month = month_of(real_data(""), "world", months.quotas, tmp_path, step=4 * HOUR)
    planned, best = (figures(month, policy, seed) for policy in ("planned", "hindsight"))
    assert 0.97 < planned["fullest_quota_share"] <= 1
    assert planned["origin_share"] < 0.001
    assert planned["latency_ms"] < best["latency_ms"] + 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_bill_with_commits_is_near_the_best_in_hindsight(tmp_path, seed):
    month = month_of(real_data(""), "world", months.commits, tmp_path, step=4 * HOUR)
    planned, best = (figures(month, policy, seed) for policy in ("planned", "hindsight"))
    assert 0.999 * best["bill"] <= planned["bill"] <= 1.05 * best["bill"]


@pytest.mark.parametrize("seed", range(2))
def test_links_get_two_thirds_of_the_bound_on_saving_for_little_latency(tmp_path, seed):
    month = month_of(real_data(""), "world", months.links, tmp_path)
    planned, ignoring, best = (figures(month, policy, seed) for policy in month.policies)
    assert ignoring["bill"] - planned["bill"] >= 2 / 3 * (ignoring["bill"] - best["bill"]) > 0
    assert planned["latency_ms"] <= ignoring["latency_ms"] + 3


def test_the_command_prints_and_plots_a_month_of_the_example(tmp_path):
    files = "-c", "examples/budgets/steering.yaml", "--demand", "examples/budgets/demand.csv"
    done = run_steering(
        "simulate", "month", *files, "--step", "4h", "--json", "--plot", tmp_path / "month.png"
    )
    assert done.returncode == 0, done.stderr
    assert len(json.loads(done.stdout)["results"]) == 3
    assert (tmp_path / "month.png").stat().st_size > 10_000
    assert "divides 30 days" in run_steering("simulate", "month", *files, "--step", "7h").stderr
