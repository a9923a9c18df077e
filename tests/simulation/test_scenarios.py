import os
import signal
import subprocess
import sys

import pytest

from controller.simulation.scenarios import SCENARIOS
from steering.model.errors import SteeringError
from tests.simulation.files import HEADER, invoke, means, write, write_config

QUICK = ("fair-two-tier", "--ratio", 1, "--policy", "unsplittable", "--seeds", 2)


def policies(*names):
    return [word for name in names for word in ("--policy", name)]


@pytest.mark.slow
def test_on_the_edge_shuffle_remembering_the_last_plan_keeps_caches_warm():
    options = ("--section", 25, "--only-fitting", "--intervals", 2, "--seeds", 1)
    results = means("edge-shuffle", *options, *policies("greedy", "forgetful-greedy"))
    greedy, forgetful = results[25, "greedy"], results[25, "forgetful-greedy"]
    assert greedy["unserved_share"] < 0.01
    for key in ("cold_share", "hit_ratio_drop", "origin_share"):
        assert greedy[key] < forgetful[key]


def test_an_idle_cdn_is_better_balanced_by_the_papers_greedy_than_by_stable_matching():
    results = means(
        "cdn-stationary", "--load", 0.2, "--seeds", 1, *policies("plain-greedy", "stable-matching")
    )
    assert results[0.2, "plain-greedy"]["utilization_sd"] < results[0.2, "stable-matching"]["utilization_sd"]


def test_longer_sections_move_more_of_a_cdns_traffic():
    options = ("--section", 1, "--section", 100, "--load", 0.3, "--intervals", 1, "--seeds", 1)
    results = means("cdn-shuffle", *options, *policies("stable-matching"))
    assert results[1, "stable-matching"]["moved_share"] == 0 < results[100, "stable-matching"]["moved_share"]


def test_a_surge_beyond_the_cdns_capacity_is_not_all_served():
    results = means("cdn-surge", "--factor", 100, "--load", 0.5, "--seeds", 1, *policies("stable-matching"))
    assert results[None, "stable-matching"]["unserved_share"] > 0.2


def test_the_fair_policy_spreads_load_more_evenly_than_its_baselines():
    results = means("fair-single-tier", "--radius", 250, "--seeds", 1)
    fair = results.pop((250, "fair"))
    for baseline in results.values():
        assert baseline["least_share"] <= fair["least_share"] < fair["most_share"] < baseline["most_share"]


@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize("options", [(), ("--totals-only",)])
@pytest.mark.slow
def test_in_the_closed_loop_a_surge_goes_to_the_origin_and_not_onto_full_caches(tmp_path, options, seed):
    loads = "".join(
        f"{group},{site}.cdn.example.com,{load}\n"
        for group, site, load in [
            ("paris", "a", 5),
            ("paris", "b", 2),
            ("warsaw", "a", 3),
            ("warsaw", "b", 1),
        ]
    )
    demand = write(tmp_path / "demand.csv", "group,domain,load\n" + loads)
    profile = write(tmp_path / "profile.csv", "time,requests\n0,40\n600,100\n900,100\n")
    files = ("-c", write_config(tmp_path), "--demand", demand, "--profile", profile, "--seed", seed)
    results = means("closed-loop", *files, "--answer", "repeated", "--resolvers", 20, *options)
    figures = results["repeated, 20", "greedy"]
    # Demand climbs from 0.52 to 1.3 of the capacity and stays; the area above 0.9 is 182 of 936.
    assert figures["excess_share"] == pytest.approx(182 / 936, abs=0.005)
    assert figures["overload_share"] < (0.02 if options else 0.01)
    assert figures["unserved_share"] < figures["excess_share"] + 0.1


def test_a_seed_fixes_the_result():
    assert means(*QUICK, "--seed", 7) == means(*QUICK, "--seed", 7) != means(*QUICK, "--seed", 8)


def test_weights_follow_the_policys_name(tmp_path):
    rows = "".join(f"{n / 80},paris,a.cdn.example.com,/x,1\n" for n in range(800))
    files = ("-c", write_config(tmp_path), "--trace", write(tmp_path / "t.csv", HEADER + rows))
    near, even = means("trace", *files, *policies("greedy:balance=0", "greedy:quality=0")).values()
    assert near["latency_ms"] == 10 < even["latency_ms"]


@pytest.mark.parametrize(
    ("options", "error"),
    [
        (("--policy", "gredy"), "no policy 'gredy' here; choose from greedy, .*unsplittable"),
        (("--policy", "greedy:speed=1"), "no weight 'speed'"),
        (("--policy", "greedy:balance=nan"), "give balance a number"),
        (("--plot", "out.doc"), "must end in"),
        (("--plot", "no/such/out.png"), "does not exist"),
    ],
)
def test_a_mistake_in_the_options_is_named(options, error):
    with pytest.raises(SteeringError, match=error):
        invoke(*QUICK, *options)


@pytest.mark.parametrize("value", ["0", "nan", "-1", "1.5"])
def test_a_fill_outside_its_range_is_refused(value):
    assert invoke("edge-shuffle", f"--fill={value}").exit_code == 2


def test_the_table_shows_the_spread_and_the_plot_is_written(tmp_path):
    result = invoke(*QUICK, "--ratio", 2, "--plot", tmp_path / "out.svg")
    assert result.stdout.count("±") == 2 * 3 + 1
    assert "On large stations" in (tmp_path / "out.svg").read_text()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.delitem(sys.modules, "controller.simulation.plots", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(SteeringError, match="`plot` extra"):
        invoke(*QUICK, "--plot", tmp_path / "out.png")


def test_every_scenario_has_help():
    for name in SCENARIOS:
        assert "seeds" in invoke(name, "--help").stdout


@pytest.mark.parametrize(
    ("name", "offered"), [("fair-two-tier", True), ("coordinated", False), ("placement", False)]
)
def test_the_help_offers_weights_only_where_a_policy_takes_them(name, offered):
    assert ("greedy:balance=2" in invoke(name, "--help").output) == offered


def test_sigterm_stops_a_run_cleanly(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    command = [sys.executable, "-m", "steering", "simulate", "edge-trace", "--trace", tmp_path / "pipe"]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    with (tmp_path / "pipe").open("w"):  # Returns once the run is reading.
        process.send_signal(signal.SIGTERM)
        _, errors = process.communicate()
    assert (process.returncode, errors) == (0, "Stopped before the end; no results.\n")
