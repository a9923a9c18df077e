"""Reads a config file and all that it names."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from steering.config.aliases import Deferred, read_aliases
from steering.config.clients.groups import read_clients
from steering.config.config import Config
from steering.config.document import Document
from steering.config.entries import Entry, make_domain, read_caches, read_entries, read_sites
from steering.config.environment import apply_environment
from steering.config.fleet_checks import check_capacities, check_domains, check_groups, check_host
from steering.config.listing import file_summary, list_config, with_files
from steering.config.names import domain_name
from steering.config.rule_checks import check_names, check_outcome, labels_of, make_rules, rule_places
from steering.config.sections.control import ApiSettings
from steering.config.sections.fleet import DomainEntry, ZoneEntry
from steering.config.sections.root import Root
from steering.config.size import check_size
from steering.config.tables.latency import read_latency
from steering.config.zones.assembly import Zones, warn_of_hidden_hosts
from steering.config.zones.cnames import Cnames
from steering.config.zones.copies import read_zone_entries, with_copied_names
from steering.config.zones.kept import ZoneFiles
from steering.model.dns_names import as_text
from steering.model.fleet import Fleet
from steering.model.network import Network
from steering.model.topology import Topology


def load_config(
    path: Path, environ: Mapping[str, str] = os.environ, before: Config | None = None, zones: bool = True
) -> Config:
    """A checked config, or a ConfigError that lists every mistake in the file, its tables and its zones.

    Zone files that have not changed since the config `before` are not read again. Without `zones` none is
    read, unless an alias is looked up.
    """
    document = Document(path)
    listing = list_config(document.root)  # Of the file alone, as variables are a machine's own.
    apply_environment(document, environ)
    root = document.validate(Root, document.root) or Root()
    document.warn_of_empty_sections(root)
    entries = read_entries(document, "domains", DomainEntry, domain_name)
    domain_keys, zone_entries = (
        {name: entry.key for name, entry in entries.items()},
        read_zone_entries(document),
    )
    domains = {name: make_domain(name, entry.value) for name, entry in entries.items()}
    domains = with_copied_names(document, domains, domain_keys, zone_entries)
    sites = read_sites(document)
    caches = read_caches(document, sites)
    clients = read_clients(document, root, sites)
    latency: Mapping[tuple[str, str], float] = {}
    if root.latency_file:
        with document.findings.absorbing():
            latency = read_latency(
                root.latency_file, clients.groups if clients.complete else None, {*root.caches, *root.sites}
            )
    topology = Topology(domains, clients.groups, latency, root.allocation.max_latency_ms)
    network = Network(topology, Fleet(caches, sites=sites, rules=make_rules(clients.entries)))
    tags_known = all(document.is_sound("groups", name, "tags") for name in root.groups)
    check_names(document, labels_of(network) if clients.complete and tags_known else None)
    check_size(document, network)
    read = None
    if zones:
        read, network = _read_zones(document, network, zone_entries, entries, before)
    else:
        network = network.with_topology(aliases=Deferred(partial(_read_aliases_alone, path, dict(environ))))
    check_domains(document, network, domain_keys)
    document.findings.raise_errors()
    check_outcome(document, network, str(root.networks_file))
    document.findings.raise_errors()
    check_capacities(document, network)
    check_groups(document, network, clients.map, str(root.networks_file))
    return Config(
        path=path,
        network=network,
        clients=clients.map,
        zones=read.zones if read else (),
        state_dir=root.state_dir.absolute(),
        allocation=root.allocation,
        latency=root.latency,
        health=root.health,
        cooperation=root.cooperation,
        dns=root.dns,
        api=root.api,
        log=root.log,
        redis=root.redis,
        prometheus=root.reports.prometheus,
        warnings=document.findings.warnings,
        rules=clients.rules,
        key_files={name: entry.dnssec.keys for name, (_, entry) in zone_entries.items() if entry.dnssec},
        zone_files=read.files if read else {},
        rule_places=rule_places(document),
        listing=with_files(listing, _files(root, read.files if read else {})),
    )


def _files(root: Root, zones: ZoneFiles) -> dict[str, str]:
    """A summary of each table and zone file, by the key that names it."""
    tables = {
        "networks_file": root.networks_file,
        "latency_file": root.latency_file,
        "geoip.location_file": root.geoip.location_file,
        "geoip.asn_file": root.geoip.asn_file,
    }
    return {key: file_summary(path) for key, path in tables.items() if path} | {
        f"zones.{as_text(apex).removesuffix('.')}.file": file.summary for apex, file in zones.items()
    }


def _read_zones(
    document: Document,
    network: Network,
    zone_entries: Mapping[str, Entry[ZoneEntry]],
    entries: Mapping[str, Entry[DomainEntry]],
    before: Config | None,
) -> tuple[Zones, Network]:
    """Read the zones and check the network against them. It is returned with its aliases."""
    in_use = [name for domain in network.domains.values() for name in (domain.name, *domain.names)]
    in_use += (alias for _, entry in entries.values() for alias in entry.aliases)
    zones = Zones(document, zone_entries, in_use, before.zone_files if before else {})
    zones.check_nameservers(network.domains)
    for name, domain in network.domains.items():
        zones.check_steered(domain, entries[name].key)
    cnames = Cnames(zones.zones, network.domains)
    warn_of_hidden_hosts(document, cnames, {name: entry.key for name, entry in entries.items()})
    network = network.with_topology(aliases=read_aliases(document, network.topology, cnames, entries))
    for name in network.hosts:
        check_host(document, network, network.caches[name], cnames)
    return zones, network


def _read_aliases_alone(path: Path, environ: Mapping[str, str]) -> Mapping[str, str | None]:
    return load_config(path, environ).network.topology.aliases


def load_api_settings(path: Path, environ: Mapping[str, str] = os.environ) -> ApiSettings:
    """Only the `api` section, for commands that talk to a controller. No table or zone file is read."""
    document = Document(path)
    apply_environment(document, environ, only="api")
    settings = document.validate(ApiSettings, document.root.get("api"), "api")
    document.findings.raise_errors()
    return settings or ApiSettings()
