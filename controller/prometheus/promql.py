"""Finds the selectors and ranges in a PromQL query. Whether the query is valid is for Prometheus to say."""

import re
from collections.abc import Iterator

_STRING = r""" "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' | `[^`]*` """
_NAME = r"[a-z_:][\w:]*+"
_LABELS = rf"""(?: {_STRING} | [^"'`(){{}}] )*+"""
_COMMENT = re.compile(rf"({_STRING}) | \#.*", re.VERBOSE)
# The branches without a name pass over words that would otherwise be taken for metrics.
_TOKEN = re.compile(
    rf"""
      {_STRING}
    | (?: by|without|on|ignoring|group_left|group_right ) \s* \( {_LABELS} \)
    | (?: and|or|unless|atan2|bool|offset|group_left|group_right|inf|nan ) \b (?!:)
    | (?P<function> {_NAME} ) \s* (?= \( | (?: by|without ) \b )
    | [\d.] [\w.]*
    | \[ (?P<range> [^]:]* ) [^]]* \]
    | (?P<selector> (?: {_NAME} \s* )? \{{ {_LABELS} \}} | {_NAME} )
    """,
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_536_000, "": 1}


def _found(kind: str, query: str) -> Iterator[str]:
    for token in _TOKEN.finditer(_COMMENT.sub(r"\1", query)):
        if token[kind]:
            yield token[kind]


def selectors(query: str) -> list[str]:
    """Such as `requests_total{job="edge"}`, without any range or offset."""
    return list(dict.fromkeys(_found("selector", query)))


def sample_time_query(query: str) -> str | None:
    """A query for the time of each cache's newest sample, by the first of `query`'s selectors with one.

    The result of `query` itself cannot tell that: it bears the time of the query, however old the samples
    are.
    """
    return " or ".join(f"max by (cache) (timestamp({found}))" for found in selectors(query)) or None


def makes_labels(query: str) -> bool:
    """Whether the result's labels may differ from those of the samples."""
    return not {"label_replace", "label_join"}.isdisjoint(_found("function", query))


def window(query: str) -> float | None:
    """The seconds that the query averages over, which is its longest range; None if it gives the present."""
    if "irate" in _found("function", query):  # It reads only the last two samples of its range.
        return None
    ranges = (re.findall(r"(\d+(?:\.\d+)?)(ms|[smhdwy]|)", text) for text in _found("range", query))
    return max((sum(float(n) * _SECONDS[unit] for n, unit in parts) for parts in ranges), default=0) or None
