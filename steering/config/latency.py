"""The latency table: `group,cache,rtt_ms`."""

import sys
from collections.abc import Collection
from pathlib import Path

from steering.config.tables import open_table


def read_latency(
    path: Path, groups: Collection[str] | None, caches: Collection[str]
) -> dict[tuple[str, str], float]:
    """Round trips by (group, cache). `groups` is None if they are not all known, so none can be faulted."""
    latency: dict[tuple[str, str], float] = {}
    lines: dict[tuple[str, str], int] = {}
    with open_table(path, ("group", "cache", "rtt_ms"), numeric=("rtt_ms",)) as table:
        for line, (group, cache, text) in table:
            if groups is not None and group not in groups:
                table.refuse_unknown(line, "group", group, groups)
            if cache not in caches:
                table.refuse_unknown(line, "cache", cache, caches)
            pair = sys.intern(group), sys.intern(cache)
            if (rtt := table.number(line, "rtt_ms", text)) is not None:
                latency[pair] = rtt
            if lines.setdefault(pair, line) != line and group and cache:
                table.refuse(line, "", f"{group} and {cache} are already on line {lines[pair]}; keep one row")
    return latency
