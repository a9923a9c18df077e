"""Starts and ends the drains that have a time."""

from collections.abc import Iterator
from math import inf

from controller.core.view import View
from steering.model.drains import Drain, all_drains, stranded_by
from steering.model.lww_map import Entry

BY_SCHEDULE = "its schedule"


def due_entries(view: View, at: float) -> Iterator[tuple[str, Entry]]:
    """Each outranks only the entry that it replaces, so it never undoes what an operator has done since."""
    drains = all_drains(view.entries)
    standing = [drain for drain in drains if not drain.terms.is_coming and drain.stands_at(at)]
    due = [drain for drain in drains if drain.terms.is_coming and drain.stands_at(at)]
    is_clear = len(due) > 1 and not _stranded(view, standing, due)  # One search in place of hundreds.
    for drain in drains:
        key, entry = drain
        if at >= (drain.terms.end or inf):
            yield key, Entry(entry.version + 1, False, BY_SCHEDULE)
        elif (
            drain.terms.is_coming
            and drain.stands_at(at)
            and (is_clear or not obstacle(view, standing, drain))
        ):
            standing.append(drain)
            detail = drain.terms._replace(is_coming=False).detail
            yield key, entry._replace(version=entry.version + 1, detail=detail)


def obstacle(view: View, standing: list[Drain], drain: Drain) -> list[str]:
    """Who would be left with nothing if the drain started now. It then waits, unless it was forced."""
    return [] if drain.terms.is_forced else _stranded(view, standing, [drain])


def _stranded(view: View, standing: list[Drain], due: list[Drain]) -> list[str]:
    """Nobody is watching, so a cache that is down is not counted on, as it is for a drain by hand."""
    down = (name for name, cache in view.health.caches.items() if cache.state == "down")
    return stranded_by(view.network, standing, due, view.unproven().union(down))
