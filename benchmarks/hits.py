"""What a hit costs in the generated nginx, against a plain `proxy_cache`. Exits with 1 beyond the target."""

import sys
from pathlib import Path

# In place of this folder, whose dns.py would hide dnspython.
sys.path.pop(0)
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import argparse
import getpass
import os
import re
import statistics
import subprocess
import tempfile
from collections.abc import Iterator

from benchmarks.markdown import markdown
from benchmarks.real_caches.nginx_fleet import DOMAIN, ORIGIN_ADDRESS, Fleet, Nginx, fetch
from steering.model.catalog import Entry
from tests.edge.caches import apply
from tests.edge.certificate_authority import Authority, options_for
from tests.edge.origin import STORABLE, ScriptedOrigin, url
from tests.support.machine import free_port

TARGET = 1.25
LONG_WAY = "with X-Forwarded-For"
"""Such a hit still passes through the inner server. It is measured, but has no target."""
PLAIN_ADDRESS, SLICED = "127.0.0.50", "films.cdn.example.com"
PLAIN = """
user {user}; worker_processes 1; pid nginx.pid; error_log error.log; events {{}}
http {{
    sendfile on;
    {temporary}
    access_log {log};
    proxy_cache_path cache keys_zone=plain:10m levels=1:2 use_temp_path=off;
    server {{
        listen {address}:{port};
        listen {address}:{tls_port} ssl;
        ssl_protocols TLSv1.2 TLSv1.3;
        ssl_certificate {chain};
        ssl_certificate_key {key};
        location = /.steering/health {{ return 200; }}
        location / {{ proxy_cache plain; proxy_pass http://{origin}:{port}; }}
    }}
}}
"""


def cost(nginx: Nginx, target: str, headers: list[str], seconds: int) -> float:
    """The worker's CPU time for one request, in microseconds. It has one core, and wrk another."""
    (worker,) = (pid for pid, title in nginx.children().items() if title == "nginx: worker process")
    first, *_, last = sorted(os.sched_getaffinity(0)) * 2
    os.sched_setaffinity(worker, {first})

    def used_ns() -> int:
        return int(Path(f"/proc/{worker}/schedstat").read_text().split()[0])

    before = used_ns()
    wrk = ["wrk", "-t1", "-c16", f"-d{seconds}", *(f"-H{header}" for header in headers), target]
    said = subprocess.check_output(["taskset", "-c", str(last), *wrk], text=True)
    count = re.search(r"(\d+) requests in", said)
    assert count and "Non-2xx" not in said, said
    return (used_ns() - before) / 1000 / int(count[1])


def measure(folder: Path, rounds: int, seconds: int, log: str) -> Iterator[tuple[str, float, float, float]]:
    ca = Authority(folder / "ca")
    chain, key = ca.issue("both", DOMAIN, SLICED)
    domains = {SLICED: {"origin": [ORIGIN_ADDRESS], "slice": "1MiB"}}
    with Fleet(folder, 2, domains=domains, cooperation={"peer_tls_port": free_port()}) as fleet:
        tls = [*options_for((chain, key)), "--tls-port", fleet.tls_port, "--peer-ca", ca.root]
        fleet.start_caches(options=tls, origin=ScriptedOrigin)
        apply(fleet, "edge-0", *(Entry(DOMAIN, f"/kept/{n}", 1000, 1.0, "local") for n in range(5000)))
        temporary = (
            f"{use}_temp_path {use};" for use in ("client_body", "proxy", "fastcgi", "scgi", "uwsgi")
        )
        (folder / "plain").mkdir()
        (folder / "plain/nginx.conf").write_text(
            PLAIN.format(
                user=getpass.getuser(),
                temporary=" ".join(temporary),
                log=log,
                address=PLAIN_ADDRESS,
                origin=ORIGIN_ADDRESS,
                chain=chain,
                key=key,
                port=fleet.port,
                tls_port=fleet.tls_port,
            )
        )
        plain = Nginx(folder / "plain", PLAIN_ADDRESS, fleet.port)
        fleet.callback(plain.kill)
        servers = fleet.nginx["edge-0"], plain.wait()
        for name, size, host in (
            ("3 kB", 3000, DOMAIN),
            ("2 MB", 2_000_000, DOMAIN),
            ("2 MB in slices", 2_000_000, SLICED),
            (f"3 kB, {LONG_WAY}", 3000, DOMAIN),
            (f"2 MB, {LONG_WAY}", 2_000_000, DOMAIN),
        ):
            headers = [f"Host: {host}", *["X-Forwarded-For: 192.0.2.1"] * (LONG_WAY in name)]
            for scheme, port, context in (("http", fleet.port, None), ("https", fleet.tls_port, ca.client())):
                path = url("object", STORABLE, size=size)
                for nginx in servers:
                    fetch(nginx.address, port, path, host=host, tls=context)
                fetches = len(fleet.origin.requests)
                pairs = [
                    [
                        cost(nginx, f"{scheme}://{nginx.address}:{port}{path}", headers, seconds)
                        for nginx in servers
                    ]
                    for _ in range(rounds)
                ]
                assert len(fleet.origin.requests) == fetches, "not all were hits"
                ours, theirs = map(statistics.median, zip(*pairs, strict=True))
                yield f"{name}, {scheme.upper()}", ours, theirs, statistics.median(a / b for a, b in pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="how often the two take turns")
    parser.add_argument("--seconds", type=int, default=2, help="for each turn")
    parser.add_argument("--no-log", action="store_true", help="let the plain one keep no access log")
    options = parser.parse_args()
    log = "off" if options.no_log else "access.log combined buffer=64k"
    with tempfile.TemporaryDirectory(prefix="steering-hits-") as folder:
        rows = list(measure(Path(folder), options.rounds, options.seconds, log))
    cells = ([name, f"{ours:.1f}", f"{theirs:.1f}", f"{ratio:.2f}"] for name, ours, theirs, ratio in rows)
    print(markdown(["Object", "Ours, µs", "Plain, µs", "Ratio"], cells))
    if missed := [name for name, *_, ratio in rows if ratio > TARGET and LONG_WAY not in name]:
        sys.exit(f"over {TARGET}: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
