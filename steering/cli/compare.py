"""`steering compare`: this config's answers beside those of a running server."""

import re
import socket
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from enum import StrEnum
from itertools import chain
from typing import Annotated

import typer

from steering.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from steering.cli.output import print_json
from steering.compare.checks import Check, Checks, Difference
from steering.compare.client import Client, Question
from steering.config.errors import counted, escaped, shown, some, unknown
from steering.config.load import load_config
from steering.config.names import usual_spelling
from steering.config.sections.values import Endpoint
from steering.dns.protocol import wire
from steering.model.dns_names import as_text
from steering.model.errors import SteeringError

EXAMPLES = 5
MAX_RATE = 100_000
_MOST_THREADS = 32
_MOST_UNANSWERED = 100
"""After so many questions in a row without a reply, the server is taken to be gone."""
_MEANINGS = {
    "no reply": "The server gave no reply in three tries.",
    "response code": "One side refuses the name, or says that it does not exist.",
    "static records": "The records of a name that is not steered differ.",
    "steered addresses": "A group gets other addresses. For a site or cache that is down, use --down.",
    "IP version": "Only one side has addresses of this IP version for the group.",
    "shares": "The addresses are the same, but their shares of the clients differ.",
    "TTL": "Only the TTL differs. To pass over that, add --ignore-ttl.",
}


class Part(StrEnum):
    steered = "steered"
    static = "static"


def compare(
    against: Annotated[str, typer.Option(metavar="ADDRESS", help="The server, as 192.0.2.53 or [::1]:5353.")],
    config_path: ConfigOption = DEFAULT_CONFIG,
    rate: Annotated[int, typer.Option(min=1, max=MAX_RATE, help="The most queries a second.")] = 2000,
    down: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A site or cache that the server has down. May be repeated."),
    ] = None,
    zone: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this zone's names. May be repeated.")
    ] = None,
    only: Annotated[
        Part | None, typer.Option(help="Only the steered names, or only the static records.")
    ] = None,
    subnets: Annotated[
        int, typer.Option(min=1, max=100_000, help="The most to ask from, for each group and IP version.")
    ] = 25,
    ignore_ttl: Annotated[bool, typer.Option("--ignore-ttl", help="Do not compare TTLs.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Ask a running DNS server of any make, and list how its answers differ from this config's.

    Each steered name is asked for from client subnets of each group, and each static record set once.
    Weighted answers are compared by their shares. It exits with 1 if anything differs. No steering process
    need run.
    """
    client, config = Client(_server(against), rate), load_config(config_path)
    fleet, zones = config.network.fleet, {as_text(own.name)[:-1]: own.name for own in config.zones}
    for name in (name for name in down or () if name not in fleet.sites and name not in fleet.caches):
        raise SteeringError(
            escaped(f"--down: {unknown('site or cache', name, [*fleet.sites, *fleet.caches])}")
        )
    for name in (name for name in zone or () if usual_spelling(name) not in zones):
        raise SteeringError(escaped(f"--zone: {unknown('zone', name, zones)}"))
    threads = _threads_for(client, Question(config.zones[0].name, wire.SOA))
    failed = {cache for name in down or () for cache in fleet.named(name)}
    checks = Checks(
        config, failed, {zones[usual_spelling(name)] for name in zone or ()}, not ignore_ttl, subnets
    )
    counts = {
        "steered": checks.steered_count * (only != Part.static),
        "static": checks.static_count * (only != Part.steered),
    }
    print(
        f"Asking {client.server} {counted(sum(counts.values()), 'question')}, at up to {rate:,} a second.",
        file=sys.stderr,
    )
    run = _Run(chain(*(getattr(checks, part)() for part, count in counts.items() if count)), client)
    run.follow(sum(counts.values()), threads)
    unasked = [name for number, name in enumerate(config.clients.names) if number not in checks.clients]
    if as_json:
        causes = {
            cause: {"count": count, "examples": [own._asdict() for own in run.examples[cause]]}
            for cause, count in run.causes.most_common()
        }
        totals = {"questions": counts, "queries": client.sent, "differences": run.causes.total()}
        print_json({"same": not run.causes, **totals, "causes": causes, "groups_without_clients": unasked})
    else:
        _print(run, counts, unasked)
    raise typer.Exit(1 if run.causes else 0)


def _server(text: str) -> Endpoint:
    parts = re.fullmatch(r"\[(.+)\](?::(\d+))?", text) or re.fullmatch(r"([^:]+):(\d+)", text)
    host, port = (parts[1], int(parts[2] or 53)) if parts else (text, 53)
    if not 0 < port < 65536:
        raise SteeringError(f"--against: a port is from 1 to 65535, got {port}")
    try:
        return Endpoint(str(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0][4][0]), port)
    except (OSError, ValueError):
        raise SteeringError(
            escaped(f"--against: {shown(text)} is no address, and no name that has one")
        ) from None


def _threads_for(client: Client, question: Question) -> int:
    """Threads make up for a far server's delay. With a near one, they would only wait for each other."""
    began = time.monotonic()
    if client.ask(question) is None:
        raise SteeringError(f"no DNS server answers at {client.server}")
    return min(_MOST_THREADS, 1 + int((time.monotonic() - began) * 1000))


class _Run:
    def __init__(self, checks: Iterator[Check], client: Client) -> None:
        self.causes: Counter[str] = Counter()
        self.examples: dict[str, list[Difference]] = defaultdict(list)
        self._checks, self._client, self._lock = checks, client, threading.Lock()
        self._done = self._unanswered = 0
        self._failure: Exception | None = None

    def follow(self, total: int, thread_count: int) -> None:
        """Run all checks. Progress goes to standard error: on a terminal, in one line that is rewritten."""
        threads = [threading.Thread(target=self._work, daemon=True) for _ in range(thread_count)]
        for thread in threads:
            thread.start()
        began, is_terminal = time.monotonic(), sys.stderr.isatty()
        for thread in threads:
            thread.join(pause := 0.5 if is_terminal else 5)
            while thread.is_alive():
                self._show(total, began, "\r" if is_terminal else "\n")
                thread.join(pause)
        self._show(total, began, "\n")
        if self._failure:
            raise self._failure

    def _show(self, total: int, began: float, end: str) -> None:
        rate = self._client.sent / max(0.001, time.monotonic() - began)
        done = f"{self._done:,} of {total:,} ({self._done / max(1, total):.0%})"
        print(
            f"{done}, {self.causes.total():,} differ, {rate:,.0f} queries a second ", end=end, file=sys.stderr
        )

    def _work(self) -> None:
        try:
            while check := self._next():
                self._count(check(self._client.ask))
        except Exception as error:
            self._failure = error

    def _next(self) -> Check | None:
        with self._lock:
            return None if self._failure else next(self._checks, None)

    def _count(self, difference: Difference | None) -> None:
        with self._lock:
            self._done += 1
            self._unanswered = (self._unanswered + 1) * bool(difference and difference.cause == "no reply")
            if difference:
                self.causes[difference.cause] += 1
                self.examples[difference.cause] += [difference] * (self.causes[difference.cause] <= EXAMPLES)
            if self._unanswered >= _MOST_UNANSWERED:
                raise SteeringError(
                    f"{self._client.server} has stopped answering; if it limits rates, lower --rate"
                )


def _print(run: _Run, counts: dict[str, int], unasked: list[str]) -> None:
    for cause, count in run.causes.most_common():
        print(f"\n{cause}: {count:,}. {_MEANINGS[cause]}")
        for own in run.examples[cause]:
            print(
                escaped(
                    f"  {own.name} {own.type}" + (f" for {own.group} ({own.client})" if own.group else "")
                )
            )
            print(
                *(escaped(line[:300]) for line in (f"    here:  {own.ours}", f"    there: {own.theirs}")),
                sep="\n",
            )
    asked = f"{counts['steered']:,} steered answers and {counts['static']:,} static record sets"
    print(f"\n{run.causes.total():,} of {asked} differ." if run.causes else f"All {asked} are the same.")
    if unasked:
        print(escaped(f"Not asked for, since no address is in them: the groups {some(unasked)}."))
