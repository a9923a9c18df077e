"""Names that share an entry: the `copies` of a zone, and the further `names` of a domain."""

from collections.abc import Mapping
from dataclasses import replace

from steering.config.document import Document
from steering.config.entries import Entry, read_entries
from steering.config.names import zone_name
from steering.config.sections.fleet import ZoneEntry
from steering.model.topology import Domain

_MAX_NAME = 253


def read_zone_entries(document: Document) -> dict[str, Entry[ZoneEntry]]:
    """Every zone, by its name. A copy has the entry of its original."""
    entries = read_entries(document, "zones", ZoneEntry, zone_name)
    if not document.entries("zones") and document.is_sound("zones"):
        document.error(("zones",), "is required: name the DNS zones to serve")
    for original in list(entries.values()):
        for index, name in enumerate(original.value.copies):
            if name in entries:
                line = document.place("zones", entries[name].key).line
                document.error(
                    ("zones", original.key, "copies", index), f"{name} is a zone already (line {line})"
                )
            entries.setdefault(name, Entry(original.key, original.value.model_copy(update={"copies": ()})))
    return entries


def with_copied_names(
    document: Document,
    domains: Mapping[str, Domain],
    keys: Mapping[str, str],
    zones: Mapping[str, Entry[ZoneEntry]],
) -> dict[str, Domain]:
    """What is steered in a zone is steered in each copy too, unless the config lists that name by itself."""
    owners = {name: name for name in domains}
    for domain in domains.values():
        for index, name in enumerate(domain.names):
            if name in owners:
                problem = f"{name} is steered already, as {'a domain' if name in domains else owners[name]}"
                document.error(("domains", keys[domain.name], "names", index), problem)
            owners.setdefault(name, domain.name)

    def zone_of(name: str) -> str:
        while name and name not in zones:
            name = name.partition(".")[2]
        return name

    for name, owner in list(owners.items()):
        for copy in zones[zone].value.copies if (zone := zone_of(name)) else ():
            if len(twin := name.removesuffix(zone) + copy) <= _MAX_NAME and zone_of(twin) == copy:
                owners.setdefault(twin, owner)
    names: dict[str, list[str]] = {name: [] for name in domains}
    for name, owner in owners.items():
        names[owner] += [name] * (name != owner)
    return {
        name: replace(d, names=tuple(names[name])) if d.names or names[name] else d
        for name, d in domains.items()
    }
