"""Contracts for the real deployments, sized by what each cache would carry without them."""

from pathlib import Path

import yaml

from controller.allocation.planner import make_plan
from controller.simulation.scenarios.month import OwnMonth
from steering.config.load import load_config
from steering.config.tables.demand import read_demand
from steering.model.conditions import Conditions

SCALE = 0.5
"""Of a deployment's demand, for an ordinary weekday's peak. So the surge, at twice that, still fits."""
TB_PER_PEAK_MBPS = 0.225
"""In a month with the default swings."""
PRICES = 0.008, 0.02, 0.012, 0.015


def quotas(config, peaks):
    """Every third cache has a quota of half the volume that it would carry."""
    for name in list(peaks)[::3]:
        config["caches"][name]["quota"] = {"volume": f"{peaks[name] * TB_PER_PEAK_MBPS / 2:.3f}TB"}


def commits(config, peaks):
    """Every cache has a commit, of 50%, 80% or 110% of that volume, and one of four prices."""
    for n, (name, peak) in enumerate(peaks.items()):
        commit = f"{peak * TB_PER_PEAK_MBPS * (0.5, 0.8, 1.1)[n % 3]:.3f}TB"
        config["caches"][name]["billing"] = {"commit": commit, "price_per_gb": PRICES[n % 4]}


def hired(config, peaks):
    """The caches have 60% of the peak that they would carry, and two hired CDNs have commits."""
    total = sum(peaks.values())
    for name, peak in peaks.items():
        config["caches"][name]["capacity"] = round(1 + peak * 0.6 / 0.9)
    for name, share, price in (("cheap", 0.04, 0.01), ("dear", 0.08, 0.02)):
        billing = {"commit": f"{total * TB_PER_PEAK_MBPS * share:.3f}TB", "price_per_gb": price}
        config["caches"][name] = {"host": f"{name}.cdn.example", "capacity": 2 * total, "billing": billing}


def links(config, peaks, covered=0.7):
    """Each place has three links, billed at the 95th percentile, whose commits cover 70% of its peak."""
    for name, peak in peaks.items():
        cache = config["caches"].pop(name)
        site = {"location": cache.pop("location")}
        config.setdefault("sites", {})[name] = site
        for n in range(3):
            billing = {"percentile": 95, "commit_mbps": round(peak * covered / 3), "price_per_mbps": 0.5}
            addresses = [f"198.19.{len(config['caches'])}.{3 * list(peaks).index(name) + n}"]
            own = {"site": name, "addresses": addresses, "capacity": cache["capacity"] / 2}
            config["caches"][f"{name}-{n}"] = own | {"billing": billing}


def low_commits(config, peaks):
    """The same, with commits for half the peak."""
    links(config, peaks, 0.5)


def single_links(config, peaks):
    """Each cache has one such link, so load can only move to another city."""
    for name, peak in peaks.items():
        billing = {"percentile": 95, "commit_mbps": round(peak * 0.7), "price_per_mbps": 0.5}
        config["caches"][name]["billing"] = billing


def month_of(data: Path, deployment: str, contracts, folder: Path, allocation=None, **options) -> OwnMonth:
    """`contracts` is one of the functions above."""
    source = data / deployment
    loaded = load_config(source / "steering.yaml", zones=False)
    demand = {flow: load * SCALE for flow, load in read_demand(source / "demand.csv", loaded.network).items()}
    plan = make_plan(loaded.network, loaded.allocation, Conditions(demand), None)
    config = yaml.safe_load((source / "steering.yaml").read_text()) | {"allocation": allocation or {}}
    config |= {key: str(source / name) for key, name in config.items() if key.endswith("_file")}
    contracts(config, {name: cache.planned_load for name, cache in plan.caches.items()})
    (folder / "steering.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    surge = data / "traces" / "surge.csv"
    return OwnMonth(source / "demand.csv", folder / "steering.yaml", SCALE, surge=surge, **options)


def figures(month: OwnMonth, policy: str, seed: int) -> dict[str, float]:
    return {metric.key: value for metric, value in month.run("", policy, seed, lambda _: None).values.items()}
