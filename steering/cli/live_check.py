"""`steering check --live`: asks the services that a config names, as a controller would."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from rich.table import Table

from steering.cli.output import number, percent, table
from steering.config.config import Config
from steering.config.errors import some
from steering.model.errors import SteeringError


class Trial(NamedTuple):
    """The result of asking one service."""

    found: Mapping[str, Any]
    """What the service gave, by cache, for `--json`."""
    table: Table | None = None
    """The same for people."""
    warnings: Sequence[str] = ()
    errors: Sequence[str] = ()


def _prometheus(config: Config) -> Trial | None:
    if (settings := config.prometheus) is None:
        return None
    # Imported here, so that a plain check does not wait for the controller's libraries.
    from controller.prometheus.client import Prometheus, remark
    from controller.prometheus.survey import sampling_interval, survey

    with Prometheus(settings) as prometheus:
        found = survey(prometheus, settings, config)
        interval = sampling_interval(prometheus, settings, found.samples)
    if not found.samples:
        advice = "the range of a rate must span at least two scrapes"
        problem = "gives no report" if found.warnings else f"gives no series; check its names, and {advice}"
        return Trial({}, None, found.warnings, [remark("load", problem)])
    warnings = list(found.warnings)
    expected = (name for name, cache in config.network.caches.items() if not cache.host)
    if silent := [name for name in expected if name not in found.samples]:
        warnings.append(remark("load", f"gives no report for {some(silent)}"))
    if interval and 2 * round(interval, 1) > config.health.report_timeout:
        advice = f"scrape more often, or set health.report_timeout to {3 * interval:.0f}s"
        warnings.append(
            remark("load", f"samples come {interval:.0f} s apart, so caches may time out; {advice}")
        )
    if settings.rtt_ms and not any(sample.report.rtt_ms for sample in found.samples.values()):
        warnings.append(remark("rtt_ms", "gives no round trip for any group that has load"))
    if settings.bandwidth_mbps and (
        lacking := [name for name, sample in found.samples.items() if sample.report.bandwidth_mbps is None]
    ):
        warnings.append(remark("bandwidth_mbps", f"gives none for {some(lacking)}"))
    rows: dict[str, dict[str, Any]] = {}
    shown = table("Cache", "Load in Prometheus", "Of capacity", "Hit ratio", "Flows", "Sample's age")
    for cache, (report, _, age_s) in sorted(found.samples.items()):
        flows = [flow._asdict() for flow in report.flows]
        rows[cache] = {"load": report.load, "hit_ratio": report.hit_ratio, "flows": flows, "age_s": age_s}
        rows[cache] |= {"rtt_ms": report.rtt_ms} if settings.rtt_ms else {}
        rows[cache] |= {"bandwidth_mbps": report.bandwidth_mbps} if settings.bandwidth_mbps else {}
        shares = report.load / config.network.caches[cache].capacity, report.hit_ratio
        shown.add_row(cache, number(report.load), *map(percent, shares), str(len(flows)), f"{age_s:.1f} s")
    return Trial(rows, shown, warnings)


def _lookups(config: Config) -> Trial | None:
    caches = config.network.caches.values()
    names = {cache.name: cache.addresses_from for cache in caches if cache.addresses_from}
    if not names:
        return None
    from controller.membership.lookup import look_up

    with ThreadPoolExecutor(32) as pool:
        lookups = dict(zip(names, pool.map(look_up, names.values()), strict=True))
    rows, shown = {}, table("Cache", "Name", "Addresses")
    warnings: list[str] = []
    errors: list[str] = []
    for cache, found in lookups.items():
        rows[cache] = list(map(str, found.addresses))
        shown.add_row(cache, found.name, " ".join(rows[cache]))
        if found.trouble:
            (warnings if found.addresses else errors).append(
                f"caches.{cache}.addresses_from: {found.trouble}"
            )
    return Trial(rows, shown, warnings, errors)


SERVICES: Mapping[str, Callable[[Config], Trial | None]] = {"prometheus": _prometheus, "addresses": _lookups}
"""By their keys in the JSON. Each returns None if the config does not use it."""


def try_services(config: Config) -> dict[str, Trial]:
    trials = {}
    for name, ask in SERVICES.items():
        try:
            if trial := ask(config):
                trials[name] = trial
        except SteeringError as error:
            trials[name] = Trial({}, errors=[str(error)])
    return trials
