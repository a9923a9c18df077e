"""A node's Prometheus metrics, summed over its workers. No label value comes from a client."""

import time
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from steering.dns import counters
from steering.dns.node.main import Node
from steering.dns.protocol import wire

_PREFIX = "steering_dns_"


class NodeCollector(Collector):
    def __init__(self, node: Node) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        yield from self._traffic()
        yield from self._state()

    def _traffic(self) -> Iterator[Metric]:
        pool = self._node.pool
        totals = pool.memory.totals()
        queries = CounterMetricFamily(f"{_PREFIX}queries", "Queries answered.", labels=["type", "rcode"])
        for (type_, rcode), index in counters.QUERIES.items():
            # The series that alerts rest on exist from the start, so that their first rise shows.
            if totals[index] or type_ in (wire.A, wire.AAAA):
                queries.add_metric([counters.TYPES[type_], counters.RCODES[rcode]], totals[index])
        yield queries
        for name, index, text in (
            ("compiled_queries", counters.COMPILED, "Queries answered by the compiled path."),
            ("tcp_queries", counters.TCP_QUERIES, "Queries answered over TCP."),
            ("truncated", counters.TRUNCATED, "Replies that did not fit the client's size."),
            ("malformed", counters.MALFORMED, "Packets that could not be read."),
            ("signings", counters.SIGNINGS, "Signatures that were made for queries."),
            ("tcp_evictions", counters.TCP_EVICTIONS, "Connections closed at dns.tcp.max_connections."),
        ):
            yield CounterMetricFamily(_PREFIX + name, text, totals[index])
        dropped = {
            "short": totals[counters.DROPPED_SHORT],
            "response": totals[counters.DROPPED_RESPONSE],
            "overflow": sum(listener.overflows() for listener in pool.listeners),
            "busy": totals[counters.DROPPED_BUSY],
            "unsent": totals[counters.DROPPED_UNSENT],
            "error": totals[counters.DROPPED_ERROR],
        }
        yield _counter("dropped", "Packets that got no reply, rate limiting aside.", "reason", dropped)
        limited = {"drop": totals[counters.LIMITED_DROPS], "slip": totals[counters.LIMITED_SLIPS]}
        yield _counter("rate_limited", "Queries beyond dns.rate_limit.", "action", limited)
        updates = {
            "stored": totals[counters.UPDATES_STORED],
            "refused": totals[counters.UPDATES_REFUSED],
            "unauthorized": totals[counters.UPDATES_UNAUTHORIZED],
            "failed": totals[counters.UPDATES_FAILED],
        }
        yield _counter("updates", "Dynamic updates, if dns.acme is set.", "result", updates)
        query_log = self._node.query_log
        logged = {"written": query_log.written, "dropped": query_log.dropped + totals[counters.LOG_DROPPED]}
        yield _counter("logged_queries", "Queries sampled for dns.dnstap.", "result", logged)
        yield _gauge("tcp_connections", "Open TCP connections.", totals[counters.TCP_CONNECTIONS])

    def _state(self) -> Iterator[Metric]:
        node, pool, in_use = self._node, self._node.pool, self._node.pool.in_use
        path = GaugeMetricFamily(f"{_PREFIX}path_info", "The path that answers.", labels=["path"])
        path.add_metric(["compiled" if pool.compiled else "python"], 1)
        yield path
        yield _gauge("workers", "Workers that are answering.", pool.answering)
        yield CounterMetricFamily(f"{_PREFIX}worker_restarts", "Workers that were replaced.", pool.restarts)
        version = in_use.version if in_use else 0
        yield _gauge("plan_version", "The plan that every worker answers from; 0 for none.", version)
        if in_use:
            age = time.monotonic() - in_use.since
            yield _gauge("plan_age_seconds", "Time since the node began to use that plan.", age)
        yield _gauge("store_up", "Whether the last try to reach the store worked.", bool(node.link.reachable))
        yield _gauge(
            "state_saved", "0 while saving the plan fails or is slow.", not node.link.saved_plan.trouble
        )
        expiries = GaugeMetricFamily(
            f"{_PREFIX}signature_expiry_timestamp_seconds",
            "When the signature of the SOA expires.",
            labels=["zone"],
        )
        for zone, expiry in node.signature_expiries().items():
            expiries.add_metric([zone], expiry)
        yield expiries
        yield _gauge("clock_timestamp_seconds", "The node's time, by which it signs.", time.time())
        yield _gauge(
            "acme_challenges", "Challenge values that it knows.", sum(map(len, node.link.challenges.values()))
        )
        reloads = {"success": node.reloads[True], "failure": node.reloads[False]}
        yield _counter("reloads", "Reloads of the config.", "result", reloads)
        yield _gauge("last_reload_successful", "0 after a reload that failed.", node.last_reload_succeeded)


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(_PREFIX + name, text, float(value))


def _counter(name: str, text: str, label: str, values: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(_PREFIX + name, text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
